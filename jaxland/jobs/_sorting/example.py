"""`jaxland simulate region`: a region's files, drawn from the paper's estimates."""

import json
import math
from importlib import resources

import numpy as np
import pandas as pd

from jaxland.errors import InputError
from jaxland.jobs._shared.options import check_count
from jaxland.jobs._sorting.inventory import MAX_PARCELS, MAX_ZONES
from jaxland.jobs._sorting.job import FILE
from jaxland.jobs._sorting.scenarios import Problem, solve
from jaxland.runs.simulation import Simulation
from jaxland.sorting import simulator
from jaxland.sorting.geometry import SQUARE_FEET_PER_ACRE
from jaxland.sorting.simulator import PARCELS, ZONES, Landscape

_BUDGET = 15e6


def simulate_region(seed: int, zones: int = ZONES, parcels: int = PARCELS) -> Simulation:
    """A region whose observed prices and shares are an equilibrium of the file's parameters."""
    check_count("zones", zones, 2, MAX_ZONES)
    check_count("parcels", parcels, max(simulator.FEWEST_A_ZONE * zones, 200), MAX_PARCELS)
    drawn = simulator.simulate(seed, zones=zones, parcels=parcels)
    (solved,) = solve([Problem(drawn.region, drawn.start, drawn.region)])
    if solved.status:
        raise InputError(f"No equilibrium was found for seed {seed}. Choose another --seed.")
    seen, names = drawn.columns(solved), _labels(zones)
    table, roll = pd.DataFrame(seen["zones"] | {"zone": names}), seen["parcels"]
    labels = {"parcel_id": _labels(parcels), "zone": names[roll["zone"]]}
    table["jurisdiction"] = "town " + _labels(13)[drawn.zones["jurisdiction"]]
    truth = {
        "seed": seed,
        "preferences": drawn.region.preferences.to_dict(),
        "amenity": {"open_space": simulator.CURVE, "controls": simulator.CONTROLS},
        "supply": {"price_slope": simulator.SUPPLY_SLOPE, "terms": simulator.SUPPLY_TERMS},
    }
    files = {
        FILE: _settings(drawn, roll["land_value"]),
        "zones.csv": table,
        "parcels.csv": pd.DataFrame(roll | labels),
        "truth.json": json.dumps(truth, indent=2) + "\n",
    }
    return Simulation(files)


def _labels(count: int) -> np.ndarray:
    return np.char.zfill(np.arange(1, count + 1).astype(str), len(str(count)))


def _settings(drawn: Landscape, land_value: np.ndarray) -> str:
    """The commented file, with the paper's three policies scaled to the region."""
    roll, area = drawn.parcels, np.asarray(drawn.region.area)
    homes = np.bincount(roll["zone"], roll["use"] == "residential")
    ring = max(round(len(area) / 7), 1)
    density = np.sort(homes * SQUARE_FEET_PER_ACRE / area)[ring - 1]
    # Enough for a parcel in any zone, however small the region.
    cheapest = pd.Series(land_value).where(roll["use"] == "developable").groupby(roll["zone"]).min()
    template = (resources.files("jaxland.jobs") / "samples" / FILE).read_text("utf-8")
    return template.format(
        **drawn.region.preferences.to_dict(),
        farthest=simulator.FARTHEST,
        open_space=list(simulator.CURVE),
        price_slope=simulator.SUPPLY_SLOPE,
        terms="\n".join(f"{name} = {size}" for name, size in simulator.SUPPLY_TERMS.items()),
        budget=f"{round(max(_BUDGET * len(land_value) / PARCELS, cheapest.max())):_}",
        dense_zones=len(area) // 2,
        ring_zones=ring,
        ring_density=max(math.floor(100 * density + 1) / 100, 0.1),
    )
