"""The block Cholesky factorisation of a sparse precision matrix, with selected inversion."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Float, Int

from jaxland.core.linalg.dense import whitener
from jaxland.core.linalg.dissection import Level
from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError


class SparseFactor(eqx.Module):
    """The factorisation A = LLᵀ of a sparse matrix. Make one with `sparse_cholesky`.

    Attributes:
        levels: The plan from `dissect`.
        inverses: For each level, the inverses of L's diagonal blocks, (blocks, own, own).
        couplings: For each level, the transposed blocks of L below those, (blocks, own, around).
        nodes: The number of rows of A.
    """

    levels: tuple[Level, ...]
    inverses: tuple[Float[Array, "blocks own own"], ...]
    couplings: tuple[Float[Array, "blocks own around"], ...]
    nodes: int = eqx.field(static=True)

    @property
    def log_determinant(self) -> Float[Array, ""]:
        """The log determinant of A, a scalar."""
        diagonals = [jnp.diagonal(each, axis1=1, axis2=2).ravel() for each in self.inverses]
        return -2 * jnp.sum(jnp.log(jnp.concatenate(diagonals)))

    def gram(self, right: Float[Array, "nodes k"]) -> Float[Array, "k k"]:
        """The quadratic form BᵀA⁻¹B, at half the cost of a solve.

        Args:
            right: B, (nodes, k).

        Returns:
            BᵀA⁻¹B, (k, k).
        """
        white = jnp.concatenate([each.reshape(-1, right.shape[1]) for each in self._whiten(right)])
        return white.T @ white

    def solve(self, right: Float[Array, "nodes k"]) -> Float[Array, "nodes k"]:
        """Solve AX = B.

        Args:
            right: B, (nodes, k). Give a single vector as one column.

        Returns:
            X, (nodes, k).
        """
        solved = jnp.zeros_like(right)
        parts = zip(self.levels, self.inverses, self.couplings, self._whiten(right), strict=True)
        for level, inverse, coupling, white in parts:
            own = inverse.mT @ (white - coupling @ _take(solved, level.around))
            solved = solved.at[level.own].set(own, mode="drop")
        return solved

    def inverse_diagonal(self) -> Float[Array, " nodes"]:
        """The diagonal of A⁻¹, by Takahashi's recursion from the root down.

        Returns:
            The diagonal, (nodes,). If A is a precision matrix, these are the variances.
        """
        diagonal, front = jnp.zeros(self.nodes, self.inverses[0].dtype), None
        for level, inverse, coupling in zip(
            self.levels, self.inverses, self.couplings, strict=True
        ):
            if front is None:
                around = jnp.zeros((1, 1, 1), inverse.dtype)
            else:
                parents = jnp.repeat(front, len(inverse) // len(front), axis=0)
                around = jax.vmap(_submatrix)(parents, level.in_parent)
            slope = inverse.mT @ coupling
            cross = -slope @ around
            own = inverse.mT @ inverse - cross @ slope.mT
            front = jnp.block([[own, cross], [cross.mT, around]])
            diagonal = diagonal.at[level.own].set(jnp.diagonal(own, axis1=1, axis2=2), mode="drop")
        return diagonal

    def _whiten(self, right: Float[Array, "nodes k"]) -> list[Float[Array, "blocks own k"]]:
        check_shapes("SparseFactor", right=(right, f"{self.nodes} k"))
        whitened = []
        for level, inverse, coupling in zip(
            self.levels[::-1], self.inverses[::-1], self.couplings[::-1], strict=True
        ):
            whitened.append(inverse @ _take(right, level.own))
            right = right.at[level.around].subtract(coupling.mT @ whitened[-1], mode="drop")
        return whitened[::-1]


def sparse_cholesky(
    levels: tuple[Level, ...],
    diagonal: Float[Array, " nodes"],
    off_diagonal: Float[Array, " edges"],
) -> SparseFactor:
    """Factor a sparse positive definite matrix, on the graph that `dissect` planned.

    For n points with a few near neighbours each, time grows as n^1.5 and memory as n log n.

    Args:
        levels: The plan from `dissect`. Unless it is traced, too few entries for it are refused.
        diagonal: The matrix's diagonal, (nodes,).
        off_diagonal: Its entry at each edge, (edges,), in the order that `dissect` was given.

    Returns:
        The factor, which solves systems and gives the determinant and the inverse's diagonal.
    """
    check_shapes(
        "sparse_cholesky", diagonal=(diagonal, "nodes"), off_diagonal=(off_diagonal, "edges")
    )
    _check_fit(levels, len(diagonal), len(off_diagonal))
    inverses, couplings, passed_up = [], [], None
    for level in reversed(levels):
        (blocks, own), around = jnp.shape(level.own), jnp.shape(level.around)[1]
        rows = jnp.zeros(blocks * own * (own + around), diagonal.dtype)
        if jnp.size(level.edges):
            entries = off_diagonal[level.edges]
            rows = rows.at[level.slots].set(entries, mode="drop", unique_indices=True)
        rows = rows.reshape(blocks, own, own + around)
        rows += _take(diagonal, level.own, 1)[..., None] * jnp.eye(
            own, own + around, dtype=rows.dtype
        )
        rest = jnp.zeros((blocks, around, around), rows.dtype)
        if passed_up is not None:
            front = _assembled(*passed_up, blocks, own + around)
            rows, rest = rows + front[:, :own], front[:, own:, own:]
        inverse = jax.vmap(whitener)(rows[..., :own])
        coupling = inverse @ rows[..., own:]
        passed_up = rest - coupling.mT @ coupling, level.in_parent
        inverses.append(inverse)
        couplings.append(coupling)
    return SparseFactor(levels, tuple(inverses[::-1]), tuple(couplings[::-1]), len(diagonal))


def _check_fit(levels: tuple[Level, ...], rows: int, entries: int) -> None:
    """JAX would fill in whatever is missing. A traced plan cannot be looked at."""
    if any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(levels)):
        return
    padding = int(np.asarray(levels[0].around).max())  # Nothing else is around the root.
    nodes = sum(int((np.asarray(level.own) < padding).sum()) for level in levels)
    edges = 1 + max(int(np.asarray(level.edges).max(initial=-1)) for level in levels)
    if not nodes <= rows <= padding:
        raise InputError(f"sparse_cholesky: diagonal has {rows} entries, for {nodes} nodes.")
    if entries < edges:
        raise InputError(f"sparse_cholesky: off_diagonal has {entries} entries, for {edges} edges.")


def _assembled(
    updates: Float[Array, "children n n"],
    place: Int[ArrayLike, "children n"],
    blocks: int,
    size: int,
) -> Float[Array, "blocks size size"]:
    """Each block's front: the sum of its children's updates. Their padding adds zeros."""
    place = jnp.minimum(jnp.reshape(place, (blocks, -1, updates.shape[-1])), size - 1)
    row = jnp.arange(blocks, dtype=place.dtype)[:, None, None] * size + place
    entry = row[..., None] * size + place[..., None, :]
    front = jnp.zeros(blocks * size**2, updates.dtype)
    front = front.at[entry.ravel()].add(updates.ravel(), mode="promise_in_bounds")
    return front.reshape(blocks, size, size)


def _take(array: Array, index: ArrayLike, padding: float = 0) -> Array:
    return array.at[index].get(mode="fill", fill_value=padding)


def _submatrix(symmetric: Float[Array, "n n"], index: ArrayLike) -> Float[Array, "m m"]:
    """Whole rows are taken twice, since XLA copies rows far faster than it picks entries."""
    padded = jnp.pad(symmetric, (0, 1))
    return padded.at[index].get(mode="promise_in_bounds").T.at[index].get(mode="promise_in_bounds")
