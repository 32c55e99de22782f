"""A market and its taxes as agents face them. This is the only place where a tax enters.

Assets are measured by the land under them, so conversion conserves quantity, and the axis of
years comes last, where it has length one if nothing changes.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.dynamic.layout import Layout
from jaxland.dynamic.market import Market
from jaxland.dynamic.taxes import Taxes
from jaxland.errors import InputError


class Conditions(eqx.Module):
    layout: Layout
    discount: Float[Array, "1"]
    lot: Float[Array, "assets 1"]
    area: Float[Array, "lands years"]

    count: Float[Array, "households years"]
    dispersion: Float[Array, "households years"]
    appeal: Float[Array, "households buildings years"]
    """Utility before rent, and like `outside`, less income."""
    outside: Float[Array, "households years"]

    land_income: Float[Array, "lands years"]
    rent_kept: Float[Array, "buildings years"]
    cost_occupied: Float[Array, "buildings years"]
    cost_empty: Float[Array, "buildings years"]
    letting_dispersion: Float[Array, "buildings years"]

    cost: Float[Array, "assets assets years"]
    """Of converting a unit of land from one use to another."""
    conversion_dispersion: Float[Array, "assets years"]
    value_rate: Float[Array, "assets years"]
    site_rate: Float[Array, "assets years"]
    levy: Float[Array, "assets years"]
    profit_rate: Float[Array, "assets years"]
    option_rate: Float[Array, "assets years"]

    @property
    def lands(self) -> int:
        return len(self.layout.lands)

    @property
    def possible(self) -> np.ndarray:
        """Which conversions exist: (from, to, 1)."""
        possible = np.zeros((len(self.lot), len(self.lot), 1), bool)
        possible[tuple(np.transpose(self.layout.conversions))] = True
        return possible

    def of_site(self, table: Float[Array, "assets *rest"]) -> Float[Array, "#assets *rest"]:
        """The row of each asset's vacant land."""
        return table[:1] if self.lands == 1 else table[np.array(self.layout.land_of)]

    def in_year(self, year: int) -> "Conditions":
        """Year 0, or with -1 the conditions that last for ever."""
        return jax.tree.map(lambda leaf: leaf[..., year, None], self)


def horizon_needed(market: Market, taxes: Taxes) -> int:
    """The number of years until nothing changes any more, the first such year included."""
    return max(len(leaf) for leaf in jax.tree.leaves((market, taxes)) if leaf.ndim == 2)


def conditions_of(market: Market, taxes: Taxes, years: int | None = None) -> Conditions:
    """Anything that changes is spelled out for `years` years: by default, as few as are needed."""
    market.check_shapes()
    needed, layout = horizon_needed(market, taxes), market.layout
    if years is not None and years < needed:
        raise InputError(
            f"The market or its taxes change for {needed} years. Use that many or more."
        )
    lands, assets = len(layout.lands), len(layout.assets)
    dtype = jnp.result_type(*jax.tree.leaves((market, taxes)))

    def path(table: Array) -> Float[Array, "items years"]:
        missing = 0 if len(table) == 1 else (years or needed) - len(table)
        return jnp.pad(jnp.asarray(table, dtype), ((0, missing), (0, 0)), mode="edge").T

    def rate(name: str) -> Float[Array, "assets years"]:
        return path(taxes.rates.get(name, np.zeros((1, assets))))  # pyright: ignore[reportArgumentType]

    def amount(name: str) -> Float[Array, "assets years"]:
        return path(taxes.amounts.get(name, np.zeros((1, assets))))  # pyright: ignore[reportArgumentType]

    lot = jnp.concatenate([jnp.ones(lands, dtype), market.lot_size])[:, None]
    is_building = (np.arange(assets) >= lands)[:, None]
    place = np.full((assets, assets), -1)
    place[tuple(np.transpose(layout.conversions))] = range(len(layout.conversions))
    cost = jnp.where(place[..., None] < 0, 0, path(market.conversion_cost)[np.maximum(place, 0)])
    keeping = (cost * (1 + rate("maintenance")) + amount("maintenance")) / lot
    changing = (cost * (1 + rate("conversion")) + amount("conversion")) / lot
    changing += (amount("option") / lot)[:, None]
    upkeep, rent_kept = (1 + rate("maintenance"))[lands:], 1 - rate("rent")
    held = amount("value") + amount("profit") + is_building * amount("building")
    return Conditions(
        layout=layout,
        discount=1 / (1 + jnp.asarray(market.interest_rate, dtype)[None]),
        lot=lot,
        area=path(market.area),
        count=path(market.count),
        dispersion=path(market.dispersion),
        appeal=path(market.quality_taste)[:, None] * path(market.quality),
        outside=path(market.outside_utility) - path(market.income),
        land_income=rent_kept[:lands] * path(market.land_rent) - amount("rent")[:lands],
        rent_kept=rent_kept[lands:],
        cost_occupied=upkeep * path(market.cost_occupied) + amount("rent")[lands:],
        cost_empty=upkeep * path(market.cost_empty),
        letting_dispersion=path(market.letting_dispersion),
        cost=jnp.where(np.eye(assets, dtype=bool)[..., None], keeping, changing),
        conversion_dispersion=path(market.conversion_dispersion) * lot,
        value_rate=rate("value") + jnp.where(is_building, rate("building"), rate("site")),
        site_rate=(rate("site") - rate("building")) * is_building,
        levy=held / lot + amount("site"),
        profit_rate=rate("profit"),
        option_rate=rate("option"),
    )
