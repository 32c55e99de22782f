"""Access to protected land, measured on the ground: equation 5."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from jaxland.core.geography import Projection

FEET_PER_DEGREE = 364_813.0
FEET_PER_MILE = 5_280.0
SQUARE_FEET_PER_ACRE = 43_560.0

Points = Float[np.ndarray, "points 2"]


def to_feet(degrees: Points) -> Points:
    """Feet east and north of the middle, on a plane that serves for a metropolitan area."""
    return Projection.around(degrees, FEET_PER_DEGREE).to_plane(degrees)


def distance_to(homes: Points, centres: Points, area: np.ndarray) -> Float[np.ndarray, " points"]:
    """The feet from each home to the edge of the nearest parcel, taking parcels to be discs."""
    radius, nearest = np.sqrt(area / np.pi), np.full(len(homes), np.inf)
    # Among discs of a like size, the nearest edge belongs to one of the few nearest centres.
    size_class = np.floor(np.log(np.maximum(radius, 100)) / np.log(3))
    for each in np.unique(size_class)[::-1]:
        tree, radii = KDTree(centres[size_class == each]), radius[size_class == each]
        unsure, seen = np.arange(len(homes)), 0
        while len(unsure) and seen < len(radii):
            ranks = range(seen + 1, min(2 * seen + 1, len(radii)) + 1)
            gap, index = tree.query(homes[unsure], list(ranks))  # pyright: ignore[reportArgumentType]
            nearest[unsure] = np.minimum(nearest[unsure], (gap - radii[index]).min(axis=1))
            sure = gap[:, -1] - radii.max() >= nearest[unsure]  # pyright: ignore[reportIndexIssue]
            unsure, seen = unsure[~sure & (nearest[unsure] > 0)], ranks[-1]
    return np.maximum(nearest, 0)


class Homes(NamedTuple):
    """Where people live, and how far that is from protected land. Every zone has some."""

    zone: Int[np.ndarray, " points"]
    place: Points
    distance: Float[np.ndarray, " points"]

    def beside(self, centres: Points, area: np.ndarray) -> "Homes":
        """The same homes, once these parcels are protected too."""
        nearer = np.minimum(self.distance, distance_to(self.place, centres, area))
        return self._replace(distance=nearer)

    def mean_distance(self) -> Float[np.ndarray, " zones"]:
        return np.bincount(self.zone, self.distance) / np.bincount(self.zone)

    def access(self, farthest: float) -> Float[np.ndarray, " zones"]:
        """O^p: one beside protected land, and zero at a mean distance of `farthest` or more."""
        return np.maximum(1 - self.mean_distance() / farthest, 0)
