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


def test_a_stored_hedonic_run_predicts_the_sales_that_it_saw():
    run = jobs.load(RUNS / "hedonic")
    sales = pd.read_csv(RUNS.parent / "stored-hedonic-sales.csv", dtype=str)
    log_price = np.log(sales["price"].astype(float))
    error = jobs.predict(run, sales)["log_price_mean"] - log_price
    assert np.sqrt(np.mean(error**2)) < run.summary["models"]["besag-random"]["loo_sd"]


def test_a_stored_calibration_still_describes_a_market():
    run = jobs.load(RUNS / "calibrate")
    names = [each["name"] for kind in ("land", "buildings") for each in run.model["market"][kind]]
    assert list(dynamic.Market.from_dict(run.model["market"]).assets) == names
