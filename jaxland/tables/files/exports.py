"""Result tables for other programs. One with coordinates opens in QGIS.

A row is its polygon in `shapes`, which are WKB in degrees, and otherwise a point.
"""

import json
import math
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from jaxtyping import Shaped

from jaxland.tables.cells.grid import as_text
from jaxland.tables.columns.coordinates import COORDINATES
from jaxland.tables.older_pandas import is_text

_WKB_POINT = np.dtype([("little_endian", "u1"), ("kind", "<u4"), ("position", "<f8", 2)])
_TYPES = {1: "Point", 3: "Polygon", 6: "MultiPolygon", 7: "GeometryCollection"}
_BATCH = 50_000
_ROWS_A_SHEET = 2**20 - 1
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


Shapes = Shaped[np.ndarray, " rows"] | None


def has_coordinates(frame: pd.DataFrame, shapes: Shapes = None) -> bool:
    """Whether any row can be put on a map."""
    return shapes is not None or bool(np.isfinite(_points(frame)).all(axis=1).any())


def write_parquet(frame: pd.DataFrame, path: Path, shapes: Shapes = None) -> None:
    """Write the columns with their types, as GeoParquet if there are coordinates."""
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    if has_coordinates(frame, shapes) and "geometry" not in frame:
        geometry = _well_known(frame, shapes)
        about = {"geometry": {"encoding": "WKB", "geometry_types": _types(geometry)}}
        geo = {"version": "1.1.0", "primary_column": "geometry", "columns": about}
        table = table.append_column("geometry", pa.array(geometry, pa.binary()))
        table = table.replace_schema_metadata({"geo": json.dumps(geo)})
    with path.open("wb") as stream:
        pyarrow.parquet.write_table(table, stream)


def write_geojson(frame: pd.DataFrame, path: Path, shapes: Shapes = None) -> None:
    """Write a feature for each row, with no shape if the row has no coordinates."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    names = list(map(str, frame.columns))
    with path.open("w", encoding="utf-8") as stream:
        stream.write('{"type": "FeatureCollection", "features": [')
        for start in range(0, len(frame), _BATCH):
            batch = frame.iloc[start : start + _BATCH]
            rows = zip(*(_plain(column) for _, column in batch.items()), strict=True)
            places = _as_json(batch, None if shapes is None else shapes[start : start + _BATCH])
            for at, (row, place) in enumerate(zip(rows, places, strict=True)):
                properties = encode(dict(zip(names, row, strict=True)))
                feature = f'{{"type": "Feature", "geometry": {place}, "properties": {properties}}}'
                stream.write((",\n" if start + at else "\n") + feature)
        stream.write("\n]}\n")


def write_geopackage(frame: pd.DataFrame, path: Path, shapes: Shapes = None) -> None:
    """Write one layer, which is a plain table if there are no coordinates."""
    from pyogrio import raw
    from pyogrio.errors import DataLayerError, DataSourceError

    options: dict[str, Any] = {"geometry": None, "layer_options": {"FID": "feature_number"}}
    if has_coordinates(frame, shapes):
        types = _types(geometry := _well_known(frame, shapes))
        are_polygons = types == ["Polygon", "MultiPolygon"]
        options |= {
            "geometry": geometry,
            "geometry_type": types[-1] if are_polygons or not types[1:] else "Unknown",
            "promote_to_multi": are_polygons,
            "crs": "EPSG:4326",
        }
    columns = [_for_gdal(column) for _, column in frame.items()]
    with TemporaryDirectory() as folder:  # GDAL goes by the name, which must end in .gpkg.
        made = Path(folder, f"{path.stem if path.stem.isidentifier() else 'jaxland'}.gpkg")
        try:
            raw.write(made, field_data=columns, fields=list(map(str, frame)), **options)
        except (DataLayerError, DataSourceError) as error:
            raise OSError(None, str(error)) from None
        shutil.copyfile(made, path)


def write_workbook(frame: pd.DataFrame, path: Path, shapes: Shapes = None) -> None:
    """Write text as text, so that Excel keeps identifiers and runs nothing.

    Rows that one sheet cannot hold go on to the next. A sheet has no place for `shapes`.
    """
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _NOT_XML.sub("?", value))
        text.data_type = "s"
        return text

    workbook = Workbook(write_only=True)
    for start in range(0, max(len(frame), 1), _ROWS_A_SHEET):
        sheet = workbook.create_sheet(f"from row {start + 1}" if start else "jaxland")
        sheet.freeze_panes = "A2"
        sheet.append([cell(str(name)) for name in frame])
        part = frame.iloc[start : start + _ROWS_A_SHEET]
        for row in zip(*(_plain(column) for _, column in part.items()), strict=True):
            sheet.append(list(map(cell, row)))
    with path.open("wb") as stream:
        workbook.save(stream)


WRITERS: dict[str, Callable[..., None]] = {
    "parquet": write_parquet,
    "geojson": write_geojson,
    "xlsx": write_workbook,
    "gpkg": write_geopackage,
}


def _well_known(frame: pd.DataFrame, shapes: Shapes) -> np.ndarray:
    points = _well_known_points(frame)
    return points if shapes is None else np.where(pd.isna(shapes), points, shapes)


def _types(geometry: np.ndarray) -> list[str]:
    """The types among shapes, each of which begins with its byte order and its type."""
    starts = {shape[:5] for shape in geometry if shape}
    codes = {int.from_bytes(start[1:], "little" if start[0] else "big") for start in starts}
    return [_TYPES[code] for code in sorted(codes)]


def _as_json(frame: pd.DataFrame, shapes: Shapes) -> Iterator[str]:
    polygons: Any = [None] * len(frame)
    if shapes is not None:
        import shapely

        # GeoJSON wants outer rings to run anticlockwise.
        polygons = shapely.to_geojson(shapely.orient_polygons(shapely.from_wkb(shapes)))
    for polygon, (x, y) in zip(polygons, _points(frame).tolist(), strict=True):
        point = f'{{"type": "Point", "coordinates": [{x}, {y}]}}'
        yield polygon or (point if math.isfinite(x + y) else "null")


def _well_known_points(frame: pd.DataFrame) -> np.ndarray:
    """WKB, or None for a row with no coordinates."""
    points = np.ones(len(frame), _WKB_POINT)
    points["position"] = _points(frame)
    shapes = np.array(points.view(f"V{_WKB_POINT.itemsize}").tolist(), object)
    return np.where(np.isfinite(points["position"]).all(axis=1), shapes, None)  # pyright: ignore[reportArgumentType, reportCallIssue]


def _for_gdal(column: pd.Series) -> np.ndarray:
    if column.dtype.kind not in "biuf":
        return np.array(_plain(column), object)
    return column.to_numpy(float, na_value=np.nan) if column.hasnans else np.asarray(column)


def _points(frame: pd.DataFrame) -> np.ndarray:
    return frame.reindex(columns=list(COORDINATES)).to_numpy(float, na_value=np.nan)


def _plain(column: pd.Series) -> list[Any]:
    """JSON has no dates, and no number that is not finite."""
    if column.dtype.kind == "f":
        column = column.mask(np.isinf(column))
    elif column.dtype.kind not in "biu" and not is_text(column):
        column = as_text(column)
    return pa.array(column).to_pylist()
