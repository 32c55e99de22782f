"""`jaxland demo`: a tour of the commands, on simulated data."""

import tomllib
from collections.abc import Iterator
from pathlib import Path

from jaxland.jobs._shift import example
from jaxland.jobs._simulate import COUNTY_FILES, MARKET_FILES, sample_text, simulate
from jaxland.jobs._study import steps
from jaxland.jobs._tax import tax
from jaxland.runs import cluster, simulation, store
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run
from jaxland.runs.simulation import Simulation

# The example market has settled by then, and one horizon means one compilation.
_DEMO_YEARS = 300


def demo(*, seed: int = 0, progress: Progress | None = None) -> dict[str, Run | Simulation]:
    """Value a simulated county and reform its tax, and compare taxes in a town.

    Args:
        seed: The random seed of the county.
        progress: Hears notes, and how far each job has got.

    Returns:
        The simulated inputs and the runs, each by the name of the folder that the command gives it.
    """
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
        taxes = beside.submit(tax, tomllib.loads(sample_text("market.toml")), years=_DEMO_YEARS)
        reform = {"roll": parcels, "seed": seed, "draws": 200, **example.REFORM}
        reform |= {"rate": None, "levies": county.files["levies.csv"]}
        yield from steps({"sales": sales, "seed": seed}, reform, None, progress)
    yield from {"market": simulate("market"), "tax": taxes.result()}.items()


def check_demo_destination(folder: Path) -> None:
    """Refuse a folder in which one of the demo's results could not be saved."""
    simulation.check_destination(folder / "county", COUNTY_FILES)
    store.check_destination(folder / "value")
    store.check_destination(folder / "shift")
    simulation.check_destination(folder / "market", MARKET_FILES)
    store.check_destination(folder / "tax")
