"""What every table of predictions shares."""

from collections.abc import Collection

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


def in_input_order(results: pd.DataFrame, table: Table, used: Collection[str] = ()) -> pd.DataFrame:
    """One row for each row read. An excluded one has only its identifier and its reason.

    A parcel's later rows repeat the figures of its first.
    """
    left_out = table.excluded[["parcel_id", "reason"]].rename(columns={"reason": "note"})
    source = np.arange(table.rows_read)
    source[table.repeats.index] = table.repeats
    whole = results.reindex(source).reset_index(drop=True)
    if "note" in whole and len(table.repeats):
        whole["note"] = whole["note"].mask(whole.index.isin(table.repeats.index))
    for name in left_out.columns.intersection(whole.columns):
        whole[name] = whole[name].astype("str").fillna(left_out[name])
    whole.attrs["notes"] = (
        *table.notes,
        table.account,
        *table.unused(used or list(table.frame.columns)),
    )
    return whole


def blank_notes(frame: pd.DataFrame, names: Collection[str]) -> np.ndarray:
    """For each row, which of these columns it does not give."""
    blank = frame.reindex(columns=list(dict.fromkeys(names))).isna()
    notes = np.full(len(frame), "", object)
    for name in blank.columns[blank.any()]:
        notes = joined(notes, np.where(blank[name], f"no {name} given", ""))
    return notes


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two notes for each row as one. Either may be empty."""
    first, second = first.astype(object), second.astype(object)
    return first + np.where((first != "") & (second != ""), "; ", "").astype(object) + second
