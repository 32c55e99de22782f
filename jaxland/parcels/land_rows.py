"""What the equation of land sales reads of any lots, and the prior mean of their land values."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxland.parcels import additive
from jaxland.parcels.bases import Lots
from jaxland.parcels.land_terms import TEARDOWN_PREMIUM
from jaxland.parcels.layout import TIME, prefixed
from jaxland.parcels.lot_size import SizePrior
from jaxland.parcels.numerics import numpy_for
from jaxland.parcels.sites import ImprovedSales
from jaxland.parcels.surroundings import Surroundings
from jaxland.parcels.values import Rows
from jaxland.schema import Schema

MARKET_SLOPE = 1.5
"""The prior mean of land's rise in logs, as house prices rise by one over time."""
SITE_PART = "site of "
"""Begins the name of each column that holds a part of the typical house's price."""


@dataclass(frozen=True)
class LandPrior:
    """The prior mean of a log land value, and the typical home from which it is measured."""

    level: float = 0.0
    share: float = 0.5
    size: SizePrior = field(default_factory=SizePrior)
    place: float = 0.0
    market: float = 0.0
    """With `place`, the log price of the typical house: what the date adds, and the rest."""
    openness: float = 0.0
    """The log of how far apart the buildings around it stand."""
    age_trait: int | None = None
    """Which column of the surroundings' `next door` is an age or a year built."""

    def stored(self) -> dict[str, Any]:
        return _PRIOR.store(self) | {"size": _SIZE_PRIOR.store(self.size)}

    @staticmethod
    def restore(described: dict[str, Any]) -> "LandPrior":
        return _PRIOR.restore(described | {"size": _SIZE_PRIOR.restore(described["size"])})


_SIZE_PRIOR = Schema(SizePrior, "typical elasticity smallest largest")
_PRIOR = Schema(LandPrior, "level share size place market openness age_trait")


def land_rows(
    lots: Lots, improved: ImprovedSales | None, surroundings: Surroundings | None, prior: LandPrior
) -> Lots:
    """The lots with what the equation of land sales reads of their sites and surroundings."""
    rows = {name: column for name, column in lots.items() if not name.startswith("building.")}
    error = np.zeros(len(lots["size"]))
    if improved:
        site = improved.site(lots)
        rows |= prefixed(SITE_PART, site.parts)
        rows["house"], rows["market"], error = site.house, site.parts.get(TIME, error), site.sd
    if surroundings:
        found = surroundings.columns(lots)
        around, age = found["next door"], prior.age_trait
        rows["relative size"] = lots["size"] - around[:, 1]
        rows["openness"], others = around[:, 0], np.delete(around, age or [], axis=1)
        rows["around"] = (
            np.column_stack([found["spacing"], others]) if "spacing" in found else others
        )
        rows |= {"age around": around[:, age]} if age else {}
    return centred(rows | {"site sd": error}, prior)


class Implied(NamedTuple):
    """What house prices imply of the log land value, measured from the typical home."""

    site: Rows
    market: Rows
    error: Rows
    """The standard deviation of `site`."""

    @property
    def offset(self) -> Rows:
        """What it adds to the prior mean."""
        return self.site + MARKET_SLOPE * self.market


def implied_by_houses(house: Rows, market: Rows, sd: Rows, prior: LandPrior) -> Implied:
    """From the typical house's log price, the part of it that the date adds, and its error."""
    site = additive.implied_land(house - market - prior.place, prior.share)
    return Implied(site, market - prior.market, sd / additive.price_slope(site, prior.share))


def ceiling(room: Rows, variance: Rows, sd: Rows, error: Rows, openness: Rows) -> tuple[Rows, Rows]:
    """`below_ceiling`, where the house's error of `sd` is also one of `error` in the land."""
    xp = numpy_for(room)
    covariance = sd * xp.minimum(error, xp.sqrt(variance))
    return additive.below_ceiling(room, variance, sd**2, covariance, openness)


def centred(rows: Lots, prior: LandPrior) -> Lots:
    """`land_rows`, measured from the typical home, with their loading and their prior mean."""
    rows, one = dict(rows), np.ones(len(rows["size"]))
    teardown = rows["teardown"] = rows["teardown"].astype(float)
    rows["offset"] = prior.level + prior.size.at(rows["size"])
    error = rows["site sd"]
    if "house" in rows:
        implied = implied_by_houses(rows["house"], rows["market"], error, prior)
        rows["site"], rows["site market"], error = implied
        rows["offset"] += implied.offset
    rows["offset"] += TEARDOWN_PREMIUM * teardown
    loading = np.column_stack([one, one, one, error])
    return rows | {"loading": loading, "kind": teardown.astype(int)}
