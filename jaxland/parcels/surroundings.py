"""What stands around a lot: how closely it is built up, and with what."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxland.parcels.bases import Lots

_NEXT_DOOR, _AROUND = 6, 30
_FEWEST_PLACES = 300
_MOST_TRAITS = 3
_CLOSEST_KM = 0.005


@dataclass(frozen=True)
class Surroundings:
    """The places where buildings sold. No price is among their traits."""

    places: Float[np.ndarray, "places 2"]
    traits: Float[np.ndarray, "places traits"]
    """Lot size and the first few numbers that describe buildings."""

    @classmethod
    def among(cls, sales: Lots) -> Self | None:
        """None if buildings sold at too few distinct places."""
        built = sales["improved"]
        points = sales["place"][built] @ [1, 1j]
        if "parcel" in sales:  # Two sales of one building may be placed a little apart.
            _, first, parcel = np.unique(
                sales["parcel"][built], return_index=True, return_inverse=True
            )
            points = points[first[parcel]]
        places, place = np.unique(points, return_inverse=True)
        if len(places) < _FEWEST_PLACES:
            return None
        columns = [
            column[built]
            for name, column in sales.items()
            if name == "size" or (name.startswith("building.") and not name.endswith("(blank)"))
            if column.ndim == 1 and column.dtype == float and np.isfinite(column[built]).any()
        ]
        sums = [np.bincount(place, _tamed(column)) for column in columns[:_MOST_TRAITS]]
        traits = np.column_stack(sums) / np.bincount(place)[:, None]
        return cls(np.column_stack([np.real(places), np.imag(places)]), traits)

    def columns(self, lots: Lots) -> Lots:
        """`next door` is the spacing and the traits of the nearest buildings, and `spacing` that
        of more. Both are blank for improved sales, which no land term enters.
        """
        land = ~lots["improved"]
        found = self._tree.query(lots["place"][land], _AROUND + 1, workers=-1)
        # The nearest is left out, since on a built lot it is the lot's own building.
        distance, place = (np.asarray(each)[:, 1:] for each in found)
        distance += _CLOSEST_KM
        reach = distance[:, _NEXT_DOOR, None]
        weight = np.exp(-2 * distance[:, :_NEXT_DOOR] / reach)
        weight /= weight.sum(axis=1, keepdims=True)
        traits = np.einsum("rn,rnt->rt", weight, self.traits[place[:, :_NEXT_DOOR]])
        measures = np.full((len(land), 2 + traits.shape[1]), np.nan)
        measures[land] = np.column_stack([np.log(distance[:, -1]), np.log(reach), traits])
        return {"spacing": measures[:, 0], "next door": measures[:, 1:]}

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places)


def _tamed(values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """A blank counts as typical, and one mistyped figure as merely extreme."""
    low, middle, high = np.nanquantile(values, [0.01, 0.5, 0.99])
    return np.clip(np.nan_to_num(values, nan=middle), low, high)
