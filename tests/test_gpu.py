"""Every public kernel lowers for CUDA, with no call to the host, and keeps float32.

Lowering needs no GPU and compiles nothing. A case takes no arguments, so its inputs are constants.
"""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxland import assessment, core, dynamic, hedonic, joint, metro, parcels, sorting
from jaxland.core.latent import forecast, search
from jaxland.core.latent.scoring import Observations, Setting
from jaxland.core.latent.terms import Terms
from jaxland.core.latent.tiling import Tiling, pack
from jaxland.core.linalg.recurrences import by_backend
from jaxland.core.mcmc.chains import _advance
from jaxland.core.mcmc.proposal import Proposal

PACKAGES = assessment, core, dynamic, hedonic, joint, metro, parcels, sorting
ON_THE_HOST = {
    # These decide shapes, or draw inputs with NumPy.
    *("core.dissect", "dynamic.calibrate", "dynamic.parse_scenarios", "joint.summarise"),
    "dynamic.choose_horizon",
    "parcels.fit",
    *(
        f"{name}.simulate"
        for name in ("dynamic", "hedonic", "joint", "metro", "parcels", "sorting")
    ),
}
# These are loops on the host around kernels that have cases.
ON_THE_HOST |= {"metro.bootstrap_totals", "sorting.fit_preferences"}
RNG = np.random.default_rng(0)


def single(tree):
    def narrowed(leaf):
        leaf = np.asarray(leaf)
        return leaf.astype(np.float32) if leaf.dtype.kind == "f" else leaf

    return jax.tree.map(narrowed, tree)


def uniform(*shape):
    return jnp.asarray(RNG.uniform(1, 2, shape).astype(np.float32))


def key():
    return jax.random.key(0)


def with_derivatives(function, *shape):
    """A batch of values and of their reverse derivatives, for a function of one array."""

    def both(x):
        leaves, pull = jax.vjp(lambda at: floats(function(at)), x)
        return leaves, pull(leaves)

    return jax.vmap(both)(uniform(2, *shape))


def floats(tree):
    return [leaf for leaf in jax.tree.leaves(tree) if eqx.is_inexact_array(leaf)]


def on_host(make):
    """An input that is built once, from real numbers, though a case is being traced."""

    @cache
    def made():
        with jax.ensure_compile_time_eval():
            return single(make())

    return lambda: jax.tree.map(jnp.asarray, made())


market = on_host(lambda: dynamic.Market.from_dict(dynamic.simulate(buildings=2)))
region = on_host(lambda: sorting.simulate(zones=6, parcels=500).region)
TOWN = hedonic.simulate(parcels=50, sales=60)
besag = on_host(lambda: hedonic.Besag.among(TOWN.points))


@on_host
def county():
    sales = joint.Sales(RNG.normal(size=30), np.ones((30, 1)), np.arange(30) % 5)
    return joint.summarise(sales, sales, np.abs(np.arange(5.0)[:, None] - np.arange(5)))


def posterior():
    return joint.Posterior(county(), joint.Priors.default(county()))


def given(position):
    return posterior().parameters(position), county(), posterior().priors


def of_effects(kernel):
    lots = joint.Lots(uniform(9, 2), np.arange(9) % 5, uniform(9))
    return with_derivatives(lambda x: kernel(joint.Effects(x, x, x, x), lots), 4, 5)


def proposal():
    return Proposal(uniform(2), uniform(2, 7), uniform(2, 7, 7))


def sampled(kernel):
    """`run_chains` is a loop on the host around this."""
    chains = core.start_chains(key(), kernel, uniform(3, 7))
    return _advance(kernel, chains, jnp.asarray(5), jnp.asarray(True), None)


def bowl(position):
    return -position @ position


def series(kernel):
    model = core.StateSpace(uniform(2, 2), uniform(2, 2), uniform(2), uniform())
    vectors = core.StateSpace(uniform(2, 2), uniform(2, 2), uniform(3, 2), uniform(3, 3))
    return with_derivatives(lambda y: (kernel(model, y), kernel(vectors, y)), 9, 3)


def sparse(diagonal):
    factor = core.sparse_cholesky(besag().levels, diagonal, uniform(len(besag().edges)))
    return factor.log_determinant, factor.solve(diagonal[:, None]), factor.inverse_diagonal()


def town():
    return hedonic.summarise(*single((TOWN.log_price, TOWN.design, TOWN.parcel)), parcels=50)


def walk():
    return hedonic.Model("random", hedonic.Walk(np.arange(50), uniform(50)))


def hedonic_prices():
    predictor = hedonic.Predictor.of(hedonic.fit(walk(), town()), town(), TOWN.points)
    near = hedonic.Neighbours.of(TOWN.points[:9], TOWN.points)
    return lambda design: hedonic.predict(predictor, design, np.arange(9) - 4, near)


def nation(log_price):
    city = np.arange(40) % 5
    return metro.summarise(log_price, uniform(40, 3), uniform(40, 4), city, cities=5, gradient=2)


def tract_values(distance):
    lots = metro.Lots(distance, uniform(40), uniform(40, 1), uniform(40))
    posterior = [uniform(*shape) for shape in [(), (), (3, 3), (6,), (6, 6), (5, 3), (5, 3, 3)]]
    fit = metro.Fit(*posterior, *[None] * 5)
    return metro.land_values(fit, metro.Terms.fit(SOLD, 1), lots, np.arange(40) % 5)


SOLD = metro.Lots(*RNG.uniform(1, 2, (2, 9)), np.ones((9, 1)), np.arange(9))


def path():
    return dynamic.transition(market(), uniform(3), years=9)


def taxed(wedge):
    policy = eqx.tree_at(lambda old: old.wedge, region(), wedge)
    return sorting.equilibrium(policy, uniform(6), region())


class Family(eqx.Module):
    """The scales of a wide term and a local one, the noise and its tail."""

    def setting(self, position):
        return Setting(jnp.exp(position[:2, None]), position[2:3], 2 + 2 * jnp.exp(position[3:]))

    def log_prior(self, position):
        return bowl(position)


@cache
def tiled():
    tiling, ones = Tiling.of(np.arange(40) % 2), np.ones((40, 1))
    parts = RNG.integers(5, size=(40, 1)), ones, ones, RNG.uniform(0, 5, (40, 1, 2))
    tiles, response = pack(*map(tiling.to_tiles, parts)), tiling.to_tiles(RNG.normal(size=40))
    data = Observations(tiles, response, tiling.taken, tiling.to_tiles(ones), 0 * tiling.taken)
    return Terms(np.zeros(5), np.ones(5), np.zeros(5, int), np.arange(1), (0,)), data


def latent_step(terms, data):
    terms, data = jax.tree.map(jnp.asarray, (terms, data))
    state = search.init(data, Family(), jnp.zeros(4, data.response.dtype))
    return state, *search.step(terms, data, Family(), state, np.ones(4, bool))


@cache
def parcel_valuation():
    def made():
        sizes = {"parcels": 300, "vacant": 40, "improved": 120, "areas": 4}
        county = parcels.simulate(**sizes, form="additive")
        fit = parcels.fit(county.sold, county.log_price, max_steps=1)
        return single((fit.valuation(county.roll, conditional=True), fit.position, fit.log_price))

    with ThreadPoolExecutor(1) as pool:  # Another thread is outside the case's trace.
        return pool.submit(made).result()


def parcel_density():
    valuation, position, _ = parcel_valuation()
    return with_derivatives(valuation.posterior, len(position))


def parcel_values():
    valuation, position, log_price = parcel_valuation()
    return with_derivatives(lambda x: valuation(x * position, x * log_price))


def latent_forecast(terms, data):
    terms, data = jax.tree.map(jnp.asarray, (terms, data))
    state, _, info = latent_step(terms, data)
    fitted = forecast.Fitted.of(terms, Family().setting(state.position), info)

    def of_tile(source):
        made = forecast.forecast(fitted, source, source.tile)
        return made.contributions, made.variance(fitted.posterior)

    return jax.vmap(of_tile)(forecast.Source(data.tiles, state.evidence, data.noise_features))


CASES = {
    "assessment.bill_draws": lambda: with_derivatives(
        lambda land: assessment.bill_draws(uniform(9), land, uniform(9), uniform()), 4, 9
    ),
    "assessment.land_given_totals": lambda: with_derivatives(
        lambda land: assessment.land_given_totals(land, uniform(9)), 4, 9
    ),
    "assessment.bills": lambda: assessment.bills(uniform(), uniform(9), uniform(9), uniform()),
    "assessment.bootstrap_ratios": lambda: assessment.bootstrap_ratios(
        key(), uniform(9), uniform(9), jnp.zeros(9, int), groups=1, resamples=4
    ),
    "assessment.neutral_rate": lambda: with_derivatives(
        lambda land: assessment.neutral_rate(uniform(), land, uniform(9), uniform()), 9
    ),
    "assessment.ratio_statistics": lambda: assessment.ratio_statistics(uniform(9), uniform(9)),
    "core.batch_map": lambda: core.batch_map(jax.grad(bowl), uniform(5, 3), chunk=2),
    "core.exponential_covariance": lambda: core.exponential_covariance(uniform(3), *uniform(2)),
    "core.find_fixed_point": lambda: with_derivatives(
        lambda a: core.find_fixed_point(lambda x, a: a * jnp.cos(x), a, a), 3
    ),
    "core.find_root": lambda: with_derivatives(
        lambda a: core.find_root(lambda x, a: x**2 - a, a, a), 3
    ),
    "core.fit_proposal": lambda: core.fit_proposal(key(), bowl, uniform(2)),
    "core.great_circle": lambda: with_derivatives(lambda x: core.great_circle(x, x, 1.0), 4, 2),
    "core.kalman_filter": lambda: series(core.kalman_filter),
    "core.kalman_smoother": lambda: series(core.kalman_smoother),
    "core.kalman_update": lambda: with_derivatives(
        lambda mean: core.kalman_update(mean, uniform(3, 3), *uniform(3, 3)), 3
    ),
    "core.latent.forecast": lambda: latent_forecast(*single(tiled())),
    "core.latent.step": lambda: latent_step(*single(tiled())),
    "core.run_chains": lambda: sampled(joint.collapsed(posterior(), proposal())),
    "core.solve_block_tridiagonal": lambda: with_derivatives(
        lambda x: core.solve_block_tridiagonal(x[1:], x, x[1:], x[:, 0]), 5, 3, 3
    ),
    "core.sparse_cholesky": lambda: with_derivatives(sparse, 50),
    "core.start_chains": lambda: core.start_chains(key(), joint.gibbs(posterior()), uniform(3, 7)),
    "dynamic.optimal_tax": lambda: dynamic.optimal_tax(market(), uniform(), years=9),
    "dynamic.path_activity": lambda: dynamic.path_activity(market(), uniform(3), path()),
    "dynamic.path_choices": lambda: dynamic.path_choices(market(), uniform(3), path()),
    "dynamic.stationary_choices": lambda: dynamic.stationary_choices(
        market(), uniform(3), dynamic.stationary(market(), uniform(3))
    ),
    "dynamic.stationary": lambda: dynamic.stationary(market(), uniform(3)),
    "dynamic.stationary_activity": lambda: dynamic.stationary_activity(
        market(), uniform(3), dynamic.stationary(market(), uniform(3))
    ),
    "dynamic.transition": path,
    "hedonic.fit": lambda: [
        hedonic.fit(model, town()) for model in (walk(), hedonic.Model("hybrid", besag()))
    ],
    "hedonic.held_out_residuals": lambda: hedonic.held_out_residuals(
        hedonic.Model("random"), town(), np.arange(60) % 3, uniform(1), folds=3
    ),
    "hedonic.log_likelihood": lambda: [
        jax.grad(hedonic.log_likelihood, 2)(model, town(), {name: uniform() for name in names})
        for model, names in [
            (walk(), ("sigma_error", "sigma_parcel", "sigma_spatial")),
            (hedonic.Model("hybrid", besag()), ("sigma_error", "sigma_spatial", "d")),
        ]
    ],
    "hedonic.predict": lambda: with_derivatives(hedonic_prices(), 9, 4),
    "hedonic.summarise": town,
    "joint.Posterior": lambda: with_derivatives(posterior(), 7),
    "joint.collapsed": lambda: sampled(joint.collapsed(posterior(), proposal())),
    "joint.draw_effects": lambda: joint.draw_effects(key(), *given(uniform(7))),
    "joint.gibbs": lambda: sampled(joint.gibbs(posterior())),
    "joint.land_totals": lambda: of_effects(joint.land_totals),
    "joint.land_values": lambda: of_effects(joint.land_values),
    "joint.log_marginal": lambda: joint.log_marginal(*given(uniform(7))),
    "joint.nuts": lambda: sampled(joint.nuts(posterior(), proposal())),
    "joint.predict": lambda: of_effects(
        lambda x, lots: joint.predict(joint.Parameters(*uniform(7, 4)), x, *lots[:2], improved=True)
    ),
    "metro.fit": lambda: jax.grad(lambda y: metro.fit(nation(y)).effects.sum())(uniform(40)),
    "metro.city_totals": lambda: with_derivatives(
        lambda values: metro.city_totals(values, uniform(9), np.arange(9) % 3, cities=3), 9, 2
    ),
    "metro.land_values": lambda: with_derivatives(tract_values, 40),
    "metro.summarise": lambda: nation(uniform(40)),
    "parcels.Posterior": parcel_density,
    "parcels.Valuation": parcel_values,
    "sorting.Curve": lambda: region().curve(uniform(6)),
    "sorting.equilibrium": lambda: jax.grad(lambda w: taxed(w).price.sum())(uniform(6)),
    "sorting.fit_amenity": lambda: with_derivatives(
        lambda x: sorting.fit_amenity(uniform(9), x, uniform(9), uniform(9, 2)), 9
    ),
    "sorting.fit_supply": lambda: with_derivatives(
        lambda x: sorting.fit_supply(x - 1, np.arange(30) % 6, uniform(6), x, None, uniform(6)), 30
    ),
    "sorting.invert_shares": lambda: sorting.invert_shares(region().preferences, *uniform(3, 6)),
    "sorting.quartile_errors": lambda: sorting.quartile_errors(
        sorting.invert_shares(region().preferences, *uniform(3, 6)), uniform(6), uniform(6, 3)
    ),
    "sorting.welfare": lambda: sorting.welfare(*(region(), taxed(uniform(6))) * 2),
}


def for_cuda(case):
    return jax.export.export(jax.jit(lambda: floats(case())), platforms=["cuda"])()


def test_every_public_function_has_a_case():
    def is_function(member):
        """A class counts if its instances can be called."""
        return not isinstance(member, type) or any("__call__" in vars(c) for c in member.__mro__)

    public = {
        f"{package.__name__.removeprefix('jaxland.')}.{name}"
        for package in PACKAGES
        for name in package.__all__
        if is_function(getattr(package, name))
    }
    assert public == ON_THE_HOST | set(CASES) - {"core.latent.step", "core.latent.forecast"}


@pytest.mark.parametrize("name", CASES)
def test_it_lowers_for_cuda_in_float32_with_no_call_to_the_host(name):
    exported = for_cuda(CASES[name])
    assert not re.search(r"custom_call @(lapack|\w*callback)", exported.mlir_module())
    assert {result.dtype.name for result in exported.out_avals} == {"float32"}


def test_a_callback_would_be_noticed():
    with pytest.raises(
        (ValueError, NotImplementedError), match=r"lowering platform|host_callbacks"
    ):
        for_cuda(lambda: jax.pure_callback(np.sin, uniform(), uniform()))


def test_the_algorithm_is_chosen_for_the_target_and_not_for_this_machine():
    def either():
        return by_backend(lambda: jnp.sin(uniform()), lambda: jnp.cos(uniform()))

    on_cpu = jax.export.export(jax.jit(either), platforms=["cpu"])()
    found = [
        re.findall(r"stablehlo\.(\w*sine)", x.mlir_module()) for x in (on_cpu, for_cuda(either))
    ]
    assert found == [["sine"], ["cosine"]]


@pytest.mark.slow
def test_a_parcel_forecast_keeps_four_digits_in_float32():
    rough, exact = (jax.jit(latent_forecast)(*each) for each in (single(tiled()), tiled()))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), rough, exact)
