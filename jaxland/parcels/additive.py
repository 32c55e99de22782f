"""The price of a house as land plus a building: equations 3, 6 and 8 of docs/parcels.md."""

import numpy as np
from scipy.special import logit

from jaxland.core.solvers.implicit import frozen
from jaxland.parcels.numerics import numpy_for, special_for
from jaxland.parcels.values import Rows

SPILLOVER = 0.25
"""Where land is worth 1% more, a like building is taken to be worth this many percent more."""
SLACK = 0.2  # In logs: a lot may be zoned for more than the houses around it.
_NEWTON_STEPS = 12
_TRACED_STEPS = 2  # From the root, two steps give exact derivatives up to the third.


def implied_land(price: Rows, share: float) -> Rows:
    """The log land value that makes a house's log `price` the sum of land and building.

    Both are measured from a typical place, where land is `share` of the price. The price is convex
    in the answer and rises with it, so Newton's method converges from anywhere.
    """
    xp, land = numpy_for(price), frozen(price)
    of_land, of_building = float(np.log(share)), float(np.log1p(-share))
    for target in [land] * (_NEWTON_STEPS - _TRACED_STEPS) + [price] * _TRACED_STEPS:
        total = xp.logaddexp(of_land + land, of_building + SPILLOVER * land)
        land = land - (total - target) / price_slope(land, share)
    return land


def price_slope(land: Rows, share: float) -> Rows:
    """Of the log price in the log land value, at the result of `implied_land`."""
    own_share = special_for(land).expit(float(logit(share)) + (1 - SPILLOVER) * land)
    return own_share + (1 - own_share) * SPILLOVER


def below_ceiling(
    room: Rows, variance: Rows, ceiling_variance: Rows, covariance: Rows, openness: Rows
) -> tuple[Rows, Rows]:
    """How a normal's mean moves, and the factor on its variance, once it is known to lie below
    another normal, whose mean is higher by `room`. These are the moments of a truncated normal.

    Houses say less about a lot that has few of them around it, so the ceiling gives way with its
    `openness`, the log of their spacing over the usual.
    """
    xp, log_ndtr = numpy_for(room), special_for(room).log_ndtr
    slack = SLACK * xp.exp(openness.clip(0, 5))
    spread = xp.sqrt(variance + ceiling_variance - 2 * covariance + slack**2)
    room, reach = room / spread, (variance - covariance) / spread
    hazard = xp.exp(-(room**2) / 2 - log_ndtr(room)) / float(np.sqrt(2 * np.pi))
    return -reach * hazard, 1 - reach**2 / variance * hazard * (room + hazard)


def worth_and_building(log_worth: Rows, log_land: Rows) -> tuple[Rows, Rows]:
    """A property's log worth, which is at least its land's, and the value of its building."""
    xp = numpy_for(log_worth, log_land)
    log_worth = xp.maximum(log_worth, log_land)
    return log_worth, xp.exp(log_worth) - xp.exp(log_land)
