"""Area effects at points that the fit did not include."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxland.core.gaussian.covariance import correlation_root, exponential_covariance
from jaxland.core.linalg.dense import solve_lower


def krige(
    effects: Float[Array, "draws areas"],
    sigma: Float[Array, ""],
    length: Float[Array, ""],
    among: Float[Array, "areas areas"],
    to_new: Float[Array, "areas new"],
) -> tuple[Float[Array, "draws new"], Float[Array, " new"]]:
    """The mean and standard deviation of a field at new points, given draws of it at the areas."""
    root = correlation_root(exponential_covariance(among, 1, length))
    weights = solve_lower(root, exponential_covariance(to_new, 1, length))
    mean = solve_lower(root, effects.T).T @ weights
    return mean, sigma * jnp.sqrt(jnp.maximum(1 - jnp.sum(weights**2, axis=0), 0))
