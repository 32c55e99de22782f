"""Refuse a market that can have no equilibrium, and say why."""

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from jaxland.core.toml_fields import by_year
from jaxland.dynamic.market import Layout, Market
from jaxland.errors import InputError


def check_market(market: Market) -> None:
    check_conversions(market.layout)
    _check_room(market)
    if market.initial_stock is not None:
        _check_initial_stock(market, np.asarray(market.initial_stock))


def check_conversions(layout: Layout) -> None:
    """Within each land market, every use must lead to every other."""
    assets, land_of = layout.assets, layout.land_of
    graph = np.zeros((len(assets), len(assets)))
    for source, target in layout.conversions:
        if land_of[source] != land_of[target]:
            raise InputError(
                f"{assets[source]!r} cannot be converted to {assets[target]!r}, which lies in "
                "another land market. Remove that conversion."
            )
        graph[source, target] = 1
    for land, land_name in enumerate(layout.lands):
        reached, left = (breadth_first_order(each, land)[0] for each in (graph, graph.T))
        own = [at for at in range(len(assets)) if land_of[at] == land]
        for name in (assets[at] for at in own if at not in reached):
            raise InputError(
                f"{name!r} can never be reached: no chain of conversions leads to it from "
                f"{land_name!r}. Add a conversion to it."
            )
        for name in (assets[at] for at in own if at not in left):
            raise InputError(
                f"{name!r} can never be left: no chain of conversions leads from it back to "
                f"{land_name!r}. Add one, such as its demolition."
            )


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
