"""The metro model at the paper's size, against lme4, or statsmodels where R lacks it."""

import functools
import itertools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import harness
import jax
import numpy as np
import pandas as pd

from jaxland import jobs, metro
from jaxland.core.compiling import briskly
from jaxland.jobs.cities.fitting import choose_terms
from jaxland.jobs.cities.inputs import read_inputs
from jaxland.tables import Reading

HERE = Path(__file__).parent
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)
BUSY_CITIES = 58  # As in the paper, which makes 24,360 fits.


@functools.cache
def simulated(quick):
    """Write the input files, and the model's columns, which both sides then start from."""
    sizes = {"cities": 30, "sales": 2000, "years": 2} if quick else {}
    for seed in itertools.count():
        nation = jobs.simulate("metro", seed=seed, **sizes)
        sales = nation.files["sales.csv"]
        busy_years = (sales.groupby(["city", sales["date"].dt.year]).size() >= 50).groupby("city")
        if quick or (busy_years.sum() >= 2).sum() == BUSY_CITIES:
            break
    nation.save(FOLDER)
    inputs = read_inputs(sales, nation.files["cities.csv"], None, None, Reading(screen="none"))
    terms = choose_terms(inputs.sold, 4)
    shared = terms.shared(inputs.sold)
    blocks = {"d": slice(1, terms.gradient), "y": terms.years, "x": terms.covariates}
    columns = {"log_price": inputs.log_price, "city": inputs.city}
    columns["size"] = shared[:, terms.years.stop]
    for prefix, block in blocks.items():
        columns |= {f"{prefix}{i}": column for i, column in enumerate(shared[:, block].T, 1)}
    pd.DataFrame(columns).to_csv(FOLDER / "columns.csv", index=False)
    return inputs.log_price, terms.own(inputs.sold), shared, inputs.city


@functools.cache
def peer(quick):
    """Its name, seconds to fit and as a process, sigma_error and fitted values. None if absent."""
    simulated(quick)
    check = ["Rscript", "-e", "library(lme4)"]
    if shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode:
        name, command = "lme4", ["Rscript", HERE / "metro_lme4.R"]
    elif not subprocess.run([sys.executable, "-c", "import statsmodels"]).returncode:
        name, command = "MixedLM", [sys.executable, HERE / "metro_fit.py", "statsmodels"]
    else:
        return None
    process = harness.whole_process([*command, FOLDER / "columns.csv", FOLDER / "peer.txt"])[0]
    seconds, sigma, *fitted = np.loadtxt(FOLDER / "peer.txt")
    return name, seconds, process, sigma, np.array(fitted)


def jaxland_metro(*options):
    files = [FOLDER / "sales.csv", "--cities", FOLDER / "cities.csv", "--out", FOLDER / "run"]
    command = [sys.executable, "-m", "jaxland", "metro", *files, "--screen", "none", *options]
    return harness.whole_process(command)


def one_fit(quick):
    """From the sales' columns to every city's posterior."""
    columns = simulated(quick)
    cities = int(columns[-1].max()) + 1

    @briskly
    def fit(*columns):
        sales = metro.summarise(*columns, cities=cities, gradient=5)
        return metro.fit(sales)

    ours, seconds, compiling = harness.compiled(fit, *jax.device_put(columns), repeats=7)
    assert ours.converged
    script = [sys.executable, HERE / "metro_fit.py", "jaxland", FOLDER / "columns.csv"]
    process = np.median([harness.whole_process([*script, FOLDER / "ours.txt"])[0] for _ in "123"])
    command, memory = jaxland_metro("--tracts", FOLDER / "tracts.csv")
    figures = {
        "seconds, once compiled": seconds,
        "  compiling": compiling,
        "seconds as a process that reads, fits and writes fitted values": process,
        "seconds for the command, with tracts, intervals and report": command,
        "  its peak memory, GB": memory,
    }
    if peer(quick) is None:
        return figures | {"lme4 and statsmodels": "skipped"}
    name, its_seconds, its_process, sigma, fitted = peer(quick)
    gap = np.abs(np.loadtxt(FOLDER / "ours.txt")[2:] - fitted).max()
    assert abs(ours.sigma_error - sigma) < 1e-3 and gap < 0.05, f"{name} differs by {gap}"
    return figures | {
        f"{name}: largest difference in a fitted value": gap,
        f"{name}: seconds to fit": its_seconds,
        f"{name}: seconds as a process": its_process,
        "ratio once compiled": its_seconds / seconds,
        "ratio of the two processes": its_process / process,
        "ratio of its process to our whole command": its_process / command,
    }


def cross_validation(quick):
    """The whole command with --cross-validate, from a cold start."""
    simulated(quick)
    seconds, memory = jaxland_metro("--cross-validate", "--repeats", "2" if quick else "30")
    table = jobs.load(FOLDER / "run").tables["cross_validation"]
    figures = {"fits": f"{table['fits'].sum():,}", "seconds": seconds, "peak memory, GB": memory}
    for kept, panel in table.groupby("kept_per_year"):
        figures[f"mean squared errors, keeping {kept}"] = " ".join(map("{:.3f}".format, panel.mse))
    if peer(quick) is None:
        return figures | {"lme4 and statsmodels": "skipped"}
    return figures | {f"in fits of {peer(quick)[0]}": seconds / peer(quick)[1]}


if __name__ == "__main__":
    harness.main(__doc__, {case.__name__: case for case in (one_fit, cross_validation)})
