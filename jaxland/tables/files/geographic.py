"""GeoJSON and GeoParquet: a table of properties, and the centre of each feature's shape."""

import json
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from jaxland.errors import InputError
from jaxland.tables.cells.grid import Cells, as_column, cell_text, check_shape
from jaxland.tables.files.shapes import DEPTHS, Shapes, measure
from jaxland.tables.memory import check_memory

CENTRE = ("centre_of_shape_x", "centre_of_shape_y")
"""The headers under which the centres wait to become longitude and latitude."""

_VALUE = re.compile(r"[^\s\x1e]")
_PARSED_BYTES = 10  # For each byte of JSON, once it is Python's lists and floats.


def is_json(text: bytes) -> bool:
    """Whether decoded text opens a JSON object."""
    return bool(re.match(rb'[\s\x1e]*\{\s*"', text))


def read_geojson(name: str, text: bytes) -> Cells:
    """The features of a collection, or of a file with one on each line."""
    cure = "Keep fewer features, or export it as GeoParquet."
    check_memory(lambda size: _PARSED_BYTES * size, len(text), f"bytes in {name}", cure)
    collection = _parse(name, text)
    features = collection.get("features") if isinstance(collection, dict) else None
    if not isinstance(features, list) or not all(map(_is_feature, features)):
        raise InputError(
            f"{name} is JSON, but not a GeoJSON collection of features, each with the type "
            "Feature. Export it as GeoJSON."
        )
    records = [_properties(feature) for feature in features]
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_shape(name, len(records), len(keys))
    rows = pd.RangeIndex(2, len(records) + 2)
    columns = [pd.Series([each.get(key) for each in records], rows, object) for key in keys]
    cells = Cells([cell_text(key).strip() for key in keys], list(map(as_column, columns)))
    points = measure(name, (feature.get("geometry") for feature in features), "geojson")
    match collection:
        case {"crs": {"properties": {"name": str(crs)}}}:
            return with_centres(cells, points, crs)
    return with_centres(cells, points, None)


def split_shapes(name: str, table: Any) -> tuple[Any, Shapes | None, str | None]:
    """An Arrow table without its shapes, those shapes, and their system."""
    if (description := (table.schema.metadata or {}).get(b"geo")) is None:
        return table, None, None
    try:
        geo = json.loads(description)
        about = geo["columns"][geo["primary_column"]]
        shapes, encoding = table[geo["primary_column"]], about["encoding"].lower()
        kind = {each.lower(): each for each in ("wkb", *DEPTHS)}[encoding]
        boxes = [path[0] for path in about.get("covering", {}).get("bbox", {}).values()]
        spatial = {*geo["columns"], *boxes}
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise InputError(f"{name} has damaged GeoParquet metadata. Export it again.") from None

    points = measure(name, (shape.as_py() for shape in shapes), kind)
    crs = about.get("crs")
    rest = table.select([at for at, key in enumerate(table.column_names) if key not in spatial])
    return rest, points, crs if isinstance(crs, str | None) else json.dumps(crs)


def with_centres(cells: Cells, shapes: Shapes, crs: str | None) -> Cells:
    """The cells with two more columns. `crs` is the system that the file declares."""
    rows = cells.columns[0].index if cells.columns else pd.RangeIndex(2, len(shapes.areas) + 2)
    # Files of projected shapes often carry the default label, so it must not overrule --crs.
    is_default = crs and re.search(r'(CRS84|\b4326)"?[ }]*$', crs)
    return replace(
        cells,
        headers=[*cells.headers, *CENTRE],
        columns=[*cells.columns, *(pd.Series(axis, rows) for axis in shapes.centres.T)],
        areas=pd.Series(shapes.areas, rows),
        outlines=pd.Series(shapes.outlines, rows, object),
        crs=None if is_default else crs,
    )


def _parse(name: str, text: bytes) -> Any:
    """The file's one JSON value, or else its sequence of them as a collection."""
    source, decoder, values, at = text.decode(), json.JSONDecoder(), [], 0
    try:
        while start := _VALUE.search(source, at):
            value, at = decoder.raw_decode(source, start.start())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid GeoJSON ({error}). Export it again.") from None
    return {"features": values} if values[1:] or _is_feature(values[0]) else values[0]


def _is_feature(item: Any) -> bool:
    return (
        isinstance(item, dict)
        and item.get("type") == "Feature"
        and isinstance(item.get("properties"), dict | None)
    )


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties") or {}
    return {"id": feature["id"]} | properties if "id" in feature else properties
