"""Shifts on a value run's joint draws."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from jaxland import InputError, jobs, report
from jaxland.jobs.reform import posterior
from jaxland.jobs.reform.example import assessed
from jaxland.jobs.valuation.draws import land_draws

FOLDER = Path(__file__).parent / "stored-runs/value-areas"
REFORM = {"rate": 0.013, "ratio": 4, "draws": 100}
OVERCONFIDENT = pytest.mark.xfail(reason="overconfident, partly as totals inform on land")


@pytest.fixture(scope="module")
def run():
    return jobs.load(FOLDER)


@pytest.fixture(scope="module")
def roll(run):
    """Assessed at 40% of the prices that the run expects."""
    rng, size = np.random.default_rng(0), 150
    lots = run.tables["areas"][["neighborhood", "longitude", "latitude"]].sample(
        size, replace=True, random_state=0
    )
    flags = {
        name: rng.integers(2, size=size) for name in ("corner", "cul_de_sac", "gated", "mountain")
    }
    lots = lots.reset_index(drop=True).assign(
        lot_size=rng.lognormal(9, 0.4, size),
        floor_area=rng.lognormal(7.5, 0.3, size),
        distance=rng.uniform(1, 5, size),
        zone=rng.choice(["east", "west"], size),
        paved=1,
        **flags,
    )
    price = np.exp(jobs.predict(run, lots)["log_price_mean"])
    return lots.assign(total_value=0.4 * price * np.exp(np.linspace(-0.5, 0.5, size)))


def test_draws_are_those_behind_a_prediction(run, roll):
    lots = roll.head(6).assign(date=pd.to_datetime(["2016-07-01", None] * 3))
    lots.loc[1, "lot_size"], lots.loc[2, "distance"] = 0, 1e300
    lots.loc[3, ["neighborhood", "longitude"]] = None
    draws, predicted = (
        land_draws(run, lots, len(run.fit["effects.land"]), 0),
        jobs.predict(run, lots),
    )
    assert_allclose(np.exp(draws[:]).mean(axis=1), predicted["land_value"], rtol=1e-6)
    assert_array_equal(draws.reasons != "", predicted["land_value"].isna())
    assert draws.reasons[1] and draws.reasons[3]
    assert_allclose(draws[4:6], draws[:][4:], rtol=1e-14)


def test_an_unseen_category_or_year_widens_the_draws(run, roll):
    lots = roll.iloc[[0, 0, 0]].assign(zone=["east", "east", "new"])
    lots["date"] = pd.to_datetime(["2018-07-01", "2022-07-01", "2018-07-01"])
    known, later, strange = land_draws(run, lots, 4000, 0)[:].var(axis=1)
    assert_allclose(later - known, 4 * 0.25**2, rtol=0.15)
    assert strange > known


@pytest.mark.parametrize("kept", [0, 2**25])
def test_streaming_matches_every_draw_worked_out_in_full(run, roll, kept, monkeypatch):
    monkeypatch.setattr(posterior, "_CELLS_AT_ONCE", 6400)
    monkeypatch.setattr(posterior, "_CELLS_KEPT", kept)
    options = {"assessment_level": 0.7, "credit": 200, "max_increase": 0.3, "seed": 5}
    found = jobs.shift(roll, run=run, **REFORM, **options)

    total = roll["total_value"].to_numpy()[:, None]
    land, before = np.minimum(0.7 * np.exp(land_draws(run, roll, 100, 5)[:]), total), 0.013 * total

    def bills(rate, land):
        return np.clip(rate * (land + (total - land) / 4) - 200, 0, 1.3 * before)

    def neutral(land):
        return brentq(lambda rate: bills(rate, land[:, None]).sum() - before.sum(), 0, 1)

    rates = np.array([neutral(each) for each in land.T])
    after, parcels = bills(rates, land), found.tables["parcels"]
    assert_allclose(found.fit["land_rate"], rates, rtol=1e-5)
    assert_allclose(found.summary["land_rate"], neutral(land.mean(axis=1)), rtol=1e-5)
    assert_allclose(parcels["probability_pays_more"], (after > before).mean(axis=1), atol=0.011)
    for end, share in ("lower", 0.045), ("upper", 0.955):
        expected = np.quantile(after, share, axis=1, method="nearest")
        assert_allclose(parcels[f"bill_after_{end}"], expected, atol=0.05)
        by_area = pd.DataFrame(after - before).groupby(roll["neighborhood"]).sum()
        expected = by_area.quantile(share, axis=1, interpolation="nearest")
        groups = found.tables["groups"].query("by == 'neighborhood'")
        assert_allclose(groups[f"change_{end}"], expected, atol=0.5)
    capped = found.summary["footing"]["parcels_capped_per_draw"]
    assert capped > 0 and capped == pytest.approx((land == total).sum() / 100)


def test_each_draw_is_neutral_to_the_cent(run, roll):
    one_group = roll.assign(use="all")
    found = jobs.shift(one_group, run=run, **REFORM, credit=300, exemption=2e4, max_share=0.02)
    whole = found.tables["groups"].query("by == 'use'").iloc[0]
    assert abs(whole["change_lower"]) <= 0.02 and abs(whole["change_upper"]) <= 0.02


def test_the_assessment_level_is_found_and_then_does_not_matter(run, roll):
    low, full = (
        jobs.shift(roll.eval(f"total_value = total_value * {x}"), run=run, **REFORM)
        for x in (1, 2.5)
    )
    assert_allclose(low.summary["footing"]["assessment_level"], 0.4, rtol=1e-4)
    assert_allclose(low.fit["land_rate"], full.fit["land_rate"])
    assert low.summary["passes"] == 2
    unknown = jobs.shift(roll.drop(columns="floor_area"), run=run, **REFORM).summary["footing"]
    assert unknown["assessment_level"] == 1 and "--assessment-level" in unknown["notes"][0]


def test_land_is_valued_in_the_rolls_year_and_not_at_its_last_sale(run, roll):
    dear = roll.assign(total_value=1e9, date="2017-03-01")
    options = REFORM | {"assessment_level": 1, "draws": len(run.fit["effects.land"])}
    for year, date in (None, "2018-07-01"), (2016, "2016-07-01"):
        found = jobs.shift(dear, run=run, roll_year=year, **options).tables["parcels"]
        expected = jobs.predict(run, dear.assign(date=date))["land_value"]
        assert_allclose(found["land_value"], expected, rtol=1e-6)


def test_parcels_that_the_run_cannot_value_stay_in_the_base(roll):
    table = roll.assign(land_value=np.nan)
    table.loc[:1, "lot_size"], table.loc[0, "land_value"] = 0, 1000
    found = jobs.shift(table, run=FOLDER, **REFORM, phase_in=2)
    parcels, counts = found.tables["parcels"], found.summary["treatments"]
    assert counts["not_valued"]["parcels"] == counts["no_land_value"]["parcels"] == 1
    assert parcels["land_value"][0] == 1000 and parcels["change"][0] < 0
    assert parcels.filter(regex="^bill").loc[1].nunique() == 1
    assert parcels["probability_pays_more"][1] == 0 and "lot_size" in parcels["note"][1]
    assert found.summary["revenue_after"] == round(0.013 * table["total_value"].sum(), 2)
    assert "The run valued the land of 148 taxable parcels" in report.render(found)


def test_refusals_name_the_cause(run, roll):
    for table, options, cause in [
        (roll.drop(columns="zone"), {}, "data frame: There is no column 'zone'"),
        (roll.drop(columns="lot_size"), {}, "no column 'lot_size'"),
        (roll.assign(lot_size=0), {}, "can value no parcel"),
        (roll, {"units": "metric"}, "--units us"),
        (roll, {"max_share": 0.01}, "in 100 of 100 draws"),
        (roll, {"run": jobs.Run("tax", {"converged": True})}, "not of jaxland tax"),
    ]:
        with pytest.raises(InputError, match=cause):
            jobs.shift(table, **REFORM | {"run": run} | options)


def chances_and_outcomes(seed, totals_hold_true_land):
    county = jobs.simulate(
        "county", seed=seed, areas=30, vacant=90, improved=600, parcels=1000
    ).files
    land = county["true_land_values.csv"]["land_value"]
    roll, reform = assessed(county["parcels.csv"], land), {"rate": 0.013, "ratio": 4}
    values = jobs.value(county["sales.csv"], parcels=roll, model="areas", seed=seed, draws=250)
    if not totals_hold_true_land:
        roll = assessed(county["parcels.csv"], values.tables["parcels"]["land_value"])
    found = jobs.shift(roll, run=values, assessment_level=0.8, seed=seed, **reform)
    truth = jobs.shift(roll.assign(land_value=0.8 * land), cap_land=True, **reform)
    parcels, true = found.tables["parcels"], truth.tables["parcels"]
    ends = found.summary["land_rate_lower"], found.summary["land_rate_upper"]
    return pd.DataFrame(
        {
            "chance": parcels["probability_pays_more"],
            "pays_more": true["change"] > 0,
            "bill_covered": true["bill_after"].between(
                parcels["bill_after_lower"], parcels["bill_after_upper"]
            ),
            "rate_covered": ends[0] <= truth.summary["land_rate"] <= ends[1],
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize("totals_hold_true_land", [False, pytest.param(True, marks=OVERCONFIDENT)])
def test_probabilities_are_calibrated_on_simulated_counties(totals_hold_true_land):
    parcels = pd.concat(chances_and_outcomes(seed, totals_hold_true_land) for seed in range(40))
    bins = pd.cut(parcels["chance"], [-1, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1])
    table = parcels.groupby(bins)[["chance", "pays_more"]].mean()
    print(table.assign(parcels=bins.value_counts()), parcels.mean())
    assert_allclose(table["pays_more"], table["chance"], atol=0.05)
    assert 0.85 < parcels["bill_covered"].mean() < 0.95
    assert parcels["rate_covered"].mean() >= 0.8
