"""What every table of predictions shares."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from jaxland.tables import Table


def price_table(
    mean: Float[np.ndarray, " rows"], sd: Float[np.ndarray, " rows"], level: float, index: pd.Index
) -> pd.DataFrame:
    """A normal distribution of each log price, and the price's interval under it."""
    reach = ndtri((1 + level) / 2) * sd
    ends = {"price_lower": np.exp(mean - reach), "price_upper": np.exp(mean + reach)}
    return pd.DataFrame({"log_price_mean": mean, "log_price_sd": sd, **ends}, index)


def in_input_order(results: pd.DataFrame, table: Table) -> pd.DataFrame:
    """One row for each row read. An excluded one has only its identifier and its reason."""
    left_out = table.excluded[["parcel_id", "reason"]].rename(columns={"reason": "note"})
    whole = results.reindex(pd.RangeIndex(table.rows_read))
    for name in left_out.columns.intersection(whole.columns):
        whole[name] = whole[name].astype("str").fillna(left_out[name])
    whole.attrs["notes"] = table.notes
    return whole


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two notes for each row as one. Either may be empty."""
    first, second = first.astype(object), second.astype(object)
    return first + np.where((first != "") & (second != ""), "; ", "").astype(object) + second
