"""A real estate market: its land, buildings, households and conversion technology."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.stages import is_concrete
from jaxland.core.toml_fields import by_year
from jaxland.dynamic.layout import Layout, check_conversions, named_layout
from jaxland.dynamic.parsing import market_fields
from jaxland.dynamic.taxes import Rates, Taxes, as_taxes
from jaxland.errors import InputError

# The fields that can change by year, with what each has one column for.
_YEARLY = {
    **dict.fromkeys(("area", "land_rent"), "lands"),
    **dict.fromkeys(("quality", "cost_occupied", "cost_empty", "letting_dispersion"), "buildings"),
    "conversion_dispersion": "assets",
    "conversion_cost": "conversions",
    **dict.fromkeys(
        ("count", "income", "quality_taste", "dispersion", "outside_utility"), "households"
    ),
}


class Market(eqx.Module):
    """A real estate market: its land, buildings, households and possible conversions.

    Make one with `from_dict` or `from_arrays`. Every leaf is a float array, so the whole market can
    be differentiated or batched. Assets are ordered land first, then buildings. An axis of years
    may have any length, one included, and its last row holds for ever. Money is in any one unit,
    and so is land. The symbols are those of equations 1 to 6 of docs/dynamic.md. As in Anas's
    paper, a higher dispersion means that choices are more alike, and respond more to money.

    Attributes:
        layout: The names, as `lands`, `buildings` and `households`, and the possible
            `conversions`, as pairs of assets' numbers. It is static under `jit`.
        interest_rate: r, a yearly share such as 0.05: a scalar.
        lot_size: m, the land under one unit, (buildings,).
        area: All the land, built on or not, (years, lands).
        land_rent: What a unit of vacant land earns a year, (years, lands).
        quality: q, in money a year to a household whose taste is 1, (years, buildings).
        cost_occupied: D, the yearly cost of a unit that is let, (years, buildings).
        cost_empty: D⁰, the yearly cost of a unit that stands empty, (years, buildings).
        letting_dispersion: φ, for each unit of money, (years, buildings).
        conversion_dispersion: Φ, for each unit of money, (years, assets).
        conversion_cost: C, in money for each unit created, (years, conversions), in the order of
            `layout.conversions`.
        count: N, the households in each group, wherever they live, (years, households).
        income: y, in money a year for each household, (years, households).
        quality_taste: β, what a unit of quality is worth to the group, (years, households).
        dispersion: δ, for each unit of money, (years, households).
        outside_utility: u, in money a year, (years, households). It is ignored for a group that
            cannot leave.
        initial_stock: The units in year 0, (buildings,). None stands for the stationary state of
            year 0's market under the `current` taxes.
        current: Today's taxes. They set where a path starts, and do not apply along it.
    """

    layout: Layout
    interest_rate: Float[Array, ""]
    lot_size: Float[Array, " buildings"]
    area: Float[Array, "years lands"]
    land_rent: Float[Array, "years lands"]
    quality: Float[Array, "years buildings"]
    cost_occupied: Float[Array, "years buildings"]
    cost_empty: Float[Array, "years buildings"]
    letting_dispersion: Float[Array, "years buildings"]
    conversion_dispersion: Float[Array, "years assets"]
    conversion_cost: Float[Array, "years conversions"]
    count: Float[Array, "years households"]
    income: Float[Array, "years households"]
    quality_taste: Float[Array, "years households"]
    dispersion: Float[Array, "years households"]
    outside_utility: Float[Array, "years households"]
    initial_stock: Float[Array, " buildings"] | None
    current: Taxes

    @property
    def assets(self) -> tuple[str, ...]:
        """The names of the land markets and then the buildings: the order of any axis of assets."""
        return self.layout.assets

    @staticmethod
    def from_dict(parsed: Mapping[str, Any]) -> "Market":
        """The market that a market file describes. Call it outside `jit`.

        Args:
            parsed: The file's content, as `tomllib`, `simulate` or `calibrate` gives it.
                docs/dynamic.md lists the keys.

        Returns:
            The market, in float64 if JAX's `jax_enable_x64` is set.

        Raises:
            InputError: If the content describes no market. The message gives the cause.
        """
        return _checked(Market(**market_fields(parsed)))

    @staticmethod
    def from_arrays(
        *,
        buildings: Sequence[str],
        households: Sequence[str],
        interest_rate: ArrayLike,
        area: ArrayLike,
        lot_size: ArrayLike,
        quality: ArrayLike,
        cost_occupied: ArrayLike,
        cost_empty: ArrayLike,
        letting_dispersion: ArrayLike,
        conversion_dispersion: ArrayLike,
        conversion_cost: Mapping[tuple[str, str], ArrayLike],
        count: ArrayLike,
        income: ArrayLike,
        quality_taste: ArrayLike,
        dispersion: ArrayLike,
        outside_utility: Mapping[str, ArrayLike] | None = None,
        land_rent: ArrayLike = 0.0,
        lands: Sequence[str] = ("land",),
        land_of: Sequence[str] | None = None,
        initial_stock: ArrayLike | None = None,
        current: Rates = None,
    ) -> "Market":
        """A market from named arrays, which may be traced. Symbols are as in docs/dynamic.md.

        An array is one number for all, one for each of its kind, or a table of years by those.
        A value in a mapping is one number, or one for each year. Money is in any one unit.

        Args:
            buildings: The names of the building types.
            households: The names of the household groups.
            interest_rate: r, one number, for a year.
            area: By land market, in the unit of `lot_size`.
            lot_size: m, the land under one unit of each building. It cannot change by year.
            quality: q, by building.
            cost_occupied: D, the yearly cost of a unit that is let, by building.
            cost_empty: The same for a unit that stands empty.
            letting_dispersion: By building, for each unit of money.
            conversion_dispersion: By asset, land first, for each unit of money.
            conversion_cost: C, for each unit created, by the names (from, to). Only these
                conversions are possible. Keeping an asset is free unless it is listed.
            count: N, the households in each group.
            income: y, a year, by group.
            quality_taste: What a unit of quality is worth a year, by group.
            dispersion: By group, for each unit of money.
            outside_utility: u, by name, for the groups that can live elsewhere.
            land_rent: What a unit of vacant land earns a year, by land market.
            lands: The names of the land markets.
            land_of: Each building's land market, if there are several.
            initial_stock: The units of each building in year 0. By default, the stationary ones.
            current: Today's taxes, in any form that `transition` takes.

        Returns:
            The market, in the arrays' dtype. Traced numbers have only their shapes checked.
        """
        leaving = outside_utility or {}
        layout = named_layout(lands, buildings, households, land_of, conversion_cost, leaving)
        pairs = [(layout.assets[a], layout.assets[b]) for a, b in layout.conversions]
        given = {
            "area": area,
            "land_rent": land_rent,
            "quality": quality,
            "cost_occupied": cost_occupied,
            "cost_empty": cost_empty,
            "letting_dispersion": letting_dispersion,
            "conversion_dispersion": conversion_dispersion,
            "conversion_cost": _side_by_side("conversion_cost", conversion_cost, pairs),
            "count": count,
            "income": income,
            "quality_taste": quality_taste,
            "dispersion": dispersion,
            "outside_utility": _side_by_side("outside_utility", leaving, households),
        }
        tables = {n: _table(n, x, len(getattr(layout, _YEARLY[n]))) for n, x in given.items()}
        fixed = {"lot_size": lot_size, "initial_stock": initial_stock}
        for name, x in fixed.items():
            tables[name] = None if x is None else _table(name, x, len(buildings), by_year=False)[0]  # pyright: ignore[reportArgumentType]
        tables["interest_rate"] = jnp.asarray(interest_rate)
        dtype = jnp.result_type(*jax.tree.leaves(tables), float)
        fields = tables | {"current": as_taxes(current, len(layout.assets))}
        return _checked(Market(layout, **jax.tree.map(lambda x: x.astype(dtype), fields)))

    def check_shapes(self) -> None:
        """Refuse a field whose shape does not fit the layout, as after `dataclasses.replace`.

        Every solve calls this itself.

        Raises:
            InputError: With the field's name, and the shape that it must have.
        """
        buildings = str(len(self.layout.buildings))
        check_shapes(
            "The market",
            interest_rate=(self.interest_rate, ""),
            lot_size=(self.lot_size, buildings),
            initial_stock=(self.initial_stock, buildings),
        )
        for name, kind in _YEARLY.items():
            wanted = f"years {len(getattr(self.layout, kind))}"
            check_shapes(
                f"The market, with a column for each of its {kind}",
                **{name: (getattr(self, name), wanted)},
            )


def _table(
    name: str, given: ArrayLike, items: int, by_year: bool = True
) -> Float[Array, "years items"]:
    array = jnp.asarray(given)
    check_shapes("The market", **{name: (array, f" | {items}" + f" | years {items}" * by_year)})
    return jnp.broadcast_to(array, (len(array) if array.ndim == 2 else 1, items))


def _side_by_side(
    name: str, paths: Mapping[Any, ArrayLike], keys: Sequence[Any]
) -> Float[Array, "years keys"]:
    """Each path's last year holds for ever, and a key with none has zeros."""
    columns = [jnp.asarray(paths.get(key, 0.0)) for key in keys]
    for key, column in zip(keys, columns, strict=True):
        check_shapes(name, **{str(key): (column, " | years")})
    years = np.arange(max(column.size for column in columns))
    return jnp.stack([jnp.ravel(x)[np.minimum(years, x.size - 1)] for x in columns], axis=1)


def _checked(market: Market) -> Market:
    """Numbers that are being traced cannot be looked at, so only their shapes are."""
    market.check_shapes()
    check_conversions(market.layout)
    if is_concrete(market):
        positive = (
            "interest_rate",
            "lot_size",
            "area",
            "count",
            "dispersion",
            "letting_dispersion",
            "conversion_dispersion",
        )
        for name in (
            name for name in positive if not np.all(np.asarray(getattr(market, name)) > 0)
        ):
            raise InputError(f"The market's {name} must be above 0 throughout.")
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
