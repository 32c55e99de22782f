"""One pass over the tiles: each adds to some totals, and has a result of its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

# A CPU is fastest with one tile in its cache, and a GPU with many in flight.
TILES_AT_ONCE = {"cpu": 1, "other": 32}


class Share(NamedTuple):
    """What a tile adds to a total: to the whole, or to these rows. Those past its end are lost."""

    values: Float[Array, "..."]
    rows: Int[Array, "..."] | None = None

    def added_to(self, total: Float[Array, "..."]) -> Float[Array, "..."]:
        if self.rows is None:
            return total + self.values.reshape(-1, *total.shape).sum(axis=0)
        return total.at[self.rows].add(self.values, mode="drop")


Kernel = Callable[[Any], tuple[tuple[Share, ...], Any]]


def over_tiles(
    kernel: Kernel, members: PyTree, shapes: tuple[tuple[int, ...], ...]
) -> tuple[tuple[Array, ...], PyTree]:
    """The totals of the tiles' shares, which have these shapes, and the tiles' stacked results."""
    first = jax.tree.map(lambda leaf: leaf[0], members)
    dtype = jnp.result_type(*(x for x in jax.tree.leaves(first) if x.dtype.kind == "f"))
    return _on_one_device(kernel, members, tuple(jnp.zeros(shape, dtype) for shape in shapes))


def _on_one_device(
    kernel: Kernel, members: PyTree, totals: tuple[Array, ...]
) -> tuple[tuple[Array, ...], PyTree]:
    count = len(jax.tree.leaves(members)[0])
    most = TILES_AT_ONCE.get(jax.default_backend(), TILES_AT_ONCE["other"])
    width = max(each for each in range(1, most + 1) if count % each == 0)

    def add(totals: tuple[Array, ...], some: PyTree) -> tuple[tuple[Array, ...], PyTree]:
        shares, results = (kernel if width == 1 else jax.vmap(kernel))(some)
        return tuple(map(Share.added_to, shares, totals)), results

    if width == 1:
        return jax.lax.scan(add, totals, members)
    grouped = jax.tree.map(lambda leaf: leaf.reshape(-1, width, *leaf.shape[1:]), members)
    totals, results = jax.lax.scan(add, totals, grouped)
    return totals, jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[2:]), results)


def transposed(matrix: Float[Array, "m n"]) -> Float[Array, "n m"]:
    """A real copy. On a CPU, XLA multiplies by a transposed left factor at half the speed."""
    return jax.lax.optimization_barrier(matrix.T)
