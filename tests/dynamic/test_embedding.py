"""A market from arrays, its choices and flows, and the error of a short horizon."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxland import InputError, dynamic

CONTENT = dynamic.simulate(0)
MARKET = dynamic.Market.from_dict(CONTENT)
RATES = np.full(4, 0.02)


def arrays():
    def column(tables, key):
        return np.array([each[key] for table in tables for each in CONTENT[table]], float)

    keys = {
        ("buildings",): "lot_size quality cost_occupied cost_empty letting_dispersion",
        ("households",): "count income quality_taste dispersion",
        ("land", "buildings"): "conversion_dispersion",
        ("land",): "area",
    }
    groups = CONTENT["households"]
    return {key: column(tables, key) for tables, names in keys.items() for key in names.split()} | {
        "lands": [each["name"] for each in CONTENT["land"]],
        "buildings": [each["name"] for each in CONTENT["buildings"]],
        "households": [each["name"] for each in groups],
        "interest_rate": CONTENT["interest_rate"],
        "land_rent": CONTENT["land"][0].get("rent", 0),
        "conversion_cost": {(x["from"], x["to"]): x["cost"] for x in CONTENT["conversions"]},
        "outside_utility": {
            x["name"]: x["outside_utility"] for x in groups if "outside_utility" in x
        },
    }


def test_named_arrays_give_the_files_market_and_may_be_traced():
    built = dynamic.Market.from_arrays(**arrays())
    jax.tree.map(assert_allclose, dataclasses.replace(built, current=MARKET.current), MARKET)

    def households(count):
        return dynamic.Market.from_arrays(**arrays() | {"count": count}).count.sum()

    assert_allclose(jax.jit(jax.grad(households))(1.0), len(CONTENT["households"]))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"count": np.ones((2, 1))}, r"count has shape \(2, 1\).*\(years, 2\)"),
        ({"lot_size": np.ones((2, 3))}, "lot_size has shape"),
        ({"area": -1.0}, "area must be above 0"),
        ({"conversion_cost": {("nowhere", "x"): 1}}, "cannot be 'nowhere'"),
    ],
)
def test_a_fault_names_its_field(fault, message):
    with pytest.raises(InputError, match=message):
        dynamic.Market.from_arrays(**arrays() | fault)


def test_a_replaced_field_is_checked_too():
    with pytest.raises(InputError, match=r"count has shape \(2, 1\)"):
        dynamic.stationary(dataclasses.replace(MARKET, count=np.ones((2, 1))))


def test_choices_clear_the_market_move_the_stock_and_cost_what_the_file_says():
    path, lot = dynamic.transition(MARKET, RATES), np.append(1, MARKET.lot_size)
    found = dynamic.path_choices(MARKET, RATES, path)
    let = (1 - dynamic.path_activity(MARKET, RATES, path).vacancy) * path.stock[:, 1:]
    assert_allclose(MARKET.count[0] @ found.housing, let, rtol=1e-8)
    assert_allclose(found.conversion.sum(axis=-1), 1)
    created = found.flow * lot[:, None] / lot
    assert_allclose(created.sum(axis=1)[:-1], path.stock[1:], rtol=1e-8)
    for (source, target), cost in arrays()["conversion_cost"].items():
        pair = slice(None), MARKET.assets.index(source), MARKET.assets.index(target)
        assert_allclose(found.spending[pair], cost * created[pair])
    at_rest = dynamic.stationary_choices(MARKET, RATES, path.final)
    assert_allclose(lot @ at_rest.flow, lot * path.final.stock, rtol=1e-8)


def test_a_short_horizon_tells_its_error_and_the_chosen_one_has_none():
    slow = dataclasses.replace(
        MARKET,
        conversion_cost=3 * MARKET.conversion_cost,
        interest_rate=0 * MARKET.interest_rate + 0.02,
    )
    short, long = (dynamic.transition(slow, RATES, years=years) for years in (200, 1500))
    assert short.converged and 0.5 < short.horizon_error / abs(short.welfare - long.welfare) < 2
    assert long.horizon_error < 1e-6 * long.revenue


@pytest.mark.slow
def test_the_horizon_is_the_commands():
    from jaxland import jobs

    run = jobs.tax(CONTENT | {"scenarios": [{"name": "a", "rates": 0.02}]})
    assert dynamic.choose_horizon(MARKET, RATES) == run.summary["horizon"]["years"]
