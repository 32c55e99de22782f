"""Rows that repeat a sale or a parcel: copies, rows for each building, and deeds recorded twice."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxland.tables.cells.grid import as_text
from jaxland.tables.rows.merging import group_codes, merge_groups
from jaxland.tables.rows.sifting import may_repeat
from jaxland.tables.table import Table, keep_rows

RERECORDED_DAYS = 90
_NO_IDENTIFIER = r"(?i)[0 .\-/]*|n/?a|none|null|unk(nown)?|multiple|various"
_SAMPLE = 20_000


class Repeats(NamedTuple):
    """By rule, the reason for each later row; and the sales made of rows for each building."""

    reasons: dict[str, pd.Series]
    merged: pd.DataFrame


def has_days(dates: pd.Series) -> bool:
    """Whether dates give the day, and not only a month, a quarter or a year."""
    some = dates.iloc[:: len(dates) // _SAMPLE + 1].dropna()
    days = pd.DatetimeIndex(some.unique())
    return not (days.to_period("M").is_unique and len(some) >= 3 * len(days))


def is_identifier(text: pd.Series) -> pd.Series:
    return text.notna() & ~text.str.fullmatch(_NO_IDENTIFIER)


def knows_parcels(sales: pd.DataFrame) -> bool:
    """Whether the rows of one parcel can be told from those of others."""
    return "parcel_id" in sales or (bool(_place_columns(sales)) and "date" in sales)


def find_repeats(table: Table, amounts: tuple[str, ...] = ("price",)) -> Repeats:
    """A sale is its parcel, date and price. With no identifier, a parcel is its place and size."""
    sales = table.frame
    rows = keep_rows(sales, _may_be_one_sale(sales))
    is_copy = rows.duplicated()
    reasons = {"duplicate": pd.Series("the row repeats an earlier one", rows.index[is_copy], "str")}
    if rows.empty or "price" not in sales or not knows_parcels(sales):
        return Repeats(reasons, rows.iloc[:0])
    rows = rows[~is_copy & rows["price"].notna()]
    parcel = _parcels(rows, sales)
    rows, parcel = rows[parcel >= 0], parcel[parcel >= 0]
    sale = group_codes(rows.filter(["price", "date"]).assign(parcel=parcel))
    merged, first = merge_groups(rows, sale, amounts)
    reasons["row_per_building"] = (
        "merged into row " + _row_numbers(table, first) + ", the same sale"
    )
    if "date" in rows and has_days(sales["date"]):
        whole = rows.assign(**{" parcel": parcel}).drop(first.index)
        whole.loc[merged.index, list(merged.columns)] = merged
        is_placed = {"parcel_id", "address", "longitude"} & {*sales}
        earlier = _recorded_earlier(whole if is_placed else whole.iloc[:0])
        reason = f", at the same price within {RERECORDED_DAYS} days"
        reasons["recorded_twice"] = "the sale of row " + _row_numbers(table, earlier) + reason
    return Repeats(reasons, merged)


def one_row_a_parcel(roll: Table, same: tuple[str, ...]) -> Table:
    """Merge the rows that share an identifier and agree in the columns `same`.

    Rows that disagree there describe different land, and each stays.
    """
    frame = roll.frame
    if "parcel_id" not in frame:
        return roll
    rows = keep_rows(frame, may_repeat([frame["parcel_id"]], len(frame)))
    rows = rows[is_identifier(rows["parcel_id"])]
    merged, first = merge_groups(rows, group_codes(rows.filter(["parcel_id", *same])))
    if first.empty:
        return roll
    reason = "the same parcel as row " + _row_numbers(roll, first) + ", and counted there"
    roll = roll.updated(merged).excluding({"repeated_parcel": reason})
    return replace(roll, repeats=first)


def _may_be_one_sale(sales: pd.DataFrame) -> np.ndarray:
    is_named = "parcel_id" in sales and sales["parcel_id"].notna().all()
    names = ["price", "parcel_id"] if is_named else ["price", "lot_size"]
    marked = may_repeat([sales[name] for name in names if name in sales], len(sales))
    if not is_named and "parcel_id" in sales and "price" in sales:
        marked |= may_repeat([sales["price"], sales["parcel_id"]], len(sales))
    return marked


def _place_columns(sales: pd.DataFrame) -> list[str]:
    names = [name for name in ("address", "longitude", "latitude", "lot_size") if name in sales]
    return names + [name for name in ("neighborhood", "city") if names and name in sales]


def _parcels(rows: pd.DataFrame, sales: pd.DataFrame) -> Int[np.ndarray, " rows"]:
    """A number for each row's parcel, or -1 if nothing tells it from its neighbours."""
    parcel = np.full(len(rows), -1)
    if "parcel_id" in rows:  # Identifiers may be unique only within a city.
        named = group_codes(rows.filter(["parcel_id", "city"]))
        parcel = np.where(is_identifier(rows["parcel_id"]), named, -1)
    names = _place_columns(sales)
    if (parcel < 0).any() and names and "date" in rows and has_days(sales["date"]):
        is_known = (parcel < 0) & rows[[*names, "date"]].notna().all(axis=1).to_numpy()
        parcel = np.where(is_known, len(rows) + group_codes(rows[names]), parcel)
    return parcel


def _recorded_earlier(sales: pd.DataFrame) -> pd.Series:
    """For each later record of a sale, the label of the one before it."""
    sales = sales.dropna(subset="date").sort_values("date", kind="stable")
    same = group_codes(sales.filter([" parcel", "price", "floor_area", "vacant"]))
    earlier = pd.Series(sales.index, sales.index).groupby(same).shift()
    is_soon = sales["date"].groupby(same).diff() <= pd.Timedelta(days=RERECORDED_DAYS)
    return earlier[is_soon].astype(int)


def _row_numbers(table: Table, positions: pd.Series) -> pd.Series:
    return as_text(pd.Series(table.row_numbers[positions.to_numpy(int)], positions.index))
