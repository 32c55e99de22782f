"""What improved sales say: the price of any property, and of a typical house on any site."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxland.parcels.bases import Lots, Patches, alike, typical
from jaxland.parcels.layout import BASELINE
from jaxland.parcels.regression import Regression
from jaxland.parcels.values import Rows

COMPONENTS = ("site", "building", "own", "sale", "market")
"""`own` is what one property's sales share, and `market` what the date adds to its site."""
HOUSE, WORTH, MARKET = np.array([[1.0, 1, 0, 0, 1], [1, 1, 1, 0, 1], [0, 0, 0, 0, 1]])


class Site(NamedTuple):
    """The log price of a typical house on a lot of the typical size there."""

    house: Rows
    sd: Rows
    parts: dict[str, Rows]
    """What each group of the site's terms adds to it."""


class Property(NamedTuple):
    log_worth: Rows
    sale: Rows
    """What the terms of its sale add to its log price."""
    variance: Rows


@dataclass(frozen=True)
class ImprovedSales:
    equation: Regression
    level: float
    """The median log price, from which the equation measures."""

    def site(self, lots: Lots) -> Site:
        found = self.equation.estimate(self.site_rows(lots))
        names = dict.fromkeys(
            t.group for t in self.equation.layout.terms if t.side in ("site", "market")
        )
        parts = {name: found.groups[name] for name in names if name != BASELINE}
        house = self.level + found.components @ HOUSE
        return Site(house, np.sqrt(found.variances[:, 0]), parts)

    def site_rows(self, lots: Lots) -> Lots:
        return alike(lots, self._typical_house | {"loading": HOUSE})

    def whole(self, lots: Lots) -> Property:
        found = self.equation.estimate(improved_rows(lots, self.level))
        log_worth = self.level + found.components @ WORTH
        return Property(log_worth, found.components[:, 3], found.variances[:, 0])

    def weights(self, lots: Lots, of_house: Rows, of_market: Rows) -> Float[np.ndarray, " sales"]:
        """How each sale moves a sum of multiples of the lots' `house` and of its part in time."""
        rows = self.site_rows(lots)
        whole = self.equation.weights(rows, of_house)
        return whole + self.equation.weights(alike(rows, {"loading": MARKET}), of_market)

    def traits(self, rows: Lots, log_price: Rows) -> Float[np.ndarray, "rows traits"]:
        """What the noise varies with, and the expected price."""
        relative = np.clip(log_price - self.level, -2, 2)
        return np.column_stack([self.equation.layout.noise_features(rows), relative])

    @property
    def error_range(self) -> float:
        """In kilometres, over which errors in `house` are alike: about that of the finest field."""
        layout = self.equation.layout
        fields = [basis for name, basis in layout.bases.items() if name.startswith("field")]
        assert isinstance(fields[-1], Patches)
        return float(np.median(fields[-1].spacing)) / 1.5

    @property
    def size_elasticity(self) -> float:
        """Of a price, between the lots at the tenth and the ninetieth percentile of size."""
        equation, sizes = self.equation, np.quantile(self.equation.sales["size"], [0.1, 0.9])
        terms = [t for t in equation.layout.terms if t.name in ("site size", "site size curve")]
        rise = sum(np.diff(equation.effect(term, {"size": sizes}))[0] for term in terms)
        return float(rise / max(np.ptp(sizes), 1e-6))

    @cached_property
    def _typical_house(self) -> Lots:
        return typical(self.equation.sales, "size", "building.", "sale.")


def improved_rows(lots: Lots, level: float) -> Lots:
    return alike(lots, {"kind": 0, "loading": np.ones(len(COMPONENTS)), "offset": level})
