"""Small runs of simulated data, as a release stored them. Add to them, and never remake one."""

import html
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
