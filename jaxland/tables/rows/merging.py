"""Several rows as the one sale or parcel that they describe."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxland.tables.cells.flags import is_flag
from jaxland.tables.cells.placeholders import measures_a_building
from jaxland.tables.older_pandas import is_text

_SIZE = re.compile(r"area|sq_?(ft|m)|square|surface|(^|_)(sf|m2|gla|sfla)(_|$)")
_COUNT = re.compile(r"bed(?!rock)|bath|rooms|units|pieces")
_OF_PARCEL = re.compile(r"value|assess|apprais|acre|(^|_)(lot|land|av|exemption|abatement)(_|$)")
_NO_AMOUNT = re.compile(
    r"(^|_)(per|pct|percent|ratio|share|code|id|year|median|mean|use|urban)(_|$)"
)
_MUCH_ALIKE, _OFTEN = 1.05, 0.25
_PLACE = ["address", "longitude", "latitude", "lot_size"]


def group_codes(keys: pd.DataFrame) -> Int[np.ndarray, " rows"]:
    """A number for each distinct row. Blanks are equal."""
    if keys.columns.empty:
        return np.zeros(len(keys), int)
    return keys.groupby(list(keys.columns), dropna=False, sort=False).ngroup().to_numpy()


def merge_groups(
    rows: pd.DataFrame, group: Int[np.ndarray, " rows"], amounts: tuple[str, ...] = ("price",)
) -> tuple[pd.DataFrame, pd.Series]:
    """Each group of several rows as one, under its first's label; and that label for the rest.

    Buildings' sizes and rooms add up, as do parcels' sizes and values. Whatever else the rows
    disagree on is the largest building's. `amounts` names the price, and then any other column
    that is a value of each parcel.
    """
    several = np.bincount(group, minlength=1)[group] > 1
    rows, group = rows[several], group[several]
    first = pd.Series(rows.index, rows.index).groupby(group).transform("min")
    return (_merged(rows, first, amounts) if len(rows) else rows), first[first != first.index]


def _merged(rows: pd.DataFrame, labels: pd.Series, amounts: tuple[str, ...]) -> pd.DataFrame:
    is_new = ~rows.assign(**{" group": labels}).duplicated()
    rows, labels = rows[is_new], labels[is_new]
    rows = rows.iloc[_largest_first(rows)]
    labels = labels[rows.index]
    named = "parcel_id" in rows and rows["parcel_id"].notna().all()
    parcel = group_codes(rows.filter(["parcel_id"] if named else _PLACE).assign(group=labels))
    merged = rows.groupby(labels).first()
    for name, column in ((str(name), column) for name, column in rows.items()):
        by_group = column.groupby(labels)
        differs = by_group.nunique() > 1
        if name == "parcel_id" and differs.any():
            ids = column[labels.map(differs)].dropna().sort_values().groupby(labels).unique()
            merged[name] = merged[name].mask(differs, ids.map(" + ".join).astype("str"))
        elif name in ("date", "vacant") or (differs.all() and _counts_rows(name, column, labels)):
            merged[name] = column.sort_values().groupby(labels).first()
        elif column.dtype != float:
            continue
        elif name in amounts or (_OF_PARCEL.search(name) and not _NO_AMOUNT.search(name)):
            # A deal's price stands on each of its rows, unless it was shared out among them.
            adds_up = differs | (name != amounts[0] and not is_flag(column.to_numpy()))
            merged[name] = merged[name].mask(adds_up, _sum_of_parcels(column, parcel, labels))
        elif _adds_up(name):
            merged[name] = _sum_of_buildings(column, rows, parcel, labels)
        elif is_flag(column.to_numpy()):
            merged[name] = by_group.max()
    return merged.rename_axis(None)


def _adds_up(name: str) -> bool:
    return bool(_SIZE.search(name) or _COUNT.search(name)) and not _NO_AMOUNT.search(name)


def _largest_first(rows: pd.DataFrame) -> Int[np.ndarray, " rows"]:
    """Ties go by the rows' content, so that the file's order does not matter."""
    numbers = [str(name) for name in rows.select_dtypes(float)]
    sizes = [name for name in numbers if _SIZE.search(name) and not _OF_PARCEL.search(name)]
    sizes = sorted(sizes, key=lambda name: not measures_a_building(name))[:1]
    keys = [-rows[name].fillna(-1) for name in (*sizes, "lot_size") if name in rows]
    keys[:0] = [rows["vacant"].fillna(1)] if "vacant" in rows else []
    return np.lexsort([pd.util.hash_pandas_object(rows, index=False), *reversed(keys)])


def _counts_rows(name: str, column: pd.Series, labels: pd.Series) -> bool:
    """Whether the column counts each group's rows from one start, as a card number does."""
    if column.dtype == float:
        is_ordinal = column.min() == 1 and not _adds_up(name)
    else:
        is_ordinal = is_text(column) and column.str.len().max() <= 3
    by_group = column.sort_values().groupby(labels)
    is_distinct = (by_group.nunique() == by_group.size()).all()
    return bool(is_ordinal and is_distinct and by_group.first().nunique() == 1)


def _sum_of_parcels(column: pd.Series, parcel: np.ndarray, labels: pd.Series) -> pd.Series:
    """A parcel's figure counts once, however many rows repeat it. Its distinct parts add up."""
    parts = pd.DataFrame({"group": labels, "parcel": parcel, "value": column}).drop_duplicates()
    by_parcel = parts.groupby(["group", "parcel"])["value"]
    is_one = by_parcel.max() <= _MUCH_ALIKE * by_parcel.min()
    sums = by_parcel.sum(min_count=1).mask(is_one, by_parcel.max())
    return sums.groupby("group").sum(min_count=1)


def _sum_of_buildings(
    column: pd.Series, rows: pd.DataFrame, parcel: np.ndarray, labels: pd.Series
) -> pd.Series:
    """A column that seldom differs within a parcel holds the parcel's total on each row.

    Some registries list each building once for each piece of the parcel's land.
    """
    piece = rows["lot_size"].fillna(0) if "lot_size" in rows else 0
    parts = pd.DataFrame({"group": labels, "parcel": parcel, "piece": piece, "value": column})
    counts = parts.groupby(["parcel", "piece"])["value"].agg(["nunique", "count"])
    if not (counts["nunique"][counts["count"] > 1] > 1).mean() >= _OFTEN:
        parts = parts.drop_duplicates()
    sums = parts.groupby(["group", "parcel", "piece"], as_index=False).sum(min_count=1)
    return sums.drop_duplicates(["parcel", "value"]).groupby("group")["value"].sum(min_count=1)
