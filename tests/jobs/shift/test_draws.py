"""Shifts on a value run's joint draws."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from jaxland import InputError, assessment, jobs, report
from jaxland.jobs._shift import stream
from jaxland.jobs._value.draws import land_draws
from jaxland.runs import checkpoints

FOLDER = Path(__file__).parents[1] / "stored-runs/value-areas"
REFORM = {"rate": 0.013, "ratio": 4, "draws": 100}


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
    assert_allclose(draws[4:6], draws[:][4:], rtol=1e-7)


def test_an_unseen_category_or_year_widens_the_draws(run, roll):
    lots = roll.iloc[[0, 0, 0]].assign(zone=["east", "east", "new"])
    lots["date"] = pd.to_datetime(["2018-07-01", "2022-07-01", "2018-07-01"])
    known, later, strange = land_draws(run, lots, 4000, 0)[:].var(axis=1)
    assert_allclose(later - known, 4 * 0.25**2, rtol=0.15)
    assert strange > known


def test_streaming_matches_every_draw_worked_out_in_full(run, roll, monkeypatch):
    monkeypatch.setattr(stream, "_BLOCKS_AT_ONCE", 2)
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
        (roll, {"totals": "yes"}, "--totals"),
        (roll.head(20), {"totals": "use"}, "needs 30 built parcels"),
        (roll, {"units": "metric"}, "--units us"),
        (roll, {"max_share": 0.01}, "in 100 of 100 draws"),
        (roll, {"run": jobs.Run("tax", {"converged": True})}, "not of jaxland tax"),
    ]:
        with pytest.raises(InputError, match=cause):
            jobs.shift(table, **REFORM | {"run": run} | options)


def test_totals_are_used_when_they_hold_the_land_and_then_improve_it(run, roll):
    draws = np.exp(land_draws(run, roll, 100, 1)[:])
    vacant = np.arange(len(roll)) < 5
    building = np.median(draws) * roll["floor_area"].to_numpy() / 1800 * ~vacant

    def shift(land, **options):
        table = roll.assign(total_value=land + building, vacant=1 * vacant)
        return jobs.shift(table, run=run, assessment_level=1, **REFORM, **options)

    true, used, ignored = draws[:, 0], shift(draws[:, 0]), shift(draws[:, 0], totals="ignore")
    assert used.summary["footing"]["totals_used"] and "given its total" in report.render(used)
    assert_allclose(used.tables["parcels"]["land_value"][:5], true[:5])
    near, far = (np.log(x.tables["parcels"]["land_value"] / true).std() for x in (used, ignored))
    assert near < far
    assert not shift(draws.mean(axis=1)).summary["footing"]["totals_used"]


@pytest.mark.parametrize("totals", ["ignore", "use"])
def test_the_job_streams_what_the_public_kernels_compute_at_once(run, roll, totals):
    options = {"assessment_level": 0.4, "credit": 100, "totals": totals}
    found = jobs.shift(roll, run=run, **options, **REFORM)
    land, total = 0.4 * np.exp(land_draws(run, roll, 100, 0)[:].T), roll["total_value"].to_numpy()
    if totals == "use":
        land = assessment.land_given_totals(land, total)
    at_once = assessment.bill_draws(0.013 * total, land, total, 0.25, assessment.Relief(credit=100))
    tolerance = 1e-5  # The job holds draws in single precision.
    assert_allclose(found.fit["land_rate"], at_once.land_rate, rtol=tolerance)
    parcels = found.tables["parcels"]
    assert_allclose(parcels["bill_after_upper"], at_once.upper, rtol=tolerance, atol=0.01)
    assert_allclose(parcels["bill_after_lower"], at_once.lower, rtol=tolerance, atol=0.01)


def test_an_interrupted_shift_resumes(run, roll, tmp_path, monkeypatch):
    class Interrupting(jobs.Progress):
        def update(self, task, done, total):
            if task == "Working out the bills":
                raise KeyboardInterrupt

    class Listening(jobs.Progress):
        def update(self, task, done, total):
            heard.add(task)

    monkeypatch.setattr(checkpoints, "SHORTEST_SECONDS", 0)
    options, heard = REFORM | {"run": run, "credit": 100}, set()
    with pytest.raises(KeyboardInterrupt):
        jobs.shift(roll, progress=Interrupting(tmp_path), **options)
    resumed = jobs.shift(roll, progress=Listening(tmp_path), **options)
    assert heard == {"Working out the bills"}
    assert resumed.tables["parcels"].equals(jobs.shift(roll, **options).tables["parcels"])
    jobs.shift(roll, progress=Listening(tmp_path), **options, seed=1)
    assert "Finding the rates" in heard


@pytest.mark.slow
def test_three_devices_find_the_same(run, roll, tmp_path):
    roll.assign(price=roll["lot_size"]).to_parquet(table := tmp_path / "roll.parquet")
    options = REFORM | {"run": FOLDER, "credit": 100}
    lines = {
        "shift": [f"--{name}={value}" for name, value in options.items()],
        "ratios": ["--resamples=16"],
    }
    alone = jobs.shift(table, **options), jobs.ratios(table, resamples=16)
    settings = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    for one, devices in zip(alone, (3, 2), strict=True):
        line = [sys.executable, "-m", "jaxland", one.job, table, "--out", tmp_path / one.job]
        subprocess.run([*line, *lines[one.job]], env=settings, check=True)
        several = jobs.load(tmp_path / one.job)
        assert several.summary["devices"] == devices
        for name, found in one.tables.items():
            numbers = found.select_dtypes("float")
            assert_allclose(several.tables[name][numbers.columns], numbers, rtol=1e-5, atol=0.02)
