"""Result tables as Parquet and GeoJSON. One with coordinates opens in QGIS as points."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from jaxland.tables.cells.grid import as_text
from jaxland.tables.columns.coordinates import COORDINATES

_WKB_POINT = np.dtype([("little_endian", "u1"), ("kind", "<u4"), ("position", "<f8", 2)])
_BATCH = 50_000


def has_coordinates(frame: pd.DataFrame) -> bool:
    """Whether any row can be put on a map."""
    return bool(np.isfinite(_points(frame)).all(axis=1).any())


def write_parquet(frame: pd.DataFrame, path: Path) -> None:
    """Write the columns with their types, as GeoParquet if there are coordinates."""
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    if has_coordinates(frame) and "geometry" not in frame:
        points = np.ones(len(frame), _WKB_POINT)
        points["position"] = _points(frame)
        unplaced = ~np.isfinite(points["position"]).all(axis=1)
        shapes = pa.array(
            points.view(f"V{_WKB_POINT.itemsize}").tolist(), pa.binary(), mask=unplaced
        )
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


WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    "parquet": write_parquet,
    "geojson": write_geojson,
}


def _points(frame: pd.DataFrame) -> np.ndarray:
    return frame.reindex(columns=list(COORDINATES)).to_numpy(float, na_value=np.nan)


def _plain(column: pd.Series) -> list[Any]:
    """JSON has no dates, and no number that is not finite."""
    if column.dtype.kind == "f":
        column = column.mask(np.isinf(column))
    elif column.dtype.kind not in "biu" and column.dtype != "str":
        column = as_text(column)
    return pa.array(column).to_pylist()
