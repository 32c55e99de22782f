import os
from unittest import mock

import pandas as pd
import pytest

from jaxland import jobs, report
from jaxland.runs.run import Run
from jaxland.runs.simulation import Simulation


@pytest.fixture(autouse=True)
def own_folder_and_environment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with mock.patch.dict(os.environ, XDG_CACHE_HOME=str(tmp_path / "cache")):
        yield


@pytest.fixture
def fake(monkeypatch):
    """Jobs that record their arguments and answer at once."""
    fakes = mock.Mock()
    run = Run("value", {"converged": True, "headline": "Worth [bold]a lot[/]."})
    county = Simulation({"sales.csv": "price\n1\n"})
    fakes.value.return_value = run
    fakes.predict.return_value = pd.DataFrame({"land_value": [1.5, 2.5]})
    fakes.simulate.return_value = county
    fakes.demo_steps.return_value = [("county", county), ("value", run)]
    fakes.render.return_value = "<p>report</p>"
    for name in ("value", "predict", "simulate"):
        monkeypatch.setattr(jobs, name, getattr(fakes, name))
    monkeypatch.setattr("jaxland.jobs._demo.demo_steps", fakes.demo_steps)
    monkeypatch.setattr(report, "render", fakes.render)
    monkeypatch.setattr(report, "render_map", lambda run: None)
    return fakes
