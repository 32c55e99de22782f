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
    """By building type, and along a path by year."""

    construction: Float[Array, "*years buildings"]
    """Units built on vacant land."""
    demolition: Float[Array, "*years buildings"]
    """Units cleared to vacant land."""
    vacancy: Float[Array, "*years buildings"]
    """The share of units that stand empty."""
    mean_age: Float[Array, "*years buildings"]
    """Years since built on vacant land. Conversion to another type keeps a building's age."""


@stage()
def stationary_activity(market: Market, rates: Rates, state: State) -> Activity:
    """The activity in `state`, which is `stationary(market, rates)`."""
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
    """The activity along `path`, which is `transition(market, rates)`.

    `first_age` is each type's mean age in year 0. By default it is that of the stationary state
    of year 0's market under its current taxes.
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
