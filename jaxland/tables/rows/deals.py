"""Deals over several rows: those that a key of the user's names, and those that prices betray."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int
from scipy.special import gammainc

from jaxland.tables.cells.grid import as_text
from jaxland.tables.rows.merging import merge_groups
from jaxland.tables.rows.repeats import is_identifier
from jaxland.tables.rows.sifting import may_repeat

_MAX_CHANCE_OF_COINCIDENCE = 0.001
_FALSE_DEALS_A_TABLE = 0.1
_LEAST_RECURRENCE = 0.01


def merge_deals(
    frame: pd.DataFrame, key: pd.Series, amounts: tuple[str, ...]
) -> tuple[pd.DataFrame, pd.Series]:
    """`merge_groups` of the rows that share a key."""
    is_keyed = is_identifier(key)
    return merge_groups(frame[is_keyed], pd.factorize(key[is_keyed])[0], amounts)


def multi_parcel_deals(sales: pd.DataFrame) -> pd.Series:
    """Sales that share a day and a price where chance would hardly do that.

    Other sales at a price come as a Poisson stream, whose rate is judged from the sales outside
    the group. A group is looked for within a neighborhood, and more warily across the table.
    """
    known = np.flatnonzero(sales["price"].notna() & sales["date"].notna())
    price = pd.factorize(sales["price"].to_numpy()[known])[0]
    day = pd.factorize(sales["date"].to_numpy()[known])[0]
    if day.max(initial=0) < 1:
        return pd.Series([], dtype="str")
    place = sales.filter(["neighborhood", "city"])
    area = 1 + pd.factorize(place.iloc[:, 0])[0][known] if place.shape[1] else np.zeros_like(day)
    shared = may_repeat([price * (day.max() + 1) + day], len(day))
    parcels = np.maximum(_local(price, day, area, shared), _anywhere(price, day, shared))
    marked = sales.index[known[shared][parcels > 1]]
    count = as_text(pd.Series(parcels[parcels > 1], marked))
    shown = as_text(sales["price"][marked])
    return "price " + shown + " is repeated over " + count + " parcels sold together"


Codes = Int[np.ndarray, " sales"]
Marks = Bool[np.ndarray, " sales"]


def _local(price: Codes, day: Codes, area: Codes, shared: Marks) -> Int[np.ndarray, " shared"]:
    """The size of each `shared` sale's deal within its area, or 0.

    The daily rate is that of the area or that of the whole table, whichever is higher.
    """
    local_price, days = price * (area.max() + 1) + area, day.max() + 1
    size = _sizes(local_price[shared] * days + day[shared])
    rows = np.flatnonzero(shared)[size > 1]
    nearby = _sizes(local_price)[rows] - size[size > 1]
    overall = (_sizes(price)[rows] - size[size > 1]) * _sizes(area)[rows] / len(day)
    chance = np.ones(len(size))
    chance[size > 1] = gammainc(size[size > 1] - 1, np.maximum(nearby, overall) / days)
    return np.where(chance < _MAX_CHANCE_OF_COINCIDENCE, size, 0)


def _anywhere(price: Codes, day: Codes, shared: Marks) -> Int[np.ndarray, " shared"]:
    """The same across areas. A price seen nowhere else recurs at Good and Turing's rate."""
    size, at_price = _sizes(price[shared] * (day.max() + 1) + day[shared]), np.bincount(price)
    once, twice = np.bincount(at_price, minlength=3)[1:3]
    recurrence = np.clip(2 * twice / max(once, 1), _LEAST_RECURRENCE, 1)
    of_day = (np.bincount(day)[day[shared]] - size + 1) / len(day)
    expected = (at_price[price[shared]] - size + recurrence) * of_day
    limit, chance = _FALSE_DEALS_A_TABLE / len(day), np.ones(len(size))
    tested = (size > 2) | ((size == 2) & (expected < 2 * limit))
    chance[tested] = gammainc(size[tested] - 1, expected[tested])
    return np.where(chance < limit, size, 0)


def _sizes(codes: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    """How many rows have each row's code."""
    if codes.max(initial=0) > 4 * len(codes):
        codes = pd.factorize(codes)[0]
    return np.bincount(codes)[codes]
