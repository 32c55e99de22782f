"""Land values, totals and predicted prices, against the model written densely."""

import doctest
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxland import InputError, joint

RNG = np.random.default_rng(0)
EFFECTS = joint.Effects(*(RNG.normal(0, 0.4, (3, 4, width)) for width in (3, 4, 5, 5)))
PARAMETERS = joint.Parameters(*RNG.uniform(0.2, 1, (7, 3)))
LOTS = joint.Lots(RNG.normal(size=(300, 2)), RNG.integers(5, size=300), RNG.uniform(1, 9, 300))
VALUES = LOTS.lot_size * np.exp(
    np.einsum("sdk,lk->sdl", EFFECTS.vacant[..., :2], LOTS.design)
    + EFFECTS.land @ np.eye(5)[LOTS.area].T
)
KERNELS = {
    "values": joint.land_values,
    "totals": joint.land_totals,
    "prices": lambda effects, lots: (
        joint.predict(joint.Parameters(*[0.5] * 7), effects, *lots[:2], improved=True).sd
    ),
}
draw_effects = jax.jit(joint.draw_effects, static_argnames="count")


def test_values_and_totals_are_the_formula_in_numpy_and_under_jit():
    assert isinstance(joint.land_values(EFFECTS, LOTS), np.ndarray)
    for kernel in (joint.land_values, jax.jit(joint.land_values)):
        assert_allclose(kernel(EFFECTS, LOTS), VALUES, rtol=1e-12)
    one = jax.tree.map(lambda leaf: leaf[0, 0], EFFECTS)
    assert_allclose(joint.land_values(one, LOTS), VALUES[0, 0], rtol=1e-12)
    assert_allclose(jax.jit(joint.land_totals)(EFFECTS, LOTS), VALUES.sum(axis=-1), rtol=1e-12)
    group = np.arange(300) % 4 - 1
    found = eqx.filter_jit(joint.land_totals)(EFFECTS, LOTS, group, groups=3)
    assert_allclose(found, VALUES @ (group[:, None] == np.arange(3)), rtol=1e-12)
    assert np.isnan(eqx.filter_jit(joint.land_totals)(EFFECTS, LOTS, group + 1, groups=3)).all()


def test_a_prediction_pairs_each_set_of_parameters_with_its_own_draws():
    levels = PARAMETERS.phi[:, None, None] * EFFECTS.land + EFFECTS.extra
    draws = (EFFECTS.improved[..., :2] @ LOTS.design.T + levels[..., LOTS.area]).reshape(12, -1)
    for kernel in (joint.predict, eqx.filter_jit(joint.predict)):
        found = kernel(PARAMETERS, EFFECTS, *LOTS[:2], improved=True)
        assert_allclose(found.mean, draws.mean(axis=0), atol=1e-12)
        assert_allclose(found.sd**2, draws.var(axis=0) + np.mean(PARAMETERS.sigma_improved**2))


def test_values_and_prices_follow_the_dense_posterior(town, posterior, truth):
    values, areas = np.array(jax.tree.leaves(truth)), len(town.distance)
    loading, prior, _ = town.dense(values)
    gain = np.linalg.solve(town.covariance(values), loading @ prior).T
    lots = joint.Lots(town.vacant.design[:areas], np.arange(areas), 100)
    rows = np.hstack([lots.design, np.zeros((areas, 3)), np.eye(areas), np.zeros((areas, areas))])
    mean = rows @ gain @ town.prices
    variance = np.diag(rows @ (prior - gain @ loading @ prior) @ rows.T)

    effects = draw_effects(jax.random.key(0), truth, posterior.data, posterior.priors, count=40_000)
    effects, truth = jax.device_get((effects, truth))
    found = joint.land_values(effects, lots).mean(axis=0)
    assert_allclose(found, 100 * np.exp(mean + variance / 2), rtol=0.01)
    price = joint.predict(truth, effects, lots.design, lots.area)
    assert_allclose(price.mean, mean, atol=1e-9)
    assert_allclose(price.sd**2, variance + values[1] ** 2, rtol=0.03)


@pytest.mark.parametrize("name", KERNELS)
def test_it_maps_differentiates_and_keeps_float32(name):
    kernel = KERNELS[name]

    @jax.jit
    def answers(effects, lots):
        slope = jax.grad(lambda at: kernel(at, lots).sum())(effects)
        return jax.vmap(kernel, (0, None))(effects, lots), kernel(effects, lots), slope

    mapped, whole, slope = answers(EFFECTS, LOTS)
    second = jax.tree.map(lambda leaf: leaf[1], EFFECTS)
    assert_allclose(mapped[1], kernel(second, LOTS), rtol=1e-10)
    way = jax.tree.map(lambda leaf: RNG.normal(size=leaf.shape), EFFECTS)
    ahead, behind = (
        answers(jax.tree.map(lambda x, d, step=step: x + step * d, EFFECTS, way), LOTS)[1].sum()
        for step in (1e-6, -1e-6)
    )
    along = sum(jax.tree.leaves(jax.tree.map(np.vdot, slope, way)))
    assert_allclose(along, (ahead - behind) / 2e-6, rtol=1e-6)
    narrow = jax.tree.map(lambda x: x.astype("f4") if x.dtype.kind == "f" else x, (EFFECTS, LOTS))
    single = jax.jit(kernel)(*narrow)
    assert single.dtype == np.float32
    assert_allclose(single, whole, rtol=1e-5)


@pytest.mark.slow
def test_a_total_is_differentiable_in_the_hyperparameters(posterior):
    @jax.jit
    def total(position):
        given = posterior.parameters(position), posterior.data, posterior.priors
        return joint.land_totals(
            joint.draw_effects(jax.random.key(0), *given, count=4), LOTS
        ).mean()

    position, steps = np.full(7, -0.3), 1e-4 * np.eye(7)
    expected = [(total(position + step) - total(position - step)) / 2e-4 for step in steps]
    assert_allclose(jax.grad(total)(position), expected, rtol=1e-4, atol=1e-2)


def test_an_unknown_area_gives_nan_and_not_a_neighbours_value():
    lots = joint.Lots([1, 1, 1], [0, 5, -1])
    for kernel in (joint.land_values, jax.jit(joint.land_values)):
        assert np.isnan(kernel(EFFECTS, lots)[0, 0]).tolist() == [False, True, True]
    found = joint.predict(PARAMETERS, EFFECTS, *lots[:2])
    assert np.isnan([found.mean, found.sd]).tolist() == [[False, True, True]] * 2


def test_a_posterior_is_a_function_that_jit_takes(town, posterior, towns):
    positions = RNG.normal(-0.3, 0.5, (2, 7))
    values = [jax.jit(posterior)(position) for position in positions]
    assert_allclose(jax.vmap(jax.jit(posterior))(positions), values)
    ahead, behind = (jax.jit(posterior)(positions[0] + step) for step in (1e-6, -1e-6))
    slope = jax.jit(jax.grad(posterior))(positions[0])
    assert_allclose(slope.sum(), (ahead - behind) / 2e-6, rtol=1e-5)
    other = towns(1).posterior()
    assert abs(jax.jit(other)(positions[0]) - values[0]) > 1e-3
    assert posterior == replace(posterior) != other
    assert hash(posterior) == hash(replace(posterior))


def test_whole_numbers_lists_and_a_single_covariate_work(posterior):
    price, term, area = [1, 2, 4, 3, 0], [1, 1, 2, 3, 1], [0, 1, 1, 2, 0]
    distance = np.abs(np.arange(3)[:, None] - np.arange(3))
    exact = joint.Sales(np.array(price, float), np.array(term, float)[:, None], np.array(area))
    plain = joint.Sales(price, term, area)
    data = joint.summarise(exact, exact, distance.astype(float))
    assert eqx.tree_equal(joint.summarise(plain, plain, distance.tolist()), data)
    given, kernel = (data, joint.Priors.default(data)), jax.jit(joint.log_marginal)
    whole, real = (joint.Parameters(*[kind(2)] * 7) for kind in (int, float))
    assert_allclose(kernel(whole, *given), kernel(real, *given))
    assert_allclose(jax.jit(posterior)(np.zeros(7, int)), jax.jit(posterior)(np.zeros(7)))


def with_count(data):
    return eqx.tree_at(lambda x: x.vacant.count, data, data.vacant.count[:, None])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, p: f(np.zeros(6)), r"position has shape \(6,\), but must have shape \(7\)"),
        (lambda f, p: f(np.zeros((7, 7))), "position has shape"),
        (lambda f, p: f.parameters(np.zeros((7, 2))), r"must have shape \(7, 7\)"),
        (lambda f, p: f.position(replace(p, range_land=np.ones(2))), "parameters.range_land"),
        (lambda f, p: joint.gibbs(f).init(np.zeros((2, 7))), "position"),
        (lambda f, p: joint.log_marginal(PARAMETERS, f.data, f.priors), "parameters.phi"),
        (lambda f, p: joint.log_marginal(p, with_count(f.data), f.priors), "data.vacant.count"),
        (
            lambda f, p: joint.draw_effects(
                jax.random.key(0), p, f.data, replace(f.priors, vacant_scale=jnp.ones(2))
            ),
            r"priors.vacant_scale has shape \(2,\), but must have shape \(8\)",
        ),
        (lambda f, p: joint.Priors.default(f.data, np.ones((2, 1))), "vacant_scale"),
        (lambda f, p: joint.land_values(EFFECTS, LOTS._replace(area=[[0]] * 300)), "area has"),
        (lambda f, p: joint.land_values(EFFECTS, LOTS._replace(area=np.ones(300))), "integers"),
        (lambda f, p: joint.land_values(EFFECTS, LOTS._replace(lot_size=[1, 2])), "lot_size"),
        (lambda f, p: joint.land_values(EFFECTS, joint.Lots(np.ones((1, 4)), [0])), "at most 3"),
        (
            lambda f, p: joint.land_values(replace(EFFECTS, land=EFFECTS.land[0]), LOTS),
            "effects.extra",
        ),
        (lambda f, p: joint.land_totals(EFFECTS, LOTS, np.zeros(3, int)), "group has"),
        (
            lambda f, p: joint.predict(replace(p, phi=np.ones(4)), EFFECTS, *LOTS[:2]),
            "parameters.phi",
        ),
    ],
)
def test_a_wrong_shape_is_named_as_it_is_traced(posterior, truth, call, message):
    with pytest.raises(InputError, match=message):
        jax.eval_shape(call, posterior, truth)


def test_sales_of_the_wrong_shape_are_named(town):
    for name in joint.Sales._fields:
        spoilt = town.improved._replace(**{name: getattr(town.improved, name)[..., None]})
        with pytest.raises(InputError, match=f"improved.{name} has shape"):
            joint.summarise(town.vacant, spoilt, town.distance)
    with pytest.raises(InputError, match="distance has shape"):
        joint.summarise(town.vacant, town.improved, town.distance[:, :2])
    with pytest.raises(InputError, match=r"in area \d+\.5"):
        halves = town.vacant._replace(area=town.vacant.area + 0.5)
        joint.summarise(halves, town.improved, town.distance)


def test_a_simulated_county_goes_into_the_kernels_which_recover_its_values():
    county = joint.simulate(3, areas=14, vacant=3000, improved=3000, parcels=200, years=2)
    data = joint.summarise(county.vacant, county.improved, county.distance)
    priors = joint.Priors.default(data)
    effects = draw_effects(jax.random.key(0), county.parameters, data, priors, count=400)
    values = np.log(joint.land_values(jax.device_get(effects), county.lots))
    error = values.mean(axis=0) - np.log(county.land_value)
    assert np.median(np.abs(error)) < 0.1 and np.abs(error / values.std(axis=0)).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [joint.land_values, joint.log_marginal])
def test_the_docstrings_examples(kernel):
    (example,) = doctest.DocTestFinder().find(kernel)
    assert example.examples and not doctest.DocTestRunner().run(example).failed
