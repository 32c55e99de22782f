"""A roll's places, shapes and addresses, kept among a run's arrays for its map and GIS files.

All are optional: a run that lacks them is drawn from its table of parcels alone.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Int, Shaped

from jaxland.tables.mapped import Mapped

Arrays = Mapping[str, np.ndarray]

_POINTS, _SHOWN_AS, _SHAPES, _TEXT = "map.points", "map.shown_as", "map.shapes", "map.text"
_NAMES = "map.names"
HIDDEN = -1


def stored(mapped: Mapped, shown_as: Int[np.ndarray, " rows"]) -> dict[str, np.ndarray]:
    """`shown_as` is the row whose figures each row shows, or `HIDDEN` for one not on the map."""
    arrays = {_POINTS: mapped.points, _SHOWN_AS: shown_as.astype(np.int32)}
    if pd.notna(mapped.shapes).any():
        arrays |= _packed(_SHAPES, pa.array(mapped.shapes, pa.large_binary()))
    for number, (_, column) in enumerate(mapped.texts.items()):
        arrays |= _packed(f"{_TEXT}.{number}", pa.array(column.astype("str"), pa.large_string()))
    return arrays | {_NAMES: np.array(list(mapped.texts), str)}


def restored(arrays: Arrays, parcels: pd.DataFrame) -> tuple[Mapped, Int[np.ndarray, " rows"]]:
    """What `stored` was given, for a run with this table of parcels."""
    count, shapes = len(parcels), shapes_of(arrays, parcels)
    shapes = np.full(count, None) if shapes is None else shapes
    if not _describe(arrays, parcels):
        points = parcels.reindex(columns=["longitude", "latitude"]).to_numpy(float, na_value=np.nan)
        return Mapped(points, shapes, pd.DataFrame(index=range(count))), np.arange(count)
    texts = {
        str(name): _unpacked(arrays, f"{_TEXT}.{number}", pa.large_string()).to_pandas()
        for number, name in enumerate(arrays[_NAMES])
    }
    return Mapped(arrays[_POINTS], shapes, pd.DataFrame(texts, range(count))), arrays[_SHOWN_AS]


def shapes_of(arrays: Arrays, parcels: pd.DataFrame) -> Shaped[np.ndarray, " rows"] | None:
    """Each row's polygon as WKB, if any row has one."""
    if _SHAPES not in arrays or not _describe(arrays, parcels):
        return None
    shapes = _unpacked(arrays, _SHAPES, pa.large_binary()).to_numpy(zero_copy_only=False)
    shapes[np.diff(arrays[f"{_SHAPES}.edges"]) == 0] = None
    return shapes


def _describe(arrays: Arrays, parcels: pd.DataFrame) -> bool:
    """Not if a user has filtered or sorted the table, when rows would get others' shapes."""
    return _SHOWN_AS in arrays and parcels.index.equals(pd.RangeIndex(len(arrays[_SHOWN_AS])))


def _packed(key: str, cells: Any) -> dict[str, np.ndarray]:
    """The cells' bytes end to end, and where each begins. A blank has none."""
    cells = pa.concat_arrays(getattr(cells, "chunks", [cells])).fill_null("")
    _, edges, data = cells.buffers()
    edges = np.frombuffer(edges, np.int64, len(cells) + 1)
    return {key: np.frombuffer(data or b"", np.uint8, edges[-1]), f"{key}.edges": edges}


def _unpacked(arrays: Arrays, key: str, kind: Any) -> Any:
    edges = arrays[f"{key}.edges"]
    buffers = [None, pa.py_buffer(edges), pa.py_buffer(arrays[key])]
    cells = pa.Array.from_buffers(kind, len(edges) - 1, buffers)
    cells.validate(full=True)
    return cells
