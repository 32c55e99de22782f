"""A run in format 1, of a simulated county and with its draws thinned, must stay usable."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from jaxland import jobs, report

FOLDER = Path(__file__).parents[1] / "stored-runs/value-areas"


def test_it_predicts_what_its_documented_arrays_imply():
    flags = {"corner": 1, "cul_de_sac": 0, "gated": 0, "mountain": 0, "paved": 1}
    lot = {"neighborhood": "0003", "lot_size": 9000, "distance": 2, **flags, "zone": "east"}
    run = jobs.load(FOLDER)
    terms = [1, np.log(9000), np.log1p(2), *flags.values()]  # East is the reference zone.
    effect = run.fit["effects.land"][:, run.model["areas"].index("0003")]
    draws = 9000 * np.exp(run.fit["effects.vacant"][:, : len(terms)] @ terms + effect)
    row = jobs.predict(FOLDER, pd.DataFrame([lot])).iloc[0]
    assert_allclose(row.land_value, draws.mean())
    interval = row.land_value_lower, row.land_value_upper
    assert_allclose(interval, np.quantile(draws, [0.05, 0.95]), rtol=0.02)


def test_its_report_can_be_drawn():
    run = jobs.load(FOLDER)
    assert run.summary["headline"] in report.render(run)
