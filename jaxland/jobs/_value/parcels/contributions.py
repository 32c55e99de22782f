"""A log land value as a sum of parts that an owner can follow."""

import numpy as np
import pandas as pd

from jaxland.parcels.bases import Lots
from jaxland.parcels.layout import subset
from jaxland.parcels.posterior import Estimates, Valuer

BASELINE, UNCERTAINTY = "baseline", "uncertainty"
_TYPICAL_SAMPLE = 512


def typical_contributions(valuer: Valuer) -> dict[str, float]:
    """Each part's mean over the land of the lots that sold, on the dates when they did."""
    rows = valuer.tiling.row[valuer.tiling.taken]
    lots = subset(valuer.sales, rows[:: -(-len(rows) // _TYPICAL_SAMPLE)])
    lots |= dict.fromkeys(("improved", "sold"), np.zeros(len(lots["size"]), bool))
    means = _by_group(valuer, lots, valuer.estimate(lots)).mean()
    return {str(name): mean for name, mean in means.items() if name != BASELINE}


def contribution_table(
    valuer: Valuer, typical: dict[str, float], lots: Lots, land: Estimates
) -> pd.DataFrame:
    """Parts are measured from the typical lot, which is the baseline. Each row adds up to the log
    of the land value. That is a mean, so it lies above the median by half the variance.
    """
    parts = _by_group(valuer, lots, land)
    parts[list(typical)] -= list(typical.values())
    parts[BASELINE] += sum(typical.values())
    return parts.assign(**{UNCERTAINTY: land.variance / 2})


def _by_group(valuer: Valuer, lots: Lots, land: Estimates) -> pd.DataFrame:
    parts = {BASELINE: land.level - lots["size"], "location": 0, "size": lots["size"]}
    for term, values in zip(valuer.layout.terms, land.contributions.T, strict=True):
        if term.side in ("land", "shared"):
            parts[term.group] = parts.get(term.group, 0) + values
    return pd.DataFrame(parts)
