"""The myopic planner against SciPy, on the market's equations written out in NumPy."""

import tomllib

import jax
import numpy as np
import pytest
from scipy.optimize import fsolve, minimize
from scipy.special import expit, logsumexp, softmax

from jaxland import dynamic, jobs

pytestmark = pytest.mark.slow

CONTENT = tomllib.loads(jobs.simulate("market").files["market.toml"])
YEARS, TARGET = 100, 3e6
MARKET, RATE = dynamic.Market.from_dict(CONTENT), CONTENT["interest_rate"]
YEARLY = TARGET * RATE / (1 + RATE)


def listed(key, *tables):
    return np.array([each[key] for table in tables for each in CONTENT[table]])


LOT, NAMES = np.append(1, listed("lot_size", "buildings")), list(MARKET.assets)
COST = np.where(np.eye(4), 0, np.inf)
for link in CONTENT["conversions"]:
    COST[NAMES.index(link["from"]), NAMES.index(link["to"])] = link["cost"]


def one_year(rent, next_value):
    """Demand, occupancy, surplus, each asset's worth before tax, and its chances of conversion."""
    count, delta = listed("count", "households"), listed("dispersion", "households")
    inside = np.outer(listed("quality_taste", "households"), listed("quality", "buildings")) - rent
    outside = listed("outside_utility", "households") - listed("income", "households")
    utility = delta[:, None] * np.column_stack([inside, outside])
    phi, empty = listed("letting_dispersion", "buildings"), listed("cost_empty", "buildings")
    gain = phi * (rent - listed("cost_occupied", "buildings") + empty)
    sharpness = listed("conversion_dispersion", "land", "buildings")
    payoff = (sharpness * LOT)[:, None] / LOT * (next_value - COST) / (1 + RATE)
    profit = np.append(listed("rent", "land"), np.logaddexp(gain, 0) / phi - empty)
    return (
        count @ softmax(utility, axis=1)[:, :-1],
        expit(gain),
        count @ (logsumexp(utility, axis=1) / delta),
        profit + logsumexp(payoff, axis=1) / sharpness,
        softmax(payoff, axis=1),
    )


def stationary(rates, guess):
    """Values, stocks and surplus."""

    def gaps(unknowns):
        rent, value, stock = np.split(unknowns, [3, 7])
        demand, occupancy, _, worth, chance = one_year(rent, value)
        use = stock * LOT
        land = np.append(use.sum() - listed("area", "land"), (use @ chance - use)[1:])
        return np.concatenate([demand - stock[1:] * occupancy, (1 + rates) * value - worth, land])

    found = fsolve(gaps, np.hstack([guess.rent, guess.value, guess.stock]), full_output=True)[0]
    found = fsolve(gaps, found, xtol=1e-14, full_output=True)[0]
    assert np.abs(gaps(found)).max() < 1e-7
    return found[3:7], found[7:], one_year(found[:3], found[3:7])[2]


def cheapest(cost, revenue):
    """The rates, which SciPy sees in percent."""
    budget = {"type": "eq", "fun": lambda percent: revenue(percent / 100) / YEARLY - 1}
    limits = {"bounds": [(0, 10)] * 4, "options": {"ftol": 1e-11, "eps": 1e-6}}
    return minimize(lambda x: cost(x / 100), [8, 1, 1, 1], constraints=budget, **limits).x / 100


def solve(revenue):
    return jax.device_get(dynamic.optimal_tax(MARKET, revenue, budget="yearly", years=YEARS))


def test_the_long_run_rates_maximise_surplus_and_values_net_of_new_stock():
    best = solve(TARGET)
    untaxed_value = stationary(np.zeros(4), best.untaxed.final)[0]

    def cost(rates):
        value, stock, surplus = stationary(rates, best.path.final)
        return -(surplus * (1 + 1 / RATE) + (value - untaxed_value) @ stock) / 1e4

    def revenue(rates):
        value, stock, _ = stationary(rates, best.path.final)
        return rates * value @ stock

    assert best.status == 0
    np.testing.assert_allclose(best.rates[-1, 0], cheapest(cost, revenue), atol=2e-5)


@pytest.mark.parametrize("year", [0, 7, YEARS - 2])
def test_each_year_meets_its_budget_as_near_the_long_run_rates_as_it_can(year):
    best = solve(TARGET)
    path, rates = best.path, best.rates[:, 0]
    wealth = one_year(path.rent[year], path.value[year + 1])[3] * path.stock[year]
    nearest = cheapest(lambda x: 1e4 * np.sum((x - rates[-1]) ** 2), lambda x: x / (1 + x) @ wealth)
    np.testing.assert_allclose(rates[year], nearest, atol=3e-5)
    assert best.at_upper[year, 0].tolist() == (nearest > 0.0999).tolist()


def test_the_frontier_rises_and_lies_below_a_conventional_tax():
    conventional = dynamic.transition(MARKET, 0.02, years=YEARS)
    frontier = [solve(share * float(conventional.revenue)) for share in (0.1, 0.8, 0.9, 1, 1.25)]
    losses = [each.deadweight_loss for each in frontier]
    assert not any(each.status for each in frontier)
    assert abs(losses[0]) < 1e-6 * conventional.revenue
    assert (np.diff(losses) > 0).all()
    assert losses[3] < conventional.loss_from(frontier[3].untaxed)
    assert min(each.marginal_cost for each in frontier) > 1 - 1e-4
