"""The total value of each city's land, and of any grouping of cities: equation 7."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxland.core.namespaces import as_indices, float_type, group_sums, namespace
from jaxland.core.shapes import check_shapes


def city_totals(
    values: Float[ArrayLike, "sites *years"],
    area: Float[ArrayLike, " sites"],
    city: Int[ArrayLike, " sites"],
    *,
    cities: int,
) -> Float[Array, "cities *years"]:
    """Each city's sum of its sites' values times their areas: equation 7 of docs/metro.md.

    It works under `jit`, with `cities` static, and under `vmap` and `grad`. If no input is a JAX
    array, it computes with NumPy and compiles nothing.

    Args:
        values: Shape (sites, years) or (sites,). Money for a unit of area, as from `land_values`.
        area: Shape (sites,). The land that each site stands for, in that same unit of area.
        city: Shape (sites,). Each site's city, from 0. A site with -1 is padding, and is left out.
            A number past the last city makes every total NaN.
        cities: How many cities there are.

    Returns:
        Shape (cities, years) or (cities,), in money. A city with no site has 0.
    """
    owner, xp = "metro.city_totals", namespace(values, area, city)
    dtype, index = float_type(values, area), as_indices(owner, "city", city, xp)
    each, land = xp.asarray(values, dtype), xp.asarray(area, dtype)
    check_shapes(
        owner, values=(each, "sites years | sites"), area=(land, "sites"), city=(index, "sites")
    )
    counts = (index >= 0) & (index < cities)
    worth = xp.where(counts, each.T, 0) * xp.where(counts, land, 0)
    totals = group_sums(worth, xp.where(counts, index, 0), cities).T
    return xp.where(xp.any(index >= cities), xp.nan, totals)


@dataclass(frozen=True)
class Totals:
    """Every field adds up over places. It is NaN for a city with no tracts."""

    value: Float[np.ndarray, "places years"]
    within_reach: Float[np.ndarray, "places years"]
    """The part of `value` in tracts no farther out than their city's farthest sale."""
    draws: Float[np.ndarray, "places years draws"]
    area: Float[np.ndarray, " places"]
    """In units of lot size."""

    @property
    def extrapolated_share(self) -> Float[np.ndarray, "places years"]:
        return np.maximum(1 - self.within_reach / self.value, 0)

    def index(self) -> tuple[Float[np.ndarray, "places years"], np.ndarray]:
        """The value and its draws, with the first year as 100."""
        return 100 * self.value / self.value[:, :1], 100 * self.draws / self.draws[:, :1]

    def grouped(self, members: Bool[np.ndarray, "groups places"]) -> Self:
        def add(part: np.ndarray) -> np.ndarray:
            sums = np.array([part[each & valued].sum(axis=0) for each in members])
            sums[~(members & valued).any(axis=1)] = np.nan
            return sums

        valued = ~np.isnan(self.area)
        return type(self)(*(add(getattr(self, part.name)) for part in fields(self)))

    def over_all_years(self) -> Self:
        parts = self.value, self.within_reach, self.draws
        value, within_reach, draws = (part.mean(axis=1, keepdims=True) for part in parts)
        return type(self)(value, within_reach, draws, self.area)
