"""Nested dissection of a graph whose nodes lie in the plane: the plan for a block Cholesky.

The plane is quartered again and again. The nodes on the cuts of each quartering form a block, and
so does each smallest piece. A block is tied only to the cuts around it, so all blocks of one depth
factor as a batch.
"""

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from jaxland.core.padding import padded_size

_LEAF = 40
# Each level compiles apart. Two halvings to a level halve that, for a little more arithmetic.
_HALVINGS = 2
_STRIDE, _USUAL_DEGREE = 32, 8  # Of a padded plan: its widths, and its entries for each node.


class Level(eqx.Module):
    """The blocks of one depth. A block's front is its own nodes and then those around it.

    Rows are padded with one past the last valid index.
    """

    own: Int[ArrayLike, "blocks own"]
    around: Int[ArrayLike, "blocks around"]
    in_parent: Int[ArrayLike, "blocks around"]
    """Where each node around a block lies in its parent's front."""
    edges: Int[ArrayLike, " entries"]
    slots: Int[ArrayLike, " entries"]
    """Where each of those edges' entries goes in the flattened (blocks, own, front) array.
    Padding points past its end."""


def dissect(
    points: Float[np.ndarray, "nodes 2"], edges: Int[np.ndarray, "edges 2"], *, padded: bool = False
) -> tuple[Level, ...]:
    """Plan a sparse Cholesky factorisation by nested dissection. Call it outside `jit`.

    The plan depends only on which entries are not zero, so it serves every matrix on that graph.

    Args:
        points: Where each node lies in the plane, (nodes, 2), in any unit. This affects only
            speed, which is best when edges join near neighbours.
        edges: The pairs of nodes that have an entry, (edges, 2), numbered from 0. List each once.
        padded: Whether similar graphs get plans of one shape, which share compiled code but take
            longer to run. The matrix may then have rows after the nodes', up to the next padded
            size. They take no part.

    Returns:
        The plan to give to `sparse_cholesky`: a pytree with an entry for each level, root first.
    """
    nodes, stride = (padded_size(len(points)), _STRIDE) if padded else (len(points), 1)
    depth = max(int(np.ceil(np.log2(nodes / _LEAF))), 0)
    level, block = _cut(points, edges, depth)
    depths = np.union1d(0, np.arange(depth, 0, -_HALVINGS))
    merged = depths[np.searchsorted(depths, level, side="right") - 1]
    level, block = merged, block >> (level - merged)
    tail, head = np.concatenate([edges, edges[:, ::-1]]).T
    levels, parent_front = [], np.empty((1, 0), int)
    for at in depths:
        inside = np.flatnonzero(level == at)
        own = _rows(block[inside], inside, 2**at, nodes, stride)
        leaving = (level[tail] >= at) & (level[head] < at)
        owner = block[tail[leaving]] >> (level[tail[leaving]] - at)
        ties = np.divmod(np.unique(owner * nodes + head[leaving]), nodes)
        around = _rows(*ties, 2**at, nodes, stride)
        front = np.hstack([own, around])
        mine = np.flatnonzero((level[tail] == at) & (level[head] <= at))
        owner = block[tail[mine]]
        row, column = (
            _find(table, owner, end[mine], nodes) for table, end in ((own, tail), (front, head))
        )
        parent = np.arange(2**at)[:, None] * len(parent_front) // 2**at
        slots = (owner * own.shape[1] + row) * front.shape[1] + column
        entries = np.stack([mine % max(len(edges), 1), slots])
        if padded:
            spare = np.arange(-len(slots) % (_USUAL_DEGREE * own.size))
            entries = np.hstack([entries, [0 * spare, own.size * front.shape[1] + spare]])
        levels.append(Level(own, around, _find(parent_front, parent, around, nodes), *entries))
        parent_front = front
    return tuple(levels)


def _cut(points: np.ndarray, edges: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """Each node's depth in the tree, and its block's number at that depth."""
    level, block = np.full(len(points), depth), np.zeros(len(points), int)
    for at in range(depth):
        free = np.flatnonzero(level == depth)
        part, count = block[free], np.bincount(block[free], minlength=2**at)
        moments = [
            [np.bincount(part, axis**power, 2**at) for axis in points[free].T] for power in (1, 2)
        ]
        wider = np.argmax(np.array(moments[1]) * count - np.array(moments[0]) ** 2, axis=0)
        order = np.lexsort((points[free, wider[part]], part))
        rank = np.arange(len(free)) - (np.cumsum(count) - count)[part[order]]
        side = np.zeros(len(points), int)
        side[free[order]] = 2 * rank >= count[part[order]]
        edges = edges[(level[edges] == depth).all(axis=1)]
        crossing = edges[side[edges[:, 0]] != side[edges[:, 1]]]
        # Each crossing edge gives its busier end to the cut, which keeps the cut small.
        busy = 2 * np.bincount(crossing.ravel(), minlength=len(points)) + side
        level[crossing[np.arange(len(crossing)), busy[crossing].argmax(axis=1)]] = at
        block = np.where(level == depth, 2 * block + side, block)
    return level, block


def _rows(row: np.ndarray, entries: np.ndarray, rows: int, padding: int, stride: int) -> np.ndarray:
    """Entries gathered into the rows they belong to, whose width is a multiple of `stride`."""
    order, count = np.argsort(row, kind="stable"), np.bincount(row, minlength=rows)
    table = np.full((rows, max(count.max() + -count.max() % stride, 1)), padding)
    table[row[order], np.arange(len(row)) - (np.cumsum(count) - count)[row[order]]] = entries[order]
    return table


def _find(table: np.ndarray, row: np.ndarray, node: np.ndarray, padding: int) -> np.ndarray:
    """The column of each node in its row of the table, or the table's width if it is not there."""
    wanted, width = row * (padding + 1) + node, table.shape[1]
    if width == 0:
        return np.zeros_like(wanted)
    keys = (np.arange(len(table))[:, None] * (padding + 1) + table).ravel()
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where((keys[found] == wanted) & (node < padding), found % width, width)
