"""The metro model at the paper's size, against lme4, or statsmodels where R lacks it."""

import functools
import itertools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from harness import (
    Figure,
    Skipped,
    Timing,
    absent,
    case,
    command,
    measure,
    process_seconds,
    slow_case,
)

from jaxland import jobs, metro
from jaxland.core.compiling import quick_jit
from jaxland.jobs._metro.fitting import choose_terms
from jaxland.jobs._metro.inputs import read_inputs
from jaxland.metro.inference import condition, estimate
from jaxland.tables import Reading

HERE = Path(__file__).parent
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)
BUSY_CITIES = 58  # As in the paper, which makes 24,360 fits.


class PeerFit(NamedTuple):
    name: str
    seconds: float
    process_seconds: float
    sigma_error: float
    fitted: np.ndarray


def degree(quick):
    return 2 if quick else 4


@functools.cache
def simulated(quick):
    """Write the input files, and the model's columns, which both sides then start from."""
    sizes = {"cities": 28, "sales": 2100, "years": 2} if quick else {}
    for seed in itertools.count():
        nation = jobs.simulate("metro", seed=seed, **sizes)
        sales = nation.files["sales.csv"]
        busy_years = (sales.groupby(["city", sales["date"].dt.year]).size() >= 50).groupby("city")
        if quick or (busy_years.sum() >= 2).sum() == BUSY_CITIES:
            break
    nation.save(FOLDER)
    inputs = read_inputs(sales, nation.files["cities.csv"], None, None, Reading(screen="none"))
    terms = choose_terms(inputs.sold, degree(quick))
    shared = terms.shared(inputs.sold)
    blocks = {"d": slice(1, terms.gradient), "y": terms.years, "x": terms.covariates}
    columns = {"log_price": inputs.log_price, "city": inputs.city}
    columns["size"] = shared[:, terms.years.stop]
    for prefix, block in blocks.items():
        columns |= {f"{prefix}{i}": column for i, column in enumerate(shared[:, block].T, 1)}
    pd.DataFrame(columns).to_csv(FOLDER / "columns.csv", index=False)
    return inputs.log_price, terms.own(inputs.sold), shared, inputs.city


def has_lme4():
    check = ["Rscript", "-e", "quit(status = !nzchar(system.file(package = 'lme4')))"]
    return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode


@functools.cache
def peer():
    """Its fit to the columns that `simulated` wrote, or the record that there is no peer."""
    if has_lme4():
        name, line = "lme4", ["Rscript", HERE / "metro_lme4.R"]
    elif absent("statsmodels"):
        return Skipped("lme4 and statsmodels", "not installed")
    else:
        name, line = "MixedLM", [sys.executable, HERE / "metro_fit.py", "statsmodels"]
    process = process_seconds([*line, FOLDER / "columns.csv", FOLDER / "peer.txt"])
    seconds, sigma, *fitted = np.loadtxt(FOLDER / "peer.txt")
    return PeerFit(name, seconds, process, sigma, np.array(fitted))


def jaxland_metro(quick, *options):
    """The command's timing, and its run once the noise behind the simulation is found."""
    files = [FOLDER / "sales.csv", "--cities", FOLDER / "cities.csv", "--out", FOLDER / "run"]
    options = "--screen", "none", "--degree", degree(quick), *options
    timing, run = command("jaxland metro", "metro", *files, *options), jobs.load(FOLDER / "run")
    np.testing.assert_allclose(run.summary["parameters"]["sigma_error"]["mean"], 0.94, rtol=0.05)
    return timing, run


def our_process():
    """A cold process that does what the peer's does."""
    line = [sys.executable, HERE / "metro_fit.py", "jaxland", FOLDER / "columns.csv"]
    seconds = np.median([process_seconds([*line, FOLDER / "ours.txt"]) for _ in range(3)])
    return Timing("a process that reads, fits and writes fitted values", seconds)


@case
def one_fit(quick):
    """From the sales' columns to every city's posterior, and the command with its report."""
    columns = _, own, shared, city = simulated(quick)
    sizes = {"cities": int(city.max()) + 1, "gradient": degree(quick) + 1}

    @quick_jit
    def fit(*columns):
        sales = metro.summarise(*columns, **sizes)
        found = estimate(sales)
        return found.status, condition(sales, found.value)

    (_, ours), timing = measure(
        "the fit", fit, *jax.device_put(columns), check=lambda found: found[0] == 0, repeats=7
    )
    fitted = shared @ ours.coefficients + np.sum(own * ours.effects[city], axis=1)
    processes = [jaxland_metro(quick, "--tracts", FOLDER / "tracts.csv")[0]]
    if not quick:
        processes.append(our_process())
        np.testing.assert_allclose(np.loadtxt(FOLDER / "ours.txt")[2:], fitted, atol=1e-5)
    if isinstance(theirs := peer(), Skipped):
        yield from (timing, *processes, theirs)
        return
    gap = np.abs(fitted - theirs.fitted).max()
    assert abs(ours.sigma_error - theirs.sigma_error) < 1e-3 and gap < 0.05, (theirs.name, gap)
    yield timing.against(theirs.name, theirs.seconds)
    for process in processes:
        yield process.against(f"{theirs.name}, as a process", theirs.process_seconds)
    yield Figure("largest difference in a fitted value", gap)


@slow_case
def cross_validation(quick):
    """The whole command with --cross-validate, from a cold start."""
    simulated(quick)
    timing, run = jaxland_metro(quick, "--cross-validate", "--repeats", 2 if quick else 30)
    table = run.tables["cross_validation"]
    assert run.converged and (table["mse"] > 0).all()
    yield from (timing, Figure("fits", table["fits"].sum()))
    for kept, panel in table.groupby("kept_per_year"):
        errors = " ".join(map("{:.3f}".format, panel["mse"]))
        yield Figure(f"mean squared errors, keeping {kept}", errors)
    if isinstance(theirs := peer(), Skipped):
        yield theirs
    else:
        yield Figure(f"the command, in fits of {theirs.name}", timing.seconds / theirs.seconds)
