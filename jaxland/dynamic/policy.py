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
    """The taxes on offer. Bounds are one number, one for each asset, or instruments by assets.

    Attributes:
        instruments: Names from `Taxes`, for rates; with `_amount` added, for lump sums.
        tie: Whether assets have their own rates, buildings share one, or all do.
        rate_years: How many years have their own rates. The last holds for ever, so 1 is constant.
        max_change: The most that a rate can move from one year to the next.
        household_weights: What a unit of each group's surplus is worth to the planner.
        owner_weights: The same for the initial owners of each asset.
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
        """For each asset, the number of the rate that it pays."""
        last = {"none": len(layout.assets), "buildings": len(layout.lands), "all": 0}[self.tie]
        return np.minimum(np.arange(len(layout.assets)), last)

    def bounds(self, layout: Layout) -> tuple[Float[Array, " items"], Float[Array, " items"]]:
        """Each free rate's range: where assets share one, what all their ranges allow."""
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
        """A last axis of free rates, spread out as instruments by assets."""
        return table.reshape(*table.shape[:-1], len(self.instruments), -1)[..., self.groups(layout)]

    def rates(
        self, layout: Layout, shares: Float[Array, "years items"]
    ) -> Float[Array, "years instruments assets"]:
        """The rates that lie these shares of the way from the lower bounds to the upper."""
        lower, upper = self.bounds(layout)
        return self.by_asset(layout, (lower + shares * (upper - lower)).astype(shares.dtype))

    def taxes(self, layout: Layout, shares: Float[Array, "years items"]) -> Taxes:
        tables = dict(
            zip(self.instruments, jnp.unstack(self.rates(layout, shares), axis=1), strict=True)
        )
        amounts = {
            name: tables.pop(f"{name}_amount") for name in INSTRUMENTS if f"{name}_amount" in tables
        }
        return Taxes(tables, amounts)

    def worth(self, surplus: Float[Array, " households"], wealth: Float[Array, " assets"]) -> Array:
        return jnp.sum(self.household_weights * surplus) + jnp.sum(self.owner_weights * wealth)
