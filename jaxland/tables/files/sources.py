"""Files and data frames, told apart by their content and brought to one form."""

import glob
import hashlib
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from jaxland.errors import InputError
from jaxland.tables import limits
from jaxland.tables.cells.grid import Cells, cell_text, check_shape
from jaxland.tables.files import gis
from jaxland.tables.files.decoding import decode, read_bytes, unpack
from jaxland.tables.files.delimited import read_delimited
from jaxland.tables.files.foreign import refuse_foreign
from jaxland.tables.files.frames import from_arrow, from_frame
from jaxland.tables.files.geographic import is_json, read_geojson
from jaxland.tables.files.header_row import HeaderSearch
from jaxland.tables.files.stata import is_stata, read_stata
from jaxland.tables.files.workbooks import is_workbook, read_workbook
from jaxland.tables.reading import Reading

_FRAME = "data frame"


@runtime_checkable
class ArrowFrame(Protocol):
    """A frame that Arrow can read, such as one from polars."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Part = str | os.PathLike[str] | pd.DataFrame | ArrowFrame | Mapping[str, Any]
Source = Part | Sequence[Part]
"""A path, a frame or a dictionary of columns. Several are a list, or a pattern such as "*.csv"."""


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
    search = HeaderSearch(known, reading.steps("header"))
    if isinstance(part, str | os.PathLike):
        if files := gis.files_on_disk(name, Path(part)):
            digest = hashlib.sha256(b"".join(hashlib.sha256(x).digest() for x in files.values()))
            return digest.hexdigest(), gis.read_layer(name, files, search, reading)
        content = read_bytes(part, limits.MAX_BYTES)
        with ThreadPoolExecutor(1) as beside:
            hashing = beside.submit(hashlib.sha256, content)
            cells = _from_file(name, content, search, reading)
        return hashing.result().hexdigest(), cells
    is_pandas = isinstance(part, pd.DataFrame)
    cells = from_frame(name, part) if is_pandas else from_arrow(name, pa.table(part))
    digest = hashlib.sha256(repr(cells.headers).encode())
    for column in cells.columns:
        digest.update(pd.util.hash_pandas_object(column, index=False).to_numpy().tobytes())
    return digest.hexdigest(), cells


def _matching(part: Any) -> Sequence[Part]:
    """The part itself, or the files that it is a pattern for."""
    if isinstance(part, pd.DataFrame | ArrowFrame):
        return [part]
    if isinstance(part, Mapping):
        return [_from_columns(part)]
    if not isinstance(part, str | os.PathLike) or "\0" in str(part):
        raise InputError(f"A table is a path, a frame or a dict of columns, not {part!r:.60}.")
    path = os.path.expanduser(part)  # noqa: PTH111 (Path's raises on an unknown user)
    if os.path.lexists(path) or not {"*", "?"} & set(path):
        return [Path(path)]
    found = map(Path, sorted(glob.glob(path.replace("[", "[[]"))))  # noqa: PTH207
    # Excel keeps a ~$ file beside each workbook that it has open.
    if files := [file for file in found if file.is_file() and not file.name.startswith("~$")]:
        return files
    raise InputError(f"No file matches {part}. Check the pattern.")


def _from_columns(columns: Mapping[str, Any]) -> pd.DataFrame:
    arrays = {name: x if isinstance(x, pd.Series) else np.asarray(x) for name, x in columns.items()}
    shapes = {name: array.shape for name, array in arrays.items()}
    if len(set(shapes.values())) != 1 or any(len(shape) != 1 for shape in shapes.values()):
        raise InputError(f"A table's columns must all have one length, not {shapes!r:.200}.")
    lists = {name: x for name, x in columns.items() if isinstance(x, list)}
    return pd.DataFrame(arrays | lists)  # NumPy would turn a list's blanks into text.


def _from_file(name: str, content: bytes, search: HeaderSearch, reading: Reading) -> Cells:
    files = gis.files_in_zip(name, content)
    content = content if files else unpack(content, name)
    if files := files or gis.as_files(name, content):
        return gis.read_layer(name, files, search, reading)
    if content.startswith(b"PAR1"):
        try:
            return _from_parquet(name, content)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"{name} is damaged or locked ({error}). Export it again.") from None
    if is_stata(content):
        return read_stata(name, content)
    refuse_foreign(name, content)
    if is_workbook(content):
        return read_workbook(name, content, search, reading.sheet)
    text, guessed = decode(content, name, reading.encoding)
    cells = read_geojson(name, text) if is_json(text) else read_delimited(name, text, search)
    notes = [f"{name}: read as {guessed} text; --encoding names another."] if guessed else []
    return replace(cells, notes=(*notes, *cells.notes))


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
    return from_arrow(name, file.read(columns))
