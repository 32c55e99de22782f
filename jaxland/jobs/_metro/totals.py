"""Total land values with their intervals, for cities and for any grouping of them."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxland.jobs._shared.summaries import interval_ends


@dataclass(frozen=True)
class Totals:
    """Everything here adds up over places. It is NaN for a city with no tracts."""

    value: Float[np.ndarray, "places years"]
    within_reach: Float[np.ndarray, "places years"]
    """The part of `value` in tracts no farther out than their city's farthest sale."""
    draws: Float[np.ndarray, "places years draws"]
    area: Float[np.ndarray, " places"]
    """In units of lot size."""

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

    def table(self) -> pd.DataFrame:
        """One row for each place and year."""
        ordered = np.sort(self.draws, axis=-1)
        columns = with_interval("total_value", self.value, ordered)
        columns["total_value_median"] = ordered[..., ordered.shape[-1] // 2]
        for end in ("", "_lower", "_upper"):
            columns[f"average_value{end}"] = columns[f"total_value{end}"] / self.area[:, None]
        columns["extrapolated_share"] = np.maximum(1 - self.within_reach / self.value, 0)
        if self.value.shape[1] > 1:
            index, drawn = (100 * each / each[:, :1] for each in (self.value, self.draws))
            columns |= with_interval("index", index, drawn)
        return pd.DataFrame({name: column.ravel() for name, column in columns.items()})


def with_interval(
    name: str, value: Float[np.ndarray, "*cases"], draws: Float[np.ndarray, "*cases draws"]
) -> dict[str, np.ndarray]:
    return {name: value} | interval_ends(name, draws)
