"""A real estate market: its land, buildings, households and conversion technology."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.toml_fields import by_year
from jaxland.dynamic.layout import Layout, check_conversions
from jaxland.dynamic.parsing import market_fields
from jaxland.dynamic.taxes import Taxes
from jaxland.errors import InputError


class Market(eqx.Module):
    """Every leaf is a float array, so the whole market can be differentiated or batched.

    Assets are ordered land first, then buildings. An axis of years may have any length, one
    included, and its last row holds for ever.
    """

    layout: Layout
    interest_rate: Float[Array, ""]
    lot_size: Float[Array, " buildings"]
    """Land under one unit: m_0k."""
    area: Float[Array, "years lands"]
    land_rent: Float[Array, "years lands"]
    quality: Float[Array, "years buildings"]
    cost_occupied: Float[Array, "years buildings"]
    cost_empty: Float[Array, "years buildings"]
    letting_dispersion: Float[Array, "years buildings"]
    """φ. As in the paper, a higher dispersion means more alike choices."""
    conversion_dispersion: Float[Array, "years assets"]
    """Φ."""
    conversion_cost: Float[Array, "years conversions"]
    """C, for each unit of the asset created, in the order of `layout.conversions`."""
    count: Float[Array, "years households"]
    income: Float[Array, "years households"]
    quality_taste: Float[Array, "years households"]
    """β."""
    dispersion: Float[Array, "years households"]
    """δ."""
    outside_utility: Float[Array, "years households"]
    """Ignored for a group that cannot leave."""
    initial_stock: Float[Array, " buildings"] | None
    """None stands for the stationary state of year 0's market under the `current` taxes."""
    current: Taxes

    @property
    def assets(self) -> tuple[str, ...]:
        return self.layout.assets

    @staticmethod
    def from_dict(parsed: Mapping[str, Any]) -> "Market":
        """The market in a parsed market file. Raises `InputError` with the cause if it has none."""
        market = Market(**market_fields(parsed))
        check_conversions(market.layout)
        _check_room(market)
        if market.initial_stock is not None:
            _check_initial_stock(market, np.asarray(market.initial_stock))
        return market


def _must_stay(market: Market) -> np.ndarray:
    """The number of households with no outside option, by year."""
    return np.asarray(market.count) @ ~np.array(market.layout.can_leave)


def _check_room(market: Market) -> None:
    lands = len(market.layout.lands)
    density = np.zeros(lands)
    np.maximum.at(density, list(market.layout.land_of[lands:]), 1 / np.asarray(market.lot_size))
    needed, room = by_year([_must_stay(market), np.asarray(market.area) @ density]).T
    for year in np.flatnonzero(needed >= room):
        raise InputError(
            f"In year {year}, {needed[year]:,.0f} households have no outside option, but the land "
            f"can house at most {room[year]:,.0f} at its densest. Add land or a denser building, "
            "or give a group an outside_utility."
        )


def _check_initial_stock(market: Market, stock: np.ndarray) -> None:
    lands = market.layout.lands
    built = np.bincount(
        market.layout.land_of[len(lands) :], stock * np.asarray(market.lot_size), len(lands)
    )
    for name, covered, area in zip(lands, built, np.asarray(market.area[0]), strict=True):
        if covered > area * (1 + 1e-9):
            raise InputError(
                f"The initial stock covers {covered:,.6g} of {name!r}, whose area is only "
                f"{area:,.6g}. Lower initial_stock or raise the area."
            )
    if 0 < (needed := _must_stay(market)[0]) >= stock.sum():
        raise InputError(
            f"The initial stock has {stock.sum():,.0f} units for {needed:,.0f} households with no "
            "outside option. There must be more units than households."
        )
