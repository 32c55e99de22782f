"""Longitude and latitude from shapes or from projected coordinates."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.errors import InputError
from jaxland.tables.columns.roles import header_key
from jaxland.tables.columns.typed import Draft
from jaxland.tables.files.geographic import CENTRE

COORDINATES = ("longitude", "latitude")
_AXES = {
    "x": "x xcoord xcoordinate coordx pointx centroidx easting",
    "y": "y ycoord ycoordinate coordy pointy centroidy northing",
}
_CURE = "Name the system with --crs, such as --crs EPSG:2263."
_MARGIN_DEGREES = 1

Points = Float[np.ndarray, "2 rows"]


def add_coordinates(draft: Draft, declared: str | None, *, needed: bool) -> None:
    """Give the draft its coordinates in degrees, if it holds them in any form.

    Its own longitude and latitude come first, then its shapes, then x and y. Numbers that can be
    degrees are left alone, so one --crs serves a job whose other table has none.
    """
    pair = _find_pair(draft, needed)
    points = None if pair is None or _all_valid(draft, pair) else _numbers(draft, pair)
    draft.drop(CENTRE)
    if pair is None or points is None:
        return
    origin = "its shapes' centres" if pair == CENTRE else " and ".join(pair)
    crs = (declared if pair == CENTRE else None) or draft.reading.crs
    if not _are_projected(points):
        if pair == COORDINATES:
            return
        draft.note(f"read {origin} as longitude and latitude.")
    elif crs:
        points, about = _to_degrees(points, crs, draft.file)
        draft.note(f"converted {origin} {about}")
    else:
        doubt = f"{origin} are not in degrees. {_CURE}"
        if needed:
            raise InputError(f"{draft.file}: {doubt}")
        draft.note(doubt)
        return
    draft.drop(pair)
    for name, axis in zip(COORDINATES, points, strict=True):
        draft.add(name, pd.Series(axis, draft.rows))


def hint_for_coordinates(draft: Draft) -> str:
    """What to add to the message that a table has no longitude or latitude."""
    if all(_axis_columns(draft)):
        return f" Its x and y can serve. {_CURE} Degrees are EPSG:4326."
    return " Or take coordinates from another table with --join."


def _find_pair(draft: Draft, needed: bool) -> tuple[str, str] | None:
    for pair in (COORDINATES, CENTRE):
        if all(name in draft.written and draft.written[name].count() for name in pair):
            return pair
    xs, ys = _axis_columns(draft)
    if not (draft.reading.crs and xs and ys):
        return None
    if xs[1:] or ys[1:]:
        doubt = (
            f"the coordinates could be {' or '.join(xs)} and {' or '.join(ys)}. "
            "Choose with --column longitude=THEIRS and --column latitude=THEIRS."
        )
        if needed:
            raise InputError(f"{draft.file}: {doubt}")
        draft.note(doubt)
        return None
    return xs[0], ys[0]


def _axis_columns(draft: Draft) -> list[list[str]]:
    return [
        [name for name in draft.written if header_key(name) in keys.split()]
        for keys in _AXES.values()
    ]


def _all_valid(draft: Draft, pair: tuple[str, str]) -> bool:
    return pair == COORDINATES and not any(draft.unreadable(name).any() for name in pair)


def _numbers(draft: Draft, pair: tuple[str, str]) -> Points:
    return np.array([draft.numbers(name, draft.written[name]) for name in pair])


def _are_projected(points: Points) -> bool:
    size = np.abs(points).max(axis=0)
    return bool((size > 360).sum() > (size > 0).sum() / 2)


def _to_degrees(points: Points, crs: str, file: str) -> tuple[Points, str]:
    try:
        import pyproj
        from pyproj.exceptions import ProjError
    except ImportError:
        raise InputError(
            f"{file} has projected coordinates, and converting them needs pyproj. "
            "Install it with: pip install pyproj"
        ) from None
    try:
        system = pyproj.CRS(crs)
        transformer = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except (ProjError, ValueError):
        raise InputError(f"{file}: the system {crs[:60]!r} is unknown. {_CURE}") from None
    degrees = np.array(transformer.transform(points[0], points[1]))
    # 0, 0 stands for an unknown place in any system, and screening knows it by that.
    unknown = (points == 0).all(axis=0)
    degrees[:, unknown] = 0
    found = degrees[:, ~unknown & (np.abs(degrees) <= 180).all(axis=0)]
    if not found.size:
        raise InputError(f"{file}: its coordinates cannot be in {system.name}. {_CURE}")
    longitude, latitude = np.median(found, axis=1)
    about = f"from {system.name}; they lie around {longitude:.2f}, {latitude:.2f}."
    if not _covers(system.area_of_use, longitude, latitude):
        about += " That is outside the area the system is made for, so check --crs and its unit."
    return degrees, about


def _covers(area: Any, longitude: float, latitude: float) -> bool:
    if area is None:
        return True
    width = (area.east - area.west) % 360 or 360  # The area may cross the date line.
    across = (longitude - area.west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
    return across and area.south - _MARGIN_DEGREES <= latitude <= area.north + _MARGIN_DEGREES
