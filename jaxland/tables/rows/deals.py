"""Deals over several rows: those that a key of the user's names, and those that prices betray."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int
from scipy.special import gammainc, gammaln

from jaxland.tables.cells.grid import as_text
from jaxland.tables.rows.merging import merge_groups
from jaxland.tables.rows.repeats import is_identifier
from jaxland.tables.rows.sifting import equal_keys

_MAX_CHANCE_OF_COINCIDENCE = 0.001
_FALSE_DEALS_A_TABLE = 0.1
_LEAST_RECURRENCE = 0.01

Codes = Int[np.ndarray, " sales"]
Marks = Bool[np.ndarray, " sales"]
Shared = Int[np.ndarray, " shared"]


def merge_deals(
    frame: pd.DataFrame, key: pd.Series, amounts: tuple[str, ...]
) -> tuple[pd.DataFrame, pd.Series]:
    """`merge_groups` of the rows that share a key."""
    is_keyed = is_identifier(key)
    return merge_groups(frame[is_keyed], pd.factorize(key[is_keyed])[0], amounts)


class Coincidences:
    """Sales that share a day and a price. Most of the work comes before repeats need be known."""

    def __init__(self, sales: pd.DataFrame) -> None:
        self._prices, place = sales["price"], sales.filter(["neighborhood", "city"])
        self._price = pd.factorize(sales["price"].to_numpy())[0]
        self._day = pd.factorize(sales["date"].to_numpy())[0]
        self._area = 1 + pd.factorize(place.iloc[:, 0])[0] if place.shape[1] else 0 * self._day

    def deals(self, is_repeat: Marks) -> pd.Series:
        """The reason for each sale of a group that chance would hardly make.

        Other sales at a price come as a Poisson stream, whose rate is judged from the sales outside
        the group. A group is looked for within a neighborhood, and more warily across the table.
        """
        known = np.flatnonzero((self._price >= 0) & (self._day >= 0) & ~is_repeat)
        price, day, area = self._price[known], self._day[known], self._area[known]
        if day.max(initial=0) < 1:
            return pd.Series([], dtype="str")
        shared, size = equal_keys(price * (day.max() + 1) + day)
        parcels = np.maximum(_local(price, day, area, shared), _anywhere(price, day, shared, size))
        prices = self._prices.iloc[known[shared[parcels > 1]]]
        count = as_text(pd.Series(parcels[parcels > 1], prices.index))
        return "price " + as_text(prices) + " is repeated over " + count + " parcels sold together"


def _local(price: Codes, day: Codes, area: Codes, shared: Shared) -> Shared:
    """The size of each `shared` sale's deal within its area, or 0.

    The daily rate is that of the area or that of the whole table, whichever is higher.
    """
    local_price, days = price * (area.max() + 1) + area, day.max() + 1
    among, several = equal_keys(local_price[shared] * days + day[shared])
    rows, size = shared[among], np.zeros(len(shared), int)
    nearby = _sizes(local_price, rows) - several
    overall = (_sizes(price, rows) - several) * _sizes(area, rows) / len(day)
    chance = gammainc(several - 1, np.maximum(nearby, overall) / days)
    size[among] = several * (chance < _MAX_CHANCE_OF_COINCIDENCE)
    return size


def _anywhere(price: Codes, day: Codes, shared: Shared, size: Shared) -> Shared:
    """The same across areas. A price seen nowhere else recurs at Good and Turing's rate."""
    at_price = np.bincount(price)
    once, twice = np.bincount(at_price, minlength=3)[1:3]
    recurrence = np.clip(2 * twice / max(once, 1), _LEAST_RECURRENCE, 1)
    of_day = (np.bincount(day)[day[shared]] - size + 1) / len(day)
    expected = (at_price[price[shared]] - size + recurrence) * of_day
    limit, chance = _FALSE_DEALS_A_TABLE / len(day), np.ones(len(size))
    # The first term of the Poisson tail already clears nearly every group.
    first_term = (
        (size - 1) * np.log(expected) - expected - gammaln(np.arange(size.max(initial=1) + 1))[size]
    )
    tested = first_term < np.log(limit)
    chance[tested] = gammainc(size[tested] - 1, expected[tested])
    return np.where(chance < limit, size, 0)


def _sizes(codes: Codes, rows: Shared) -> Int[np.ndarray, " rows"]:
    """How many sales have the code of each of these rows."""
    if codes.max(initial=0) > 4 * len(codes):
        codes = pd.factorize(codes)[0]
    return np.bincount(codes)[codes[rows]]
