"""Files and data frames, told apart by their content and brought to one form."""

import glob
import hashlib
import io
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from python_calamine import CalamineError, CalamineWorkbook

from jaxland.errors import InputError, suggest
from jaxland.tables import limits
from jaxland.tables.cells.grid import Cells, as_column, cell_text, check_shape, columns_from_rows
from jaxland.tables.columns.headers import find_header
from jaxland.tables.files.decoding import ZIP_MARK, decode, read_bytes, unpack
from jaxland.tables.files.delimited import read_delimited
from jaxland.tables.files.geographic import is_json, read_geojson, split_shapes, with_centres
from jaxland.tables.files.shapes import centres
from jaxland.tables.reading import Reading

_XLS_MARK = b"\xd0\xcf\x11\xe0"
_FRAME = "data frame"


@runtime_checkable
class ArrowFrame(Protocol):
    """A frame that Arrow can read, such as one from polars."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Part = str | os.PathLike[str] | pd.DataFrame | ArrowFrame
Source = Part | Sequence[Part]
"""A path or a frame, or several as a list or as a pattern such as "sales/*.csv"."""


def name_parts(source: Source) -> list[tuple[str, Part]]:
    """Each file or frame of a source, with a name that tells it from the others."""
    listed = source if isinstance(source, list | tuple) else [source]
    parts = [part for each in listed for part in _matching(each)]
    if not 1 <= len(parts) <= limits.MAX_FILES:
        raise InputError(f"A table takes 1 to {limits.MAX_FILES:,} files, not {len(parts):,}.")
    paths = [part for part in parts if isinstance(part, Path)]
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError(f"A file is given twice among {', '.join(map(str, paths))}. Remove one.")
    names_differ = len({path.name for path in paths}) == len(paths)

    def name(number: int, part: Part) -> str:
        if isinstance(part, Path):
            return cell_text(part.name if names_differ else part)
        return f"{_FRAME} {number}" if parts[1:] else _FRAME

    return [(name(number, part), part) for number, part in enumerate(parts, 1)]


def load(name: str, part: Part, known: set[str], reading: Reading) -> tuple[str, Cells]:
    """A file's or frame's hash and cells. `known` holds the keys that mark a header row."""
    if isinstance(part, str | os.PathLike):
        content = read_bytes(part, limits.MAX_BYTES)
        with ThreadPoolExecutor(1) as beside:
            hashing = beside.submit(hashlib.sha256, content)
            cells = _from_file(name, unpack(content, name), known, reading)
        return hashing.result().hexdigest(), cells
    if isinstance(part, pd.DataFrame):
        cells = _from_frame(name, part)
    else:
        cells = _from_arrow(name, pa.table(part))
    digest = hashlib.sha256(repr(cells.headers).encode())
    for column in cells.columns:
        digest.update(pd.util.hash_pandas_object(column, index=False).to_numpy().tobytes())
    return digest.hexdigest(), cells


def _matching(part: Any) -> Sequence[Part]:
    """The part itself, or the files that it is a pattern for."""
    if isinstance(part, pd.DataFrame | ArrowFrame):
        return [part]
    if not isinstance(part, str | os.PathLike) or "\0" in str(part):
        raise InputError(f"A table is a path or a pandas or polars frame, not {part!r:.60}.")
    path = os.path.expanduser(part)  # noqa: PTH111 (Path's raises on an unknown user)
    if os.path.lexists(path) or not {"*", "?"} & set(path):
        return [Path(path)]
    found = map(Path, sorted(glob.glob(path.replace("[", "[[]"))))  # noqa: PTH207
    # Excel keeps a ~$ file beside each workbook that it has open.
    if files := [file for file in found if file.is_file() and not file.name.startswith("~$")]:
        return files
    raise InputError(f"No file matches {part}. Check the pattern.")


def _from_file(name: str, content: bytes, known: set[str], reading: Reading) -> Cells:
    try:
        if content.startswith(b"PAR1"):
            return _from_parquet(name, content)
        if content.startswith((ZIP_MARK, _XLS_MARK)):
            return _from_workbook(name, content, known, reading.sheet)
    except (pa.ArrowException, CalamineError, OSError, UnicodeError) as error:
        raise InputError(f"{name} is damaged or locked ({error}). Export it again.") from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported.
            raise
        raise InputError(f"{name} is damaged. Export it again.") from None
    text, guessed = decode(content, name, reading.encoding)
    cells = read_geojson(name, text) if is_json(text) else read_delimited(name, text, known)
    notes = [f"{name}: read as {guessed} text; --encoding names another."] if guessed else []
    return replace(cells, notes=(*notes, *cells.notes))


def _from_frame(name: str, frame: pd.DataFrame) -> Cells:
    check_shape(name, *frame.shape)
    is_shape = frame.dtypes.astype(str).to_numpy() == "geometry"
    if is_shape.any():  # It is from GeoPandas.
        shapes: Any = frame.iloc[:, int(is_shape.argmax())].array
        cells = _from_frame(name, pd.DataFrame(frame).iloc[:, np.flatnonzero(~is_shape)])
        crs = shapes.crs and shapes.crs.to_json()
        binary = (getattr(shape, "wkb", None) for shape in shapes)
        return with_centres(cells, centres(name, binary, "wkb"), crs)
    named_levels = [level for level in frame.index.names if level and level not in frame.columns]
    if named_levels:
        frame = frame.reset_index(named_levels)
    frame = frame.set_axis(pd.RangeIndex(2, len(frame) + 2))
    headers = [cell_text(header).strip() for header in frame.columns]
    return Cells(headers, [as_column(column) for _, column in frame.items()])


def _from_arrow(name: str, table: Any) -> Cells:
    table, points, crs = split_shapes(name, table)
    # Without this, a blank among long integer identifiers would round them all to floats.
    frame = table.replace_schema_metadata().to_pandas(types_mapper=_nullable_integer)
    cells = _from_frame(name, frame)
    return cells if points is None else with_centres(cells, points, crs)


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
    if sheet not in titles and not titles[1:]:
        sheet = None  # It was named for another of the job's workbooks.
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
    chosen = workbook.get_sheet_by_name(title)
    check_shape(name, *(last + 1 for last in chosen.end or (0, 0)))
    rows = chosen.to_python(skip_empty_area=False)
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
