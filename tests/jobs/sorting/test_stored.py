"""A sorting run in format 1, of a tiny simulated region, must stay usable."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from jaxland import jobs, report
from jaxland.sorting import Preferences
from jaxland.sorting.simulator import choose_zones

FOLDER = Path(__file__).parents[1] / "stored-runs/sorting"


def test_its_preferences_and_zones_still_describe_an_equilibrium():
    run = jobs.load(FOLDER)
    zones = run.tables["zones"].query("scenario == 'dense'")
    seen = (zones[name].to_numpy() for name in ("price", "access", "log_amenity"))
    preferences = Preferences(**run.summary["preferences"])
    _, home = choose_zones(np.random.default_rng(0), preferences, 100_000, *seen)
    assert_allclose(np.bincount(home) / len(home), zones["share"], atol=0.005)


def test_its_report_can_be_drawn():
    html = report.render(jobs.load(FOLDER))
    assert "Who gains under" in html and "Model V" in html
