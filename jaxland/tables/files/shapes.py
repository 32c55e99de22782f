"""The centres of shapes, given as GeoJSON geometries or as well-known binary (WKB)."""

import struct
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxland.errors import InputError

Path = tuple[Float[np.ndarray, "vertices 2"], int]
"""A run of vertices, and the sign of the area that it encloses."""

_OUTLINE, _HOLE, _OPEN = 1, -1, 0
_BATCH = 50_000
_MALFORMED = (ValueError, TypeError, LookupError, OverflowError, RecursionError, struct.error)


def centres(
    name: str, shapes: Iterable[Any], paths_of: Callable[[Any], Iterable[Path]]
) -> Float[np.ndarray, "shapes 2"]:
    """Each shape's centre of area or, if it has no area, the mean of its vertices.

    A shape that is None or empty has NaN.
    """

    def traced() -> Iterator[list[Path]]:
        for number, shape in enumerate(shapes, 1):
            try:
                yield [] if shape is None else [path for path in paths_of(shape) if len(path[0])]
            except _MALFORMED:
                raise InputError(
                    f"{name}: the shape of feature {number:,} is damaged, or is not made of "
                    "points, lines or polygons. Repair it, or export it with straight edges."
                ) from None

    remaining = traced()
    batches = iter(lambda: list(islice(remaining, _BATCH)), [])
    return np.concatenate([np.zeros((0, 2)), *map(_centres_of, batches)])


def geojson_paths(geometry: Any) -> Iterator[Path]:
    """The paths of a parsed GeoJSON geometry."""
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from geojson_paths(member)
        return
    coordinates = geometry["coordinates"] or []
    if kind in ("Point", "LineString", "Polygon"):
        kind, coordinates = f"Multi{kind}", [coordinates] if coordinates else []
    if kind == "MultiPolygon":
        for rings in coordinates:
            for at, ring in enumerate(rings):
                yield _vertices(ring), _HOLE if at else _OUTLINE
    else:
        lines = {"MultiPoint": [coordinates], "MultiLineString": coordinates}[kind]
        yield from ((_vertices(line), _OPEN) for line in lines)


def wkb_paths(content: bytes) -> list[Path]:
    """The paths of a geometry in ISO or PostGIS binary, of any byte order and dimension."""
    paths: list[Path] = []
    _read_wkb(content, 0, paths)
    return paths


def _vertices(positions: Any) -> Float[np.ndarray, "vertices 2"]:
    # GeoArrow nests its lists as GeoJSON does, but names a position's parts.
    pairs = [(p["x"], p["y"]) if isinstance(p, dict) else (p[0], p[1]) for p in positions]
    return np.array(pairs, dtype=float).reshape(len(pairs), 2)


def _read_wkb(content: bytes, at: int, paths: list[Path]) -> int:
    """Add the paths of the geometry that starts `at`, and return where it ends."""
    order = {0: ">", 1: "<"}[content[at]]
    at += 1

    def integer() -> int:
        nonlocal at
        at += 4
        return struct.unpack_from(order + "I", content, at - 4)[0]

    def path(vertices: int, sign: int) -> None:
        nonlocal at
        numbers = np.frombuffer(content, order + "f8", vertices * width, at)
        paths.append((numbers.reshape(vertices, width)[:, :2], sign))
        at += numbers.nbytes

    code = integer()
    # ISO counts heights and measures in the thousands; PostGIS flags them, and a system's number.
    extras, kind = divmod(code & 0xFFFF, 1000)
    width = (2, 3, 3, 4)[extras] + (code >> 30).bit_count()
    if code & 1 << 29:
        integer()
    if kind in (1, 2):
        path(1 if kind == 1 else integer(), _OPEN)
    elif kind == 3:
        for ring in range(integer()):
            path(integer(), _HOLE if ring else _OUTLINE)
    elif kind in (4, 5, 6, 7):
        for _ in range(integer()):
            at = _read_wkb(content, at, paths)
    else:
        raise ValueError(kind)
    return at


@np.errstate(all="ignore")
def _centres_of(shapes: list[list[Path]]) -> Float[np.ndarray, "shapes 2"]:
    """The shoelace formula, for all the rings at once."""
    paths = [path for shape in shapes for path in shape]
    if not paths:
        return np.full((len(shapes), 2), np.nan)
    vertices = np.concatenate([vertices for vertices, _ in paths])
    lengths = np.array([len(vertices) for vertices, _ in paths])
    starts = np.cumsum(lengths) - lengths
    # From its ring's first vertex, a small parcel keeps its digits, and the ring closes itself.
    here = vertices - np.repeat(vertices[starts], lengths, axis=0)
    following = np.roll(here, -1, axis=0)
    cross = here[:, 0] * following[:, 1] - here[:, 1] * following[:, 0]
    area = np.add.reduceat(cross, starts)
    moment = np.add.reduceat((here + following) * cross[:, None], starts) / 3
    moment += area[:, None] * vertices[starts]
    sign = np.sign(area) * np.array([sign for _, sign in paths])
    owner = np.repeat(np.arange(len(shapes)), [len(shape) for shape in shapes])

    def total(of_paths: Float[np.ndarray, " paths"]) -> Float[np.ndarray, " shapes"]:
        return np.bincount(owner, of_paths, len(shapes))

    size, sums = total(sign * area), np.add.reduceat(vertices, starts)
    of_area = [total(sign * moment[:, axis]) / size for axis in (0, 1)]
    of_vertices = [total(sums[:, axis]) / total(lengths) for axis in (0, 1)]
    return np.where(size > 0, of_area, of_vertices).T
