"""Access to protected land, measured on the ground: equation 5."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from jaxland.core.geography import Projection

FEET_PER_DEGREE = 364_813.0
FEET_PER_MILE = 5_280.0
SQUARE_FEET_PER_ACRE = 43_560.0
_HOMES_A_POST = 32

Points = Float[np.ndarray, "points 2"]


def to_feet(degrees: Points) -> Points:
    """Feet east and north of the middle, on a plane that serves for a metropolitan area."""
    return Projection.around(degrees, FEET_PER_DEGREE).to_plane(degrees)


def distance_to(
    homes: Points, centres: Points, area: np.ndarray, at_most: np.ndarray | float = np.inf
) -> Float[np.ndarray, " points"]:
    """The feet from each home to the edge of the nearest parcel, taking parcels to be discs."""
    radius, nearest = np.sqrt(area / np.pi), np.full(len(homes), at_most)
    if not len(homes) or not len(centres):
        return nearest
    posts, post, slack = _posts(homes)
    # Among discs of a like size, the nearest edge belongs to one of the few nearest centres.
    size_class = np.floor(np.log(np.maximum(radius, 100)) / np.log(3))
    for each in np.unique(size_class)[::-1]:
        tree, radii = KDTree(centres[size_class == each]), radius[size_class == each]
        least = tree.query(posts)[0][post] - slack - radii.max()  # pyright: ignore[reportIndexIssue]
        unsure, seen = np.flatnonzero(least < nearest), 0
        while len(unsure) and seen < len(radii):
            ranks = range(seen + 1, min(2 * seen + 1, len(radii)) + 1)
            gap, index = tree.query(homes[unsure], list(ranks))  # pyright: ignore[reportArgumentType]
            nearest[unsure] = np.minimum(nearest[unsure], (gap - radii[index]).min(axis=1))
            sure = gap[:, -1] - radii.max() >= nearest[unsure]  # pyright: ignore[reportIndexIssue]
            unsure, seen = unsure[~sure & (nearest[unsure] > 0)], ranks[-1]
    return np.maximum(nearest, 0)


def _posts(
    homes: Points,
) -> tuple[Points, Int[np.ndarray, " points"], Float[np.ndarray, " points"]]:
    """A coarse grid, each home's point on it, and the way there. These rule out most searches."""
    side = math.isqrt(len(homes) // _HOMES_A_POST) + 1
    east, north = (np.linspace(axis.min(), axis.max() + 1, side + 1) for axis in homes.T)
    steps = np.array([east[1] - east[0], north[1] - north[0]])
    column, row = np.rint((homes - [east[0], north[0]]) / steps).astype(int).T
    posts = np.stack(np.meshgrid(east, north), axis=-1).reshape(-1, 2)
    slack = np.hypot(homes[:, 0] - east[column], homes[:, 1] - north[row])
    return posts, row * (side + 1) + column, slack


class Homes(NamedTuple):
    """Where people live, and how far that is from protected land. Every zone has some."""

    zone: Int[np.ndarray, " points"]
    place: Points
    distance: Float[np.ndarray, " points"]

    def beside(self, centres: Points, area: np.ndarray) -> "Homes":
        """The same homes, once these parcels are protected too."""
        return self._replace(distance=distance_to(self.place, centres, area, self.distance))

    def mean_distance(self) -> Float[np.ndarray, " zones"]:
        return np.bincount(self.zone, self.distance) / np.bincount(self.zone)

    def access(self, farthest: float) -> Float[np.ndarray, " zones"]:
        """O^p: one beside protected land, and zero at a mean distance of `farthest` or more."""
        return np.maximum(1 - self.mean_distance() / farthest, 0)
