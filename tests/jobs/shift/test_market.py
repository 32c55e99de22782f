"""The market that a roll implies, and the chain that ends in it."""

import math
import tomllib
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxland import InputError, dynamic, jobs, report
from jaxland.cli.study import Study
from jaxland.jobs._shift import example, town
from jaxland.jobs._shift.response import Plan, _crossings, respond

FOLDER = Path(__file__).parents[1] / "stored-runs/value-areas"
ASSUMED = town.Assumptions()
TOWN = town.Town(
    parcels=np.array([900.0, 700, 600]),
    total=np.array([5e8, 3e8, 2e8]),
    land=np.array([2e7, 9e7, 1e8, 1.1e8]),
    rate=0.013,
)


@pytest.fixture(scope="module")
def roll():
    county = jobs.simulate("county", areas=14, vacant=5, improved=5, parcels=200).files
    parcels, land = county["parcels.csv"], county["true_land_values.csv"]["land_value"]
    return example.assessed(parcels, land).assign(land_value=0.8 * land, zone="east")


def shift(roll, **options):
    return jobs.shift(roll, **{"rate": 0.013, "ratio": 4, "market": True} | options)


def test_the_market_is_the_one_that_calibration_finds():
    assumed = town.Assumptions(0.04, 0.07, 0.03, 0.02, 0.4, 2.0, 6.0, 4.0)
    targets = town.targets_of(assumed, TOWN, jax.jit(town.observe)(assumed, TOWN))
    expected = dynamic.Market.from_dict(dynamic.calibrate(targets))
    found = jax.jit(town.market_of)(assumed, TOWN)
    assert found.layout == expected.layout
    # Only differences of utility matter.
    level = np.mean(expected.quality - found.quality)
    for name in set(vars(found)) - {"layout", "initial_stock", "current"}:
        shifted = getattr(found, name) + level * (name in ("quality", "outside_utility"))
        assert_allclose(shifted, getattr(expected, name), rtol=1e-8, atol=1e-9, err_msg=name)


def test_todays_rates_leave_the_town_as_it_is():
    effects = respond(ASSUMED, [(TOWN, Plan(TOWN.rate, 1, 1))])[0].effects
    assert_allclose(effects[:4], 0, atol=1e-9)
    assert_allclose(np.hstack(effects[4:8]), 0, atol=1)
    assert_allclose(effects.revenue_share, 1)


def test_a_site_tax_is_capitalised_and_changes_nothing_else():
    cases = [(TOWN, Plan(rate, 0, 1)) for rate in (0, 0.03)]
    untaxed, taxed = (each.effects for each in respond(ASSUMED, cases))
    assert_allclose(taxed.construction, untaxed.construction, atol=1e-8)
    assert_allclose(taxed.welfare_gain, untaxed.welfare_gain, rtol=1e-6)
    end = 1 + np.array([taxed.land_price[-1], untaxed.land_price[-1]])
    assert_allclose(end[0] / end[1], (0.05 / 1.05) / (0.05 / 1.05 + 0.03), rtol=1e-4)


@pytest.mark.parametrize(
    "some", [slice(1), pytest.param(slice(1, None), marks=pytest.mark.slow)], ids=["one", "rest"]
)
def test_sensitivities_match_finite_differences(roll, some):
    slopes = shift(roll, phase_in=3).tables["sensitivity"].set_index("assumption")
    for name, row in slopes.iloc[some].iterrows():
        moved = (shift(roll, phase_in=3, assume={name: row["value"] * x}) for x in (1.001, 0.999))
        up, down = (pd.Series(run.summary["market"])[row.index[1:]].astype(float) for run in moved)
        assert_allclose(row[1:], (up - down) / 0.002, rtol=2e-3, atol=2e-6, err_msg=name)


def test_at_the_break_even_share_the_reform_gains_nothing(roll):
    run = shift(roll, ratio=math.inf)
    market, losses = run.summary["market"], run.tables["misassessment"]
    assert run.converged and abs(market["deadweight_loss"]) < 1e-6 * market["conventional_loss"]
    crossing = np.interp(
        market["conventional_loss"], losses["loss_at_same_rates"], losses["absorbed_share"]
    )
    assert_allclose(market["break_even_share"], crossing, atol=0.015)
    assert losses["loss_at_same_revenue"].is_monotonic_increasing
    assert market["break_even_share_at_same_revenue"] == 1


@pytest.mark.slow
def test_a_reform_that_taxes_buildings_more_loses(roll):
    run = shift(roll, ratio=0.5)
    assert run.summary["market"]["neutral"] and run.summary["market"]["welfare_gain"] < 0
    assert "no lead to lose" in report.render(run)


def test_a_revenue_above_the_lands_rent_is_reported_as_out_of_reach(roll):
    market = shift(roll.eval("land_value = land_value / 10"), rate=0.03, ratio=math.inf).summary[
        "market"
    ]
    assert market["revenue_share"] < 1 and "cannot raise today's revenue" in market["notes"][0]


def test_neutral_rates_are_found_on_either_side_of_todays_and_a_failure_stays_alone():
    roots, rungs = np.array([0.05, 0.3, 0.7, 2, 0, np.nan]), np.tile([0, 0.2, 0.5, 0.9], (6, 1))
    found = _crossings(lambda x, members: x**2 - roots[members] ** 2, rungs)
    assert_allclose(found[:5], [0.05, 0.3, 0.7, 0.9, 0], atol=1e-8)


def test_the_assessment_level_scales_money_alone(roll):
    full = shift(roll).summary["market"]
    halved = roll.assign(**roll[["land_value", "total_value"]] / 2)
    half = shift(halved, rate=0.026, assessment_level=0.5).summary["market"]
    for key in "welfare_gain", "land_rate", "rent_year_30":
        assert_allclose(half[key], full[key], rtol=1e-6)


def test_a_study_file_runs_the_chain(roll, tmp_path, monkeypatch):
    fit = mock.Mock(return_value=jobs.load(FOLDER))
    monkeypatch.setattr(jobs, "value", fit)
    roll.to_csv(tmp_path / "parcels.csv", index=False)
    text = "seed = 3\n" + example.STUDY.replace("[shift]", "[shift]\ndraws = 20")
    (tmp_path / "study.toml").write_text(text.replace("= 0.05", "= 0.04"))
    assert Study(tmp_path / "study.toml", out=tmp_path / "out").execute() == 0
    given = {"sales": tmp_path / "sales.csv", "parcels": tmp_path / "parcels.csv", "seed": 3}
    fit.assert_called_once_with(**given, progress=mock.ANY)
    run = jobs.load(tmp_path / "out/shift")
    market, paths = run.summary["market"], run.tables["market_paths"]
    assert market["draws"] == 20 and market["assumptions"]["interest_rate"] == 0.04
    assert market["welfare_gain_lower"] < market["welfare_gain"] < market["welfare_gain_upper"]
    assert (paths["land_price_lower"] < paths["land_price_upper"]).all()
    assert "The cost of being wrong" in (tmp_path / "out/shift/report.html").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rate": 0.01}, "needs ratio under"),
        ({"rate": 13, "ratio": 4}, "--rate"),
        ({"rate": 0.01, "ratio": 4, "run": "old"}, "Remove run"),
    ],
)
def test_a_slip_in_the_reform_is_refused_before_the_fit(options, cause):
    with pytest.raises(InputError, match=cause):
        jobs.study(value={"sales": pd.DataFrame()}, shift={"roll": "roll.csv", **options})


@pytest.mark.slow
def test_jaxland_tax_finds_the_same_in_the_market_file(roll):
    run = shift(roll, phase_in=4)
    taxes = jobs.tax(tomllib.loads(run.texts["market.toml"]), years=600).summary["scenarios"]
    current, reform, market = taxes["current"], taxes["reform"], run.summary["market"]
    assert_allclose(reform["revenue"], current["revenue"], rtol=1e-5)
    assert_allclose(current["deadweight_loss"], market["conventional_loss"], rtol=1e-3)
    assert_allclose(reform["deadweight_loss"], market["deadweight_loss"], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("town", ["easthampton", "charlottesville"])
def test_the_chain_runs_on_real_towns(shared, town):
    sales, roll = (shared / f"data/{town}_{kind}.csv.gz" for kind in ("sales", "parcels"))
    reform = {"roll": roll, "rate": 0.01, "ratio": 4}
    run = jobs.study(value={"sales": sales}, shift=reform)["shift"]
    taxable = pd.read_csv(roll).query("exempt == 0")["total_value"].sum()
    assert run.converged and run.summary["revenue_after"] == round(0.01 * taxable, 2)
    assert run.summary["market"]["welfare_gain_lower"] > 0
    assert "Over time" in report.render(run)
