"""Group rows into tiles of near neighbours. This runs on the host."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int, Shaped

from jaxland.core.latent.terms import Tile
from jaxland.core.padding import padded_size

ROWS = 128
NO_COLUMN = np.iinfo(np.int32).max


def bisect(
    points: Float[np.ndarray, "rows 2"],
    parts: int,
    weight: Float[np.ndarray, " rows"] | None = None,
) -> Int[np.ndarray, " rows"]:
    """Each point's part, from cutting the longer side into equal weights again and again.

    Points that coincide stay in their order. With no weights, sizes differ by at most one.
    """
    part, pending = np.zeros(len(points), int), [(np.arange(len(points)), 0, parts)]
    while pending:
        rows, first, count = pending.pop()
        if count == 1 or len(rows) < 2:
            part[rows] = first
            continue
        own, half = points[rows], count // 2
        lower, upper = np.quantile(own, [0.1, 0.9], axis=0)
        rows = rows[np.argsort(own[:, np.argmax(upper - lower)], kind="stable")]
        cut = len(rows) * half // count
        if weight is not None:
            passed = np.cumsum(weight[rows])
            cut = np.searchsorted(passed, passed[-1] * half / count)
        pending += [(rows[:cut], first, half), (rows[cut:], first + half, count - half)]
    return part


@dataclass(frozen=True)
class Tiling:
    """Where rows sit in tiles. A group of more rows than a tile holds fills several."""

    row: Int[np.ndarray, "tiles rows"]
    """-1 for padding."""
    group: Int[np.ndarray, " tiles"]

    @classmethod
    def of(cls, group: Int[np.ndarray, " all_rows"], rows: int = ROWS) -> "Tiling":
        order, count = np.argsort(group, kind="stable"), np.bincount(group)
        tiles = -(-count // rows)
        first_slot, first_row = rows * (np.cumsum(tiles) - tiles), np.cumsum(count) - count
        row = np.full(rows * tiles.sum(), -1)
        row[np.arange(len(group)) + (first_slot - first_row)[group[order]]] = order
        return cls(row.reshape(-1, rows), np.repeat(np.arange(len(count)), tiles))

    @classmethod
    def of_neighbours(
        cls, group: Int[np.ndarray, " all_rows"], points: Float[np.ndarray, "all_rows 2"]
    ) -> "Tiling":
        """As `of`, but a group that fills several tiles is cut on the map."""
        plain, part = cls.of(group), np.zeros(len(group), int)
        _, firsts, counts = np.unique(plain.group, return_index=True, return_counts=True)
        for first, count in zip(firsts, counts, strict=True):
            rows = plain.row[first : first + count]
            part[rows[rows >= 0]] = first + bisect(points[rows[rows >= 0]], count)
        return cls(cls.of(part).row, plain.group)

    @property
    def taken(self) -> Bool[np.ndarray, "tiles rows"]:
        return self.row >= 0

    def part(self, first: int, tiles: int) -> "Tiling":
        """These many tiles from the `first`, with empty ones past the end."""
        row, group = self.row[first : first + tiles], self.group[first : first + tiles]
        short = (0, tiles - len(row))
        return Tiling(np.pad(row, (short, (0, 0)), constant_values=-1), np.pad(group, short))

    def to_tiles(
        self, values: Shaped[np.ndarray, "all_rows *k"]
    ) -> Shaped[np.ndarray, "tiles rows *k"]:
        tiled = np.zeros(self.row.shape + values.shape[1:], values.dtype)
        tiled[self.taken] = values[self.row[self.taken]]
        return tiled

    def to_rows(
        self, tiled: Shaped[ArrayLike, "tiles rows *k"]
    ) -> Shaped[np.ndarray, "all_rows *k"]:
        return np.asarray(tiled)[self.taken][np.argsort(self.row[self.taken])]


def pack(
    column: Int[np.ndarray, "tiles rows entries"],
    values: Float[np.ndarray, "tiles rows entries"],
    features: Float[np.ndarray, "tiles rows features"],
    sites: Float[np.ndarray, "tiles rows kernels dimensions"],
    narrowest: int = 1,
) -> Tile:
    """Number each tile's columns from zero. An entry of zero claims no column.

    The design is most of a fit's memory, so it is kept in narrow types. Products with it are not.
    """
    values = values.astype(np.float32)
    slots, touched = np.zeros(column.shape, np.int16), []
    for tile, (own, used) in enumerate(zip(column, values != 0, strict=True)):
        distinct, slots[tile][used] = np.unique(own[used], return_inverse=True)
        touched.append(distinct)
    width = padded_size(max(narrowest, *map(len, touched)), 32)
    columns = np.full((len(column), width), NO_COLUMN, np.int32)
    for tile, distinct in enumerate(touched):
        columns[tile, : len(distinct)] = distinct
    return Tile(columns, slots, values, features, np.moveaxis(sites, 1, -1))  # pyright: ignore[reportArgumentType]
