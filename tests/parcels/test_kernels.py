"""The public kernels, against the job, dense algebra, differences and the simulator's truth."""

import doctest
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special, stats
from scipy.spatial.distance import cdist

from jaxland import InputError, core, jobs, parcels
from jaxland.core.latent import search
from jaxland.parcels.land_rows import land_rows
from jaxland.parcels.observations import observe
from jaxland.parcels.regression import Regression

COUNTY = parcels.simulate(
    0, parcels=400, vacant=40, improved=200, teardowns=10, areas=5, years=3, form="additive"
)
COLUMNS = "land_value", "land_value_lower", "land_value_upper", "building_value"


@pytest.fixture(scope="module")
def fit():
    return parcels.fit(COUNTY.sold, COUNTY.log_price)


@pytest.fixture(scope="module")
def valuation(fit):
    return fit.valuation(COUNTY.roll)


def single(tree):
    return jax.tree.map(lambda x: x.astype(np.float32) if eqx.is_inexact_array(x) else x, tree)


def assert_alike(found, expected, rtol):
    """A building is a difference, so its error is measured against the whole property."""
    for name in COLUMNS:
        whole = getattr(expected, name) + (name == "building_value") * expected.land_value
        ours, theirs = (np.asarray(getattr(each, name)) for each in (found, expected))
        assert_allclose(ours / whole, theirs / whole, rtol=0, atol=rtol)
        assert (np.isnan(ours) == np.isnan(theirs)).all()


def equations(fit):
    """Each equation's fit, its sales and where its hyperparameters lie."""
    made = fit._host.made
    own = np.char.startswith(fit.names, "land")
    return (
        (made.improved, made.model.improved.equation.sales, ~own),
        (made.land, made.model.land_equation.sales, own),
    )


def dense_prior(made, rows, position):
    """The covariance of the sales' noiseless prices, term by term, and the noise."""
    layout, setting = made.layout, jax.device_get(made.family.setting(position))
    tile, covariance = made.tiling.to_rows(np.indices(made.tiling.row.shape)[0]), 0
    chain = np.eye(layout.size) - np.diag(made.terms.persistence[1:], -1)
    root = linalg.solve(chain, np.diag(made.terms.step))
    for term, amplitude in zip(layout.terms, setting.amplitudes, strict=True):
        if term.kernel:
            at = np.column_stack([rows[k] / x for k, x in layout.kernels[term.kernel].items()])
            own = np.maximum(1 - cdist(at, at) / 4, 0) ** 4 * (tile[:, None] == tile)
        else:
            ((index, value),) = layout.entries(rows, [term])
            factor = np.einsum(
                "re,rek->rk", value * (index >= 0), root[layout.span(term)][index.clip(0)]
            )
            own = factor @ factor.T
        covariance += np.outer(*[rows["loading"] @ amplitude] * 2) * own
    return covariance, setting.noise(layout.noise_features(rows), rows["kind"])


def log_prior(made, position):
    mean, precision = np.asarray(made.family.mean), np.asarray(made.family.precision)
    scale = stats.lomax.logpdf(np.exp(position - mean), 2, scale=2) + position - mean
    return np.sum(np.where(precision > 0, -precision * (position - mean) ** 2 / 2, scale))


def dense_log_density(made, rows, position):
    """Equation 11, where the noise is the fit's, so that the evidence is too."""
    covariance, noise = dense_prior(made, rows, position)
    said, price = made.state.evidence, made.tiling.to_rows(made.data.response)
    response, variance = map(made.tiling.to_rows, (said.response, said.variance))
    inverse = linalg.inv(whole := covariance + np.diag(variance))
    total = 1 / np.diag(inverse)
    mean, normal = response - total * (inverse @ response), np.linspace(-9, 9, 2001)[:, None]
    heavy = stats.t.pdf(price, noise.dof, mean + np.sqrt(total - variance) * normal, noise.scale)
    heavy = np.log(integrate.trapezoid(heavy * stats.norm.pdf(normal), normal, axis=0))
    exchanged = heavy - stats.norm.logpdf(response, mean, np.sqrt(total))
    gaussian = stats.multivariate_normal.logpdf(response, cov=whole)
    return gaussian + exchanged.sum() + log_prior(made, position)


def test_at_the_fit_the_valuation_gives_the_fits_values(fit, valuation):
    assert fit.converged and len(set(fit.names)) == len(fit.position)
    assert_alike(valuation(fit.position, fit.log_price), fit.values(COUNTY.roll), 1e-6)


@pytest.mark.slow
def test_the_fit_and_the_valuation_give_what_the_job_reports(fit, valuation):
    sales, roll = pd.DataFrame(COUNTY.sales), pd.DataFrame(COUNTY.parcels)
    reported = jobs.value(sales, parcels=roll, screen="none").tables["parcels"]
    assert_alike(fit.values(COUNTY.roll), reported, 1e-8)
    # The job keeps its designs and the root of its covariance in float32.
    assert_alike(valuation(fit.position, fit.log_price), reported, 1e-6)


def test_the_log_density_is_the_dense_formula(fit):
    is_scale = np.array([name.split()[1] in ("scale:", "pool:") for name in fit.names])
    moves = np.random.default_rng(0).normal(0, 0.7, (3, len(is_scale))) * is_scale
    for position in np.asarray(fit.position) + np.vstack([0 * is_scale, moves]):
        dense = sum(dense_log_density(*each, position[own]) for *each, own in equations(fit))
        # The kernel's Student's t is a mixture of 20 normals.
        assert fit.posterior(position) == pytest.approx(dense, abs=0.02)


@pytest.mark.slow
def test_draws_have_the_values_moments_and_neighbours_move_together(fit):
    values, draws = fit.values(COUNTY.roll), fit.draws(jax.random.key(0), COUNTY.roll, 4000)
    assert_allclose((np.log(draws).mean(axis=0) - values.log_mean) / values.log_sd, 0, atol=0.08)
    assert_allclose(np.log(draws).std(axis=0), values.log_sd, rtol=0.06)
    assert draws.sum(axis=1).var() > 10 * draws.var(axis=0).sum()
    lower, upper = np.quantile(draws.sum(axis=1), [0.005, 0.995])
    assert lower < COUNTY.land_value.sum() < upper


def test_wrong_shapes_are_named(fit, valuation):
    wanted = rf"position has shape \(3,\), but must have shape \({len(fit.names)}\)"
    with pytest.raises(InputError, match=f"Posterior: {wanted}"):
        jax.jit(fit.posterior)(np.zeros(3))
    with pytest.raises(InputError, match=f"Valuation: {wanted}"):
        jax.jit(valuation)(np.zeros(3), fit.log_price)
    with pytest.raises(InputError, match=r"log_price has shape \(250, 1\), .* shape \(250\)"):
        valuation(fit.position, fit.log_price[:, None])
    with pytest.raises(InputError, match="level must lie between 0 and 1"):
        fit.values(COUNTY.roll, 90)


def test_the_order_of_the_sales_and_the_origin_change_nothing(fit):
    order = np.random.default_rng(0).permutation(len(COUNTY.sold))
    sales, roll = (replace(x, place=x.place + 64) for x in (COUNTY.sold.subset(order), COUNTY.roll))
    assert_alike(
        parcels.fit(sales, COUNTY.log_price[order]).values(roll), fit.values(COUNTY.roll), 1e-4
    )


def test_a_search_that_is_cut_short_says_so():
    assert (
        parcels.fit(COUNTY.sold, COUNTY.log_price, max_steps=1).status == core.Status.OUT_OF_STEPS
    )


@pytest.mark.slow
def test_the_log_densitys_gradient_matches_differences_and_vanishes_at_the_fit(fit):
    slope_at = jax.jit(jax.grad(fit.posterior))
    newton = fit.covariance @ slope_at(fit.position) / np.sqrt(np.diag(fit.covariance))
    assert np.abs(newton).max() < 0.5
    at, *ways = np.random.default_rng(0).normal(0, 0.2, (4, len(fit.names)))
    at, ways = at + fit.position, np.array(ways)
    above, below = (jax.vmap(fit.posterior)(at + step * ways) for step in (1e-5, -1e-5))
    assert_allclose(ways @ slope_at(at), (above - below) / 2e-5, rtol=1e-5)


@pytest.mark.slow
def test_the_log_density_follows_the_exact_one_of_students_t(fit):
    """Given each sale's mixing precision the model is Gaussian, and those are sampled."""
    (made, rows, own), rng = equations(fit)[1], np.random.default_rng(0)
    price, gaps = made.tiling.to_rows(made.data.response), []
    error, variance = made.left_out()[0], made.left_out_variance()
    spread = np.asarray(fit.covariance)[np.ix_(own, own)]
    for position in rng.multivariate_normal(np.asarray(fit.position)[own], spread, 6):
        covariance, noise = dense_prior(made, rows, position)
        prior = stats.gamma(noise.dof / 2, scale=2 / noise.dof)
        shrunk = (error * noise.scale / (noise.scale**2 + variance)) ** 2
        proposal = stats.gamma(noise.dof / 2 + 0.3, scale=2 / (noise.dof + 0.6 * shrunk))
        precision = proposal.rvs((8000, len(price)), rng)
        whole = covariance + np.eye(len(price)) * (noise.scale**2 / precision)[:, None]
        misfit = np.linalg.solve(whole, price) @ price + np.linalg.slogdet(whole)[1]
        logs = np.sum(prior.logpdf(precision) - proposal.logpdf(precision), axis=1) - misfit / 2
        assert 1 / np.sum(special.softmax(logs) ** 2) > 100
        exact = special.logsumexp(logs) + log_prior(made, position)
        gaps.append(fit.posterior(fit.position.at[own].set(position)) - exact)
    print(f"range of the errors in the log density: {np.ptp(gaps):.3f}")
    assert np.ptp(gaps) < 0.5


@pytest.mark.slow
def test_the_valuations_derivatives_match_differences(fit, valuation):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(len(vars(fit.values(COUNTY.roll))), len(COUNTY.roll)))

    def outcome(position, log_price):
        leaves = jnp.stack(jax.tree.leaves(valuation(position, log_price)))
        return jnp.sum(weights * leaves / jnp.array([1e5] * 4 + [1] * 2)[:, None])

    at = [x + rng.normal(0, 0.05, x.shape) for x in (fit.position, fit.log_price)]
    slopes = jax.jit(jax.grad(outcome, (0, 1)))(*at)
    for moved in (0, 1):
        way = rng.normal(size=at[moved].shape)
        ends = (
            [x + step * way if i == moved else x for i, x in enumerate(at)]
            for step in (1e-6, -1e-6)
        )
        above, below = (outcome(*each) for each in ends)
        assert_allclose(slopes[moved] @ way, (above - below) / 2e-6, rtol=1e-5)


def settled(made, position, response):
    """The equation at these hyperparameters, reweighted to the end by the search's own step."""
    data = replace(made.data, response=made.tiling.to_tiles(response))
    state, free = replace(made.state, position=position), np.zeros(len(position), bool)
    for _ in range(30):
        examined, (state, info) = (
            state,
            jax.jit(search.step)(made.terms, data, made.family, state, free),
        )
    return replace(made, data=data, state=examined, info=info)


def by_the_host(fit, position, log_price):
    """Both equations solved again as the job solves them, with designs laid out afresh."""
    (first, sold, of_first), (second, _, of_second) = equations(fit)
    model, log_price = fit._host.made.model, np.asarray(log_price)[fit._host.order]
    built = model.sales["improved"]
    first = settled(first, position[of_first], log_price[built] - model.improved.level)
    improved = replace(model.improved, equation=Regression.of(first, sold))
    bare = {name: column[~built] for name, column in model.sales.items()}
    rows = land_rows(bare, improved, model.surroundings, model.prior)
    second = replace(second, data=observe(second.layout, rows, log_price[~built], second.tiling))
    second = settled(second, position[of_second], log_price[~built] - rows["offset"])
    model = replace(model, improved=improved, land_equation=Regression.of(second, rows))
    return model.land(fit._lots(COUNTY.roll)).log_value


@pytest.mark.slow
def test_away_from_the_fit_the_valuation_follows_a_full_reweighting(fit):
    valuation, rng = fit.valuation(COUNTY.roll, conditional=True), np.random.default_rng(0)
    start = np.asarray(fit.position), np.asarray(fit.log_price)
    moves = {
        "hyperparameters": (rng.multivariate_normal(0 * start[0], np.asarray(fit.covariance)), 0),
        "all prices": (0, 0.3),
        "each price": (0, rng.normal(0, 0.02, len(start[1]))),
    }
    before = np.log(valuation(*start).land_value), by_the_host(fit, *start)
    for name, (position, log_price) in moves.items():
        at = start[0] + position, start[1] + log_price
        ours, full = (
            np.log(valuation(*at).land_value) - before[0],
            by_the_host(fit, *at) - before[1],
        )
        print(f"{name}: error over change {np.linalg.norm(ours - full) / np.linalg.norm(full):.3f}")
        assert np.linalg.norm(ours - full) < 0.2 * np.linalg.norm(full)


@pytest.mark.slow
def test_batches_and_integers_give_what_single_floats_give(fit, valuation):
    positions = np.random.default_rng(0).integers(-1, 1, (2, len(fit.names)))
    log_price = np.round(fit.log_price).astype(int)
    densities = jax.vmap(fit.posterior)(positions)
    batch = jax.vmap(valuation, (0, None))(positions, log_price)
    assert_allclose(densities[1], fit.posterior(1.0 * positions[1]), rtol=1e-9)
    alone = valuation(1.0 * positions[1], 1.0 * log_price)
    assert_alike(jax.tree.map(lambda leaf: leaf[1], batch), alone, 1e-9)


@pytest.mark.slow
def test_float32_keeps_three_digits(fit, valuation):
    at = fit.position, fit.log_price
    values, density = single(valuation)(*single(at)), single(fit.posterior)(single(fit.position))
    assert {leaf.dtype.name for leaf in jax.tree.leaves((values, density))} == {"float32"}
    assert_alike(values, valuation(*at), 1e-3)
    assert_allclose(density, fit.posterior(fit.position), rtol=0, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sizes",
    [
        {"vacant": 60, "improved": 0},
        {"vacant": 0, "improved": 150},
        {"vacant": 150, "improved": 700},
    ],
    ids=["no homes", "no land", "surroundings"],
)
def test_other_counties_are_valued_alike_with_categories_blanks_and_strangers(sizes):
    county = parcels.simulate(1, parcels=1200, areas=5, form="additive", **sizes)

    def described(some, zones):
        rng = np.random.default_rng(0)
        slope = np.where(rng.random(len(some)) < 0.1, np.nan, rng.random(len(some)))
        return replace(
            some, land=some.land | {"zone": rng.choice(zones, len(some)), "slope": slope}
        )

    sales = described(county.sold, ["a", "b"])
    fit = parcels.fit(
        replace(sales, sale={"auction": np.arange(len(sales)) % 9 == 0}), county.log_price
    )
    roll = described(county.roll.subset(slice(200)), ["a", "b", "new"])
    roll = replace(roll, parcel_id=None, date=np.linspace(2016, 2025, 200))
    expected, found = fit.values(roll, 0.5), fit.valuation(roll, 0.5)(fit.position, fit.log_price)
    assert np.isfinite(expected.land_value_upper).all() and np.isfinite(fit.posterior(fit.position))
    assert np.isnan(expected.building_value).any() == (sizes["improved"] == 0)
    assert_alike(found, expected, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("function", [parcels.fit, parcels.simulate])
def test_the_docstrings_examples_run(function):
    (example,) = doctest.DocTestFinder().find(function, globs={})
    assert doctest.DocTestRunner().run(example).failed == 0
