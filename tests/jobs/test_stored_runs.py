"""Runs of `hedonic` and `tax` in format 1, on simulated inputs, must stay usable."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxland import jobs, report

FOLDER = Path(__file__).parent / "runs-format-1"


@pytest.mark.parametrize("job", ["hedonic", "tax"])
def test_its_report_can_be_drawn(job):
    run = jobs.load(FOLDER / job)
    assert (run.job, run.converged) == (job, True)
    assert run.summary["headline"].split("'")[-1] in report.render(run)


def test_a_hedonic_run_predicts_what_its_tables_imply():
    run = jobs.load(FOLDER / "hedonic")
    slopes, sold = run.tables["coefficients"].set_index("term")["mean"], run.tables["effects"]
    longitude, latitude = run.fit["coordinates"][3]
    homes = pd.DataFrame({"parcel_id": [sold["parcel_id"][3], "new"], "size": 0.5})
    found = jobs.predict(FOLDER / "hedonic", homes.assign(longitude=longitude, latitude=latitude))
    # The tables move the mean spatial effect into the intercept.
    local = run.fit["walk-random.local"][3] - run.fit["walk-random.spatial"].mean()
    effects = sold["parcel_effect"][3] + sold["spatial_effect"][3], local
    expected = slopes["intercept"] + 0.5 * slopes["size"] + np.array(effects)
    np.testing.assert_allclose(found["log_price_mean"], expected, atol=1e-3)
