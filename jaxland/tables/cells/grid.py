"""A table as its file holds it: headers, and columns that are not yet checked."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Bool, Int

from jaxland.errors import InputError
from jaxland.tables import limits
from jaxland.tables.memory import check_memory

_TOTAL = re.compile(r"((grand|sub)[ -]?)?(totals?|totale|sum|summe|gesamt)\b[^a-z]*", re.IGNORECASE)
_NON_BREAKING = re.compile("[\u00a0\u2007\u202f]")
_BYTES_A_CELL = 40  # Its text and its value, and their copies as rows are set aside.

_Piece = tuple[Int[np.ndarray, " cells+1"], Int[np.ndarray, " bytes"]]
"""Some cells of text as Arrow holds them: where each begins, and the bytes of all."""


@dataclass(frozen=True)
class Cells:
    """Columns of float64 or of trimmed text, with blanks missing, indexed by spreadsheet row.

    `ragged` gives the reason for each row whose cells do not line up with the header.
    `point_by_default` says that 1,234 is a thousand and more unless the file shows otherwise.
    `crs` is the coordinate system that the file declares for its shapes, and `areas` are
    theirs, in that system's units. `outlines` are the polygons among them, as WKB, and
    `shapes_header` names the column that held them as text, if one did.
    """

    headers: list[str]
    columns: list[pd.Series]
    point_by_default: bool = True
    ragged: dict[int, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    crs: str | None = None
    areas: pd.Series | None = None
    outlines: pd.Series | None = None
    shapes_header: str | None = None

    @property
    def row_numbers(self) -> Int[np.ndarray, " rows"]:
        return self.columns[0].index.to_numpy() if self.columns else np.zeros(0, dtype=int)


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table past the limits, or too large for the memory."""
    if columns > limits.MAX_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns; the limit is {limits.MAX_COLUMNS:,}. Delete some."
        )
    if rows > limits.MAX_ROWS:
        raise InputError(f"{name} has {rows:,} rows; the limit is {limits.MAX_ROWS:,}. Split it.")
    cure = "Keep fewer rows or columns."
    check_memory(lambda count: count * columns * _BYTES_A_CELL, rows, f"rows of {name}", cure)


def cell_text(value: Any) -> str:
    """A cell of any type as text, with no ".0" after a whole number."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value) if value.is_integer() else value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value).encode(errors="replace").decode()


def as_text(column: pd.Series) -> pd.Series:
    """A column of any type as trimmed text, with blanks missing."""
    if column.dtype == object:
        column = column.map(cell_text)
    elif not isinstance(column.dtype, pd.StringDtype):
        codes, distinct = pd.factorize(column)
        labels = pd.array([cell_text(value) for value in distinct], dtype="str")
        column = pd.Series(labels.take(codes, allow_fill=True), index=column.index)
    return _without_empty(tidied(column.astype("str")))


def plain_label(label: str) -> str:
    """One spelling for text that looks alike: accents composed, and no non-breaking spaces."""
    return _NON_BREAKING.sub(" ", unicodedata.normalize("NFC", label))


def tidied(text: pd.Series) -> pd.Series:
    """Text as plain labels with no spaces around them. A cell that had nothing else is missing."""
    # As int8, all but ASCII are negative, so one pass says which of the two jobs there can be.
    lowest = min((data.min(initial=ord("~")) for _, data in text_pieces(text)), default=ord("~"))
    if lowest < 0:
        text = _with_plain_labels(text)
    if lowest <= ord(" ") and any(map(_has_loose_end, text_pieces(text))):
        return _without_empty(text.str.strip())
    return text


def _with_plain_labels(text: pd.Series) -> pd.Series:
    unusual = text[~text.str.isascii()].dropna().unique().tolist()
    changed = {each: plain for each in unusual if (plain := plain_label(each)) != each}
    return text.map(changed).astype("str").fillna(text) if changed else text


def holds_bytes(text: pd.Series, marks: Callable[[Int[np.ndarray, " n"]], np.ndarray]) -> bool:
    """Whether the text may hold a marked byte. That is far quicker to learn than in which cell."""
    return any(marks(data).any() for _, data in text_pieces(text))


def text_pieces(text: pd.Series) -> Iterator[_Piece]:
    """The text's own memory, a piece at a time."""
    for chunk in pa.table({"text": text})[0].cast(pa.large_string()).chunks:
        _, offsets, data = chunk.buffers()
        if len(chunk):
            edges = np.frombuffer(offsets, np.int64, len(chunk) + 1, 8 * chunk.offset)
            yield edges, np.frombuffer(data or b"", np.int8)


def _has_loose_end(piece: _Piece) -> bool:
    """Whether a cell may begin or end with a space. As int8, all but ASCII are negative."""
    edges, data = piece
    return len(data) > 0 and any(
        data.take(at, mode="clip").min() <= ord(" ") for at in (edges[:-1], edges[1:] - 1)
    )


def _without_empty(text: pd.Series) -> pd.Series:
    empty = text == ""
    return text.mask(empty) if empty.any() else text


def as_column(column: pd.Series) -> pd.Series:
    """A column of any type as float64 if that loses nothing, and otherwise as text."""
    if column.dtype == object:
        column = column.mask(column.map(lambda cell: isinstance(cell, str) and not cell))
        column = column.infer_objects()
    if column.dtype.kind in "iu" and (column.abs() > 2**53).any():
        return as_text(column)
    return column.astype("float64") if column.dtype.kind in "biuf" else as_text(column)


def columns_from_rows(rows: Sequence[Sequence[Any]], first_row: int, dtype: str) -> list[pd.Series]:
    """The columns of equally long rows, of which the first is number `first_row`."""
    index = pd.RangeIndex(first_row, first_row + len(rows))
    columns: Iterable[Sequence[Any]] = zip(*rows, strict=True)
    return [as_column(pd.Series(column, index=index, dtype=dtype)) for column in columns]


def without_margins(name: str, cells: Cells) -> Cells:
    """Leave out what is not data: empty rows, empty unnamed columns, totals and footnotes."""
    if not cells.columns:
        return cells
    is_data = np.zeros(len(cells.row_numbers), dtype=bool)
    for column in cells.columns:
        if not is_data.all():
            is_data |= column.notna().to_numpy()
    last = np.flatnonzero(is_data)[:-10:-1]
    is_data[np.searchsorted(cells.row_numbers, list(cells.ragged))] = True
    notes = []
    for position in last:
        filled = [cell for column in cells.columns if pd.notna(cell := column.iloc[position])]
        label = cell_text(filled[0])
        is_total = _TOTAL.fullmatch(label) and len(filled) < len(cells.columns)
        is_footnote = len(filled) == 1 and len(cells.columns) > 2 and _is_sentence(label)
        if not (is_total or is_footnote):
            break
        is_data[position] = False
        row = cells.row_numbers[position]
        notes.append(f"{name}: row {row} ({label[:40]!r}) is a total or a footnote, not data.")
    return replace(_select(cells, is_data), notes=(*cells.notes, *reversed(notes)))


def _is_sentence(text: str) -> bool:
    return len(text.split()) >= 3 or text.startswith("#") or ": " in text


def _select(cells: Cells, rows: Bool[np.ndarray, " rows"]) -> Cells:
    kept = [at for at, header in enumerate(cells.headers) if header or cells.columns[at].count()]
    columns = [cells.columns[at] for at in kept]
    if not rows.all():
        index = pd.Index(cells.row_numbers[rows])
        columns = [pd.Series(column.array[rows], index, copy=False) for column in columns]
    return replace(cells, headers=[cells.headers[at] for at in kept], columns=columns)
