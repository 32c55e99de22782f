"""The centres, areas and outlines of shapes, given as GeoJSON or as well-known binary (WKB)."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from jaxland.errors import InputError

DEPTHS = {"Point": 0, "LineString": 1, "Polygon": 2}
"""For each type of geometry, how many lists its positions lie within."""
DEPTHS |= {f"Multi{kind}": depth + 1 for kind, depth in DEPTHS.items()}

_BATCH = 50_000
_MALFORMED = (ValueError, TypeError, LookupError, OverflowError, RuntimeError)
# Collections within collections, so deep that GEOS would overflow its stack and end the process.
_ENDLESS = re.compile(rb"(?s)(?:(?:\x01[\x04-\x07]\0\0.|\0.\0\0[\x04-\x07]).{4}){200}")


class Shapes(NamedTuple):
    """Centroids and areas are NaN for a shape that is None or empty."""

    centres: Float[np.ndarray, "shapes 2"]
    areas: Float[np.ndarray, " shapes"]
    outlines: Shaped[np.ndarray, " shapes"]
    """WKB for a shape that has an area, and None for any other."""


def measure(name: str, shapes: Iterable[Any], encoding: str) -> Shapes:
    """Read shapes, refusing any that is damaged.

    `encoding` is "wkb", "geojson", or the type of geometry whose GeoArrow coordinates these are.
    """
    from shapely.errors import ShapelyError

    def parsed(number: int, shape: Any) -> Any:
        try:
            if shape is None:
                return None
            if encoding == "wkb":
                return from_wkb(shape)
            return _geometry(
                shape if encoding == "geojson" else {"type": encoding, "coordinates": shape}
            )
        except (*_MALFORMED, ShapelyError):
            raise InputError(
                f"{name}: the shape of feature {number:,} is damaged, or is not made of "
                "points, lines or polygons. Repair it, or export it with straight edges."
            ) from None

    return measure_parsed(parsed(*each) for each in enumerate(shapes, 1))


@np.errstate(all="ignore")
def measure_parsed(remaining: Iterator[Any]) -> Shapes:
    """Of Shapely's geometries, which are too bulky to hold all at once."""
    import shapely

    found = [Shapes(np.zeros((0, 2)), np.zeros(0), np.zeros(0, object))]
    while batch := list(islice(remaining, _BATCH)):
        centres, areas = shapely.bounds(shapely.centroid(batch))[:, :2], shapely.area(batch)
        outlines = shapely.to_wkb(batch, output_dimension=2)
        outlines[~(np.isfinite(areas) & (areas > 0))] = None
        found.append(Shapes(centres, areas, outlines))
    return Shapes(*map(np.concatenate, zip(*found, strict=True)))


def from_wkb(content: bytes) -> Any:
    import shapely

    # Fixing closes an open ring, and gives None for what it cannot fix.
    if _ENDLESS.search(content) or (shape := shapely.from_wkb(content, on_invalid="fix")) is None:
        raise ValueError("not WKB")
    return shape


def _geometry(shape: Any) -> Any:
    from shapely import geometry

    if (kind := shape["type"]) == "GeometryCollection":
        return geometry.GeometryCollection([_geometry(each) for each in shape["geometries"]])
    coordinates = shape["coordinates"] or []
    return geometry.shape({"type": kind, "coordinates": _plane(coordinates, DEPTHS[kind])})


def _plane(nested: Any, depth: int) -> Any:
    """Only x and y. GeoArrow nests its lists as GeoJSON does, but names a position's parts."""
    if depth or nested == []:
        parts = [_plane(each, depth - 1) for each in nested]
        return parts * 3 if depth == 1 and len(parts) < 3 else parts  # A ring needs three.
    x, y = (nested["x"], nested["y"]) if isinstance(nested, dict) else (nested[0], nested[1])
    return np.nan if x is None else float(x), np.nan if y is None else float(y)
