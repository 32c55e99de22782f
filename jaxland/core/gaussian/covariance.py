"""Distances on the globe, and covariances that fall with distance."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.linalg.dense import cholesky

EARTH_RADIUS = {"us": 3958.7613, "metric": 6371.0088}


@jax.jit
def great_circle(
    first: Float[ArrayLike, "m 2"], second: Float[ArrayLike, "n 2"], radius: float
) -> Float[Array, "m n"]:
    """Distances between points given as (longitude, latitude) in degrees, in `radius`'s units."""
    a, b = jnp.asarray(first)[:, None], jnp.asarray(second)[None]
    half = jnp.sin(jnp.radians(a - b) / 2) ** 2
    shrink = jnp.cos(jnp.radians(a[..., 1])) * jnp.cos(jnp.radians(b[..., 1]))
    haversine = jnp.minimum(half[..., 1] + shrink * half[..., 0], 1)
    # The root has no derivative at zero, and a point's distance to itself would spread a NaN.
    same = haversine <= 0
    return 2 * radius * jnp.where(same, 0, jnp.arcsin(jnp.sqrt(jnp.where(same, 0.5, haversine))))


def exponential_covariance(
    distance: Float[Array, "*shape"], sigma: Float[ArrayLike, ""], length: Float[ArrayLike, ""]
) -> Float[Array, "*shape"]:
    """σ² exp(-distance / length), which is positive definite on the plane and on the sphere."""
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
