"""The model that runs of format 1 hold, in which a log price is linear in the log land value.

It is no longer fitted. Its land terms and shared terms make the land value, and improved prices
carry a share of the shared ones. Its sale terms enter vacant prices alone.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxland.parcels.bases import Lots, alike
from jaxland.parcels.layout import BASELINE, LOCATION, SIZE, Layout, under
from jaxland.parcels.regression import Regression
from jaxland.parcels.surroundings import restore_surroundings
from jaxland.parcels.values import LandValues, ParcelModel, Prices

_KINDS = [
    {"name": name, "noise": 1, "log_noise_sd": 1, "fewest_dof": 1}
    for name in ("vacant", "improved")
]


class LogLinearModel(ParcelModel):
    draws_by_place = False  # So that a seed gives the draws that it always gave.

    def __init__(self, described: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        noise = [each | {"kind": int(each["improved"])} for each in described["noise"]]
        added = {"components": (), "kinds": _KINDS, "noise": noise}
        self._layout, self._described = Layout.restore(described | added, arrays), described
        self._surface, self._surroundings = under("surface.", arrays), restore_surroundings(arrays)
        self.sales = under("sales.", arrays)
        self.land_equation = Regression.restore(self._layout, arrays, self._rows(self.sales, True))

    def land(self, lots: Lots) -> LandValues:
        rows = self._rows(alike(lots, {"improved": False}), False)
        found = self.land_equation.estimate(rows)
        parts = {BASELINE: rows["offset"] - rows["size"], LOCATION: 0, SIZE: rows["size"]}
        of_land = {term.group for term in self._layout.terms if term.side in ("land", "shared")}
        for name in (name for name in found.groups if name in of_land):
            parts[name] = parts.get(name, 0) + found.groups[name]
        return LandValues(parts, found.variances[:, 0], rows)

    def prices(self, lots: Lots, land: LandValues) -> Prices:
        rows = self._rows(lots, True)
        found = self.land_equation.estimate(rows)
        mean = rows["offset"] + np.sum(rows["loading"] * found.components, axis=1)
        noise, unknown = self.land_equation.noise(rows), np.full(len(mean), np.nan)
        return Prices(
            mean, found.variances[:, 0], noise, rows["kind"], np.zeros((len(mean), 0)), unknown
        )

    def weights(self, lot: Lots) -> Float[np.ndarray, " sales"]:
        rows = self._rows(alike(lot, {"improved": False}), False)
        return self.land_equation.weights(rows, np.ones(1))

    def _rows(self, lots: Lots, sold: bool) -> Lots:
        """A loading is: vacant, improved, what the share varies with, size, and a vacant sale."""
        bases, improved = self._layout.bases, lots["improved"]
        loading = [~improved, improved]
        for each in self._described["shares"]:
            loading.append((bases[each["basis"]].dense(lots) - each["centre"]) * improved[:, None])
        if any(term.get("sloping") for term in self._described["terms"]):
            loading.append(bases["land tilt"].dense(lots) * ~improved[:, None])
        rows = lots | {"loading": np.column_stack([*loading, ~improved & sold]).astype(float)}
        rows["offset"] = np.where(improved, *self._described["levels"][::-1]) + lots["size"]
        rows |= {"kind": improved.astype(int), "bend": self._first_estimate(lots) ** 2}
        return rows | (self._surroundings.columns(lots) if self._surroundings else {})

    def _first_estimate(self, lots: Lots) -> Float[np.ndarray, " rows"]:
        """Of location's log value, less its mean."""
        total = np.zeros(len(lots["size"]))
        for name, coefficients in self._surface.items():
            index, value = self._layout.bases[name].entries(lots | {"all": 0 * total})
            total += np.sum(value * coefficients[np.maximum(index, 0)] * (index >= 0), axis=1)
        return total
