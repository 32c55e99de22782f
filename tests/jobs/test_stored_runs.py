"""Small runs of simulated data, as a release stored them. Add to them, and never remake one."""

import html
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxland import dynamic, jobs, report

RUNS = Path(__file__).parent / "stored-runs"


@pytest.mark.parametrize("name", sorted(path.parent.name for path in RUNS.glob("*/run.json")))
def test_a_stored_run_opens_and_its_report_can_be_drawn(name):
    run = jobs.load(RUNS / name)
    assert run.summary["headline"] in html.unescape(report.render(run))


@pytest.mark.parametrize("name", ["value-parcels", "value-parcels-2"])
def test_a_parcel_run_of_each_format_predicts_its_own_values(name):
    run = jobs.load(RUNS / name)
    expected, columns = run.tables["parcels"], ["land_value", "land_value_upper"]
    found = jobs.predict(run, expected.drop(columns="note"))
    np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-6)


def test_a_run_of_format_1_prices_and_explains_as_its_release_did():
    run = jobs.load(RUNS / "value-parcels")
    lots = run.tables["parcels"].drop(columns="note")[:3]
    found = jobs.predict(run, lots.assign(floor_area=1500.0, year_built=1970, vacant=[0, 1, 0]))
    released = [[12.62243, 0.227488], [10.819888, 0.608043], [12.203321, 0.203071]]
    np.testing.assert_allclose(found[["log_price_mean", "log_price_sd"]], released, atol=1e-5)
    weights = jobs.explain(run, lots["parcel_id"][0]).tables["sales"]["weight"][:3]
    np.testing.assert_allclose(weights, [0.569482, 0.480616, 0.224604], atol=1e-5)


def test_a_hedonic_run_predicts_what_its_tables_imply():
    run = jobs.load(RUNS / "hedonic")
    slopes, sold = run.tables["coefficients"].set_index("term")["mean"], run.tables["effects"]
    longitude, latitude = run.fit["coordinates"][3]
    homes = pd.DataFrame({"parcel_id": [sold["parcel_id"][3], "new"], "size": 0.5})
    found = jobs.predict(RUNS / "hedonic", homes.assign(longitude=longitude, latitude=latitude))
    # The tables move the mean spatial effect into the intercept.
    local = run.fit["walk-random.local"][3] - run.fit["walk-random.spatial"].mean()
    effects = sold["parcel_effect"][3] + sold["spatial_effect"][3], local
    expected = slopes["intercept"] + 0.5 * slopes["size"] + np.array(effects)
    np.testing.assert_allclose(found["log_price_mean"], expected, atol=1e-3)


def test_a_stored_calibration_still_describes_a_market():
    run = jobs.load(RUNS / "calibrate")
    names = [each["name"] for kind in ("land", "buildings") for each in run.model["market"][kind]]
    assert list(dynamic.Market.from_dict(run.model["market"]).assets) == names


@pytest.mark.parametrize("table", ["parcels.csv", "excluded.csv"])
def test_a_value_is_explained_after_a_spreadsheet_has_saved_a_table_again(tmp_path, table):
    folder = shutil.copytree(RUNS / "value-parcels", tmp_path / "run")
    parcel = jobs.load(folder).tables["parcels"].dropna(subset="land_value").iloc[0]
    (folder / table).write_bytes((folder / table).read_bytes().replace(b"\n", b",\r\n"))
    found = jobs.explain(folder, parcel["parcel_id"]).summary
    assert found["land_value"] == pytest.approx(parcel["land_value"], rel=1e-3)


def test_an_unsold_home_is_tied_to_as_many_neighbours_as_the_radius_holds():
    """The stored walk stands in for a Besag field: equation 3 needs only its effects."""
    walk = jobs.load(RUNS / "hedonic")
    sigma = walk.summary["models"]["walk-random"]["parameters"] | {"d": {"mean": 1.0}}
    summary = walk.summary | {"models": {"besag-random": {"parameters": sigma}}}
    fit = {key.replace("walk-", "besag-"): array for key, array in walk.fit.items()}
    home = pd.DataFrame(fit["coordinates"][:1], columns=["longitude", "latitude"]).assign(size=0)

    def variance(radius):
        run = replace(walk, summary=summary, fit=fit, options=walk.options | {"radius": radius})
        return jobs.predict(run, home, model="besag-random")["log_price_sd"][0] ** 2

    one, everyone = 1, len(fit["coordinates"])
    expected = sigma["sigma_spatial"]["mean"] ** 2 * (1 / (1 + one) - 1 / (1 + everyone))
    assert variance(1e-6) - variance(1e3) == pytest.approx(expected)
