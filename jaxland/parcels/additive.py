"""The price of a typical house as land plus a building: equations 3 and 6 of docs/parcels.md."""

import numpy as np
from scipy.special import expit, log_ndtr, logit

from jaxland.parcels.values import Rows

SPILLOVER = 0.25
"""Where land is worth 1% more, a like building is taken to be worth this many percent more."""
SLACK = 0.2  # In logs: a lot may be zoned for more than the houses around it.
_NEWTON_STEPS = 12


def implied_land(price: Rows, share: float) -> Rows:
    """The log land value that makes a house's log `price` the sum of land and building.

    Both are measured from a typical place, where land is `share` of the price. The price is convex
    in the answer and rises with it, so Newton's method converges from anywhere.
    """
    land = price.copy()
    for _ in range(_NEWTON_STEPS):
        total = np.logaddexp(np.log(share) + land, np.log1p(-share) + SPILLOVER * land)
        land -= (total - price) / price_slope(land, share)
    return land


def price_slope(land: Rows, share: float) -> Rows:
    """Of the log price in the log land value, at the result of `implied_land`."""
    own_share = expit(logit(share) + (1 - SPILLOVER) * land)
    return own_share + (1 - own_share) * SPILLOVER


def below_ceiling(
    room: Rows, variance: Rows, ceiling_variance: Rows, covariance: Rows, openness: Rows
) -> tuple[Rows, Rows]:
    """How a normal's mean moves, and the factor on its variance, once it is known to lie below
    another normal, whose mean is higher by `room`. These are the moments of a truncated normal.

    Houses say less about a lot that has few of them around it, so the ceiling gives way with its
    `openness`, the log of their spacing over the usual.
    """
    slack = SLACK * np.exp(openness.clip(0, 5))
    spread = np.sqrt(variance + ceiling_variance - 2 * covariance + slack**2)
    room, reach = room / spread, (variance - covariance) / spread
    hazard = np.exp(-(room**2) / 2 - log_ndtr(room)) / np.sqrt(2 * np.pi)
    return -reach * hazard, 1 - reach**2 / variance * hazard * (room + hazard)
