"""Algebra on many small matrices at once.

The matrix axes come first and any others last, so that the processor's vector units run along
the long axis. Short sums are written out, which lets XLA fuse them with their neighbours; a call
to BLAS or LAPACK would cost more than the arithmetic. `jit` has the slow tracing done once.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxland.core.linalg.dense import invert

SHORT = 8


def total(array: Float[Array, "..."], axis: int = 0) -> Float[Array, "..."]:
    if array.shape[axis] > SHORT:
        return array.sum(axis)
    return functools.reduce(jnp.add, jnp.unstack(array, axis=axis))


def largest(array: Float[Array, "..."], axis: int = 0) -> Float[Array, "..."]:
    if array.shape[axis] > SHORT:
        return array.max(axis)
    return functools.reduce(jnp.maximum, jnp.unstack(array, axis=axis))


@jax.jit
def product(
    a: Float[Array, "m k *rest"], b: Float[Array, "k n *rest"]
) -> Float[Array, "m n *rest"]:
    if len(b) > SHORT:
        return jnp.einsum("mk...,kn...->mn...", a, b)
    return functools.reduce(jnp.add, (a[:, k, None] * b[k] for k in range(len(b))))


@jax.jit
def apply(a: Float[Array, "m n *rest"], x: Float[Array, "n *rest"]) -> Float[Array, "m *rest"]:
    return total(a * x, axis=1)


def diagonal_matrix(x: Float[Array, "n *rest"]) -> Float[Array, "n n *rest"]:
    on_diagonal = jnp.eye(len(x), dtype=bool).reshape(len(x), len(x), *[1] * (x.ndim - 1))
    return jnp.where(on_diagonal, x, 0)


@functools.partial(jax.jit, static_argnames="pivot")
def inverse(a: Float[Array, "n n *rest"], *, pivot: bool = True) -> Float[Array, "n n *rest"]:
    """By Gauss-Jordan elimination, or by LAPACK for more than `SHORT` rows.

    A diagonally dominant matrix needs no `pivot`.
    """
    size = len(a)
    if size > SHORT:
        return jnp.moveaxis(invert(jnp.moveaxis(a, (0, 1), (-2, -1))), (-2, -1), (0, 1))
    if size == 2:  # Cramer's rule is as accurate here, in a few operations.
        adjugate = jnp.stack([a[1, 1], -a[0, 1], -a[1, 0], a[0, 0]]).reshape(a.shape)
        return adjugate / (a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0])
    work = jnp.concatenate([a, diagonal_matrix(jnp.ones_like(a[0]))], axis=1)
    row = jnp.arange(size).reshape(size, *[1] * (a.ndim - 1))
    for column in range(size):
        lead = displaced = work[column]
        if pivot and column < size - 1:
            best = jnp.full(lead.shape[1:], column)
            for other in range(column + 1, size):
                larger = jnp.abs(work[other, 0]) > jnp.abs(lead[0])
                lead, best = jnp.where(larger, work[other], lead), jnp.where(larger, other, best)
            work = jnp.where(row == best, displaced, work)
        lead = lead[1:] / lead[0]  # The finished column is dropped.
        work = jnp.where(row == column, lead, work[:, 1:] - work[:, :1] * lead)
    return work


def solve(a: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Gauss-Jordan elimination with pivoting, as a loop: it compiles far faster than `inverse`."""
    row = jnp.arange(len(a))[:, None]

    def eliminate(column: Array, work: Array) -> Array:
        entries = jax.lax.dynamic_slice_in_dim(work, column, 1, 1, allow_negative_indices=False)
        best = jnp.argmax(jnp.where(row < column, -1, jnp.abs(entries)))
        lead, displaced = entry(work, best) / entry(entries, best), entry(work, column)
        rest = jnp.where(
            row == best, displaced - entry(entries, column) * lead, work - entries * lead
        )
        return jnp.where(row == column, lead, rest)

    return jax.lax.fori_loop(0, len(a), eliminate, jnp.hstack([a, right]))[:, len(a) :]


def entry(array: Float[Array, "..."], index: Array, axis: int = 0) -> Float[Array, "..."]:
    """`array[index]` along an axis, without the operations that allow for a negative index."""
    return jax.lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)
