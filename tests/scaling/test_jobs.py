"""Every job gives one answer on one device, on three, and on two processes."""

import pandas as pd
import pytest

from jaxland import jobs
from jaxland.cli import main

COUNTY = "county --areas 14 --vacant 150 --improved 900 --parcels 300"
AREAS = "value in/sales.csv --chains 4 --draws 40"
# The simulation, and the command.
JOBS = {
    "collapsed": (COUNTY, f"{AREAS} --folds 2 --parcels in/parcels.csv"),
    "gibbs": (COUNTY, f"{AREAS} --sampler gibbs"),
    "nuts": (COUNTY, f"{AREAS} --sampler nuts"),
    "parcels": (  # With enough coefficients that the devices share their inversion.
        "county --areas 30 --vacant 200 --improved 3000 --parcels 300",
        "value in/sales.csv --parcels in/parcels.csv --vary none --folds 2",
    ),
    "hedonic": (COUNTY, "hedonic in/sales.csv --model besag-random --folds 4"),
    "metro": (
        "metro --cities 12 --sales 2500 --years 2",
        "metro in/sales.csv --cities in/cities.csv --tracts in/tracts.csv --degree 1 "
        "--cross-validate --repeats 2",
    ),
    "tax": ("market", "tax in/market.toml --years 60"),
    "optimal-tax": ("market", "optimal-tax in/market.toml --revenue 4e5 --years 60 --starts 1"),
    "sorting": ("region --zones 16 --parcels 6000", "sorting in"),
}
# One process solves so small a market's scenarios in turn. Two processes always share them.
TOO_SMALL_TO_SHARE = "tax", "optimal-tax"


def assert_alike(folder, expected):
    found = jobs.load(folder)
    for name, table in jobs.load(expected).tables.items():
        pd.testing.assert_frame_equal(found.tables[name], table, rtol=1e-4, atol=1e-6, obj=name)


def assert_within_monte_carlo_error(folder, expected):
    """NUTS magnifies rounding until its chains part, as it does between two compilers."""
    found, expected = (jobs.load(each).tables["coefficients"] for each in (folder, expected))
    assert ((found["mean"] - expected["mean"]).abs() <= 0.2 * expected["sd"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("place", ["three devices", "two processes"])
@pytest.mark.parametrize("name", JOBS)
def test_a_job_gives_one_answer_wherever_it_runs(launcher, tmp_path, monkeypatch, name, place):
    monkeypatch.chdir(tmp_path)
    simulation, command = (text.split() for text in JOBS[name])
    assert main(["simulate", *simulation, "--out", "in"]) == 0
    status = main([*command, "--out", "one"])
    assert status in (0, 3)

    if place == "three devices":
        started = [launcher.start(*command, "--out", "out0", devices=3)]
    else:
        started = launcher.pair(*command)
    launcher.finish(*started, status=status)
    (assert_within_monte_carlo_error if name == "nuts" else assert_alike)("out0", "one")
    alone = 1 if name in TOO_SMALL_TO_SHARE else 3
    assert jobs.load("out0").summary["devices"] == (alone if "three" in place else 2)
