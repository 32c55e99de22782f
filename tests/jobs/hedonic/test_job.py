from dataclasses import replace
from itertools import count
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from jaxland import InputError, hedonic, jobs, report
from jaxland.cli import main
from jaxland.core import Solution, Status
from jaxland.hedonic.nearby import local_levels

SEATTLE = "log(floor_area) + log(lot_size) + age + I(age**2) + grade + use + waterfront"
TOWN = hedonic.simulate(0, parcels=900, sales=1400, covariates=1, years=6)


@pytest.fixture(scope="module")
def table():
    longitude, latitude = (TOWN.points[TOWN.parcel] / 111).T
    columns = {
        "parcel_id": [f"{number:04d}" for number in TOWN.parcel],
        "date": pd.to_datetime([f"{2010 + year}-06-01" for year in TOWN.year]),
        "price": np.exp(TOWN.log_price),
        "longitude": longitude,
        "latitude": latitude,
        "neighborhood": (TOWN.points[TOWN.parcel, 0] // 0.3).astype(int).astype(str),
        "size": TOWN.design[:, 1],
        "use": np.where(
            np.arange(1400) == 900, "castle", np.where(TOWN.parcel % 2, "flat", "house")
        ),
    }
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def run(table):
    """Fitted without the first 200 rows and the year 2012."""
    training = table.iloc[200:].query("date.dt.year != 2012")
    return jobs.hedonic(training, model="walk-random", index="walk", drop="size", units="metric")


def test_the_truth_is_recovered_and_an_empty_year_has_a_wider_interval(run):
    found, index = run.summary["models"]["walk-random"], run.tables["index"].set_index("period")
    assert run.converged
    assert found["parameters"]["sigma_error"]["mean"] == pytest.approx(0.1, abs=0.01)
    assert found["reduced"]["loo_sd"] > found["loo_sd"]
    error = np.log(index["index"] / 100) - TOWN.log_index
    assert error[index["sales"] > 0].abs().max() < 0.03
    assert (index["upper"] / index["lower"]).idxmax() == "2012"
    effects = run.tables["effects"]
    assert (
        np.corrcoef(
            effects["spatial_effect"], TOWN.spatial_effects[effects["parcel_id"].astype(int)]
        )[0, 1]
        > 0.8
    )
    size = run.tables["coefficients"].set_index("term").loc["size"]
    assert abs(size["mean"] - TOWN.coefficients[1]) < 3 * size["sd"]


def test_a_category_with_one_sale_is_predicted_as_a_new_level(run):
    sales = run.tables["sales"]
    assert np.abs(np.log(sales["price"] / sales["loo_price"])).max() < 0.6


def test_predictions_cover_sold_and_unsold_properties(run, table, tmp_path):
    run.save(tmp_path / "run", report.render(run))
    new = table.iloc[:200]
    predicted = jobs.predict(tmp_path / "run", new)
    assert (
        0.84
        < new["price"].between(predicted["price_lower"], predicted["price_upper"]).mean()
        < 0.96
    )
    unsold = predicted["note"].str.contains("no sale in the fit")
    assert predicted["log_price_sd"][unsold].median() > predicted["log_price_sd"][~unsold].median()

    odd = pd.concat(
        [table.iloc[[300]].assign(date=pd.Timestamp("2015-06-01"))] * 4, ignore_index=True
    )
    odd.loc[1, "use"], odd.loc[2, "date"] = "igloo", pd.Timestamp("2030-01-01")
    odd.loc[3, ["parcel_id", "longitude"]] = "new", np.nan
    spread = jobs.predict(run, odd)["log_price_sd"]
    assert (spread[1:] > spread[0]).all()


def test_flats_an_isolated_property_and_no_repeat_sales(table, tmp_path):
    flats = table.iloc[:39].drop(columns=["date", "neighborhood", "use"])
    flats.loc[:14, ["longitude", "latitude"]], flats.loc[38, "longitude"] = 0.005, 0.5
    flats.to_csv(tmp_path / "flats.csv", index=False)
    options = ["--model", "besag-random", "--radius", "0.2", "--out", str(tmp_path / "run")]
    assert main(["hedonic", str(tmp_path / "flats.csv"), *options]) == 0
    run = jobs.load(tmp_path / "run")
    assert any("No property sold twice" in note for note in run.summary["notes"])
    assert np.isfinite(run.tables["effects"].filter(like="effect")).all(axis=None)


def test_nearest_neighbours_tell_blocks_of_flats_apart():
    """Every block has more flats than a flat has neighbours, so the graph is in pieces."""
    rng, block = np.random.default_rng(0), np.arange(80) % 4
    level = np.array([12.0, 12.6, 11.7, 12.3])
    flats = pd.DataFrame({"longitude": 0.01 * block, "latitude": 0.0, "size": rng.normal(size=80)})
    flats["price"] = np.exp(level[block] + 0.2 * flats["size"] + rng.normal(0, 0.05, 80))
    run = jobs.hedonic(flats, model="besag-hybrid", formula="size", screen="none")
    assert run.converged
    assert run.summary["models"]["besag-hybrid"]["loo_sd"] < 0.07
    predicted = jobs.predict(run, flats.head(4).assign(size=0))
    np.testing.assert_allclose(predicted["log_price_mean"], level, atol=0.06)


@pytest.mark.parametrize("shared_sd", [0.0, 0.2])
def test_neighbours_residuals_count_only_if_they_are_shared(shared_sd):
    """A model that explains nothing, on houses in pairs, each with noise of 0.2."""
    rng, pair = np.random.default_rng(0), np.arange(6000) // 2
    points = rng.uniform(0, 50, (3000, 2))[pair] + rng.normal(0, 1e-5, (6000, 2))
    errors = rng.normal(0, shared_sd, 3000)[pair] + rng.normal(0, 0.2, 6000)
    zero = SimpleNamespace(mean=np.zeros(6000))
    fit = SimpleNamespace(
        fitted_residuals=errors, loo_residuals=errors, spatial_effects=zero, parcel_effects=zero
    )
    levels = local_levels(fit, np.arange(6000), True, points)
    correlation = shared_sd**2 / (shared_sd**2 + 0.2**2)
    np.testing.assert_allclose(levels / errors, correlation, atol=0.04)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda t: t.drop(columns="latitude"), {}, "latitude"),
        (lambda t: t.head(6), {}, "too few"),
        (lambda t: t.assign(price=5.0), {"screen": "none"}, "is the same"),
        (lambda t: t, {"model": "walk"}, "walk-"),
        (lambda t: t, {"formula": "size", "drop": "use"}, "names no column"),
        (lambda t: t, {"model": "besag-random", "radius": 50}, "smaller one"),
        (lambda t: t[t.duplicated("parcel_id", keep=False)], {"model": "hybrid"}, "only once"),
    ],
)
def test_refusals_name_their_cause(table, change, options, cause):
    with pytest.raises(InputError, match=cause):
        jobs.hedonic(change(table), **options)


@pytest.mark.parametrize("options", [{"folds": 2}, {"drop": "size"}])
def test_a_refit_that_fails_is_reported(table, monkeypatch, options):
    stalled, calls, fit = np.asarray(Status.STALLED), count(), hedonic.fit

    def only_once(*args, **keywords):
        found = fit(*args, **keywords)
        return replace(found, status=stalled) if next(calls) else found

    monkeypatch.setattr(hedonic, "fit", only_once)
    folds = Solution(np.zeros(len(table)), stalled, np.ones(()), np.ones((), int))
    monkeypatch.setattr(hedonic, "held_out_residuals", lambda *_, **__: folds)
    monkeypatch.setattr("jaxland.jobs._hedonic.job.ratio_summary", lambda *_, **__: {})
    progress = mock.Mock(checkpoints=None)
    run = jobs.hedonic(table, model="standard", progress=progress, **options)
    assert not run.converged
    progress.note.assert_any_call("The model standard did not converge.")


def test_seattle_matches_lme4(shared):
    sales = shared / "data/seattle_sales.csv.gz"
    run = jobs.hedonic(sales, formula=SEATTLE, model="random", method="reml", screen="none")
    sigma, slopes = (
        run.summary["models"]["random"]["parameters"],
        run.tables["coefficients"].set_index("term")["mean"],
    )
    found = (
        sigma["sigma_parcel"]["mean"],
        sigma["sigma_error"]["mean"],
        *slopes[["log(floor_area)", "log(lot_size)"]],
    )
    np.testing.assert_allclose(found, [0.0847194, 0.1839902, 0.3576177, 0.0866767], rtol=1e-4)
    assert run.summary["models"]["random"]["loo_sd"] < 0.21


def test_a_simulated_town_goes_into_the_job_which_predicts_as_the_kernels_do():
    town = hedonic.simulate(2, parcels=900, sales=1400, covariates=1)
    sales = pd.DataFrame(town.columns())
    run = jobs.hedonic(sales, model="random", screen="none")
    assert run.summary["rows"]["used"] == 1400 and run.summary["properties"] == 900
    data = hedonic.summarise(town.log_price, town.design, town.parcel, parcels=900)
    predictor = hedonic.Predictor.of(hedonic.fit(hedonic.Model("random"), data), data)
    found = hedonic.predict(predictor, town.design[:4], [0, 1, -1, -1])
    wanted = jobs.predict(run, sales.head(4).assign(parcel_id=[*sales.parcel_id[:2], "a", "b"]))
    np.testing.assert_allclose(found.mean, wanted["log_price_mean"], atol=1e-4)
    np.testing.assert_allclose(found.sd, wanted["log_price_sd"], atol=1e-4)
