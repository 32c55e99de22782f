"""The planner against SciPy, the reference optima and the envelope theorem."""

import tomllib

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.optimize import minimize

from jaxland import InputError, dynamic
from jaxland.dynamic import Policy
from jaxland.dynamic.planners import Farsighted

MARKET, YEARS = dynamic.Market.from_dict(dynamic.simulate(0)), 200
TARGET = 300_000.0


def solve(revenue, market=MARKET, **limits):
    limits = {"lower": 0.0, "upper": 0.1, "owner_weights": 1.0} | limits
    policy = Policy(**{name: value + np.zeros(4) for name, value in limits.items()})
    return dynamic.optimal_tax(market, float(revenue), policy, years=YEARS)


@pytest.fixture(scope="module")
def density(shared):
    """The reference market under `MARKET`'s names, so that the two share compiled code."""
    content = tomllib.loads((shared / "reference/density_market.toml").read_text())
    market = dynamic.Market.from_dict(content)
    assert market.layout.conversions == MARKET.layout.conversions
    return jax.tree.unflatten(jax.tree.structure(MARKET), jax.tree.leaves(market))


@pytest.mark.parametrize("owner_weight", [1.0, 0.97])
def test_scipy_finds_the_same_optimum(owner_weight):
    best = solve(TARGET, owner_weights=owner_weight)

    def path(percent):
        return dynamic.transition(MARKET, percent / 100, years=YEARS)

    def cost(percent):
        taxed = path(percent)
        spared = (1 - owner_weight) * (best.untaxed.wealth - taxed.wealth).sum()
        return float(taxed.loss_from(best.untaxed) - spared) / 1e3

    budget = {"type": "eq", "fun": lambda percent: float(path(percent).revenue) / TARGET - 1}
    options = {"ftol": 1e-9, "eps": 1e-5}
    peer = minimize(cost, np.ones(4), bounds=[(0, 10)] * 4, constraints=budget, options=options)
    assert best.status == 0
    assert best.unique
    np.testing.assert_allclose(best.revenue, TARGET, rtol=1e-9)
    np.testing.assert_allclose(100 * best.rates[0, 0], peer.x, atol=5e-3)
    assert best.at_upper[0, 0].tolist() == (peer.x > 9.999).tolist()


def test_the_multiplier_is_the_frontiers_slope():
    below, at, above = (solve(TARGET + change) for change in (-100, 0, 100))
    slope = (above.deadweight_loss - below.deadweight_loss) / 200
    np.testing.assert_allclose(at.marginal_cost - 1, slope, rtol=1e-4)


def test_relaxing_a_bound_never_raises_the_loss():
    caps = [0, 0.02, 0.1, 0.3]
    losses = [solve(TARGET, upper=np.array([cap, 0.1, 0.1, 0.1])).deadweight_loss for cap in caps]
    assert (np.diff(losses) < 0).all()
    assert solve(TARGET, upper=np.array([0, 0.1, 0.1, 0.1])).unique


def test_a_target_out_of_reach_fails_and_infinity_finds_the_limit():
    most = solve(np.inf)
    np.testing.assert_allclose(most.rates, 0.1, rtol=1e-6)
    assert solve(0.99 * most.revenue).status == 0 != solve(1.01 * most.revenue).status


def test_steps_into_a_region_with_no_equilibrium_are_shortened():
    """Below minus the interest rate no market clears, and most of this box lies there."""
    wide = solve(TARGET, lower=-2.0)
    assert wide.status == 0
    np.testing.assert_allclose(wide.deadweight_loss, solve(TARGET).deadweight_loss, rtol=1e-4)


def test_reference_optima(density):
    untied, neutral = solve(400_000, density), solve(168_000, density)
    np.testing.assert_allclose(untied.deadweight_loss, 2431.556, rtol=1e-4)
    np.testing.assert_allclose([untied.revenue, neutral.revenue], [400_000, 168_000], rtol=1e-8)
    assert abs(neutral.deadweight_loss) < 1e-3


def test_a_rate_all_but_at_its_bound_is_flagged():
    free = solve(TARGET / 10)
    rate = float(free.rates[0, 0, 0])
    assert not free.at_upper.any()
    capped = solve(TARGET / 10, upper=np.array([1.0001 * rate, 0.1, 0.1, 0.1]))
    assert capped.at_upper[0, 0].tolist() == [True, False, False, False]


@pytest.mark.slow
def test_the_hessian_by_years_equals_one_product_a_column():
    market = dynamic.Market.from_dict(dynamic.simulate(0, buildings=2))
    untaxed = dynamic.transition(market, years=9)
    policy = Policy(instruments=("value", "option"), rate_years=5, owner_weights=0.9)
    planner = Farsighted(market, policy, TARGET, TARGET, untaxed)
    shares, mix = np.random.default_rng(0).uniform(0.1, 0.3, (5, 6)), np.array([1, -0.1])

    @jax.jit
    def both(shares):
        path = planner.solve(shares, untaxed)
        return planner.early_hessian(shares, path, mix), planner.hessian(shares, path, mix)

    early, whole = both(shares)
    np.testing.assert_allclose(early, whole[:24, :24], atol=1e-10)


@pytest.mark.slow
def test_reference_optimum_with_buildings_tied(density):
    tied = dynamic.optimal_tax(density, 400_000.0, Policy(tie="buildings"), years=250, starts=3)
    np.testing.assert_allclose(tied.deadweight_loss, 3615.883, rtol=1e-4)
    np.testing.assert_allclose(tied.revenue, 400_000, rtol=1e-8)
    assert tied.starts_agree


@pytest.mark.slow
def test_the_optimum_is_differentiable_under_vmap():
    def rates(inputs):
        market = eqx.tree_at(lambda m: m.quality, MARKET, inputs[1] * MARKET.quality)
        return dynamic.optimal_tax(market, inputs[0] * TARGET, years=40, starts=1).rates.ravel()

    points = 1 + 1e-4 * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    slopes, values = jax.jit(jax.vmap(jax.jacrev(lambda x: (rates(x),) * 2, has_aux=True)))(points)
    np.testing.assert_allclose(slopes[0].T, (values[1:3] - values[3:]) / 2e-4, atol=1e-6)


@pytest.mark.slow
def test_freer_planners_lose_less():
    def yearly(revenue, max_change):
        return dynamic.optimal_tax(
            MARKET, revenue, Policy(rate_years=60, max_change=max_change), years=60, starts=1
        )

    free, limited, small = (
        yearly(2 * TARGET, 1.0),
        yearly(2 * TARGET, 0.002),
        yearly(TARGET / 5, 1.0),
    )
    myopic = dynamic.optimal_tax(MARKET, 2 * TARGET, budget="yearly", years=60, starts=1)
    assert free.status == limited.status == small.status == myopic.status == 0
    assert free.deadweight_loss < min(limited.deadweight_loss, myopic.deadweight_loss)
    assert np.abs(np.diff(limited.rates, axis=0)).max() <= 0.002
    annuity = MARKET.interest_rate / (1 + MARKET.interest_rate)
    np.testing.assert_allclose(myopic.path.yearly_revenue[:-1], 2 * TARGET * annuity, rtol=1e-6)
    assert not small.unique
    assert abs(small.deadweight_loss) < 1e-6 * small.revenue


def test_a_policy_names_what_it_cannot_use():
    with pytest.raises(InputError, match="Did you mean 'site_amount'"):
        Policy(instruments=("site_amounts",))
