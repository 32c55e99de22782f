"""One pass over the tiles: each adds to some totals, and has a result of its own."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxland.core.batching import batch_map

# A CPU is fastest with one tile in its cache, and a GPU with many in flight.
TILES_AT_ONCE = {"cpu": 1, "other": 32}


class Share(NamedTuple):
    """What a tile adds to a total: to the whole, or to these rows. Those past its end are lost."""

    values: Float[Array, "..."]
    rows: Int[Array, "..."] | None = None

    def added_to(self, total: Float[Array, "..."]) -> Float[Array, "..."]:
        if self.rows is None:
            return total + self.values.reshape(-1, *total.shape).sum(axis=0)
        if total.ndim == 1:
            return total.at[self.rows].add(self.values, mode="drop")
        # On a CPU, XLA adds whole rows in a slow loop, and single numbers in a quick one.
        count, width = total.shape
        places = jnp.minimum(self.rows, count)[..., None] * width + jnp.arange(width)
        return total.ravel().at[places].add(self.values, mode="drop").reshape(total.shape)


Kernel = Callable[[Any], tuple[tuple[Share, ...], Any]]


def tile_count(tiles: int) -> int:
    """How many tiles, with empty ones added, `over_tiles` can share out evenly."""
    multiple = jax.device_count() * _at_once()
    return -(-tiles // multiple) * multiple


def over_tiles(
    kernel: Kernel, members: PyTree, shapes: tuple[tuple[int, ...], ...]
) -> tuple[tuple[Array, ...], PyTree]:
    """The totals of the tiles' shares, which have these shapes, and the tiles' stacked results."""
    leaves = jax.tree.leaves(members)
    count, dtype = len(leaves[0]), jnp.result_type(*(x for x in leaves if x.dtype.kind == "f"))
    devices = math.gcd(count, jax.device_count())
    width = math.gcd(count // devices, _at_once())

    def add(totals: tuple[Array, ...], some: PyTree) -> tuple[tuple[Array, ...], PyTree]:
        shares, results = (kernel if width == 1 else jax.vmap(kernel))(some)
        return tuple(map(Share.added_to, shares, totals)), results

    def sweep(own: PyTree) -> tuple[tuple[Array, ...], PyTree]:
        return jax.lax.scan(add, tuple(jnp.zeros(shape, dtype) for shape in shapes), own)

    axes = (devices, count // devices // width) + (width,) * (width > 1)
    dealt = jax.tree.map(lambda leaf: leaf.reshape(*axes, *leaf.shape[1:]), members)
    totals, results = batch_map(sweep, dealt, chunk=1)
    results = jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[len(axes) :]), results)
    return tuple(total.sum(axis=0) for total in totals), results


def _at_once() -> int:
    return TILES_AT_ONCE.get(jax.default_backend(), TILES_AT_ONCE["other"])


def transposed(matrix: Float[Array, "m n"]) -> Float[Array, "n m"]:
    """A real copy. On a CPU, XLA multiplies by a transposed left factor at half the speed."""
    return jax.lax.optimization_barrier(matrix.T)
