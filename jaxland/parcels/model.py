"""The parcel model: improved sales give land values their shape, and land sales their level."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from jaxland.core.latent.tails import Noise
from jaxland.parcels import additive
from jaxland.parcels.bases import Lots, Ramps, alike, subset
from jaxland.parcels.land_rows import (
    MARKET_SLOPE,
    SITE_PART,
    LandPrior,
    ceiling,
    centred,
    land_rows,
)
from jaxland.parcels.land_terms import TEARDOWN_PREMIUM
from jaxland.parcels.layout import BASELINE, CEILING, LOCATION, SIZE, TIME, Layout, prefixed, under
from jaxland.parcels.lot_size import log_size_factor
from jaxland.parcels.regression import Regression
from jaxland.parcels.sites import ImprovedSales, improved_rows
from jaxland.parcels.surroundings import Surroundings, restore_surroundings, store_surroundings
from jaxland.parcels.values import IMPROVED, TEARDOWN, VACANT, LandValues, ParcelModel, Prices, Rows

# A sale's price, the land's value, and the value had the lot been of the typical size.
VIEWS = (1, 1, 1, 1), (1, 1, 0, 1), (1, 0, 0, 1)
_NUDGE = 1e-4
_WEIGHTIEST = 4000  # Land sales through whose sites an improved sale's weight is traced.


@dataclass(frozen=True)
class LandPlusBuilding(ParcelModel):
    sales: Lots  # pyright: ignore[reportIncompatibleVariableOverride]
    land_equation: Regression  # pyright: ignore[reportIncompatibleVariableOverride]
    improved: ImprovedSales | None
    surroundings: Surroundings | None
    prior: LandPrior

    def land(self, lots: Lots) -> LandValues:
        return self.land_of_rows(land_rows(lots, self.improved, self.surroundings, self.prior))

    def land_of_rows(
        self, rows: Lots, moved: Rows | float = 0, widened: Rows | float = 0
    ) -> LandValues:
        """`land`, for the result of `land_rows`.

        `moved` and `widened` are added to the mean and variance, as leaving a sale out would.
        """
        rows = alike(rows, {"teardown": 0.0})
        equation, prior, zero = self.land_equation, self.prior, np.zeros(len(rows["size"]))
        found = equation.estimate(rows, VIEWS)
        of_sale, variance, at_typical_size = found.variances.T + widened
        parts = {BASELINE: zero, LOCATION: zero, SIZE: zero} | found.groups
        parts[BASELINE], parts[LOCATION] = parts[BASELINE] + prior.level, parts[LOCATION] + moved
        parts[SIZE], narrowing = parts[SIZE] - found.components[:, 1], zero + 1
        if self.improved:
            parts = self._with_site(parts, rows)
            room = rows["house"] - np.sum(list(parts.values()), axis=0)
            openness = rows.get("openness", zero) - prior.openness
            parts[CEILING], narrowing = ceiling(
                room, at_typical_size, rows["site sd"], rows["loading"][:, 3], openness
            )
        # Doubt about the factor for size widens an interval and leaves the mean where it is.
        uplift = narrowing * (variance - at_typical_size) / 2
        parts[SIZE] += log_size_factor(equation, rows, prior.size) - uplift
        rows["loading"] = rows["loading"] * np.sqrt(narrowing)[:, None] * [1, 1, 0, 1]
        rows["sale shift"] = found.components[:, 2] + uplift
        rows["sale variance"] = of_sale - (1 - narrowing) * variance
        return LandValues(parts, narrowing * variance, rows)

    def prices(self, lots: Lots, land: LandValues) -> Prices:
        """A property is worth at least its land, since its building can be pulled down."""
        rows, built, equation = land.rows, lots["improved"], self.land_equation
        premium = equation.layout.named("teardown")
        assert premium is not None
        torn_down = lots["teardown"] * 1.0
        mean = land.mean + rows["sale shift"]
        mean += torn_down * (TEARDOWN_PREMIUM + equation.coefficients(premium))
        variance = rows["sale variance"] + torn_down * equation.deviations(premium) ** 2
        noise = equation.noise(rows | {"kind": torn_down.astype(int)})
        spread, dof, building = np.array(noise.log_spread), np.array(noise.dof), 0 * mean
        if self.improved is None:
            mean[built] = building[built] = np.nan
            traits = np.zeros((len(mean), 0))
        else:
            own = improved_rows(subset(lots, built), 0)
            whole, log_land = self.improved.whole(own), land.log_value[built]
            log_worth, building[built] = additive.worth_and_building(
                whole.log_worth + whole.variance / 2, log_land
            )
            mean[built] = log_worth - whole.variance / 2 + whole.sale
            noise, variance[built] = self.improved.equation.noise(own), whole.variance
            spread[built], dof[built] = noise.log_spread, noise.dof
            of_built = self.improved.traits(own, mean[built])
            traits = np.zeros((len(mean), of_built.shape[1]))
            traits[built] = of_built
        return Prices(mean, variance, Noise(spread, dof), kinds(lots), traits, building)  # pyright: ignore[reportArgumentType]

    def weights(self, lot: Lots) -> Float[np.ndarray, " sales"]:
        """An improved sale moves house prices at the lot, and at the land sales it is set against.

        Land's slopes in those prices are held still.
        """
        equation, built = self.land_equation, self.sales["improved"]
        rows = land_rows(lot, self.improved, self.surroundings, self.prior)
        rows = alike(rows, {"loading": rows["loading"][0] * [1, 1, 0, 1]})
        found = np.zeros(len(built))
        found[~built] = direct = equation.weights(rows, np.ones(1))
        if self.improved is None:
            return found

        def log_value(house: float = 0, market: float = 0, moved: float = 0) -> Rows:
            nudged = {"house": rows["house"] + house + market, "market": rows["market"] + market}
            return self.land_of_rows(centred(rows | nudged, self.prior), moved).log_value

        # The lot's own slopes are taken by differences, since they pass through the ceiling.
        base = log_value()
        by_house, by_market, passed = ((log_value(*x) - base) / _NUDGE for x in _NUDGE * np.eye(3))
        some = np.argsort(-np.abs(direct))[:_WEIGHTIEST]
        others, lost = subset(equation.sales, some), -passed * direct[some]
        both = {name: np.concatenate([rows[name], others[name]]) for name in rows.keys() & others}
        of_house = np.append(by_house, lost * self.slopes_at(others))
        of_market = np.append(by_market, lost * self.market_slope) - of_house
        found[built] = self.improved.weights(both, of_house, of_market)
        found[~built] *= passed
        return found

    @property
    def site_slope(self) -> float:
        """Of the log land value in the one that house prices imply, apart from its bends."""
        return 1 + self._coefficient("site")

    @property
    def place_slope(self) -> float:
        """Of the log land value in the log price of a house, around a typical place."""
        return self.site_slope / float(additive.price_slope(np.zeros(1), self.prior.share)[0])

    @property
    def market_slope(self) -> float:
        """The same, where it is the date that moves the price."""
        return MARKET_SLOPE + self._coefficient("site market")

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        described: dict[str, Any] = {"prior": self.prior.stored()}
        arrays, equations = prefixed("sales.", self.sales), {"land": self.land_equation}
        if self.improved:
            described["level"], equations["improved"] = self.improved.level, self.improved.equation
        for name, equation in equations.items():
            described[name], own = equation.stored()
            added = {k: x for k, x in equation.sales.items() if k not in self.sales}
            arrays |= prefixed(f"{name}.", own | prefixed("sales.", added))
        return described, arrays | store_surroundings(self.surroundings)

    @classmethod
    def restore(cls, described: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        sales = under("sales.", arrays)

        def equation(name: str) -> Regression:
            own = under(f"{name}.", arrays)
            rows = subset(sales, sales["improved"] == (name == "improved")) | under("sales.", own)
            return Regression.restore(Layout.restore(described[name], own), own, rows)

        improved = None
        if "improved" in described:
            improved = ImprovedSales(equation("improved"), described["level"])
        prior = LandPrior.restore(described["prior"])
        return cls(sales, equation("land"), improved, restore_surroundings(arrays), prior)

    def _with_site(self, parts: dict[str, Rows], rows: Lots) -> dict[str, Rows]:
        """Add what house prices imply, dealt out to the groups of terms that made those prices."""
        parts = parts | {LOCATION: parts[LOCATION] + rows["site"]}
        for name, part in under(SITE_PART, rows).items():
            if name not in (LOCATION, SIZE, TIME):
                parts[name] = parts.get(name, 0) + self.place_slope * part
                parts[LOCATION] -= self.place_slope * part
        if "date" not in rows:
            return {name: part for name, part in parts.items() if name != TIME}
        return parts | {TIME: parts[TIME] + MARKET_SLOPE * rows["site market"]}

    def _coefficient(self, name: str) -> float:
        term = self.land_equation.layout.named(name)
        return float(self.land_equation.coefficients(term)[0]) if term else 0.0

    def slopes_at(self, rows: Lots) -> Rows:
        """`place_slope`, at each row's own place."""
        equation, slopes = self.land_equation, np.full(len(rows["size"]), self.site_slope)
        if term := equation.layout.named("site curve"):
            basis = equation.layout.bases[term.name]
            assert isinstance(basis, Ramps)
            heights = equation.effect(term, {"size": basis.knots, basis.column: basis.knots})
            bends = np.pad(np.diff(heights) / np.diff(basis.knots), 1)
            slopes += bends[np.searchsorted(basis.knots, rows[basis.column])]
        return slopes / additive.price_slope(rows["site"], self.prior.share)


def kinds(lots: Lots) -> np.ndarray:
    return np.where(lots["improved"], IMPROVED, np.where(lots["teardown"], TEARDOWN, VACANT))
