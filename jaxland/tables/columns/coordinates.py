"""Degrees from shapes or from projected coordinates, and lot sizes from shapes."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.errors import InputError
from jaxland.tables.cells.grid import Cells
from jaxland.tables.columns.roles import header_key
from jaxland.tables.columns.typed import ParsedFile
from jaxland.tables.columns.units import from_square_metres
from jaxland.tables.files.geographic import CENTRE

COORDINATES = ("longitude", "latitude")
_AXES = {
    "x": "x xcoord xcoordinate coordx pointx centroidx easting",
    "y": "y ycoord ycoordinate coordy pointy centroidy northing",
}
_CURE = "Name the system with --crs, such as --crs EPSG:2263."
_MARGIN_DEGREES = 1
_BATCH = 50_000
_RADIUS, _ECCENTRICITY = 6_378_137.0, 0.00669438  # Of WGS 84: in metres, and squared.
_STEPS = np.array([[0, 0], [1, 0], [0, 1]])[:, :, None]

Points = Float[np.ndarray, "2 rows"]


def add_coordinates(parsed: ParsedFile, declared: str | None, *, needed: bool) -> None:
    """Give the file its coordinates in degrees, if it holds them in any form.

    Its own longitude and latitude come first, then its shapes, then x and y. Numbers that can be
    degrees are left alone, so one --crs serves a job whose other table has none.
    """
    pair = _find_pair(parsed, needed)
    points = None if pair is None or _all_valid(parsed, pair) else _numbers(parsed, pair)
    parsed.drop(CENTRE)
    if pair is None or points is None:
        return
    origin = "its shapes' centres" if pair == CENTRE else " and ".join(pair)
    crs = (declared if pair == CENTRE else None) or parsed.reading.crs
    if not _are_projected(points):
        if pair == COORDINATES:
            return
        parsed.note(f"read {origin} as longitude and latitude.")
    elif crs:
        points, about = _to_degrees(points, crs, parsed.file)
        parsed.note(f"converted {origin} {about}")
    else:
        problem = f"{origin} are not in degrees. {_CURE}"
        if needed:
            raise InputError(f"{parsed.file}: {problem}")
        parsed.note(problem)
        return
    parsed.drop(pair)
    for name, axis in zip(COORDINATES, points, strict=True):
        parsed.add(name, pd.Series(axis, parsed.rows))


def add_lot_size(parsed: ParsedFile, cells: Cells) -> None:
    """The true area of each polygon, whatever its projection does to areas."""
    if cells.areas is None or not (cells.areas > 0).any():
        return
    points = np.array([cells.columns[cells.headers.index(name)] for name in CENTRE])
    area = cells.areas[parsed.rows].to_numpy()
    if _are_projected(points):
        if not (crs := cells.crs or parsed.reading.crs):
            return
        points, *moved = (_to_degrees(points + step, crs, parsed.file)[0] for step in _STEPS)
        east, north = (each - points for each in moved)
        area = area * np.abs(east[0] * north[1] - east[1] * north[0])
    latitude = np.radians(points[1])
    square_degree = np.radians(_RADIUS) ** 2 * (1 - _ECCENTRICITY) * np.cos(latitude)
    area = area * square_degree / (1 - _ECCENTRICITY * np.sin(latitude) ** 2) ** 2
    size = pd.Series(area * from_square_metres(parsed.reading.units), parsed.rows)
    parsed.add("lot_size", size.where(size > 0))
    parsed.blank_reasons["lot_size"] = pd.Series("the shape has no area", parsed.rows, "str")
    parsed.note("no column gives lot_size, so it is the area of each shape.")


def add_shapes(parsed: ParsedFile, cells: Cells) -> None:
    """Keep the polygons, in degrees. Any that cannot be placed cost a note, and no row."""
    if cells.outlines is None or not cells.outlines.count():
        return
    outlines = cells.outlines[parsed.rows].to_numpy(object, copy=True)
    centres = np.array([cells.columns[cells.headers.index(name)] for name in CENTRE])
    try:
        if _are_projected(centres):
            if not (crs := cells.crs or parsed.reading.crs):
                raise InputError(f"They are not in degrees. {_CURE}")
            centres = _to_degrees(centres, crs, parsed.file)[0]
            outlines = _outlines_in_degrees(outlines, crs)
        if all(name in parsed.values for name in COORDINATES):
            apart = np.abs(centres - [parsed.values[name] for name in COORDINATES]).max(axis=0)
            if pd.Series(apart).median() > _MARGIN_DEGREES:
                raise InputError("They lie far from its longitude and latitude. Check --crs.")
    except InputError as problem:
        parsed.note(f"its shapes are not kept. {problem}")
        return
    outlines[~((np.abs(centres[0]) <= 180) & (np.abs(centres[1]) <= 90))] = None
    parsed.shapes = outlines


def hint_for_coordinates(parsed: ParsedFile) -> str:
    """What to add to the message that a table has no longitude or latitude."""
    if all(_axis_columns(parsed)):
        return f" Its x and y can serve. {_CURE} Degrees are EPSG:4326."
    return " Or take coordinates from another table with --join."


def _find_pair(parsed: ParsedFile, needed: bool) -> tuple[str, str] | None:
    for pair in (COORDINATES, CENTRE):
        if all(name in parsed.written and parsed.written[name].count() for name in pair):
            return pair
    xs, ys = _axis_columns(parsed)
    if not (parsed.reading.crs and xs and ys):
        return None
    if xs[1:] or ys[1:]:
        problem = (
            f"the coordinates could be {' or '.join(xs)} and {' or '.join(ys)}. "
            "Choose with --column longitude=THEIRS and --column latitude=THEIRS."
        )
        if needed:
            raise InputError(f"{parsed.file}: {problem}")
        parsed.note(problem)
        return None
    return xs[0], ys[0]


def _axis_columns(parsed: ParsedFile) -> list[list[str]]:
    return [
        [name for name in parsed.written if header_key(name) in keys.split()]
        for keys in _AXES.values()
    ]


def _all_valid(parsed: ParsedFile, pair: tuple[str, str]) -> bool:
    return pair == COORDINATES and not any(parsed.unreadable(name).any() for name in pair)


def _numbers(parsed: ParsedFile, pair: tuple[str, str]) -> Points:
    return np.array([parsed.numbers(name, parsed.written[name]) for name in pair])


def _are_projected(points: Points) -> bool:
    size = np.abs(points).max(axis=0)
    return bool((size > 360).sum() > (size > 0).sum() / 2)


def _to_degrees(points: Points, crs: str, file: str) -> tuple[Points, str]:
    import pyproj
    from pyproj.exceptions import ProjError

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


def _outlines_in_degrees(outlines: np.ndarray, crs: str) -> np.ndarray:
    import pyproj
    import shapely

    transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)

    def convert(batch: np.ndarray) -> np.ndarray:
        moved = shapely.transform(
            shapely.from_wkb(batch), lambda xy: np.column_stack(transformer.transform(*xy.T))
        )
        moved[~np.isfinite(shapely.bounds(moved)).all(axis=1)] = None
        return shapely.to_wkb(moved)

    batches = np.array_split(outlines, len(outlines) // _BATCH + 1)
    return np.concatenate([convert(batch) for batch in batches])


def _covers(area: Any, longitude: float, latitude: float) -> bool:
    if area is None:
        return True
    width = (area.east - area.west) % 360 or 360  # The area may cross the date line.
    across = (longitude - area.west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
    return across and area.south - _MARGIN_DEGREES <= latitude <= area.north + _MARGIN_DEGREES
