"""What households and investors choose at given prices: Anas's equations 2 to 9.

Values are for each unit of land, and years are the last axis. A solve and its derivatives
call these functions many times over, and `jit` lets JAX trace and transform each only once.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.linalg.small import largest, total
from jaxland.dynamic.conditions import Conditions

NEVER = -1e30  # The log of an impossible choice's chance. Unlike infinity, it has a derivative.


class Logit(eqx.Module):
    """Each chooser's chance of each option, and the expected payoff of the best."""

    log_chance: Float[Array, "choosers options years"]
    chance: Float[Array, "choosers options years"]
    best: Float[Array, "choosers years"]


class Letting(eqx.Module):
    log_occupancy: Float[Array, "buildings years"]
    vacancy: Float[Array, "buildings years"]
    profit: Float[Array, "assets years"]
    """ω."""


def logit(
    payoff: Float[Array, "choosers options years"],
    dispersion: Float[Array, "choosers years"],
    possible: np.ndarray,
) -> Logit:
    score = jnp.where(possible, dispersion[:, None] * payoff, NEVER)
    top = jax.lax.stop_gradient(largest(score, axis=1))
    weight = jnp.exp(score - top[:, None])
    mass = total(weight, axis=1)
    log_mass = jnp.log(mass)
    log_chance = score - top[:, None] - log_mass[:, None]
    return Logit(log_chance, weight / mass[:, None], (top + log_mass) / dispersion)


@jax.jit
def housing(c: Conditions, rent: Float[Array, "buildings years"]) -> Logit:
    """Anas's equations 2 and 3, less income. The last option is to live elsewhere."""
    inside = c.appeal - rent
    years = max(inside.shape[-1], c.outside.shape[-1])
    options = [jnp.broadcast_to(x, (*x.shape[:2], years)) for x in (inside, c.outside[:, None])]
    possible = np.ones((len(inside), len(rent) + 1, 1), bool)
    possible[:, -1, 0] = c.layout.can_leave
    return logit(jnp.concatenate(options, axis=1), c.dispersion, possible)


@jax.jit
def demand(
    c: Conditions, choice: Logit
) -> tuple[Float[Array, "buildings years"], Float[Array, "households buildings years"]]:
    """The log of each building type's demand, and each group's share of it."""
    log_tenants = jnp.log(c.count)[:, None] + choice.log_chance[:, :-1]
    top = jax.lax.stop_gradient(largest(log_tenants))
    tenants = jnp.exp(log_tenants - top)
    return top + jnp.log(total(tenants)), tenants / total(tenants)


@jax.jit
def letting(c: Conditions, rent: Float[Array, "buildings years"]) -> Letting:
    """Anas's equations 4 and 5."""
    gain = c.letting_dispersion * (c.rent_kept * rent - c.cost_occupied + c.cost_empty)
    log_occupancy = jax.nn.log_sigmoid(gain)
    profit = ((gain - log_occupancy) / c.letting_dispersion - c.cost_empty) / c.lot[c.lands :]
    on_land = jnp.broadcast_to(c.land_income, (c.lands, profit.shape[-1]))
    return Letting(log_occupancy, jax.nn.sigmoid(-gain), jnp.concatenate([on_land, profit]))


@jax.jit
def conversion(c: Conditions, next_value: Float[Array, "assets years"]) -> Logit:
    """Anas's equations 6 and 7."""
    return logit(c.discount * (next_value - c.cost), c.conversion_dispersion, c.possible)


@jax.jit
def holding_tax(
    c: Conditions,
    value: Float[Array, "assets years"],
    next_value: Float[Array, "assets years"],
    let: Letting,
    convert: Logit,
) -> Float[Array, "assets years"]:
    """The taxes that fall on an asset whatever its owner chooses this year."""
    keeping = total(jnp.where(np.eye(len(value), dtype=bool)[..., None], c.cost, 0), axis=1)
    option = convert.best - c.discount * (next_value - keeping)
    on_value = c.value_rate * value + c.site_rate * c.of_site(value)
    return on_value + c.levy + c.profit_rate * let.profit + c.option_rate * option


@jax.jit
def imbalances(
    c: Conditions,
    rent: Float[Array, "buildings years"],
    value: Float[Array, "assets years"],
    log_use: Float[Array, "assets years"],
    next_value: Float[Array, "assets years"],
    convert: Logit,
) -> tuple[Float[Array, "buildings years"], Float[Array, "assets years"]]:
    """Anas's equations 8 and 9, free of units: log excess demand, and overpricing times dispersion.

    `log_use` is the log of the land that each asset covers.
    """
    let = letting(c, rent)
    log_supply = (log_use - jnp.log(c.lot))[c.lands :] + let.log_occupancy
    worth = let.profit + convert.best - holding_tax(c, value, next_value, let, convert)
    return demand(c, housing(c, rent))[0] - log_supply, c.conversion_dispersion * (value - worth)


@jax.jit
def revenue(
    c: Conditions,
    untaxed: Conditions,
    rent: Float[Array, "buildings years"],
    value: Float[Array, "assets years"],
    next_value: Float[Array, "assets years"],
) -> Float[Array, "assets years"]:
    """Tax paid on each unit of land: the wedges between taxed and untaxed conditions, as chosen."""
    let, convert = letting(c, rent), conversion(c, next_value)
    if_let = (1 - c.rent_kept) * rent + c.cost_occupied - untaxed.cost_occupied
    if_empty = c.cost_empty - untaxed.cost_empty
    on_buildings = (if_let + let.vacancy * (if_empty - if_let)) / c.lot[c.lands :]
    on_land = jnp.broadcast_to(untaxed.land_income - c.land_income, (c.lands, rent.shape[-1]))
    at_year_end = total(convert.chance * (c.cost - untaxed.cost), axis=1)
    paid = holding_tax(c, value, next_value, let, convert) + c.discount * at_year_end
    return paid + jnp.concatenate([on_land, on_buildings])
