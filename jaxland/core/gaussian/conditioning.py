"""Conditioning a Gaussian on linear observations."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxland.core.linalg.dense import cholesky, invert_lower, log_determinant, solve_lower
from jaxland.core.shapes import check_shapes

LOG_TWO_PI = math.log(2 * math.pi)


class Update(eqx.Module):
    """A Gaussian state after an observation: the result of `kalman_update`.

    Attributes:
        mean: The state's mean given the observation, (state,).
        covariance: Its covariance given the observation, (state, state).
        log_likelihood: The log density that the observation had beforehand, a scalar.
    """

    mean: Float[Array, " state"]
    covariance: Float[Array, "state state"]
    log_likelihood: Float[Array, ""]


def kalman_update(
    mean: Float[Array, " state"],
    covariance: Float[Array, "state state"],
    observation: Float[Array, " observed"],
    loading: Float[Array, "observed state"] | Float[Array, " state"],
    noise: Float[Array, " observed"],
) -> Update:
    """Condition a Gaussian state on `observation = loading @ state + e`, with independent errors.

    Args:
        mean: The state's mean before the observation, (state,).
        covariance: Its covariance before the observation, (state, state).
        observation: What was seen, (observed,). NaN is missing.
        loading: (observed, state). A vector, (state,), stands for a diagonal matrix.
        noise: The variances of e, (observed,) or one for all, in the observation's unit squared.

    Returns:
        The state's new mean and covariance, and the observation's log density.
    """
    check_shapes(
        "kalman_update",
        mean=(mean, "state"),
        covariance=(covariance, "state state"),
        observation=(observation, "state" if jnp.ndim(loading) == 1 else "observed"),
        loading=(loading, "observed state | state"),
        noise=(noise, f"{jnp.size(observation)} | 1 | "),
    )
    seen = ~jnp.isnan(observation)

    def load(matrix: Float[Array, "state k"]) -> Float[Array, "observed k"]:
        loaded = loading[:, None] * matrix if loading.ndim == 1 else loading @ matrix
        return jnp.where(seen[:, None], loaded, 0)

    cross = load(covariance)
    root = cholesky(load(cross.T) + jnp.diag(jnp.where(seen, noise, 1)))
    surprise = jnp.where(seen, observation, 0) - load(mean[:, None])[:, 0]
    white = solve_lower(root, surprise)
    # Kept apart from `mean`, so that a caller who ignores the covariance does not pay for it.
    white_cross = solve_lower(root, cross)
    count = jnp.sum(seen, dtype=white.dtype)
    return Update(
        mean=mean + cross.T @ solve_lower(root, white, transposed=True),
        covariance=covariance - white_cross.T @ white_cross,
        log_likelihood=-(white @ white + log_determinant(root) + count * LOG_TWO_PI) / 2,
    )


@jax.custom_jvp
def weighted_gram(
    covariance: Float[Array, "n n"], columns: Float[Array, "n k"]
) -> tuple[Float[Array, "k k"], Float[Array, ""]]:
    """MᵀC⁻¹M and log det C: all that a Gaussian likelihood needs of its covariance C.

    The derivative is in closed form, at half the cost of differentiating the factorisation.
    """
    root = cholesky(covariance)
    white = solve_lower(root, columns)
    return white.T @ white, log_determinant(root)


@weighted_gram.defjvp
def _weighted_gram_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (covariance, columns), (d_covariance, d_columns) = primals, tangents
    root = cholesky(covariance)
    inverse_root = invert_lower(root)
    white = inverse_root @ columns
    solved = inverse_root.T @ white
    half = solved.T @ (d_columns - d_covariance @ solved / 2)
    d_log_determinant = jnp.sum((inverse_root.T @ inverse_root) * d_covariance)
    return (white.T @ white, log_determinant(root)), (half + half.T, d_log_determinant)
