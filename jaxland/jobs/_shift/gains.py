"""Who gains: parcels sorted into groups, and what each group pays at each ratio."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxland.errors import InputError, suggest
from jaxland.jobs._shared.groups import Grouping, by_label, by_quantile, deciles
from jaxland.jobs._shift.accounts import Ledger
from jaxland.jobs._shift.roll import Roll, column
from jaxland.jobs._shift.solving import Shift
from jaxland.tables import Table
from jaxland.tables.columns.roles import header_key

DEVELOPMENT = "vacant", "underused", "built up", "unknown"
_ALL_LAND = 0.9  # With no flag, a parcel whose land is this share of its value is vacant.
_UNDERUSED = 0.5  # A building's value over that of its land.


def groupings_of(roll: Roll, asked: Sequence[str], quantiles: int) -> dict[str, Grouping]:
    """The usual ones, and then those of `--group-by`."""
    table, places = roll.table, roll.schedule.columns if roll.schedule else []
    groupings = by_label(table.frame, ["use", "neighborhood"], table.name)
    groupings["value_decile"] = deciles(roll.total)
    groupings |= by_label(table.frame, places, table.name)
    for name in (_column_named(table, spelling) for spelling in asked):
        values = table.frame[name]
        if values.dtype.kind == "M":
            values = values.dt.year.astype(float)
        if values.dtype == float:
            groupings[name] = by_quantile(values.to_numpy(), quantiles, f"{table.name}: {name}")
        else:
            groupings |= by_label(table.frame, [name], table.name)
    return groupings


def is_vacant(ledger: Ledger) -> Bool[np.ndarray, " parcels"]:
    """What the roll says of a building is better evidence than an estimate of the land under it."""
    roll = ledger.roll
    land = np.where(np.isnan(roll.recorded_land), ledger.land, roll.recorded_land)
    seen = (land >= _ALL_LAND * roll.total) & ~(column(roll.table.frame, "floor_area") > 0)
    flag = column(roll.table.frame, "vacant")
    return np.where(np.isnan(flag), seen, flag == 1)


def by_development(ledger: Ledger) -> Grouping:
    total, land = ledger.roll.total, ledger.land
    kinds = [ledger.held | (total == 0), is_vacant(ledger), total - land < _UNDERUSED * land]
    codes = np.select(kinds, [3, 0, 1], 2)
    present = np.bincount(codes, minlength=len(DEVELOPMENT)) > 0
    return Grouping((present.cumsum() - 1)[codes], np.array(DEVELOPMENT)[present].tolist())


def group_table(
    by: str,
    grouping: Grouping,
    before: Float[np.ndarray, " parcels"],
    after: Float[np.ndarray, " parcels"],
    direction: Float[np.ndarray, " parcels"],
) -> pd.DataFrame:
    columns = {"paying_more": direction > 0, "paying_less": direction < 0}
    columns |= {"bill_before": before, "bill_after": after, "change": after - before}
    grouped = pd.DataFrame(columns, copy=False).groupby(grouping.codes)
    table = grouped.sum().round(2).assign(median_change=grouped["change"].median())
    labels = pd.DataFrame({"by": by, "group": grouping.names, "parcels": grouping.sizes})
    return pd.concat([labels, table], axis=1)


def compared_groups(
    roll: Roll, shift: Shift, ratios: Sequence[float], groupings: Mapping[str, Grouping]
) -> pd.DataFrame:
    """Each group's bills at each ratio that can raise the revenue."""
    afters = [shift.after, *(roll.before + shift.changes[1:])]
    tables = [
        group_table(by, grouping, roll.before, after, direction).assign(ratio=float(ratio))
        for ratio, after, direction in zip(ratios, afters, shift.directions, strict=True)
        if np.isfinite(after).all()
        for by, grouping in groupings.items()
    ]
    whole = pd.concat(tables, ignore_index=True).round({"median_change": 2})
    return whole[["ratio", *whole.columns[:-1]]]


def _column_named(table: Table, spelling: str) -> str:
    """By our name for it, or by the file's."""
    headers = {name: each.header for name, each in table.conventions.items()}
    for names in ({name: name for name in headers}, headers):
        for name, each in names.items():
            if header_key(each) == header_key(spelling) != "":
                return name
    raise InputError(
        f"--group-by: {table.name} has no column {spelling!r}. {suggest(spelling, headers)} To "
        "take it from another table, add --join FILE."
    )
