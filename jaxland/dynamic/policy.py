"""What a tax planner may choose, and whose welfare counts."""

from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.shapes import check_shapes
from jaxland.dynamic.layout import Layout
from jaxland.dynamic.taxes import INSTRUMENTS, Taxes
from jaxland.errors import InputError, suggest

TIES = ("none", "buildings", "all")
LEVERS = (*INSTRUMENTS, *(f"{name}_amount" for name in INSTRUMENTS))


class Policy(eqx.Module):
    """The taxes among which `optimal_tax` may choose, and whose welfare counts.

    A bound is one number, or (assets,), or (instruments, assets). It is a yearly share for a rate,
    and money for a lump sum. Equal bounds fix a tax. The methods serve the search, whose unknowns
    are the free rates, or "items": one for each instrument and each group of tied assets.

    Attributes:
        instruments: Names from `Taxes`, for rates; with `_amount` added, for lump sums.
        tie: "none" if each asset has its own rate, "buildings" if those share one, or "all".
        rate_years: How many years have their own rates. The last holds for ever, so 1 is constant.
        lower: The lowest that each tax can be.
        upper: The highest that each tax can be.
        max_change: The most that a tax can move from one year to the next: a scalar in the unit
            of the bounds, or None for no limit.
        household_weights: What a unit of each group's surplus is worth to the planner: one number,
            or (households,).
        owner_weights: The same for the initial owners of each asset: one number, or (assets,).
    """

    instruments: tuple[str, ...] = eqx.field(static=True, default=("value",))
    tie: Literal["none", "buildings", "all"] = eqx.field(static=True, default="none")
    rate_years: int = eqx.field(static=True, default=1)
    lower: Float[ArrayLike, "*instruments_assets"] = 0.0
    upper: Float[ArrayLike, "*instruments_assets"] = 0.1
    max_change: Float[ArrayLike, ""] | None = None
    household_weights: Float[ArrayLike, "*households"] = 1.0
    owner_weights: Float[ArrayLike, "*assets"] = 1.0

    def __check_init__(self) -> None:
        for names, known in (self.instruments, LEVERS), ([self.tie], TIES):
            for name in set(names) - set(known):
                raise InputError(f"A policy cannot use {name!r}. {suggest(str(name), known)}")
        if not 0 < len(self.instruments) == len(set(self.instruments)) or self.rate_years < 1:
            raise InputError("A policy needs at least one year, and distinct instruments.")

    def groups(self, layout: Layout) -> np.ndarray:
        """Which assets share a rate.

        Args:
            layout: The market's `layout`.

        Returns:
            For each asset, the number of the rate that it pays, (assets,).
        """
        last = {"none": len(layout.assets), "buildings": len(layout.lands), "all": 0}[self.tie]
        return np.minimum(np.arange(len(layout.assets)), last)

    def bounds(self, layout: Layout) -> tuple[Float[Array, " items"], Float[Array, " items"]]:
        """Each free rate's range. Where assets share one, it is what all their ranges allow.

        Args:
            layout: The market's `layout`.

        Returns:
            The lowest and the highest, each (items,), in the order of the instruments.
        """
        groups, shape = self.groups(layout), (len(self.instruments), len(layout.assets))
        bound = f" | {shape[1]} | {shape[0]} {shape[1]} | {shape[0]} 1 | 1 {shape[1]} | 1"
        check_shapes(
            "The policy",
            lower=(self.lower, bound),
            upper=(self.upper, bound),
            max_change=(self.max_change, ""),
            household_weights=(self.household_weights, f" | {len(layout.households)}"),
            owner_weights=(self.owner_weights, f" | {shape[1]}"),
        )
        member = groups == np.arange(groups.max() + 1)[:, None]
        lower, upper = (jnp.broadcast_to(end, shape)[:, None] for end in (self.lower, self.upper))
        return (
            jnp.where(member, lower, -jnp.inf).max(axis=-1).ravel(),
            jnp.where(member, upper, jnp.inf).min(axis=-1).ravel(),
        )

    def by_asset(self, layout: Layout, table: Array) -> Array:
        """Spread figures for the free rates over the assets that pay them.

        Args:
            layout: The market's `layout`.
            table: Any figures, (..., items).

        Returns:
            The same figures, (..., instruments, assets).
        """
        return table.reshape(*table.shape[:-1], len(self.instruments), -1)[..., self.groups(layout)]

    def rates(
        self, layout: Layout, shares: Float[Array, "years items"]
    ) -> Float[Array, "years instruments assets"]:
        """The rates at a point of the search.

        Args:
            layout: The market's `layout`.
            shares: How far each lies from its lower bound, 0, to its upper, 1: (years, items).

        Returns:
            The rates and lump sums, (years, instruments, assets).
        """
        lower, upper = self.bounds(layout)
        return self.by_asset(layout, (lower + shares * (upper - lower)).astype(shares.dtype))

    def taxes(self, layout: Layout, shares: Float[Array, "years items"]) -> Taxes:
        """The taxes at a point of the search.

        Args:
            layout: The market's `layout`.
            shares: How far each lies from its lower bound, 0, to its upper, 1: (years, items).

        Returns:
            The taxes, as `transition` takes them.
        """
        tables = dict(
            zip(self.instruments, jnp.unstack(self.rates(layout, shares), axis=1), strict=True)
        )
        amounts = {
            name: tables.pop(f"{name}_amount") for name in INSTRUMENTS if f"{name}_amount" in tables
        }
        return Taxes(tables, amounts)

    def worth(self, surplus: Float[Array, " households"], wealth: Float[Array, " assets"]) -> Array:
        """What private welfare is worth to the planner.

        Args:
            surplus: Each group's consumer surplus, in money, (households,).
            wealth: The wealth of each asset's initial owners, in money, (assets,).

        Returns:
            Their weighted sum, a scalar.
        """
        return jnp.sum(self.household_weights * surplus) + jnp.sum(self.owner_weights * wealth)
