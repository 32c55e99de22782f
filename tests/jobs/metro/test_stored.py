"""A metro run in format 1, of nine simulated cities, must stay usable."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from jaxland import jobs, report

FOLDER = Path(__file__).parents[1] / "stored-runs/metro"


def test_it_predicts_what_its_tables_imply():
    run = jobs.load(FOLDER)
    lot = {"city": "0003", "lot_size": 9000, "distance": 2, "date": "2006-05-01"}
    own = run.tables["gradients"].query("city == '0003'")["mean"] @ [1, np.log(3), 1]
    slope = run.tables["coefficients"].set_index("term")["mean"]["log(lot_size)"]
    expected = np.log(9000) + own + slope * (np.log(9000) - run.fit["terms.centre"][1])
    row = jobs.predict(FOLDER, pd.DataFrame([lot])).iloc[0]
    assert_allclose(row.log_price_mean, expected)
    assert 1 < row.log_price_sd / run.summary["parameters"]["sigma_error"]["mean"] < 1.2


def test_its_report_can_be_drawn():
    run = jobs.load(FOLDER)
    assert run.summary["headline"] in report.render(run)
