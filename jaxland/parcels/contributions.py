"""A log land value as a sum of parts that an owner can follow."""

from jaxland.parcels.bases import evenly, subset
from jaxland.parcels.layout import BASELINE
from jaxland.parcels.values import LandValues, ParcelModel, Rows

UNCERTAINTY = "uncertainty"
_TYPICAL_SAMPLE = 512


def typical_contributions(model: ParcelModel) -> dict[str, float]:
    """Each part's mean over the land of the lots that sold, on the dates when they did."""
    land = model.land(subset(model.sales, evenly(len(model.sales["size"]), _TYPICAL_SAMPLE)))
    return {name: float(part.mean()) for name, part in land.parts.items() if name != BASELINE}


def contributions(typical: dict[str, float], land: LandValues) -> dict[str, Rows]:
    """Parts are measured from the typical lot, which is the baseline. They add up to the log of
    the land value. That is a mean, so it lies above the median by half the variance.
    """
    parts = land.parts | {name: land.parts[name] - usual for name, usual in typical.items()}
    parts[BASELINE] = parts[BASELINE] + sum(typical.values())
    return parts | {UNCERTAINTY: land.variance / 2}
