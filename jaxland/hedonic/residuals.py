"""Residuals, and what they would be had each sale been left out, without refitting."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxland.core.linalg.dense import invert_lower
from jaxland.hedonic.model import Conditional, Data, Model


class Residuals(eqx.Module):
    fitted: Float[Array, " sales"]
    """The price less its posterior mean."""
    leverage: Float[Array, " sales"]
    left_out: Float[Array, " sales"]
    log_likelihood_without: Float[Array, " sales"]
    """Of the other sales, up to a constant that no hyperparameter changes."""


def unexplained(data: Data, given: Conditional) -> Float[Array, "sales terms+1"]:
    """Each column less what its property's own effect and the field would make of it."""
    exposed = given.exposed[:, None]
    return data.rows - ((1 - exposed) * data.mean + exposed * given.field.mean)[data.parcel]


def residuals(model: Model, data: Data, given: Conditional) -> Residuals:
    whitener = invert_lower(given.root)
    rows, contrast = unexplained(data, given), jnp.append(-given.coefficients, 1)
    white, fitted = rows[:, :-1] @ whitener.T, rows @ contrast
    leverage = given.level_variance(data)[data.parcel] + jnp.sum(white**2, axis=1)
    spare = jnp.where(data.used, jnp.maximum(1 - leverage, jnp.finfo(rows.dtype).eps), 1)
    left_out = fitted / spare
    squares, log_det, freedom = given.squares - fitted * left_out, jnp.log(spare), given.freedom - 1

    if model.parcel_effects == "hybrid":
        # Without one of a pair, the other is a single sale. So take away the pair's difference,
        # whose row is twice ours and whose noise is 2, and then add the other sale on its own.
        other = (2 * data.mean - given.field.mean)[data.parcel] - data.rows
        other_white = other[:, :-1] @ whitener.T
        cross, room = 2 * jnp.sum(white * other_white, axis=1), 4 * spare
        variance = given.field.variance[data.parcel] + jnp.sum(other_white**2, axis=1)
        variance += cross**2 / room + 1
        surprise = other @ contrast + cross * 2 * fitted / room
        is_pair = (data.count[data.parcel] == 2) & data.used
        alone = left_out + surprise * (1 - 2 * cross / room) / variance
        left_out = jnp.where(is_pair, alone, left_out)
        squares += is_pair * surprise**2 / variance
        log_det += is_pair * jnp.log(variance)
        freedom += is_pair

    without = -(given.log_determinant + log_det + freedom * jnp.log(jnp.abs(squares))) / 2
    return Residuals(fitted, leverage, left_out, without)


def morans_i(values: Float[np.ndarray, " parcels"], edges: Int[np.ndarray, "edges 2"]) -> float:
    """With a weight of one between neighbours."""
    centred = values - values.mean()
    return float(np.mean(centred[edges].prod(axis=1)) / centred.var()) if len(edges) else np.nan
