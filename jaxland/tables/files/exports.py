"""Result tables for other programs. One with coordinates opens in QGIS as points."""

import json
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from jaxland.tables.cells.grid import as_text
from jaxland.tables.columns.coordinates import COORDINATES
from jaxland.tables.older_pandas import is_text

_WKB_POINT = np.dtype([("little_endian", "u1"), ("kind", "<u4"), ("position", "<f8", 2)])
_BATCH = 50_000
_ROWS_A_SHEET = 2**20 - 1
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def has_coordinates(frame: pd.DataFrame) -> bool:
    """Whether any row can be put on a map."""
    return bool(np.isfinite(_points(frame)).all(axis=1).any())


def write_parquet(frame: pd.DataFrame, path: Path) -> None:
    """Write the columns with their types, as GeoParquet if there are coordinates."""
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    if has_coordinates(frame) and "geometry" not in frame:
        shapes = pa.array(_well_known_points(frame), pa.binary())
        about = {"geometry": {"encoding": "WKB", "geometry_types": ["Point"]}}
        geo = {"version": "1.1.0", "primary_column": "geometry", "columns": about}
        table = table.append_column("geometry", shapes)
        table = table.replace_schema_metadata({"geo": json.dumps(geo)})
    with path.open("wb") as stream:
        pyarrow.parquet.write_table(table, stream)


def write_geojson(frame: pd.DataFrame, path: Path) -> None:
    """Write a feature for each row: a point, or no shape if the row has no coordinates."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    names = list(map(str, frame.columns))
    with path.open("w", encoding="utf-8") as stream:
        stream.write('{"type": "FeatureCollection", "features": [')
        for start in range(0, len(frame), _BATCH):
            batch = frame.iloc[start : start + _BATCH]
            rows = zip(*(_plain(column) for _, column in batch.items()), strict=True)
            points = _points(batch)
            placed = np.isfinite(points.sum(axis=1))
            for at, (row, point) in enumerate(zip(rows, points.tolist(), strict=True)):
                shape = {"type": "Point", "coordinates": point} if placed[at] else None
                properties = dict(zip(names, row, strict=True))
                feature = {"type": "Feature", "geometry": shape, "properties": properties}
                stream.write((",\n" if start + at else "\n") + encode(feature))
        stream.write("\n]}\n")


def write_geopackage(frame: pd.DataFrame, path: Path) -> None:
    """Write one layer: of points, or a plain table if there are no coordinates."""
    from pyogrio import raw
    from pyogrio.errors import DataLayerError, DataSourceError

    options: dict[str, Any] = {"geometry": None, "layer_options": {"FID": "feature_number"}}
    if has_coordinates(frame):
        options |= {
            "geometry": _well_known_points(frame),
            "geometry_type": "Point",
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


def write_workbook(frame: pd.DataFrame, path: Path) -> None:
    """Write text as text, so that Excel keeps identifiers and runs nothing.

    Rows that one sheet cannot hold go on to the next.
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


WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    "parquet": write_parquet,
    "geojson": write_geojson,
    "xlsx": write_workbook,
    "gpkg": write_geopackage,
}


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
