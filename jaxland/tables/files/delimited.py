"""CSV and its kin: clean files through Arrow, and the rest row by row."""

import csv
import io
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from jaxland.errors import InputError
from jaxland.tables import limits
from jaxland.tables.cells.grid import Cells, check_shape, columns_from_rows, tidied
from jaxland.tables.files.header_row import HeaderSearch, Layout, find_header
from jaxland.tables.threads import map_threads

_SEPARATORS = ",;\t|"
_HEAD_BYTES = 2**17 - 1  # Just under the csv module's limit on a cell.
_BLOCK_BYTES = 2**22


def read_delimited(name: str, text: bytes, search: HeaderSearch) -> Cells:
    """The cells under the header row of decoded text."""
    separator, (above, headers, notes), header_lines = _find_layout(name, text, search)
    if _swallows_rows(headers, separator, len(headers)):
        raise _runaway_quote(name, above)
    start = 0
    for _ in range(header_lines):
        start = text.find(b"\n", start) + 1 or len(text)
    lines = _count_lines(text, start)
    check_shape(name, lines, len(headers))
    first_row = above + 1
    ragged: dict[int, str] = {}
    columns = _read_regular(
        text, start, separator, len(headers), range(first_row, first_row + lines)
    )
    if columns is None:
        rows = list(_read_rows(name, text[start:], separator, len(headers), first_row))
        ragged, padded = _align(rows, len(headers), first_row)
        if padded:
            notes.append(
                f"{name}: {len(padded):,} rows, the first being row {padded[0]}, stop short of "
                "the header; their last cells are read as blank."
            )
        columns = columns_from_rows(rows, first_row, "str")
    return Cells(headers, columns, separator == ",", ragged, tuple(notes))


def _find_layout(name: str, text: bytes, search: HeaderSearch) -> tuple[str, Layout, int]:
    """The separator, the layout, and the lines above the data."""
    head = text[:_HEAD_BYTES].decode(errors="ignore")
    layouts = []
    # Separators that never occur all give one layout, so the first of them speaks for the rest.
    absent = [separator for separator in _SEPARATORS if separator not in head]
    for separator in (each for each in _SEPARATORS if each not in absent[1:]):
        reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
        top = [(row, reader.line_num) for row in islice(reader, limits.MAX_TITLE_ROWS + 1)]
        layouts.append((find_header([row for row, _ in top], search.known)[1], separator, top))
    _, separator, top = max(layouts, key=lambda layout: layout[0])
    layout = search.layout(name, [row for row, _ in top])
    return separator, layout, top[layout.above - 1][1] if layout.above else 0


def _count_lines(text: bytes, start: int) -> int:
    data = np.frombuffer(text, np.uint8)

    def line_ends(part: np.ndarray) -> int:
        blocks = (part[at : at + 2**18] for at in range(0, len(part), 2**18))  # They stay in cache.
        return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)

    parts = np.array_split(data[start:], pa.cpu_count())
    return sum(map_threads(line_ends, parts)) + (not text.endswith(b"\n"))


def _read_regular(
    text: bytes, start: int, separator: str, width: int, rows: range
) -> list[pd.Series] | None:
    """The columns, if every line from `start` on is one whole row."""
    if start == len(text) or not width:
        return []
    quoted = text.find(b'"', start) >= 0
    if quoted and text.find(f'{separator} "'.encode(), start) >= 0:
        return None
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values=quoted
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != len(rows):
        return None
    frame = table.to_pandas().set_axis(pd.RangeIndex.from_range(rows))
    return map_threads(tidied, [column for _, column in frame.items()])


def _read_rows(
    name: str, body: bytes, separator: str, width: int, first_row: int
) -> Iterator[list[str]]:
    """The rows, refusing a quote that would swallow the ones after it."""
    # A quote that is never closed swallows this last empty row, and so is caught like any other.
    empty_row = f"\n{separator * width}".encode()
    lines = io.TextIOWrapper(io.BytesIO(body + empty_row), encoding="utf-8")
    number = first_row
    try:
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            if _swallows_rows(row, separator, width):
                raise _runaway_quote(name, number)
            yield row
            number += 1
    except csv.Error:
        raise _runaway_quote(name, number) from None


def _swallows_rows(row: list[str], separator: str, width: int) -> bool:
    return any("\n" in cell and cell.count(separator) >= width - 1 for cell in row)


def _runaway_quote(name: str, row: int) -> InputError:
    return InputError(
        f'{name}, row {row}: a quote (") opens a cell that runs on over the next rows, or a cell '
        f"is longer than {csv.field_size_limit():,} characters. Close or delete the quote, or "
        "shorten the cell."
    )


def _align(rows: list[list[str]], width: int, first_row: int) -> tuple[dict[int, str], list[int]]:
    """Bring the rows to one width. Returns the reasons for the ragged, and the rows padded.

    Some programs leave off a row's last blank cells. Where other rows spell theirs out, a short
    row has lost a cell that may have been anywhere.
    """
    omits_blanks = not any(len(row) == width and not row[-1] for row in rows)
    ragged, padded = {}, []
    for number, row in enumerate(rows, first_row):
        if len(row) == width:
            continue
        is_short = len(row) < width and any(map(str.strip, row))
        if is_short and omits_blanks:
            padded.append(number)
        elif is_short or any(map(str.strip, row[width:])):
            ragged[number] = f"the row has {len(row)} cells and the header has {width}"
        row[:] = row[:width] + [""] * (width - len(row))
    return ragged, padded
