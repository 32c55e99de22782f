"""From observed prices and shares to amenities and lot sizes: the inside of the first stage."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.implicit import Solved, frozen
from jaxland.sorting.checks import as_array, as_floats, preference_fields
from jaxland.sorting.incomes import NODES, Incomes
from jaxland.sorting.preferences import Preferences
from jaxland.sorting.ranking import MAX_STEPS, Ranking, chances

QUARTILES = (0.25, 0.5, 0.75)


class Inversion(Solved):
    """The amenities that explain the zones' shares, and the lots that their residents buy.

    Attributes:
        log_amenity: Shape (zones,). ln G, less that of the zone with the lowest augmented price.
        lot_quartiles: Shape (zones, 3). The quartiles of lot size, in square feet.
        density: Shape (zones, 3). The density of log lot size at those quartiles.
        status: A scalar `core.Status`. `converged` says whether it is 0.
        residual: A scalar. The largest relative error in the share on one side of a boundary.
        steps: A scalar. The Newton steps taken.
    """

    log_amenity: Float[Array, " zones"]
    lot_quartiles: Float[Array, "zones 3"]
    density: Float[Array, "zones 3"]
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

    This is equation 8 of docs/sorting.md. Zones with the same augmented price get the same
    amenity. It works under `jit`, `vmap` and `grad`.

    Args:
        preferences: The households.
        price: Shape (zones,). The yearly rent of a square foot.
        access: Shape (zones,). Nearness to protected land, from 0 to 1.
        share: Shape (zones,). Each zone's share of households, or their number.
        nodes: The size of the quadrature over income. It is static.
        max_steps: The most Newton steps. It is static.

    Returns:
        An `Inversion`, whose derivatives are NaN unless it converged.
    """
    given = preferences, as_array(price), as_array(access), as_array(share)
    preferences, price, access, share = as_floats(given)
    check_shapes(
        "sorting.invert_shares",
        **preference_fields("preferences", preferences),
        price=(price, "zones"),
        access=(access, "zones"),
        share=(share, "zones"),
    )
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
