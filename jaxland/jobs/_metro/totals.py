"""Total land values and their intervals, as columns."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.jobs._shared.summaries import interval_ends
from jaxland.metro.totals import Totals


def totals_table(totals: Totals) -> pd.DataFrame:
    """One row for each place and year."""
    ordered = np.sort(totals.draws, axis=-1)
    columns = with_interval("total_value", totals.value, ordered)
    columns["total_value_median"] = ordered[..., ordered.shape[-1] // 2]
    for end in ("", "_lower", "_upper"):
        columns[f"average_value{end}"] = columns[f"total_value{end}"] / totals.area[:, None]
    columns["extrapolated_share"] = totals.extrapolated_share
    if totals.value.shape[1] > 1:
        columns |= with_interval("index", *totals.index())
    return pd.DataFrame({name: column.ravel() for name, column in columns.items()})


def with_interval(
    name: str, value: Float[np.ndarray, "*cases"], draws: Float[np.ndarray, "*cases draws"]
) -> dict[str, np.ndarray]:
    return {name: value} | interval_ends(name, draws)
