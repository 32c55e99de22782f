"""The columns of a roll that its map shows: places, shapes, the address, and any asked for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxland.errors import named_in_errors
from jaxland.tables.cells.grid import Cells, as_text
from jaxland.tables.columns.coordinates import COORDINATES
from jaxland.tables.columns.reshaping import derived_name
from jaxland.tables.columns.roles import header_key
from jaxland.tables.columns.typed import ParsedFile
from jaxland.tables.mapped import Mapped

# Whole headers only, so that no owner's or mailing address passes for the parcel's. A bare
# "address" comes last: beside one of the others, it is where the bill is sent.
_ADDRESSES = (
    "siteaddress siteaddr situsaddress situsaddr situs propertyaddress propaddress propaddr "
    "parceladdress physicaladdress locationaddress propertylocation streetaddress fulladdress "
    "address addr"
)


def gather(parsed: ParsedFile, cells: Cells, asked: Sequence[str]) -> Mapped:
    """Cells are shown as the file has them, so a postcode keeps its leading zero."""
    names = {"address": name} if (name := _address(parsed)) else {}
    for spelling in asked:
        with named_in_errors(f"{parsed.file}: --map-column"):
            if (name := parsed.name_of(spelling)) not in names.values():
                names["address" if name == "address" and not names else name] = name
    texts = pd.DataFrame({key: _text(parsed, name) for key, name in names.items()}, parsed.rows)
    # A ragged row's cells have slipped, so its address could be an owner's name.
    texts.loc[parsed.rows.isin(list(cells.ragged))] = np.nan
    blank = np.full(len(parsed.rows), np.nan)
    points = np.column_stack([parsed.values.get(name, blank) for name in COORDINATES])
    shapes = np.full(len(blank), None) if parsed.shapes is None else parsed.shapes
    sources = [name for name, header in parsed.headers.items() if header == cells.shapes_header]
    return Mapped(points, shapes, texts.reset_index(drop=True), (*names.values(), *sources))


def _address(parsed: ParsedFile) -> str | None:
    chosen = [*parsed.reading.columns, *map(derived_name, parsed.reading.steps("derive"))]
    if "address" in chosen and "address" in parsed.written:
        return "address"
    by_key = {header_key(name): name for name in parsed.written}
    return next((by_key[key] for key in _ADDRESSES.split() if key in by_key), None)


def _text(parsed: ParsedFile, name: str) -> pd.Series:
    cells = parsed.written[name]
    return as_text(cells.round(6) if cells.dtype == float else cells)
