"""Draws for what no sale has shown: new areas, by kriging, and terms that a lot does not tell."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri

from jaxland.core.batching import batch_map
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


def kriged_draws(
    effects: Float[np.ndarray, "draws known"],
    sigma: Float[np.ndarray, " sets"],
    length: Float[np.ndarray, " sets"],
    distance: Float[np.ndarray, "known known+new"],
    noise: Float[np.ndarray, " draws"],
) -> Float[np.ndarray, "draws new"]:
    """Equation 11 of docs/joint.md. Each set of hyperparameters serves an equal run of draws."""
    by_set = effects.astype(float).reshape(len(sigma), -1, len(distance))
    mean, spread = map(np.asarray, _krige_sets(by_set, sigma, length, distance))
    return (mean + spread[:, None] * noise.reshape(len(sigma), -1, 1)).reshape(len(effects), -1)


def unknown_variance(
    unknown: Float[np.ndarray, "lots terms"], coefficients: Float[np.ndarray, "draws terms"]
) -> Float[np.ndarray, " lots"]:
    """From terms whose values have the variances `unknown`, and are independent of all else."""
    return unknown @ np.mean(coefficients**2, axis=0)


def coefficient_variance(
    design: Float[np.ndarray, "lots terms"], coefficients: Float[np.ndarray, "draws terms"]
) -> Float[np.ndarray, " lots"]:
    """The part of a log value's variance that grows as a lot's terms leave the sales' range."""
    covariance = np.atleast_2d(np.cov(coefficients, rowvar=False))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.sum(design @ covariance * design, axis=1)


def deviates(count: int, stream: int) -> Float[np.ndarray, " count"]:
    """Normal quantiles in a fixed order, so that no prediction depends on the other rows."""
    return np.random.RandomState(stream).permutation(ndtri((np.arange(count) + 0.5) / count))


@eqx.filter_jit
def _krige_sets(
    effects: Float[np.ndarray, "sets draws known"],
    sigma: Float[np.ndarray, " sets"],
    length: Float[np.ndarray, " sets"],
    distance: Float[np.ndarray, "known areas"],
) -> tuple[Float[Array, "sets draws new"], Float[Array, "sets new"]]:
    among, to_new = jnp.split(distance, [len(distance)], axis=1)

    def one_set(member: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        return krige(*member, among, to_new)

    return batch_map(one_set, (effects, sigma, length), chunk=1)
