"""Covariances that fall with distance."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.linalg.dense import cholesky
from jaxland.core.shapes import check_shapes


def exponential_covariance(
    distance: Float[Array, "*shape"], sigma: Float[ArrayLike, ""], length: Float[ArrayLike, ""]
) -> Float[Array, "*shape"]:
    """The covariance sigma² exp(-distance / length), valid on the plane and on the sphere.

    Args:
        distance: The distances between points, of any shape and in any unit.
        sigma: The standard deviation at each point: one number.
        length: The distance at which the correlation falls to 1/e: one number, in the same unit.

    Returns:
        The covariances, in the shape of `distance`.
    """
    check_shapes("exponential_covariance", sigma=(sigma, " | 1"), length=(length, " | 1"))
    return jnp.square(sigma) * jnp.exp(distance * (-1 / jnp.asarray(length)))


def correlation_root(
    correlation: Float[Array, "n n"], jitter: float | None = None
) -> Float[Array, "n n"]:
    """The lower Cholesky factor of a correlation matrix, even when some points coincide.

    `jitter` is added to the diagonal. It defaults to the dtype's epsilon to the power 2/3:
    4e-11 in float64 and 2e-5 in float32.
    """
    added = np.finfo(correlation.dtype).eps.item() ** (2 / 3) if jitter is None else jitter
    return cholesky(correlation + added * jnp.eye(len(correlation), dtype=correlation.dtype))
