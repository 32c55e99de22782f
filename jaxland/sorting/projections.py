"""Projections onto columns that may repeat each other, in NumPy or in JAX.

No shape depends on a rank, and the JAX forms go through the factorisations that are safe under
`vmap`. Callers scale their columns to one length first, so that units decide nothing.
"""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxland.core.linalg.dense import looped_on_cpu, principal_axes
from jaxland.core.namespaces import namespace
from jaxland.core.solvers.implicit import frozen

Matrix = Float[Any, "rows columns"]

_REPEATS = 1e-10
"""A column with less than this share of its length that is new repeats the others."""


def lengths(columns: Matrix) -> Float[Any, " columns"]:
    """Of each column, or one where it is all zero."""
    xp, squares = namespace(columns), (columns**2).sum(axis=0)
    return xp.sqrt(xp.where(squares > 0, squares, 1))


def pseudo_inverse(matrix: Matrix, least: float = 0.0) -> Matrix:
    """Singular values under `least` of the largest, or lost in rounding, count as zero."""
    xp, is_finite = namespace(matrix), namespace(matrix).isfinite(matrix).all()
    if not matrix.size:
        return matrix.T
    invert = _pseudo_inverse if xp is jnp else np.linalg.pinv
    inverse = invert(xp.where(is_finite, matrix, 0), _cutoff(matrix, least))
    return xp.where(is_finite, inverse, xp.nan)


def projected(columns: Float[Any, "rows *k"], onto: Matrix) -> Float[Any, "rows *k"]:
    scaled = onto / lengths(onto)
    return scaled @ (pseudo_inverse(scaled, _REPEATS) @ columns)


def basis(columns: Matrix) -> Matrix:
    """Orthonormal columns with the same span, and then zeros. It has no derivative."""
    xp, scaled = namespace(columns), frozen(columns / lengths(columns))
    scaled = xp.where(xp.isfinite(scaled), scaled, 0)
    return _looped_basis(scaled) if xp is jnp else _basis(scaled)


def least_eigenvalue(symmetric: Matrix) -> Float[Any, ""]:
    if namespace(symmetric) is jnp:
        return principal_axes(symmetric)[0].min()
    return np.linalg.eigvalsh(symmetric).min()


def _cutoff(matrix: Matrix, least: float) -> float:
    return max(least, 50 * float(np.finfo(matrix.dtype).eps))


def _basis(columns: Matrix) -> Matrix:
    axes, sizes, _ = namespace(columns).linalg.svd(columns, full_matrices=False)
    return axes * (sizes > _cutoff(columns, _REPEATS) * sizes[..., :1])[..., None, :]


_looped_basis = looped_on_cpu(_basis)


@cache
def _transposed_inverse(cutoff: float) -> Any:
    return looped_on_cpu(lambda matrix: jnp.linalg.pinv(matrix, rtol=cutoff).mT)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _pseudo_inverse(matrix: Matrix, cutoff: float) -> Matrix:
    return _transposed_inverse(cutoff)(matrix).T


@_pseudo_inverse.defjvp
def _pseudo_inverse_jvp(cutoff: float, primals: tuple, tangents: tuple) -> tuple[Matrix, Matrix]:
    """Golub and Pereyra's formula, which holds while the rank stays the same."""
    (matrix,), (change,) = primals, tangents
    inverse = _pseudo_inverse(matrix, cutoff)
    outside = change.T - (change.T @ matrix) @ inverse
    turned = change.T @ inverse.T @ inverse
    moved = inverse @ inverse.T @ outside - inverse @ change @ inverse
    return inverse, moved + turned - inverse @ matrix @ turned
