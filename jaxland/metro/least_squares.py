"""The unshrunken estimator, in which each city's sales speak for it alone."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.linalg.dense import cholesky, solve_lower
from jaxland.metro.data import Data


@jax.jit
def unshrunken(data: Data, coefficients: Float[ArrayLike, " shared"]) -> Float[Array, "cities own"]:
    """Each city's least-squares departure from these shared coefficients.

    A term that a city's sales cannot tell from the terms before it does not depart at all.
    """
    residuals = data.shared[..., -1] - data.shared[..., :-1] @ coefficients
    pivots = jnp.diagonal(data.own, axis1=-2, axis2=-1)
    inverse = jnp.where(pivots > 0, 1 / jnp.where(pivots > 0, pivots, 1), 0)

    def substitute(effects: Array, term: Array) -> tuple[Array, None]:
        left = residuals[:, term] - jnp.sum(data.own[:, term] * effects, axis=-1)
        return effects.at[:, term].set(left * inverse[:, term]), None

    terms = jnp.arange(pivots.shape[-1])
    return jax.lax.scan(substitute, jnp.zeros_like(residuals), terms, reverse=True)[0]


def within_coefficients(data: Data) -> Float[Array, " shared"]:
    """Least squares with free effects for every city. What those absorb gets next to nothing."""
    lengths = jnp.diagonal(data.within) + jnp.sum(data.shared**2, axis=(0, 1))
    ridge = jnp.finfo(lengths.dtype).eps ** (2 / 3) * jnp.diag(lengths)
    factor = cholesky(data.within + ridge)
    return solve_lower(factor[:-1, :-1], factor[-1, :-1], transposed=True)
