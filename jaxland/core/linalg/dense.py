"""Dense factorisations and solves that are safe under `vmap`.

On CPU, jaxlib 0.10 hands a batched LAPACK call to XLA's thread pool and blocks until it is done.
When as many such calls run at once as the pool has threads, which takes only two on a two-core
machine, the program hangs. These functions loop over a batch on CPU, and batch it elsewhere.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float


def looped_on_cpu(routine: Callable[..., Array]) -> Callable[..., Array]:
    """`routine`, which takes any leading axes, with a batching rule that avoids the hang."""

    @custom_vmap
    def call(*matrices: Array) -> Array:
        def looped(*stacks: Array) -> Array:
            flat = [stack.reshape(-1, *stack.shape[-2:]) for stack in stacks]
            return jax.lax.map(lambda one: routine(*one), flat).reshape(stacks[-1].shape)

        if matrices[0].ndim == 2:
            return routine(*matrices)
        return jax.lax.platform_dependent(*matrices, cpu=looped, default=routine)

    @call.def_vmap
    def batched(size: int, is_batched: list[bool], *matrices: Array) -> tuple[Array, bool]:
        if is_batched == [False, True]:  # One matrix and many right-hand sides: a single solve.
            columns = jnp.moveaxis(matrices[1], 0, -1)
            solved = call(matrices[0], columns.reshape(*columns.shape[:-2], -1))
            return jnp.moveaxis(solved.reshape(columns.shape), -1, 0), True
        stacks = [
            matrix if flag else jnp.broadcast_to(matrix, (size, *matrix.shape))
            for matrix, flag in zip(matrices, is_batched, strict=True)
        ]
        return call(*stacks), True

    return call


# LAPACK wants columns contiguous, which a symmetric matrix's transpose gives without a copy.
def _lower_root(a: Array) -> Array:
    return jax.lax.linalg.cholesky(a.mT, symmetrize_input=False)


_factor = looped_on_cpu(_lower_root)
_substitute = partial(jax.lax.linalg.triangular_solve, left_side=True, lower=True)
_forward = looped_on_cpu(_substitute)
_backward = looped_on_cpu(partial(_substitute, transpose_a=True))
_inverse_root = looped_on_cpu(
    lambda a: _substitute(_lower_root(a), jnp.zeros_like(a) + jnp.eye(a.shape[-1], dtype=a.dtype))
)
_inverse = looped_on_cpu(jnp.linalg.inv)
_eigenvectors = looped_on_cpu(lambda a: jnp.linalg.eigh(a)[1])


@jax.custom_jvp
def cholesky(symmetric: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower factor of a matrix already known to be symmetric, or NaN if it is not positive."""
    return _factor(symmetric)


@cholesky.defjvp
def _cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = cholesky(primals[0])
    white = solve_lower(root, solve_lower(root, tangents[0]).T)
    return root, root @ _lower_half(white)


@jax.custom_jvp
def whitener(symmetric: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """`invert_lower(cholesky(symmetric))`, in one loop over a batch where that would take two."""
    return _inverse_root(symmetric)


whitener.defjvps(lambda change, white, _: -_lower_half(white @ change @ white.T) @ white)


def _lower_half(symmetric: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return jnp.tril(symmetric, -1) + jnp.diag(jnp.diag(symmetric)) / 2


def solve_lower(
    root: Float[Array, "n n"], right: Float[Array, "n *k"], *, transposed: bool = False
) -> Float[Array, "n *k"]:
    """L⁻¹b, or L⁻ᵀb, for a factor L whose upper triangle is zero."""
    there, back = (_backward, _forward) if transposed else (_forward, _backward)
    solved = jax.lax.custom_linear_solve(
        lambda x: (root.T if transposed else root) @ x,
        right.reshape(len(right), -1),
        lambda _, b: there(root, b),
        lambda _, b: back(root, b),
    )
    return solved.reshape(right.shape)


@jax.custom_jvp
def invert(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    return _inverse(matrix)


invert.defjvps(lambda change, inverse, _: -inverse @ change @ inverse)


def invert_lower(root: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return solve_lower(root, jnp.eye(len(root), dtype=root.dtype))


def principal_axes(
    symmetric: Float[Array, "n n"],
) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """Eigenvalues, and eigenvectors as columns. Not for reverse-mode differentiation."""
    axes = _eigenvectors(symmetric)
    return jnp.sum(axes * (symmetric @ axes), axis=0), axes


def log_determinant(root: Float[Array, "n n"]) -> Float[Array, ""]:
    """The log determinant of a matrix, from its Cholesky factor."""
    return 2 * jnp.sum(jnp.log(jnp.diagonal(root)))
