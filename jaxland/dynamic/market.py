"""A real estate market: its land, buildings, households and conversion technology."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from jaxland.dynamic.taxes import Taxes


class Layout(eqx.Module):
    """The names and connections. Markets with equal layouts share compiled code."""

    lands: tuple[str, ...] = eqx.field(static=True)
    buildings: tuple[str, ...] = eqx.field(static=True)
    households: tuple[str, ...] = eqx.field(static=True)
    land_of: tuple[int, ...] = eqx.field(static=True)
    """The land market of each asset."""
    conversions: tuple[tuple[int, int], ...] = eqx.field(static=True)
    """Each possible (from, to) pair of assets, keeping an asset as it is among them: B(k)."""
    can_leave: tuple[bool, ...] = eqx.field(static=True)
    """Whether each household group has an outside option."""

    @property
    def assets(self) -> tuple[str, ...]:
        return self.lands + self.buildings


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
        from jaxland.dynamic.parsing import parse_market  # It imports this module.

        return parse_market(parsed)
