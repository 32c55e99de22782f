"""Places as whole numbers on the Web Mercator plane, which is how base maps are drawn."""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from jaxland.report.map import packing
from jaxland.report.map.layer import Layer

WORLD = 2**30
"""The width of the plane. Its unit is under 4 cm."""
_EQUATOR_METRES = 40_075_017
_MOST_LATITUDE = 85

Points = Float[np.ndarray, "points 2"]


class Plane(NamedTuple):
    """Around a middle, so that a roll that crosses the date line stays in one piece."""

    longitude: float
    latitude: float

    @classmethod
    def around(cls, degrees: Points) -> Self:
        placed = degrees[np.isfinite(degrees).all(axis=1)]
        return cls(*np.quantile(placed, 0.5, axis=0, method="lower"))

    @property
    def metre(self) -> float:
        """Its length in the plane's units."""
        latitude = min(abs(self.latitude), _MOST_LATITUDE)
        return WORLD / _EQUATOR_METRES / np.cos(np.radians(latitude))

    def project(self, degrees: Points) -> Points:
        east = self.longitude + (degrees[:, 0] - self.longitude + 180) % 360 - 180
        north = np.radians(np.clip(degrees[:, 1], -_MOST_LATITUDE, _MOST_LATITUDE))
        turns = [east / 360, -np.arcsinh(np.tan(north)) / (2 * np.pi)]
        return WORLD * (0.5 + np.column_stack(turns))

    def to_degrees(self, points: Points) -> Points:
        x, y = (points / WORLD - 0.5).T
        return np.column_stack([360 * x, np.degrees(np.arctan(np.sinh(-2 * np.pi * y)))])


def located(layer: Layer) -> Points:
    """Each place's degrees. One with only a shape lies at its centre, and 0, 0 is nowhere."""
    points = np.where((layer.points == 0).all(axis=1, keepdims=True), np.nan, layer.points)
    if layer.shapes is not None:
        import shapely

        outlines, place = layer.shapes
        lacking = np.isnan(points[place]).any(axis=1)
        centres = shapely.centroid(shapely.from_wkb(outlines[lacking]))
        points[place[lacking]] = shapely.bounds(centres)[:, :2]
    return np.where(np.isnan(points).any(axis=1, keepdims=True), np.nan, points)


def dots(points: Points, plane: Plane) -> dict[str, Any]:
    """Each place's point, a radius that keeps it clear of the next, and the opening view."""
    is_placed = np.isfinite(points[:, 0])
    distinct, spot = np.unique(np.rint(points[is_placed]) @ [1, 1j], return_inverse=True)
    spots, radius = np.column_stack([np.real(distinct), np.imag(distinct)]), np.zeros(len(points))
    gaps = (
        KDTree(spots).query(spots, 2)[0][:, 1] if spots[1:].size else np.array([plane.metre * 20])
    )
    usual = np.median(gaps)
    # A few sizes are enough, and take little room.
    radius[is_placed] = usual / 2 * np.clip(np.floor(4 * gaps / usual) / 4, 0.5, 2)[spot]
    distance = np.hypot(*(spots - np.median(spots, axis=0)).T)
    near = spots[distance <= 4 * np.quantile(distance, 0.95, method="lower")]
    low, high = near.min(axis=0) - usual, near.max(axis=0) + usual
    return {
        "x": packing.numbers(points[:, 0] - np.rint(low[0])),
        "y": packing.numbers(points[:, 1] - np.rint(low[1])),
        "radius": packing.numbers(np.ceil(radius)),
        "home": np.rint([*low, *high]).tolist(),
        "world": WORLD,
    }


class Polygons(NamedTuple):
    """On the plane, in order of place."""

    parts: np.ndarray
    place: Int[np.ndarray, " parts"]

    @classmethod
    def of(cls, layer: Layer, plane: Plane) -> Self:
        import shapely

        assert layer.shapes is not None
        order = np.argsort(layer.shapes.place, kind="stable")
        parts, place = shapely.from_wkb(layer.shapes.outlines[order]), layer.shapes.place[order]
        while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
            parts, whole = shapely.get_parts(parts, return_index=True)
            place = place[whole]
        has_area = shapely.area(parts) > 0
        return cls(shapely.transform(parts[has_area], plane.project), place[has_area])

    def packed(self, tolerance: float) -> dict[str, Any]:
        """Rings, each a run of steps from corner to corner, true to about `tolerance` units."""
        import shapely

        simple = shapely.simplify(self.parts, tolerance, preserve_topology=False)
        # A sliver, such as an alley, would vanish.
        is_lost = shapely.is_empty(simple) | (shapely.get_type_id(simple) != 3)
        simple[is_lost] = shapely.simplify(self.parts[is_lost], tolerance)
        rings, part = shapely.get_rings(shapely.orient_polygons(simple), return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        is_open = np.append(ring[1:] == ring[:-1], False)  # A ring's last corner repeats its first.
        unit = max(int(tolerance / 2), 1)
        steps = np.diff(np.rint(corners[is_open] / unit), axis=0, prepend=0)
        return {
            "place": packing.numbers(np.diff(self.place[part], prepend=0)),
            "corners": packing.numbers(np.bincount(ring[is_open], minlength=len(rings))),
            "x": packing.numbers(steps[:, 0]),
            "y": packing.numbers(steps[:, 1]),
            "unit": unit,
        }
