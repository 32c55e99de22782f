"""Files and data frames, told apart by their content and brought to one form."""

import hashlib
import io
import os
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from python_calamine import CalamineError, CalamineWorkbook

from jaxland.errors import InputError, suggest
from jaxland.tables import limits
from jaxland.tables.cells import Cells, as_column, cell_text, check_shape, columns_from_rows
from jaxland.tables.delimited import read_delimited
from jaxland.tables.files import ZIP_MARK, read_bytes, unpack
from jaxland.tables.headers import find_header
from jaxland.tables.reading import Reading

_XLS_MARK = b"\xd0\xcf\x11\xe0"
_FRAME = "data frame"


@runtime_checkable
class ArrowFrame(Protocol):
    """A frame that Arrow can read, such as one from polars."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Source = str | os.PathLike[str] | pd.DataFrame | ArrowFrame


def load(source: Source, known: set[str], reading: Reading) -> tuple[str, str, Cells]:
    """The source's name, hash and cells. `known` holds the keys that mark a header row."""
    if isinstance(source, str | os.PathLike):
        name, content = Path(source).name, read_bytes(source, limits.MAX_BYTES)
        cells = _from_file(name, unpack(content, name), known, reading)
        return name, hashlib.sha256(content).hexdigest(), cells
    if isinstance(source, pd.DataFrame):
        cells = _from_frame(_FRAME, source)
    elif isinstance(source, ArrowFrame):
        cells = _from_arrow(_FRAME, pa.table(source))
    else:
        raise InputError(
            f"A table is a path or a pandas or polars frame, not a {type(source).__name__}."
        )
    digest = hashlib.sha256(repr(cells.headers).encode())
    for column in cells.columns:
        digest.update(pd.util.hash_pandas_object(column, index=False).to_numpy().tobytes())
    return _FRAME, digest.hexdigest(), cells


def _from_file(name: str, content: bytes, known: set[str], reading: Reading) -> Cells:
    try:
        if content.startswith(b"PAR1"):
            return _from_parquet(name, content)
        if content.startswith((ZIP_MARK, _XLS_MARK)):
            return _from_workbook(name, content, known, reading.sheet)
    except (pa.ArrowException, CalamineError, OSError, UnicodeError) as error:
        raise InputError(f"{name} is damaged or locked ({error}). Export it again.") from None
    return read_delimited(name, content, known, reading.encoding)


def _from_frame(name: str, frame: pd.DataFrame) -> Cells:
    check_shape(name, *frame.shape)
    named_levels = [level for level in frame.index.names if level and level not in frame.columns]
    if named_levels:
        frame = frame.reset_index(named_levels)
    frame = frame.set_axis(pd.RangeIndex(2, len(frame) + 2))
    headers = [cell_text(header).strip() for header in frame.columns]
    return Cells(headers, [as_column(column) for _, column in frame.items()])


def _from_arrow(name: str, table: Any) -> Cells:
    # Without this, a blank among long integer identifiers would round them all to floats.
    frame = table.replace_schema_metadata().to_pandas(types_mapper=_nullable_integer)
    return _from_frame(name, frame)


def _nullable_integer(arrow_type: Any) -> pd.ArrowDtype | None:
    return pd.ArrowDtype(arrow_type) if pa.types.is_integer(arrow_type) else None


def _from_parquet(name: str, content: bytes) -> Cells:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    layout = file.metadata
    check_shape(name, layout.num_rows, layout.num_columns)
    size = sum(layout.row_group(i).total_byte_size for i in range(layout.num_row_groups))
    if max(size, 8 * layout.num_rows * layout.num_columns) > limits.MAX_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {limits.MAX_BYTES:,} bytes. Cut it down."
        )
    columns = [column for column in file.schema_arrow.names if "__index_level_" not in column]
    return _from_arrow(name, file.read(columns))


def _from_workbook(name: str, content: bytes, known: set[str], sheet: str | None) -> Cells:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    titles = workbook.sheet_names
    if sheet is not None and sheet not in titles:
        raise InputError(f"--sheet: {name} has no sheet {sheet!r}. {suggest(sheet, titles)}")
    headers = {
        title: _find_sheet_header(workbook, title, known)
        for title in ([sheet] if sheet else titles)
    }
    best = max((score for _, score in headers.values()), default=(0, 0))
    candidates = [
        title for title, (_, score) in headers.items() if score[0] == best[0] and score[1]
    ]
    if len(candidates) > 1:
        raise InputError(
            f"{name}: the table could be on sheet {' or '.join(map(repr, candidates))}. "
            "Choose with --sheet."
        )
    if not candidates:
        return Cells([], [])
    title = candidates[0]
    position = headers[title][0]
    rows = workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
    check_shape(name, len(rows), len(rows[0]))
    return Cells(
        [cell_text(cell).strip() for cell in rows[position]],
        columns_from_rows(rows[position + 1 :], position + 2, "object"),
        notes=(f"{name}: read sheet {title!r}; --sheet names another.",) if titles[1:] else (),
    )


def _find_sheet_header(
    workbook: CalamineWorkbook, title: str, known: set[str]
) -> tuple[int, tuple[int, int]]:
    sheet = workbook.get_sheet_by_name(title)
    rows = sheet.to_python(skip_empty_area=False, nrows=limits.MAX_TITLE_ROWS + 1)
    return find_header([[cell_text(cell) for cell in row] for row in rows], known)
