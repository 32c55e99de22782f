"""Shapefiles, GeoPackages, File Geodatabases and DBF tables, through GDAL.

GDAL can be led to other files and to servers by a name or by a file's content. So it sees only
copies, in a scratch folder, under names of ours, of files whose format has been checked.
"""

import io
import os
import re
import sqlite3
import struct
import warnings
import zipfile
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd

from jaxland.errors import InputError
from jaxland.tables import limits
from jaxland.tables.cells.grid import Cells, check_shape
from jaxland.tables.columns.roles import STANDARD, header_key
from jaxland.tables.files.decoding import DAMAGE, ZIP_MARK, check_size, read_bytes
from jaxland.tables.files.frames import from_frame
from jaxland.tables.files.geographic import with_centres
from jaxland.tables.files.header_row import HeaderSearch, find_header
from jaxland.tables.files.shapes import measure
from jaxland.tables.reading import Reading

Files = dict[PurePosixPath, bytes]


class _Layer(NamedTuple):
    path: Path
    options: dict[str, Any]


_OF_SHAPEFILES = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_OF_GEODATABASES = re.compile(r"a[0-9a-f]{8}\.gdbtabl[ex]")
_SHP_MARK, _SQLITE_MARK = b"\0\0\x27\x0a", b"SQLite format 3\0"
_DBF_MARK = re.compile(rb"(?s)[\x03\x04\x30\x31\x43\x83\x8b\xf5].[\0-\x0c][\0-\x1f].{3}\0")
_DBF_NAME_LENGTH = 10


def files_on_disk(name: str, path: Path) -> Files:
    """A Geodatabase's folder, or a Shapefile's parts. Empty for any other path."""
    is_part = path.suffix.lower() in _OF_SHAPEFILES and os.path.isfile(path)  # noqa: PTH113
    if not (is_part or os.path.isdir(path)):  # noqa: PTH112 (Path's can raise)
        return {}
    try:
        listed = (path.parent if is_part else path).iterdir()
        found = [x for x in listed if x.stem == path.stem or not is_part]
        suffixes = (".dbf", ".cpg") if path.suffix.lower() == ".dbf" else _OF_SHAPEFILES
        found = [x for x in found if x.suffix.lower() in suffixes or not is_part]
        sizes = {PurePosixPath(x.name): x.stat().st_size for x in found if x.is_file()}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    folder = path.parent if is_part else path
    return _gather(name, sizes, lambda member: read_bytes(folder / member, limits.MAX_BYTES))


def files_in_zip(name: str, content: bytes) -> Files:
    """The same from an archive. Empty for any other content."""
    if not content.startswith(ZIP_MARK):
        return {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            listed = (each for each in archive.infolist() if "__MACOSX" not in each.filename)
            members = {PurePosixPath(each.filename.replace("\\", "/")): each for each in listed}
            sizes = {path: each.file_size for path, each in members.items()}
            return _gather(name, sizes, lambda path: archive.read(members[path]))
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Copy or export it again.") from None


def as_files(name: str, content: bytes) -> Files:
    """The same for a format of one file, told by its content."""
    if content.startswith(_SQLITE_MARK) and content[68:70] == b"GP":
        return {PurePosixPath("layers.gpkg"): content}
    suffix = ".shp" if content.startswith(_SHP_MARK) else ".dbf" if _DBF_MARK.match(content) else ""
    return {PurePosixPath(f"table{suffix}"): content} if suffix else {}


def read_layer(name: str, files: Files, search: HeaderSearch, reading: Reading) -> Cells:
    """The layer that `reading.sheet` names, or else the one that looks most like the table."""
    from pyogrio import errors

    faults = errors.DataSourceError, errors.DataLayerError, sqlite3.Error, struct.error
    try:
        with TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            cells = _read(name, _lay_out(name, files, Path(folder), reading), search, reading)
    except InputError:
        raise
    except UnboundLocalError:  # pyogrio's, at a coordinate system that is not UTF-8.
        raise _damaged(name, "its coordinate system cannot be read") from None
    except (*faults, ValueError, LookupError) as error:
        cause = re.sub(r"\S*" + re.escape(os.sep) + r"\S*", "it", str(error))
        raise _damaged(name, cause[:200]) from None
    said = {str(each.message)[:200]: None for each in caught if each.category is RuntimeWarning}
    notes = [f"{name}: GDAL warns: {warning}" for warning in list(said)[:3]]
    return replace(cells, notes=(*cells.notes, *notes))


def _gather(name: str, sizes: dict[PurePosixPath, int], read: Callable[[Any], bytes]) -> Files:
    paths = [path for path in sorted(sizes) if _OF_GEODATABASES.fullmatch(path.name)]
    if len({path.parent for path in paths}) > 1:
        raise InputError(f"{name} holds several File Geodatabases. Unzip it and name one.")
    if not paths and any(path.suffix.lower() in (".shp", ".dbf") for path in sizes):
        paths = [path for path in sorted(sizes) if path.suffix.lower() in _OF_SHAPEFILES]
    if len(paths) > len(_OF_SHAPEFILES) * limits.MAX_LAYERS:
        raise _too_many_layers(name)
    check_size(sum(sizes[path] for path in paths), limits.MAX_BYTES, name)
    return {path: read(path) for path in paths}


def _lay_out(name: str, files: Files, folder: Path, reading: Reading) -> dict[str, _Layer]:
    """Write the copies. Returns each layer's title, with the keywords that open it."""
    from pyogrio import list_layers

    first = next(iter(files))
    if first.suffix == ".gpkg":
        (source := folder / "layers.gpkg").write_bytes(files[first])
        titles = _plain_tables(name, source)
    elif _OF_GEODATABASES.fullmatch(first.name):
        (source := folder / "layers.gdb").mkdir()
        for path, content in files.items():
            if path.suffix == ".gdbtable" and len(content) < int.from_bytes(
                content[24:32], "little"
            ):
                raise _damaged(name, f"its {path.name} is cut short")
            (source / path.name).write_bytes(content)
        titles = [str(title) for title, _ in list_layers(source)]
    else:
        return _shapefiles(name, files, folder, reading)
    if len(titles) > limits.MAX_LAYERS:
        raise _too_many_layers(name)
    return {title: _Layer(source, {"layer": title}) for title in titles}


def _plain_tables(name: str, source: Path) -> list[str]:
    """A view or a virtual table is a program, which could run for ever or name another file."""
    with closing(sqlite3.connect(f"{source.as_uri()}?immutable=1", uri=True)) as database:
        stored = {
            n for (n,) in database.execute("SELECT name FROM sqlite_master WHERE rootpage > 0")
        }
        computed = database.execute("SELECT name FROM sqlite_master WHERE type = 'view'").fetchall()
        if "gpkg_contents" not in stored or any(n.lower().startswith("gpkg") for (n,) in computed):
            raise _damaged(name, "it has no table of contents")
        if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise _damaged(name, " ".join(verdict.split()))
        kinds = "data_type IN ('features', 'attributes', 'aspatial')"
        listed = database.execute(f"SELECT table_name FROM gpkg_contents WHERE {kinds}")
        titles = [title for (title,) in listed if title in stored]
    if not titles:
        raise InputError(f"{name} has no stored layer. If it has a view, export that as a layer.")
    return titles


def _shapefiles(name: str, files: Files, folder: Path, reading: Reading) -> dict[str, _Layer]:
    layers = {}
    for number, stem in enumerate(dict.fromkeys(path.with_suffix("") for path in files)):
        parts = {p.suffix.lower(): x for p, x in files.items() if p.with_suffix("") == stem}
        if not parts.keys() & {".shp", ".dbf"}:
            continue
        _check_shapefile(name, parts)
        for suffix, content in parts.items():
            (folder / f"{number}{suffix}").write_bytes(content)
        source = folder / f"{number}{'.shp' if '.shp' in parts else '.dbf'}"
        encoding = reading.encoding or (None if ".cpg" in parts else _code_page(parts[".dbf"]))
        title = str(stem) if stem.name in layers else stem.name
        layers[title] = _Layer(source, {"encoding": encoding})
    return layers


def _check_shapefile(name: str, parts: dict[str, bytes]) -> None:
    """GDAL reads what there is of a file that was cut short."""
    if ".shp" in parts and (lacking := sorted({".shx", ".dbf"} - parts.keys())):
        raise InputError(
            f"{name} is a Shapefile without its {' and '.join(lacking)}. Keep all its parts in one "
            "folder under one name, or zip them together."
        )
    table = parts[".dbf"]
    rows, start, width = struct.unpack("<IHH", table[4:12])
    if not _DBF_MARK.match(table) or len(table) < start + rows * width:
        raise _damaged(name, "its DBF table is cut short")
    for suffix in (".shp", ".shx") if ".shp" in parts else ():
        content = parts[suffix]
        if not content.startswith(_SHP_MARK) or len(content) < 2 * int.from_bytes(content[24:28]):
            raise _damaged(name, f"its {suffix} is cut short")
    if ".shp" in parts and (shapes := (int.from_bytes(parts[".shx"][24:28]) - 50) // 4) != rows:
        raise _damaged(name, f"it has {shapes:,} shapes and {rows:,} rows")


def _code_page(table: bytes) -> str | None:
    """For a DBF table with no .cpg. None leaves it to the table's own header."""
    try:
        table[int.from_bytes(table[8:10], "little") :].decode()
    except UnicodeDecodeError:
        return None if table[29] else "cp1252"
    return "UTF-8"


def _read(name: str, layers: dict[str, _Layer], search: HeaderSearch, reading: Reading) -> Cells:
    from pyogrio import raw, read_info

    about = {
        title: read_info(path, **options, force_feature_count=True)
        for title, (path, options) in layers.items()
    }
    scores = {t: find_header([[*x["fields"], "shape"]], search.known)[1] for t, x in about.items()}
    if (title := search.choose(name, "layer", scores, reading.sheet)) is None:
        raise _damaged(name, "it has no layer")
    check_shape(name, about[title]["features"], len(about[title]["fields"]))
    described, _, shapes, columns = raw.read(
        layers[title].path, **layers[title].options, force_2d=True, datetime_as_string=True
    )
    headers = list(described["fields"])
    if about[title]["driver"] == "ESRI Shapefile":
        headers = [_in_full(header, [*STANDARD, *reading.columns.values()]) for header in headers]
    cells = from_frame(name, pd.DataFrame(dict(enumerate(columns))).set_axis(headers, axis=1))
    if (
        columns
        and len(columns[0]) < about[title]["features"]
        and about[title]["driver"] != "ESRI Shapefile"
    ):
        raise _damaged(name, "some of its rows cannot be read")  # A DBF counts its deleted rows.
    if shapes is not None:
        cells = with_centres(cells, measure(name, shapes, "wkb"), described["crs"])
    notes = [f"{name}: read layer {title!r}; --layer names another."] if len(layers) > 1 else []
    return replace(cells, notes=tuple(notes))


def _in_full(header: str, names: Iterable[str]) -> str:
    """DBF cuts a name at ten letters: neighborho."""
    if len(header) < _DBF_NAME_LENGTH:
        return header
    return next(
        (n for n in names if header_key(n[:_DBF_NAME_LENGTH]) == header_key(header)), header
    )


def _damaged(name: str, cause: str) -> InputError:
    return InputError(f"{name} is damaged ({cause}). Copy or export it again.")


def _too_many_layers(name: str) -> InputError:
    return InputError(f"{name} has over {limits.MAX_LAYERS} layers. Export the one that you need.")
