"""The properties behind the sales, and where they lie on a flat map."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxland.core.geography import COORDINATES, DEGREE, Projection

_JITTER = 1e-5  # A centimetre or two, which makes flats at one point each other's neighbours.


@dataclass(frozen=True)
class Properties:
    """Each has the mean coordinates of its sales. A sale with no identifier is its own property."""

    ids: pd.Index
    of_sale: Int[np.ndarray, " sales"]
    coordinates: Float[np.ndarray, "parcels 2"]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        known = frame.reindex(columns=["parcel_id", *COORDINATES])
        number, ids = pd.factorize(known["parcel_id"].astype("str"), sort=True)
        unnamed = int((number < 0).sum())
        number[number < 0] = len(ids) + np.arange(unnamed)
        coordinates = known[COORDINATES].astype(float).groupby(number).mean().to_numpy()
        return cls(pd.Index([*ids, *[""] * unnamed], dtype="str"), number, coordinates)

    @property
    def sales(self) -> Int[np.ndarray, " parcels"]:
        return np.bincount(self.of_sale)

    @property
    def located(self) -> bool:
        return bool(np.isfinite(self.coordinates).all())

    def points(self, units: str) -> Float[np.ndarray, "parcels 2"]:
        """In miles or kilometres, no two at quite the same place."""
        flat = flatten(self.coordinates, self.coordinates, units)
        return flat + np.random.RandomState(0).uniform(0, _JITTER, flat.shape)


def flatten(
    coordinates: Float[np.ndarray, "n 2"], region: Float[np.ndarray, "m 2"], units: str
) -> Float[np.ndarray, "n 2"]:
    """East and north of the middle of `region`, in a projection that is true near there."""
    middle = region[np.argsort(region[:, 1], kind="stable")[len(region) // 2]]
    return Projection(tuple(middle), DEGREE[units]).to_plane(coordinates)
