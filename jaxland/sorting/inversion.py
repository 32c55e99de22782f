"""From observed prices and shares to amenities and lot sizes: the inside of the first stage."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxland.core.solvers.implicit import Solved, frozen
from jaxland.sorting.incomes import NODES, Incomes
from jaxland.sorting.preferences import Preferences
from jaxland.sorting.ranking import MAX_STEPS, Ranking, chances

QUARTILES = (0.25, 0.5, 0.75)


class Inversion(Solved):
    log_amenity: Float[Array, " zones"]
    """ln G, less that of the zone with the lowest augmented price."""
    lot_quartiles: Float[Array, "zones 3"]
    density: Float[Array, "zones 3"]
    """Of log lot size, at those quartiles."""
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


@partial(jax.jit, static_argnames=("nodes", "max_steps"))
def invert_shares(
    preferences: Preferences,
    price: Float[Array, " zones"],
    access: Float[Array, " zones"],
    share: Float[Array, " zones"],
    *,
    nodes: int = NODES,
    max_steps: int = MAX_STEPS,
) -> Inversion:
    """The amenities at which households choose the zones in these shares, and the lots they buy.

    Zones with the same augmented price get the same amenity.
    """
    p, cost = preferences, preferences.lot_cost(price, access)
    order = jnp.argsort(cost)
    rank = jnp.argsort(order)
    incomes = Incomes.of(p, nodes, cost.dtype)
    ranking = Ranking.of(incomes, incomes.weight, cost[order], share[order])
    filled = ranking.fill(frozen(ranking).fill_adjacent(), max_steps=max_steps)
    log_amenity = jnp.pad(jnp.cumsum(ranking.amenity_steps(filled.value)), (1, 0))
    chance = chances(ranking.bounds(filled.value))[:, rank]
    score, density = incomes.quantiles(chance, jnp.asarray(QUARTILES, cost.dtype))
    sd = p.var_log_income**0.5
    lots = p.lot_size(price[:, None], access[:, None], jnp.exp(p.mean_log_income + sd * score))
    density /= p.income_elasticity * sd
    return Inversion(log_amenity[rank], lots, density, filled.status, filled.residual, filled.steps)
