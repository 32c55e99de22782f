"""Sales, tiled in tiles, as the engine's observations."""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float

from jaxland.core.latent.passes import tile_count
from jaxland.core.latent.scoring import Observations
from jaxland.core.latent.terms import Tile
from jaxland.core.latent.tiling import NO_COLUMN, ROWS, Tiling, bisect
from jaxland.core.padding import padded_size
from jaxland.parcels.bases import Lots, evenly
from jaxland.parcels.layout import Layout

FEW_TILES, _TILES_AT_ONCE = 32, 256


def tile_sales(lots: Lots) -> Tiling:
    """Sales at one point are kept in the order of their parcels, so that blocks stay together."""
    order = np.argsort(lots.get("parcel", np.zeros(len(lots["size"]))), kind="stable")
    tiles, group = padded_size(-(-len(order) // ROWS), 1), np.empty(len(order), int)
    group[order] = bisect(lots["place"][order], tiles)
    return Tiling.of(group)


def evened(tiling: Tiling) -> Tiling:
    """With the empty tiles that give every device as many. They change no result."""
    return tiling.part(0, tile_count(max(len(tiling.row), 1)))


def observed_tiles(layout: Layout, lots: Lots, tiling: Tiling) -> Tile:
    """What sales alone touch is left to the noise, since no coefficient is kept for it."""
    count = len(tiling.row)
    parts = [
        layout.tiles(lots, tiling.part(first, min(_TILES_AT_ONCE, count - first)))
        for first in range(0, count, _TILES_AT_ONCE)
    ]
    width = max(int(np.sum(part.columns != NO_COLUMN, axis=1).max()) for part in parts)
    width = max(width, *(part.columns.shape[1] for part in parts))
    # The widest tile varies with every sale, and for a few tiles compiling costs more than width.
    width = padded_size(width, 128 if count <= FEW_TILES else 32)
    for at, part in enumerate(parts):
        columns = np.full((len(part.columns), width), NO_COLUMN, np.int32)
        columns[:, : part.columns.shape[1]] = part.columns
        reached = np.take_along_axis(columns, np.reshape(part.slots, (len(columns), -1)), axis=1)
        values = part.values * (reached < layout.size).reshape(part.values.shape)
        parts[at] = replace(part, columns=columns, values=values)
    # One field at a time, each freed once it is joined, since together they can be gigabytes.
    fields = [[getattr(part, name) for part in parts] for name in vars(parts[0])]
    del parts
    return Tile(*(jax.device_put(np.concatenate(fields.pop(0))) for _ in range(len(fields))))


def sample_of(tiling: Tiling, tiles: int) -> Tiling:
    some = evenly(len(tiling.row), tiles)
    return Tiling(tiling.row[some], tiling.group[some])


def observe(
    layout: Layout, rows: Lots, log_price: Float[np.ndarray, " rows"], tiling: Tiling
) -> Observations:
    columns = log_price - rows["offset"], np.ones(len(log_price), bool)
    columns += layout.noise_features(rows), rows["kind"]
    tiled = (jax.device_put(tiling.to_tiles(column)) for column in columns)
    return Observations(observed_tiles(layout, rows, tiling), *tiled)
