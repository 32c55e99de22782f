"""Shapes in a column of a plain table, as well-known text (WKT) or hexadecimal WKB."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from jaxland.tables.cells.grid import Cells
from jaxland.tables.files.geographic import with_centres
from jaxland.tables.files.shapes import from_wkb, measure_parsed

_SAMPLE = 20
_WKT = re.compile(r"(?i)(?:SRID=(\d+);)?((?:MULTI)?(?:POLYGON|POINT) ?(?:ZM?|M)? ?\()")
# The byte order and the type, plain or with the marks of heights and of a system.
_WKB = re.compile(
    r"(?i)(?:\\x|0x)?((?:01(?:0[1346]0000[028a]0|e[9bce]030000)|00[028a]000000[1346])[0-9a-f]{32})"
)


def with_shapes_of_column(name: str, cells: Cells) -> Cells:
    """The cells with the shapes that one column holds, if any does. The largest are taken."""
    if cells.areas is not None:
        return cells
    lengths = {at: _length_of_shapes(column) for at, column in enumerate(cells.columns)}
    if not any(lengths.values()):
        return cells
    at = max(lengths, key=lengths.__getitem__)
    column, header, systems = cells.columns[at], cells.headers[at], set()
    shapes = measure_parsed(_parse(cell, systems) for cell in column)
    note = f"{name}: read {header!r} as shapes."
    if unread := column.count() - pd.Series(shapes.centres[:, 0]).count():
        note += f" {unread:,} of its cells hold none that can be read."
    crs = f"EPSG:{systems.pop()}" if len(systems) == 1 else None
    cells = with_centres(cells, shapes, crs)
    return replace(cells, shapes_header=header, notes=(*cells.notes, note))


def with_hexadecimal_shapes(column: pd.Series) -> pd.Series:
    """A column of binary WKB as text, which is all that cells can hold. Any other is left alone."""
    if column.dtype.kind not in "OS" or isinstance(column.dtype, pd.StringDtype):
        return column
    some = _sample(column)
    if not any(isinstance(cell, bytes) and _WKB.match(cell[:32].hex()) for cell in some):
        return column
    return column.astype(object).map(lambda cell: cell.hex() if isinstance(cell, bytes) else cell)


def _sample(column: pd.Series) -> list[Any]:
    return column.iloc[:: len(column) // _SAMPLE + 1].dropna().tolist()


def _length_of_shapes(column: pd.Series) -> int:
    """Of a sample of the column's cells, or 0 unless most of them are shapes."""
    some = [] if column.dtype == float else _sample(column)
    shapes = [cell for cell in some if _WKT.match(cell) or _WKB.match(cell)]
    return sum(map(len, shapes)) if 2 * len(shapes) > len(some) else 0


def _parse(cell: Any, systems: set[int]) -> Any:
    """None for a cell that holds no shape: the table may be of use without it."""
    import shapely
    from shapely.errors import ShapelyError

    if not isinstance(cell, str):
        return None
    try:
        if found := _WKT.match(cell):
            shape, system = shapely.from_wkt(cell[found.start(2) :], on_invalid="fix"), found[1]
        elif found := _WKB.match(cell):
            shape = from_wkb(bytes.fromhex(cell[found.start(1) :]))
            system = shapely.get_srid(shape)
        else:
            return None
    except (ValueError, RuntimeError, ShapelyError):
        return None
    systems.update([int(system)] if system else [])
    return shape
