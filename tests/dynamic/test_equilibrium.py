"""The solved market against the paper's equations, the reference answers and known theorems."""

import json
import tomllib

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logsumexp, softmax

from jaxland import InputError, core, dynamic
from jaxland.dynamic.parsing import parse_scenarios
from jaxland.dynamic.taxes import INSTRUMENTS

YEARS = 250
seeds = st.integers(0, 10**6)


def changing_market(seed):
    """Two land markets, a group that cannot leave, a given start, and change in everything."""
    parsed = dynamic.simulate(seed, buildings=3, lands=2, graph="mixed")
    del parsed["households"][0]["outside_utility"]
    rng = np.random.default_rng(seed)
    for kind in ("land", "buildings", "households", "conversions"):
        for table in parsed[kind]:
            for key in sorted(table.keys() - {"name", "land", "from", "to", "lot_size"}):
                table[key] = list(table[key] * rng.uniform(0.99, 1.01, 4))
    for table in parsed["buildings"]:
        table["initial_stock"] = rng.uniform(1400, 1900)
    return dynamic.Market.from_dict(parsed)


def every_tax(rates=(), amounts=()):
    tables = (
        {name: dict(given).get(name, 0.0) + np.zeros((4, 5)) for name in INSTRUMENTS}
        for given in (rates, amounts)
    )
    return dynamic.Taxes(*tables)


def by_the_paper(market, taxes, path, year):
    """One year's excess demand, overpricing, next stock and revenue, in units of each asset."""
    m = jax.tree.map(
        lambda x: np.asarray(x)[min(year, len(x) - 1)] if np.ndim(x) == 2 else np.asarray(x), market
    )
    rate, amount = (
        {k: v[min(year, 3)] for k, v in each.items()} for each in (taxes.rates, taxes.amounts)
    )
    rent, value, stock = (np.asarray(x[year]) for x in (path.rent, path.value, path.stock))
    later, lot, beta = (
        np.asarray(path.value[year + 1]),
        np.r_[1, 1, m.lot_size],
        1 / (1 + m.interest_rate),
    )

    utility = m.income[:, None] - rent + np.outer(m.quality_taste, m.quality)
    utility = np.c_[utility, np.where(m.layout.can_leave, m.outside_utility, -np.inf)]
    demand = m.count @ softmax(m.dispersion[:, None] * utility, axis=1)[:, :-1]
    on_rent = rate["rent"] * np.r_[m.land_rent, rent] + amount["rent"]
    if_let = on_rent[2:] + rate["maintenance"][2:] * m.cost_occupied
    if_empty = rate["maintenance"][2:] * m.cost_empty
    let, empty = m.letting_dispersion * np.array(
        [rent - m.cost_occupied - if_let, -m.cost_empty - if_empty]
    )
    occupancy = expit(let - empty)
    profit = np.r_[m.land_rent - on_rent[:2], np.logaddexp(let, empty) / m.letting_dispersion]

    payoff, due, per_unit = np.full((5, 5), -np.inf), np.zeros((5, 5)), lot[:, None] / lot
    for (k, j), cost in zip(m.layout.conversions, m.conversion_cost, strict=True):
        name = "maintenance" if k == j else "conversion"
        due[k, j] = (rate[name][j] * cost + amount[name][j]) * per_unit[k, j] + (k != j) * amount[
            "option"
        ][k]
        payoff[k, j] = beta * ((later[j] - cost) * per_unit[k, j] - due[k, j])
    chance = softmax(m.conversion_dispersion[:, None] * payoff, axis=1)
    best = logsumexp(m.conversion_dispersion[:, None] * payoff, axis=1) / m.conversion_dispersion
    site = lot * value[list(m.layout.land_of)]
    held = rate["value"] * value + rate["site"] * site + rate["building"] * (value - site)
    held += rate["profit"] * profit + rate["option"] * (best - np.diag(payoff))
    held += (
        amount["value"]
        + amount["profit"]
        + amount["site"] * lot
        + amount["building"] * [0, 0, 1, 1, 1]
    )
    paid = held + beta * (chance * due).sum(axis=1)
    paid += np.r_[on_rent[:2], occupancy * if_let + (1 - occupancy) * if_empty]
    return (
        demand / (stock[2:] * occupancy),
        profit + best - held,
        stock @ (chance * per_unit),
        stock @ paid,
    )


@given(seeds)
def test_every_instrument_obeys_the_papers_equations(seed):
    market, rng = changing_market(seed), np.random.default_rng(seed)
    taxes = every_tax(
        *({name: rng.uniform(0, top, (4, 5)) for name in INSTRUMENTS} for top in (0.01, 0.1))
    )
    path = dynamic.transition(market, taxes, years=YEARS)
    assert path.status == 0
    for year in (0, 1, 2, 3, 50):
        cleared, worth, stock, revenue = by_the_paper(market, taxes, path, year)
        np.testing.assert_allclose(cleared, 1, rtol=1e-9)
        np.testing.assert_allclose(path.value[year], worth, atol=1e-7)
        np.testing.assert_allclose(path.stock[year + 1, 2:], stock[2:], rtol=1e-9)
        np.testing.assert_allclose(path.yearly_revenue[year], revenue, rtol=1e-9)
    in_market = np.equal.outer(market.layout.land_of, [0, 1])
    covered = (path.stock * np.r_[1, 1, market.lot_size]) @ in_market
    np.testing.assert_allclose(covered, market.area[np.minimum(np.arange(YEARS), 3)], rtol=1e-9)


@given(seeds)
def test_neutral_taxes_lose_nothing_and_others_lose(seed):
    market = changing_market(seed)
    untaxed = dynamic.transition(market, every_tax(), years=YEARS)
    levy = np.r_[[[0.05] * 5], np.zeros((3, 5))]
    for taxes in (
        every_tax({"site": 0.04}),
        every_tax(amounts={"site": 0.3}),
        every_tax({"value": levy}),
    ):
        path = dynamic.transition(market, taxes, years=YEARS)
        assert abs(path.loss_from(untaxed)) < 1e-8 * abs(path.revenue)
    conventional = dynamic.transition(market, every_tax({"value": 0.02}), years=YEARS)
    assert conventional.loss_from(untaxed) > 1e-4 * conventional.revenue
    assert untaxed.revenue == 0


def test_yearly_welfare_discounts_to_the_total():
    market = changing_market(1)
    path = dynamic.transition(market, every_tax({"value": 0.02, "rent": 0.1}), years=YEARS)
    weight = (1 + market.interest_rate) ** -np.arange(2000.0)
    flows = np.pad(path.yearly_welfare, (0, 2000 - YEARS), mode="edge")
    np.testing.assert_allclose(weight @ flows, path.welfare, rtol=1e-8)


def test_a_type_with_no_initial_stock_gets_built():
    market = eqx.tree_at(lambda m: m.initial_stock, changing_market(2), np.array([0.0, 2500, 2500]))
    path = dynamic.transition(market, every_tax(), years=YEARS)
    assert path.status == 0
    assert path.stock[0, 2] < 1e-6 < 1 < path.stock[1, 2]


@pytest.mark.parametrize("name", ["density", "quality"])
def test_reference_markets(shared, name):
    parsed = tomllib.loads((shared / f"reference/{name}_market.toml").read_text())
    expected = json.loads((shared / f"reference/{name}_market.expected.json").read_text())
    market = dynamic.Market.from_dict(parsed)
    for scenario, taxes in parse_scenarios(parsed, market.assets).items():
        rates = {
            key: taxes.rates.get(key, np.zeros((1, 4))) for key in ("value", "site", "building")
        }
        path = dynamic.transition(market, dynamic.Taxes(rates), years=YEARS)
        untaxed = dynamic.transition(
            market, dynamic.Taxes(jax.tree.map(lambda x: 0 * x, rates)), years=YEARS
        )
        answer = expected["scenarios"][scenario]
        for key in ("rent", "value", "stock"):
            ours = getattr(path.final, key), getattr(path, key)[0], getattr(path, key)[10]
            theirs = [
                list(answer[when][key].values()) for when in ("stationary", "year_0", "year_10")
            ]
            np.testing.assert_allclose(ours, theirs, rtol=1e-6)
        np.testing.assert_allclose(path.revenue, answer["revenue"], rtol=1e-5)
        np.testing.assert_allclose(path.loss_from(untaxed), answer["deadweight_loss"], rtol=1e-5)


@jax.jit
def responses(market):
    return jax.jacfwd(
        lambda rates: (lambda s: (s.rent, s.value, s.stock))(dynamic.stationary(market, rates))
    )(np.zeros(2))


@given(seeds)
def test_the_signs_of_section_3(seed):
    parsed = dynamic.simulate(seed, buildings=1)
    parsed["buildings"][0]["lot_size"] = 1.0
    market = dynamic.Market.from_dict(parsed)
    land, built = dynamic.stationary(market, np.zeros(2)).value
    assert built > land > 0
    for direction, sign in ([1, 1], 1), ([1, 0], -1):  # The conventional tax, then vacant land's.
        rent, value, stock = (slope @ np.array(direction) for slope in responses(market))
        assert (value < 0).all()
        assert (
            min(sign * rent[0], sign * stock[0], -sign * stock[1], sign * (value[0] - value[1])) > 0
        )


@given(seeds, st.sampled_from([1, 1000]))
def test_sharp_and_blunt_markets_converge_from_a_cold_start(seed, money):
    parsed = dynamic.simulate(
        seed, buildings=10, graph="mixed", outside=False, spread=100, money=money
    )
    assert (
        dynamic.transition(dynamic.Market.from_dict(parsed), np.full(11, 0.02), years=40).status
        == 0
    )


@pytest.mark.parametrize(("seed", "money"), [(256, 1), (285, 1000), (316, 1)])
def test_a_closed_market_with_almost_no_vacancy_converges(seed, money):
    parsed = dynamic.simulate(seed, buildings=2, outside=False, spread=100, money=money)
    rates = np.random.default_rng(seed).uniform(0, 0.03, 3)
    assert dynamic.transition(dynamic.Market.from_dict(parsed), rates, years=100).status == 0


def test_a_subsidy_above_the_interest_rate_fails_alone():
    market = dynamic.Market.from_dict(dynamic.simulate(0, buildings=1))
    rates = np.array([[0.01, 0.01], [-0.5, -0.5], [np.nan, 0]])

    def rent(rates):
        state = dynamic.stationary(market, rates)
        return state.rent[0], state.status

    (rents, status), slopes = jax.vmap(jax.value_and_grad(rent, has_aux=True))(rates)
    assert (status != core.Status.CONVERGED).tolist() == [False, True, True]
    np.testing.assert_allclose(rents[0], rent(rates[0])[0], rtol=1e-12)
    assert np.isnan(slopes).all(axis=1).tolist() == [False, True, True]


def test_misshapen_rates_are_refused():
    market = changing_market(0)
    with pytest.raises(InputError, match="land first"):
        dynamic.stationary(market, np.zeros(3))
    with pytest.raises(InputError, match="change for 4 years"):
        dynamic.transition(market, years=2)
    with pytest.raises(InputError, match="Did you mean 'rent'"):
        dynamic.Taxes({"rents": 0.1})
