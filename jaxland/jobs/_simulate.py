"""`jaxland simulate`: input files with a known truth."""

import json
import re
from dataclasses import asdict
from importlib import resources
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxland import joint, parcels
from jaxland.errors import InputError
from jaxland.jobs._metro.example import simulate_metro
from jaxland.jobs._shared.options import MAX_SEED, check_choice, check_count
from jaxland.jobs._shift import example
from jaxland.jobs._sorting.example import simulate_region
from jaxland.joint.parameters import NAMES
from jaxland.joint.simulator import PAPER_SIZE
from jaxland.parcels.simulator import FORMS
from jaxland.runs.simulation import Simulation
from jaxland.tables.limits import MAX_AREAS

_MOST_ROWS, _TEARDOWNS = 20_000_000, 100
COUNTY_FILES = (
    "sales.csv",
    "parcels.csv",
    "true_land_values.csv",
    "truth.json",
    "study.toml",
    "levies.csv",
)
MARKET_FILES = ("market.toml", "targets.toml")
_VARIED = re.compile(r"^((?:area|count|quality|cost|stock|rent) = )([\d.]+)", re.MULTILINE)
_VARIATION = 0.05


def simulate(kind: str, *, seed: int = 0, **sizes: Any) -> Simulation:
    """Draw input files from a model, with the truth behind them.

    Args:
        kind: "county", "market", "metro" or "region".
        seed: The random seed.
        **sizes: The options of `jaxland simulate KIND`, such as `parcels=500`.

    Returns:
        The files by name, as frames or as text.

    Examples:
        >>> from jaxland import jobs
        >>> list(jobs.simulate("market").files)
        ['market.toml', 'targets.toml']
    """
    check_choice("kind", kind, list(_SIMULATORS))
    check_count("seed", seed, 0, MAX_SEED)
    with jax.enable_x64(True):
        return _SIMULATORS[kind](seed, **sizes)


def _county(seed: int, paper: bool = False, form: str = FORMS[0], **sizes: int) -> Simulation:
    limits = {"areas": (2, MAX_AREAS), "years": (1, 100)}
    for name, size in sizes.items():
        check_count(name, size, *limits.get(name, (0, _MOST_ROWS)))
    check_choice("form", form, FORMS)
    if form == "additive":
        if paper:
            raise InputError("--paper needs --form log-linear, which is the paper's.")
        county = parcels.simulate(seed, form=form, **{"teardowns": _TEARDOWNS} | sizes)  # pyright: ignore[reportArgumentType]
        parameters, values = asdict(parcels.Parameters()), {"building_value": county.building_value}
    else:
        if "teardowns" in sizes:
            raise InputError("--teardowns needs --form additive.")
        county = joint.simulate(seed, **(PAPER_SIZE if paper else {}) | sizes)  # pyright: ignore[reportArgumentType]
        parameters, values = {name: float(getattr(county.parameters, name)) for name in NAMES}, {}
    truth = {"parcel_id": county.parcels["parcel_id"], "land_value": county.land_value} | values
    roll = example.assessed(pd.DataFrame(county.parcels), county.land_value, *values.values())
    tables = example.appraised(pd.DataFrame(county.sales), seed), example.with_districts(roll)
    record = json.dumps({"seed": seed, "parameters": parameters}, indent=2) + "\n"
    files = *tables, pd.DataFrame(truth), record, example.STUDY, example.LEVIES.copy()
    return Simulation(dict(zip(COUNTY_FILES, files, strict=True)))


def _market(seed: int) -> Simulation:
    """Commented files: as they were written for seed 0, and otherwise of a town nearby."""
    rng = np.random.default_rng(seed)

    def varied(line: re.Match[str]) -> str:
        number = float(line[2]) * rng.uniform(1 - _VARIATION, 1 + _VARIATION)
        return f"{line[1]}{float(f'{number:.3g}'):g}" if seed else line[0]

    return Simulation({name: _VARIED.sub(varied, sample_text(name)) for name in MARKET_FILES})


def sample_text(name: str) -> str:
    return (resources.files("jaxland.jobs") / "samples" / name).read_text("utf-8")


_SIMULATORS = {
    "county": _county,
    "market": _market,
    "metro": simulate_metro,
    "region": simulate_region,
}
