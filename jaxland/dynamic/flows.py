"""What households and investors choose in an equilibrium, and what conversions cost."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.stages import stage
from jaxland.dynamic import choices
from jaxland.dynamic.conditions import Conditions, conditions_of
from jaxland.dynamic.market import Market
from jaxland.dynamic.paths import Path
from jaxland.dynamic.steady import State
from jaxland.dynamic.taxes import Rates, Taxes, as_taxes


class Choices(eqx.Module):
    """What households and investors choose in an equilibrium.

    Along a path, every field has a leading axis of years. In a table of assets by assets, a row's
    asset becomes a column's, and the diagonal is an asset that is kept as it is.

    Attributes:
        housing: P, each group's chance of living in each type, (households, buildings). What is
            left lives elsewhere. See equation 1 of docs/dynamic.md.
        conversion: Q, the chance of each conversion at the year's end, (assets, assets). See
            equation 3 of docs/dynamic.md.
        flow: The units of the row's asset that are converted in the year, (assets, assets).
        spending: What those conversions cost, in money and before tax, (assets, assets).
    """

    housing: Float[Array, "*years households buildings"]
    conversion: Float[Array, "*years assets assets"]
    flow: Float[Array, "*years assets assets"]
    spending: Float[Array, "*years assets assets"]


@stage()
def stationary_choices(market: Market, rates: Rates, state: State) -> Choices:
    """The choices of households and investors in a stationary state.

    Args:
        market: The market.
        rates: The taxes that `stationary` was given.
        state: The result of `stationary(market, rates)`.

    Returns:
        The chances, flows and spending of any one year.
    """
    check_shapes("The state", value=(state.value, str(len(market.assets))))
    taxed, untaxed = (
        conditions_of(market, each).in_year(-1)
        for each in (as_taxes(rates, len(market.assets)), Taxes())
    )
    found = _choices(taxed, untaxed, *(x[:, None] for x in (state.rent, state.stock, state.value)))
    return jax.tree.map(lambda leaf: leaf[0], found)


@stage()
def path_choices(market: Market, rates: Rates, path: Path) -> Choices:
    """The choices of households and investors in each year of a path.

    Args:
        market: The market.
        rates: The taxes that `transition` was given.
        path: The result of `transition(market, rates)`.

    Returns:
        The chances, flows and spending, each with a leading axis of years.
    """
    years = check_shapes("The path", value=(path.value, f"years {len(market.assets)}"))["years"]
    taxed, untaxed = (
        conditions_of(market, each, years)
        for each in (as_taxes(rates, len(market.assets)), Taxes())
    )
    next_value = jnp.concatenate([path.value[1:], path.final.value[None]])
    return _choices(taxed, untaxed, path.rent.T, path.stock.T, next_value.T)


def _choices(
    c: Conditions,
    untaxed: Conditions,
    rent: Float[Array, "buildings years"],
    stock: Float[Array, "assets years"],
    next_value: Float[Array, "assets years"],
) -> Choices:
    chance = choices.conversion(c, next_value / c.lot).chance
    flow = stock[:, None] * chance
    found = (
        choices.housing(c, rent).chance[:, :-1],
        chance,
        flow,
        flow * c.lot[:, None] * untaxed.cost,
    )
    return Choices(*(jnp.moveaxis(each, -1, 0) for each in found))
