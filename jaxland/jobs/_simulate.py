"""`jaxland simulate` and `jaxland demo`: data with a known truth, and a tour that uses it."""

import json
import re
import tomllib
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxland import joint
from jaxland.jobs._metro.example import simulate_metro
from jaxland.jobs._shared.options import MAX_SEED, check_choice, check_count
from jaxland.jobs._shift import example
from jaxland.jobs._sorting.example import simulate_region
from jaxland.jobs._study import steps
from jaxland.jobs._tax import tax
from jaxland.jobs._value.areas.neighborhoods import MAX_AREAS
from jaxland.joint.parameters import NAMES
from jaxland.joint.simulator import PAPER_SIZE
from jaxland.runs import cluster, simulation, store
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run
from jaxland.runs.simulation import Simulation

_MOST_ROWS = 20_000_000
_COUNTY_FILES = ("sales.csv", "parcels.csv", "true_land_values.csv", "truth.json", "study.toml")
_MARKET_FILES = ("market.toml", "targets.toml")
_VARIED = re.compile(r"^((?:area|count|quality|cost|stock|rent) = )([\d.]+)", re.MULTILINE)
_VARIATION = 0.05
# The example market has settled by then, and one horizon means one compilation.
_DEMO_YEARS = 300


def simulate(kind: str, *, seed: int = 0, **sizes: Any) -> Simulation:
    """Input files drawn from a model. `sizes` are the options of `jaxland simulate KIND`."""
    check_choice("kind", kind, list(_SIMULATORS))
    check_count("seed", seed, 0, MAX_SEED)
    with jax.enable_x64(True):
        return _SIMULATORS[kind](seed, **sizes)


def demo(*, seed: int = 0, progress: Progress | None = None) -> dict[str, Run | Simulation]:
    """Run a simulated county's study, and compare taxes in a town. Each result names its folder."""
    return dict(demo_steps(seed=seed, progress=progress))


def demo_steps(
    *, seed: int = 0, progress: Progress | None = None
) -> Iterator[tuple[str, Run | Simulation]]:
    """The same, one result at a time, so that the first report need not wait for the last."""
    county = simulate("county", seed=seed, areas=40, vacant=250, improved=2200, parcels=4000)
    yield "county", county
    sales, parcels = county.files["sales.csv"], county.files["parcels.csv"]
    # Both jobs spend most of their time compiling, which a second core can share.
    with cluster.threads(1) as beside:
        taxes = beside.submit(tax, tomllib.loads(_sample("market.toml")), years=_DEMO_YEARS)
        reform = {"roll": parcels, "seed": seed, "draws": 200, **example.REFORM}
        yield from steps({"sales": sales, "seed": seed}, reform, None, progress)
    yield from {"market": simulate("market"), "tax": taxes.result()}.items()


def check_demo_destination(folder: Path) -> None:
    """Refuse a folder in which one of the demo's results could not be saved."""
    simulation.check_destination(folder / "county", _COUNTY_FILES)
    store.check_destination(folder / "value")
    store.check_destination(folder / "shift")
    simulation.check_destination(folder / "market", _MARKET_FILES)
    store.check_destination(folder / "tax")


def _county(seed: int, paper: bool = False, **sizes: int) -> Simulation:
    limits = {"areas": (2, MAX_AREAS), "vacant": (1, _MOST_ROWS), "years": (1, 100)}
    for name, size in sizes.items():
        check_count(name, size, *limits.get(name, (0, _MOST_ROWS)))
    county = joint.simulate(seed, **(PAPER_SIZE if paper else {}) | sizes)  # pyright: ignore[reportArgumentType]
    parameters = {name: float(getattr(county.parameters, name)) for name in NAMES}
    truth = {"parcel_id": county.parcels["parcel_id"], "land_value": county.land_value}
    roll = example.assessed(pd.DataFrame(county.parcels), county.land_value)
    tables = example.appraised(pd.DataFrame(county.sales), seed), roll, pd.DataFrame(truth)
    record = json.dumps({"seed": seed, "parameters": parameters}, indent=2) + "\n"
    return Simulation(dict(zip(_COUNTY_FILES, (*tables, record, example.STUDY), strict=True)))


def _market(seed: int) -> Simulation:
    """Commented files: as they were written for seed 0, and otherwise of a town nearby."""
    rng = np.random.default_rng(seed)

    def varied(line: re.Match[str]) -> str:
        number = float(line[2]) * rng.uniform(1 - _VARIATION, 1 + _VARIATION)
        return f"{line[1]}{float(f'{number:.3g}'):g}" if seed else line[0]

    return Simulation({name: _VARIED.sub(varied, _sample(name)) for name in _MARKET_FILES})


def _sample(name: str) -> str:
    return (resources.files("jaxland.jobs") / "samples" / name).read_text("utf-8")


_SIMULATORS = {
    "county": _county,
    "market": _market,
    "metro": simulate_metro,
    "region": simulate_region,
}
