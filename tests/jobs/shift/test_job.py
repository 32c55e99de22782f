"""Shifts on a roll's own land values."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxland import InputError, jobs, report
from jaxland.cli import main


def roll(seed=0, size=60):
    rng = np.random.default_rng(seed)
    total = np.round(rng.lognormal(12.3, 0.8, size), 2)
    return pd.DataFrame(
        {
            "parcel_id": [f"{number:03d}" for number in range(size)],
            "land_value": np.round(total * rng.beta(2, 4, size)),
            "total_value": total,
            "use": rng.choice(["house", "<i>shop</i>"], size),
            "neighborhood": rng.choice(["01", "02", "03"], size),
            "longitude": rng.uniform(-72.7, -72.6, size),
            "latitude": rng.uniform(42.2, 42.3, size),
            "exempt": 0.0,
        }
    )


def irregular(seed=0):
    table = roll(seed)
    table.loc[0, "exempt"], table.loc[1, "exempt"] = 1, np.nan
    table.loc[2, "total_value"], table.loc[3, ["land_value", "total_value"]] = np.nan, 0
    table.loc[4, "land_value"], table.loc[5, "land_value"] = np.nan, 0
    table.loc[6, "land_value"] = 1.5 * table["total_value"][6]
    table.loc[7:9, "parcel_id"] = ["010", "000", None]
    return table


def cents(bills):
    amounts = 100 * bills.dropna().to_numpy()
    assert_allclose(amounts, np.round(amounts), rtol=0, atol=1e-5)
    return int(np.round(amounts).sum())


def test_easthampton(shared):
    summary = jobs.shift(shared / "data/easthampton_parcels.csv.gz", rate=0.013, ratio=4).summary
    assert (summary["land_value"], summary["total_value"]) == (628_207_070, 2_365_720_170)
    assert summary["revenue"] == summary["revenue_after"] == 30_754_362.21
    rates = summary["land_rate"], summary["building_rate"]
    assert_allclose(rates, [0.028942957, 0.007235739], rtol=0, atol=5e-10)
    assert (summary["rows"]["used"], summary["parcels_paying_more"]) == (6039, 3916)


OPTIONS = st.fixed_dictionaries(
    {"rate": st.floats(0.001, 0.05), "ratio": st.floats(0.5, 20) | st.just(math.inf)},
    optional={
        "exemption": st.floats(0, 2e5),
        "abated_share": st.floats(0, 1),
        "credit": st.floats(0, 5000),
        "max_bill": st.floats(3000, 1e5),
        "max_share": st.floats(0.01, 0.2),
        "max_increase": st.floats(0, 2),
        "phase_in": st.integers(1, 7),
        "cap_land": st.booleans(),
    },
)


@settings(max_examples=60)
@given(st.integers(0, 1000), OPTIONS, st.booleans())
@example(1, {"rate": 0.013, "ratio": 4, "max_increase": 0}, False)
@example(2, {"rate": 0.013, "ratio": 4, "max_increase": 0}, False)
def test_revenue_is_neutral_to_the_cent_or_truly_out_of_reach(seed, options, has_relief):
    table, rng = irregular(seed), np.random.default_rng(seed)
    amounts = {"abatement": 4e4, "exemption": 2.5e4, "credit": 33.33}
    relief = {name: has_relief * size * rng.integers(2, size=60) for name, size in amounts.items()}
    table = table.assign(**relief)
    taxed = table.query("exempt != 1 and total_value >= 0")
    value = taxed.eval("total_value - abatement - exemption").clip(lower=0)
    today = (options["rate"] * value - taxed["credit"]).clip(lower=0)
    cap = np.minimum(
        options.get("max_share", 1e9) * taxed["total_value"], options.get("max_bill", 1e99)
    )
    if "max_increase" in options:
        cap = np.minimum(cap, (1 + options["max_increase"]) * (today + 0.01))
    try:
        run = jobs.shift(table, **options)
    except InputError as refusal:
        surely_taxed = (value > options.get("exemption", 0)) & (taxed["land_value"] > 0)
        surely_taxed &= taxed["land_value"] > options.get("exemption", 0) + taxed["exemption"]
        assert "No rate raises" in str(refusal) and (cap[surely_taxed] - 0.04).sum() < today.sum()
        return
    parcels, revenue = run.tables["parcels"], round(100 * run.summary["revenue"])
    assert run.converged and abs(revenue - 100 * today.sum()) <= 0.5001
    bills = parcels.filter(regex="^bill_")
    assert bills.shape[1] == 1 + options.get("phase_in", 1)
    assert {cents(bills[name]) for name in bills} == {revenue}
    assert (bills.dropna() >= 0).all(axis=None)
    assert (parcels["bill_after"][taxed.index] <= cap + 1e-6).all()
    assert_allclose(parcels["bill_before"][taxed.index], today, rtol=0, atol=0.01)
    assert_allclose(run.tables["groups"].groupby("by")["bill_after"].sum(), revenue / 100)


def test_bills_by_hand():
    table = pd.DataFrame({"land_value": [100, 100, 300], "total_value": [100, 500, 400]})
    run = jobs.shift(table, rate=0.1, ratio=math.inf, credit=5, max_increase=0.6, phase_in=2)
    # The first and last stop at 1.6 times their 10 and 40, which leaves 20 + 5 from 100 of land.
    assert_allclose([run.summary["land_rate"], run.summary["building_rate"]], [0.25, 0])
    assert_allclose(run.tables["parcels"]["bill_after"], [16, 20, 64])
    assert_allclose(run.tables["parcels"]["bill_year_1"], [13, 35, 52])
    assert_allclose(run.tables["years"]["land_rate"], [0.175, 0.25])
    assert run.summary["treatments"]["bill_capped"]["parcels"] == 2


@given(st.integers(0, 1000))
def test_equal_rates_change_no_bill(seed):
    run = jobs.shift(
        roll(seed).assign(abatement=9e4, exemption=1e4, credit=7), rate=0.0137, ratio=1
    )
    assert run.summary["parcels_paying_more"] == run.summary["parcels_paying_less"] == 0
    assert_array_equal(run.tables["parcels"]["change"], 0)


def test_irregular_parcels_are_counted_and_stay_in_the_base():
    table = irregular()
    run = jobs.shift(table, rate=0.013, ratio=4)
    counts = {name: each["parcels"] for name, each in run.summary["treatments"].items()}
    once = ["missing_id", "missing_exempt", "zero_total", "no_land_value", "land_above_total"]
    assert counts == dict.fromkeys(once, 1) | {
        "repeated_id": 3,
        "zero_land": 2,
        "not_valued": 0,
        "bill_capped": 0,
    }
    assert list(run.tables["excluded"]["rule"]) == ["exempt", "missing_total_value"]
    parcels = run.tables["parcels"]
    assert len(parcels) == 60 and (parcels["note"][:11] != "").all()
    assert_array_equal(parcels["change"][[0, 2, 4]], [0, np.nan, 0])
    assert parcels["land_value"][6] == table["land_value"][6]
    capped = jobs.shift(table, rate=0.013, ratio=4, cap_land=True).tables["parcels"]
    assert capped["land_value"][6] == table["total_value"][6]


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({}, {"rate": 1.3}, "as 0.013"),
        ({}, {"ratio": 0}, "--ratio"),
        ({}, {"ratio": math.nan}, "--ratio"),
        ({}, {"credit": -1}, "--credit cannot be negative"),
        ({}, {"abated_share": 50}, "--abated-share is a share"),
        ({}, {"max_bill": 100}, "With --max-bill 100, bills come to at most 6,000.00"),
        ({}, {"exemption": 1e9}, "Too little is left"),
        ({}, {"assume": {"interest": 0.05}}, "Did you mean 'interest_rate'"),
        ({}, {"assume": {"vacancy": 5}}, "vacancy must be from"),
        ({}, {"roll_year": 2020}, "--roll-year needs --run"),
        ({"land_value": 0}, {"ratio": math.inf}, "Too little is left"),
        ({"land_value": 0}, {"market": True}, "too few built parcels"),
        ({"land_value": np.nan}, {}, "--run"),
        ({"exempt": 1}, {}, "raises no revenue"),
        ({"total_value": 1e300}, {}, "the limit is"),
        ({"credit": -5}, {}, "row 2: credit is -5"),
        ({"exemption": "homestead"}, {}, "holds text"),
    ],
)
def test_refusals_name_the_cause(columns, options, cause):
    with pytest.raises(InputError, match=cause):
        jobs.shift(roll().assign(**columns), **{"rate": 0.013, "ratio": 4} | options)


def test_the_command_writes_the_contract(tmp_path):
    irregular().to_csv(tmp_path / "roll.csv", index=False)
    line = ["shift", str(tmp_path / "roll.csv"), "--rate", "0.013", "--out", str(tmp_path / "out")]
    assert main([*line, "--ratio", "inf", "--phase-in", "3", "--max-increase", "0.5"]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert {"revenue", "land_rate", "building_rate", "parcels_paying_more"} <= set(summary)
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;i&gt;shop" in page and "land above the total" in page
    assert report.render(jobs.load(tmp_path / "out"), link_map=True) == page
    assert main([*line, "--ratio", "4", "--assume", "vacancy"]) == main(line) == 2


def test_the_headline_counts_the_bills_that_were_only_kept():
    roll = pd.DataFrame({"land_value": [1, 4, None], "total_value": [500, 600, 700]})
    headline = jobs.shift(roll, rate=0.01, ratio=4).summary["headline"]
    assert headline.endswith("Today's bill is kept for 1 with no land value.")


def test_the_barest_roll_has_a_report():
    run = jobs.shift(pd.DataFrame({"land_value": [1], "total_value": [5]}), rate=0.01, ratio=4)
    assert "0 pay more and 0 pay less" in report.render(run)


def test_assumptions_bring_no_market_that_was_declined():
    run = jobs.shift(roll(), rate=0.013, ratio=4, market=False, assume={"interest_rate": 0.04})
    assert "market" not in run.summary


def test_a_flag_is_not_taken_for_an_amount_of_relief():
    roll = pd.DataFrame({"land_value": 1.0, "total_value": 9.0, "exemptions": ["Y", "N"]})
    with pytest.raises(InputError, match="exemption must hold amounts"):
        jobs.shift(roll, rate=0.1, ratio=2)
