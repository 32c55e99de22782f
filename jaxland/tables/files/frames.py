"""Frames of pandas, GeoPandas and Arrow, as cells."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxland.tables.cells.grid import Cells, as_column, cell_text, check_shape
from jaxland.tables.files.geographic import split_shapes, with_centres
from jaxland.tables.files.shape_columns import with_hexadecimal_shapes
from jaxland.tables.files.shapes import measure


def from_frame(name: str, frame: pd.DataFrame) -> Cells:
    check_shape(name, *frame.shape)
    is_shape = frame.dtypes.astype(str).to_numpy() == "geometry"
    if is_shape.any():  # It is from GeoPandas.
        shapes: Any = frame.iloc[:, int(is_shape.argmax())].array
        cells = from_frame(name, pd.DataFrame(frame).iloc[:, np.flatnonzero(~is_shape)])
        crs = shapes.crs and shapes.crs.to_json()
        binary = (getattr(shape, "wkb", None) for shape in shapes)
        return with_centres(cells, measure(name, binary, "wkb"), crs)
    named_levels = [level for level in frame.index.names if level and level not in frame.columns]
    if named_levels:
        frame = frame.reset_index(named_levels)
    frame = frame.set_axis(pd.RangeIndex(2, len(frame) + 2))
    headers = [cell_text(header).strip() for header in frame.columns]
    return Cells(headers, [as_column(with_hexadecimal_shapes(each)) for _, each in frame.items()])


def from_arrow(name: str, table: Any) -> Cells:
    table, points, crs = split_shapes(name, table)
    # Without this, a blank among long integer identifiers would round them all to floats.
    frame = table.replace_schema_metadata().to_pandas(types_mapper=_nullable_integer)
    cells = from_frame(name, frame)
    return cells if points is None else with_centres(cells, points, crs)


def _nullable_integer(arrow_type: Any) -> pd.ArrowDtype | None:
    return pd.ArrowDtype(arrow_type) if pa.types.is_integer(arrow_type) else None
