"""A log land value as a sum of parts that an owner can follow."""

import pandas as pd

from jaxland.parcels.bases import evenly, subset
from jaxland.parcels.layout import BASELINE
from jaxland.parcels.values import LandValues, ParcelModel

UNCERTAINTY = "uncertainty"
_TYPICAL_SAMPLE = 512


def typical_contributions(model: ParcelModel) -> dict[str, float]:
    """Each part's mean over the land of the lots that sold, on the dates when they did."""
    land = model.land(subset(model.sales, evenly(len(model.sales["size"]), _TYPICAL_SAMPLE)))
    return {name: float(part.mean()) for name, part in land.parts.items() if name != BASELINE}


def contribution_table(typical: dict[str, float], land: LandValues) -> pd.DataFrame:
    """Parts are measured from the typical lot, which is the baseline. Each row adds up to the log
    of the land value. That is a mean, so it lies above the median by half the variance.
    """
    parts = pd.DataFrame(land.parts)
    parts[list(typical)] -= list(typical.values())
    parts[BASELINE] += sum(typical.values())
    return parts.assign(**{UNCERTAINTY: land.variance / 2})
