"""What stands around a lot: how closely it is built up, and with what."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxland.parcels.bases import Lots
from jaxland.schema import Schema

_NEXT_DOOR, _AROUND = 6, 30
_FEWEST_PLACES = 300
_MOST_TRAITS = 3
_CLOSEST_KM = 0.005


@dataclass(frozen=True)
class NearestBuildings:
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
        sums = [np.bincount(place, _tamed(sales[name][built])) for name in trait_names(sales)]
        traits = np.column_stack(sums) / np.bincount(place)[:, None]
        return cls(np.column_stack([np.real(places), np.imag(places)]), traits)

    def columns(self, lots: Lots) -> Lots:
        """`next door` is the spacing and the traits of the nearest buildings, and `spacing` that
        of more.
        """
        found = self._tree.query(lots["place"], _AROUND + 1, workers=-1)
        # The nearest is left out, since on a built lot it is the lot's own building.
        distance, place = (np.asarray(each)[:, 1:] for each in found)
        distance += _CLOSEST_KM
        reach = distance[:, _NEXT_DOOR, None]
        weight = np.exp(-2 * distance[:, :_NEXT_DOOR] / reach)
        weight /= weight.sum(axis=1, keepdims=True)
        traits = np.einsum("rn,rnt->rt", weight, self.traits[place[:, :_NEXT_DOOR]])
        return {"spacing": np.log(distance[:, -1]), "next door": np.hstack([np.log(reach), traits])}

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places)


@dataclass(frozen=True)
class BlockBuildings:
    """The same by block, for coordinates too coarse to show who is next door."""

    counts: Float[np.ndarray, " blocks"]
    sums: Float[np.ndarray, "blocks traits"]
    usual: Float[np.ndarray, "areas+1 traits"]
    """The mean in each neighborhood, and last in all."""

    @classmethod
    def among(cls, sales: Lots) -> Self | None:
        """None if buildings sold on too few blocks."""
        built = sales["improved"]
        if "block" not in sales or len(np.unique(sales["block"][built].clip(-1))) < _FEWEST_PLACES:
            return None
        traits = np.column_stack([_tamed(sales[name][built]) for name in trait_names(sales)])
        # A building counts once, however often it sold.
        _, parcel, sold = np.unique(sales["parcel"][built], return_inverse=True, return_counts=True)
        weighted = np.column_stack([np.ones(len(traits)), traits]) / sold[parcel, None]

        def totals(codes: np.ndarray) -> np.ndarray:
            found, known = np.zeros((codes.max() + 2, weighted.shape[1])), codes[built] >= 0
            np.add.at(found, codes[built][known], weighted[known])
            return found

        blocks, areas = totals(sales["block"]), totals(sales.get("area", -np.ones(len(built), int)))
        usual = (areas[:, 1:] + traits.mean(axis=0)) / (areas[:, :1] + 1)
        return cls(blocks[:, 0], blocks[:, 1:], usual)

    def columns(self, lots: Lots) -> Lots:
        block = lots["block"].clip(-1)
        count, usual = self.counts[block], self.usual[lots.get("area", 0 * block - 1).clip(-1)]
        traits = (self.sums[block] + usual) / (count[:, None] + 1)
        # One is left out, since on a built lot it may be the lot's own building.
        return {"next door": np.column_stack([-np.log(np.maximum(count, 1)), traits])}


Surroundings = NearestBuildings | BlockBuildings
_SCHEMAS = {
    NearestBuildings: Schema(NearestBuildings, "places traits"),
    BlockBuildings: Schema(BlockBuildings, "counts sums usual"),
}


def surroundings_of(sales: Lots) -> Surroundings | None:
    return NearestBuildings.among(sales) or BlockBuildings.among(sales)


def store_surroundings(found: Surroundings | None) -> dict[str, np.ndarray]:
    return _SCHEMAS[type(found)].store(found, "surroundings.") if found else {}


def restore_surroundings(arrays: dict[str, np.ndarray]) -> Surroundings | None:
    for schema in _SCHEMAS.values():
        if all(f"surroundings.{key}" in arrays for key in schema.fields):
            return schema.restore(arrays, "surroundings.")
    return None


def trait_names(sales: Lots) -> list[str]:
    names = [
        name
        for name, column in sales.items()
        if name == "size" or (name.startswith("building.") and not name.endswith("(blank)"))
        if column.ndim == 1 and column.dtype == float
        if np.isfinite(column[sales["improved"]]).any()
    ]
    return names[:_MOST_TRAITS]


def _tamed(values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """A blank counts as typical, and one mistyped figure as merely extreme."""
    low, middle, high = np.nanquantile(values, [0.01, 0.5, 0.99])
    return np.clip(np.nan_to_num(values, nan=middle), low, high)
