"""Which of a table's columns can explain prices, which are codes, and which restate another."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxland.tables import limits
from jaxland.tables.columns.roles import STANDARD
from jaxland.tables.older_pandas import is_text

FAMILIAR = ("floor_area", "year_built", "age", "distance")
NOT_COVARIATES = {*STANDARD} - {*FAMILIAR, "land_value", "total_value"}
SALES_PER_LEVEL = 5

# A column made from the price, or from an opinion of it, would explain away the land.
_MONEY_WORDS = ("price", "value", "tax", "assess", "apprais")
_RECORD_NUMBER = re.compile(r"(^|_)(id|objectid|book|page|row|index)$")
_CODE = re.compile(
    r"zip|postal|fips|precinct|zon(e|ing)|code|class|district|(nbhd|neighbou?rhood)_?(no|num)"
    r"|(^|_)(ward|use|quarter|season|borough|county|municipality|type|style)$"
)
_AMOUNT = re.compile(r"distance|(^|_)(dist|size|rating|score|pct|percent|share|count|income)(_|$)")
_MOST_CODES = 300
_SAMPLE, _FEWEST_PAIRS = 20_000, 20
_RESTATES, _LEFT_OVER = 0.98, 0.02


def other_columns(sales: pd.DataFrame, used: Collection[str]) -> list[str]:
    """The columns that could be covariates, and are not `used`."""
    return [name for name in sales.columns if name not in NOT_COVARIATES and name not in used]


def is_code(name: str, column: pd.Series) -> bool:
    """Whether numbers are the labels of a category, as postcodes are."""
    is_named = _CODE.search(name) and not _AMOUNT.search(name)
    if not is_named or column.dtype != float or column.nunique() > _MOST_CODES:
        return False
    return bool((column.dropna() % 1 == 0).all())


def why_unusable(name: str, sales: pd.DataFrame, most_levels: int = limits.MAX_LEVELS) -> str:
    """Why a column should not be a term unasked, or nothing if it can be."""
    column = sales[name]
    if any(word in name.lower() for word in _MONEY_WORDS):
        return "a price or an opinion of one"
    some = sales.iloc[:: len(sales) // _SAMPLE + 1]
    is_number = column.dtype == float and not is_code(name, column)
    levels = (some[name] if is_number and some[name].nunique() > 1 else column).nunique(
        dropna=False
    )
    if levels < 2:
        return "the same in every row"
    if "`" in name or not (column.dtype == float or is_text(column)):
        return "not fit for a formula"
    if column.dtype == float and _RECORD_NUMBER.search(name):
        return "a record number"
    if name in ("sale_year", "year") or restates_date(name, some):
        return "restates the date"
    if not is_number:
        if restates_neighborhood(name, some) and _determines(some[name], some["neighborhood"]):
            return "restates the neighborhood"
        most = (
            most_levels
            if column.dtype == float
            else min(most_levels, len(column) / SALES_PER_LEVEL)
        )
        return "too many different values" if levels > most else ""
    twins = {n: some[n] for n in ("price", "lot_size") if n in some}
    twins |= {
        f"price per {n}": some["price"] / some[n] for n in ("lot_size", "floor_area") if n in some
    }
    alike = (
        each
        for each, twin in twins.items()
        if name not in FAMILIAR and _ranks_alike(some[name], twin)
    )
    return next((f"restates the {each}" for each in alike), "")


def is_usable(name: str, sales: pd.DataFrame, most_levels: int = limits.MAX_LEVELS) -> bool:
    return not why_unusable(name, sales, most_levels)


def restates_date(name: str, sales: pd.DataFrame) -> bool:
    """Whether a column follows the date, as a year of sale or a monthly rate does.

    One that repeats each year is a season, which an index of prices does not hold.
    """
    if "date" not in sales or name in FAMILIAR or not sales["date"].count():
        return False
    some = sales[[*{name, "date"}]].iloc[:: len(sales) // _SAMPLE + 1].dropna(subset="date")
    column, date = some[name], some["date"].dt
    if name == "date" or (column.dtype == float and _ranks_alike(column, some["date"].rank())):
        return True
    is_seasonal = _determines(date.month, column)
    return not is_seasonal and _determines(12 * date.year + date.month, column)


def restates_neighborhood(name: str, sales: pd.DataFrame) -> bool:
    """Whether a column hardly varies within neighborhoods, so that their effects hold it."""
    if "neighborhood" not in sales or name == "neighborhood":
        return False
    column, area = sales[name], sales["neighborhood"]
    if _determines(area, column):
        return True
    if column.dtype != float:
        return False
    groups = column.groupby(area)
    spare = (groups.count() - 1).clip(lower=0).sum()
    within = ((column - groups.transform("mean")) ** 2).sum() / max(spare, 1)
    return bool(spare >= _FEWEST_PAIRS and within < _LEFT_OVER * column.var())


def unused_note(
    sales: pd.DataFrame, used: Collection[str], cure: str, most_levels: int
) -> list[str]:
    """A sentence on the covariates that a fit leaves out, each with the reason if there is one."""
    reasons = {name: why_unusable(name, sales, most_levels) for name in other_columns(sales, used)}
    listed = [f"{name} ({why})" if why else name for name, why in reasons.items()]
    return [f"Columns not used: {', '.join(listed)}. {cure} can add them."] if listed else []


def _ranks_alike(column: pd.Series, other: pd.Series) -> bool:
    pair = pd.concat([column, other], axis=1, ignore_index=True)
    return bool(abs(pair.corr("spearman", min_periods=_FEWEST_PAIRS).to_numpy()[0, 1]) > _RESTATES)


def _determines(key: pd.Series, column: pd.Series) -> bool:
    """Whether two rows of one key differ in the column far less often than any two rows do."""
    known = (key.notna() & (column.notna() | (column.nunique() < 2))).to_numpy()
    group, value = (pd.factorize(x[known], use_na_sentinel=False)[0] for x in (key, column))

    def pairs(codes: np.ndarray) -> float:
        counts = np.unique(codes, return_counts=True)[1]
        return float(counts @ (counts - 1) / 2)

    by_chance = pairs(group) * (1 - pairs(value) / max(pairs(0 * value), 1))
    differing = pairs(group) - pairs(group * (value.max(initial=0) + 1) + value)
    return by_chance >= _FEWEST_PAIRS and differing <= _LEFT_OVER * by_chance
