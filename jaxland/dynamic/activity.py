"""What is built, demolished and left empty in an equilibrium, and how old the buildings are."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxland.core.linalg.recurrences import lagged, recur
from jaxland.core.linalg.small import apply, diagonal_matrix, inverse
from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.stages import in_stages, stage
from jaxland.dynamic import choices
from jaxland.dynamic.conditions import Conditions, conditions_of
from jaxland.dynamic.market import Market
from jaxland.dynamic.paths import Path, first_state, in_first_year
from jaxland.dynamic.steady import State
from jaxland.dynamic.taxes import Rates, as_taxes

Flow = Float[Array, "assets assets years"]
"""The land that passes from each use to each other at a year's end."""


class Activity(eqx.Module):
    """What is built, demolished and left empty, and how old the buildings are.

    Each field is (buildings,) in a stationary state, and (years, buildings) along a path.

    Attributes:
        construction: The units built on vacant land in the year.
        demolition: The units cleared to vacant land in the year.
        vacancy: The share of units that stand empty.
        mean_age: Years since built on vacant land. Conversion to another type keeps the age.
    """

    construction: Float[Array, "*years buildings"]
    demolition: Float[Array, "*years buildings"]
    vacancy: Float[Array, "*years buildings"]
    mean_age: Float[Array, "*years buildings"]


@stage()
def stationary_activity(market: Market, rates: Rates, state: State) -> Activity:
    """Construction, demolition, vacancy and age in a stationary state.

    Args:
        market: The market.
        rates: The taxes that `stationary` was given.
        state: The result of `stationary(market, rates)`.

    Returns:
        The activity, with each field (buildings,).
    """
    c = conditions_of(market, as_taxes(rates, len(market.assets))).in_year(-1)
    flow = _flow(c, state.stock[:, None], state.value[:, None])
    origin = _origin(c, flow)
    ones = jnp.ones_like(origin[0])
    age = apply(inverse(diagonal_matrix(ones) - origin), apply(origin, ones))
    return jax.tree.map(lambda leaf: leaf[0], _activity(c, flow, state.rent[:, None], age.T))


@in_stages()
def path_activity(
    market: Market, rates: Rates, path: Path, first_age: Float[Array, " buildings"] | None = None
) -> Activity:
    """Construction, demolition, vacancy and age in each year of a path.

    Args:
        market: The market.
        rates: The taxes that `transition` was given.
        path: The result of `transition(market, rates)`.
        first_age: The mean age in year 0, in years: one number, or (buildings,). By default it is
            that of the stationary state of year 0's market under its current taxes.

    Returns:
        The activity, with each field (years, buildings).
    """
    return _along(market, rates, path, initial_age(market) if first_age is None else first_age)


@stage()
def _along(
    market: Market, rates: Rates, path: Path, first_age: Float[Array, " buildings"]
) -> Activity:
    c = conditions_of(market, as_taxes(rates, len(market.assets)), len(path.rent))
    next_value = jnp.concatenate([path.value[1:], path.final.value[None]])
    flow = _flow(c, path.stock.T, next_value.T)

    check_shapes("path_activity", first_age=(first_age, f" | {len(market.layout.buildings)}"))
    start = jnp.asarray(first_age, flow.dtype)
    origin = lagged(jnp.moveaxis(_origin(c, flow), -1, 0))
    age = recur(apply, origin, origin.sum(axis=-1).at[0].set(start))
    return _activity(c, flow, path.rent.T, age)


def initial_age(market: Market) -> Float[Array, " buildings"]:
    """Mean ages in the stationary state that the market starts from, or NaN if there is none."""
    return _first_age(market, first_state(market))


@stage()
def _first_age(market: Market, state: State) -> Float[Array, " buildings"]:
    before = in_first_year(market)
    age = stationary_activity(before, before.current, state).mean_age
    return jnp.where(state.status == 0, age, jnp.nan)


def _flow(
    c: Conditions, stock: Float[Array, "assets years"], next_value: Float[Array, "assets years"]
) -> Flow:
    return (stock * c.lot)[:, None] * choices.conversion(c, next_value / c.lot).chance


def _origin(c: Conditions, flow: Flow) -> Float[Array, "buildings buildings years"]:
    """The share of next year's buildings of each type that are of each type this year."""
    arriving = jnp.maximum(flow.sum(axis=0), jnp.finfo(flow.dtype).tiny)
    return jnp.swapaxes(flow / arriving, 0, 1)[c.lands :, c.lands :]


def _activity(
    c: Conditions,
    flow: Flow,
    rent: Float[Array, "buildings years"],
    age: Float[Array, "years buildings"],
) -> Activity:
    land, built = slice(c.lands), slice(c.lands, None)
    return Activity(
        construction=(flow[land, built].sum(axis=0) / c.lot[built]).T,
        demolition=(flow[built, land].sum(axis=1) / c.lot[built]).T,
        vacancy=choices.letting(c, rent).vacancy.T,
        mean_age=age,
    )
