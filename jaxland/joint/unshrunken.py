"""Appendix B: each equation by least squares, with a fixed effect for every area."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxland.core.linalg.dense import principal_axes
from jaxland.joint.data import Cells, Data


class LeastSquares(eqx.Module):
    coefficients: Float[Array, " terms"]
    """Zero for a term that does not vary within areas: the area effects absorb it."""
    effects: Float[Array, " areas"]
    """NaN for an area with no sale of this kind."""
    sigma: Float[Array, ""]
    """NaN when no degree of freedom is left."""


class Unshrunken(eqx.Module):
    """The two fits, and the regression of improved on vacant effects across areas with both."""

    vacant: LeastSquares
    improved: LeastSquares
    phi: Float[Array, ""]
    standard_error: Float[Array, ""]
    r_squared: Float[Array, ""]
    areas: Float[Array, ""]


@jax.jit
def fit_unshrunken(data: Data) -> Unshrunken:
    vacant, improved = (
        _within(cells, len(data.distance)) for cells in (data.vacant, data.improved)
    )
    pairs = jnp.stack([vacant.effects, improved.effects])
    both = ~jnp.isnan(pairs).any(axis=0)
    areas = jnp.sum(both, dtype=pairs.dtype)
    centred = jnp.where(both, pairs - jnp.mean(pairs, axis=1, where=both, keepdims=True), 0)
    (xx, xy), (_, yy) = centred @ centred.T
    r_squared = xy**2 / (xx * yy)
    error = jnp.sqrt((1 - r_squared) * yy / (xx * (areas - 2)))
    return Unshrunken(vacant, improved, xy / xx, error, r_squared, areas)


def _within(cells: Cells, areas: int) -> LeastSquares:
    gram, pull = cells.scatter[:-1, :-1], cells.scatter[:-1, -1]
    tiny = float(jnp.finfo(gram.dtype).eps) ** (2 / 3)
    total = jnp.diag(gram) + cells.count @ cells.mean[:, :-1] ** 2
    unit = jnp.where(jnp.diag(gram) > tiny * total, jnp.diag(gram) ** -0.5, 0)
    sizes, axes = principal_axes(gram * jnp.outer(unit, unit))
    measured = sizes > tiny * sizes.max()
    coefficients = unit * (axes @ jnp.where(measured, axes.T @ (unit * pull) / sizes, 0))
    freedom = cells.spare_sales - measured.sum()
    squares = jnp.maximum(cells.scatter[-1, -1] - coefficients @ pull, 0)
    slots = jnp.where(cells.count > 0, cells.area, areas)
    effects = jnp.full(areas, jnp.nan, gram.dtype)
    return LeastSquares(
        coefficients,
        effects.at[slots].set(cells.residual(coefficients), mode="drop"),
        jnp.where(freedom > 0, jnp.sqrt(squares / freedom), jnp.nan),
    )
