"""The mode and spread of a log density in a few dimensions, from its values alone."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxland.core.linalg.dense import cholesky, principal_axes

LogDensity = Callable[[Float[Array, " dim"]], Float[Array, ""]]

FEWEST_STEPS = 3
"""The first steps also learn the spread, so a small gain there proves nothing."""
_PROBE = 0.5  # Differences span this many standard deviations, far above rounding error.
_LONGEST_MOVE = 2.0  # In the density's own coordinates, which are logarithms or of order one.


class Mode(eqx.Module):
    """A Gaussian approximation: its centre, and a lower factor of its covariance."""

    position: Float[Array, " dim"]
    root: Float[Array, "dim dim"]
    log_density: Float[Array, ""]
    gain: Float[Array, ""]
    """How far the last step raised the log density."""
    steps: Int[Array, ""]


def finite_or_worst(value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A density that could not be computed counts as zero."""
    return jnp.where(jnp.isfinite(value), value, -jnp.inf)


def find_mode(
    log_density: LogDensity,
    start: Float[Array, " dim"],
    *,
    tolerance: float = 0.1,
    max_steps: int = 40,
) -> Mode:
    """Climb by Newton steps until one gains less than `tolerance` in log density.

    Slope and curvature come from differences across the current spread. With few dimensions
    that costs no more than derivatives, and it describes a skewed or flat-topped density better
    than the Hessian at one point. No direction is given a standard deviation above one.
    """
    dim = len(start)

    def step(mode: Mode) -> Mode:
        slope, curvature = _differences(log_density, mode)
        sizes, axes = principal_axes(curvature)
        directions = mode.root @ axes
        sizes = jnp.maximum(jnp.abs(sizes), jnp.maximum(jnp.sum(directions**2, axis=0), 0.01))
        move = directions @ (axes.T @ slope / sizes)
        move /= jnp.maximum(jnp.max(jnp.abs(move)) / _LONGEST_MOVE, 1)
        position, value = _backtrack(log_density, mode, move)
        root = cholesky((directions / sizes) @ directions.T)
        return Mode(position, root, value, value - mode.log_density, mode.steps + 1)

    def unfinished(mode: Mode) -> Array:
        return ((mode.steps < FEWEST_STEPS) | (mode.gain > tolerance)) & (mode.steps < max_steps)

    value = finite_or_worst(log_density(start))
    root = 0.05 * jnp.eye(dim, dtype=start.dtype)
    first = Mode(start, root, value, jnp.zeros_like(value), jnp.zeros((), int))
    return jax.lax.while_loop(unfinished, step, first)


def _differences(
    log_density: LogDensity, mode: Mode
) -> tuple[Float[Array, " dim"], Float[Array, "dim dim"]]:
    """The slope and the negative Hessian, along the columns of the mode's root."""
    dim = len(mode.position)
    unit, (first, second) = np.eye(dim), np.triu_indices(dim, 1)
    offsets = _PROBE * np.concatenate([unit, -unit, unit[first] + unit[second]])
    points = mode.position + jnp.asarray(offsets, mode.root.dtype) @ mode.root.T
    rise = jax.lax.map(log_density, points) - mode.log_density
    rise = jnp.where(jnp.isfinite(rise), rise, -100)
    ahead, behind, across = rise[:dim], rise[dim : 2 * dim], rise[2 * dim :]
    mixed = jnp.zeros_like(mode.root).at[first, second].set(across - ahead[first] - ahead[second])
    curvature = -(jnp.diag(ahead + behind) + mixed + mixed.T) / _PROBE**2
    return (ahead - behind) / (2 * _PROBE), curvature


def _backtrack(
    log_density: LogDensity, mode: Mode, move: Float[Array, " dim"]
) -> tuple[Float[Array, " dim"], Float[Array, ""]]:
    """Shorten the move until it climbs, or stay put."""

    def shorter(trial: tuple[Array, Array]) -> tuple[Array, Array]:
        length = trial[0] / 3
        return length, finite_or_worst(log_density(mode.position + length * move))

    length, value = jax.lax.while_loop(
        lambda trial: (trial[1] <= mode.log_density) & (trial[0] > 1e-3),
        shorter,
        (jnp.asarray(3, move.dtype), mode.log_density),
    )
    position = jnp.where(value > mode.log_density, mode.position + length * move, mode.position)
    return position, jnp.maximum(value, mode.log_density)
