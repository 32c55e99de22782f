"""Choose the model's terms from the columns that a table has."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxland.core.geography import MILE
from jaxland.tables import limits

_NOT_COVARIATES = {
    *("price", "lot_size", "longitude", "latitude", "parcel_id", "date", "vacant"),
    *("neighborhood", "city", "tract", "exempt", "urban_area", "teardown"),
}
# A column made from the price, or from an opinion of it, would explain away the land.
_MONEY_WORDS = ("price", "value", "tax", "assess", "apprais")
_OF_BUILDINGS = {"floor_area", "year_built", "age", "grade", "stories", "beds", "baths"}
OF_SALES = {"multiparcel", "auction", "brokered", "quarter", "season"}
_RECORD_NUMBER = re.compile(r"(^|_)(id|objectid|book|page|row|index)$")
FAMILIAR = ("floor_area", "year_built", "age", "distance")
_MOST_LEVELS = 40  # In a formula, where each level has a free coefficient.
_SALES_PER_LEVEL = 5
_RESTATES = 0.98
_MOSTLY, _OFTEN, _HARDLY = 0.8, 0.3, 0.02


def pick_terms(
    sales: pd.DataFrame, roll_columns: Collection[str] | None, taken: Collection[str], units: str
) -> dict[str, str]:
    """A formula for each of land, sale and building, from the columns not already `taken`."""
    vacant, improved = sales[sales["vacant"] == 1], sales[sales["vacant"] == 0]
    terms: dict[str, list[str]] = {"land": ["log(lot_size)"], "sale": [], "building": []}
    for name in sales.columns:
        if name in _NOT_COVARIATES or name in taken or not is_usable(name, sales, _MOST_LEVELS):
            continue
        role = role_of(name, vacant[name], improved[name])
        if role == "land" and roll_columns is not None and name not in roll_columns:
            continue  # No parcel could be valued by it.
        column = improved[name] if role == "building" else sales[name]
        if role is not None and column.nunique() > 1:
            terms[role].append(_term(name, column, units))
    return {role: " + ".join(picked) for role, picked in terms.items()}


def every_term(sales: pd.DataFrame, units: str, taken: Collection[str] = ()) -> str:
    """One formula for whole prices, from every usable column that is not already `taken`."""
    has_lots = "lot_size" in sales and "lot_size" not in taken and sales["lot_size"].notna().any()
    terms = ["log(lot_size)"] if has_lots else []
    for name in sales.columns:
        is_covariate = name == "vacant" or name not in {*_NOT_COVARIATES, *taken}
        if is_covariate and is_usable(name, sales, _MOST_LEVELS) and sales[name].nunique() > 1:
            terms.append(_term(name, sales[name], units))
    return " + ".join(terms)


def unused_columns(sales: pd.DataFrame, used: Collection[str]) -> list[str]:
    return [name for name in sales.columns if name not in _NOT_COVARIATES and name not in used]


def is_usable(name: str, sales: pd.DataFrame, most_levels: int = limits.MAX_LEVELS) -> bool:
    """Not a constant, not free text such as an address, and no other column under a new name."""
    column = sales[name]
    levels = column.nunique(dropna=False)
    if any(word in name.lower() for word in _MONEY_WORDS) or "`" in name or levels < 2:
        return False
    if column.dtype != float:
        return column.dtype == "str" and levels <= min(most_levels, len(column) / _SALES_PER_LEVEL)
    if _RECORD_NUMBER.search(name) or name in ("sale_year", "year"):
        return False
    some = sales[column.notna()].iloc[:: len(sales) // 20_000 + 1]
    others = [some["price"] / some[name] for name in ("lot_size", "floor_area") if name in some]
    others += [some[name].rank() for name in ("price", "lot_size", "date") if name in some]
    table = pd.concat([*others, some[name]], axis=1, ignore_index=True)
    likeness = table.corr("spearman", min_periods=20).to_numpy()[-1, :-1]
    return name in FAMILIAR or not (np.abs(likeness) > _RESTATES).any()


def marks_vacancy(vacant: pd.Series, improved: pd.Series) -> bool:
    """Whether one value, such as 0 or a code, is common on vacant lots and all but unknown on
    others. Today's roll, joined to old sales, gives some vacant ones a later building's figures.
    """
    if vacant.name in ("distance", "city", "tract") or improved.empty:
        return False
    none = 0 if vacant.dtype == float else ""
    shares = vacant.fillna(none).value_counts(normalize=True)
    is_common = shares.iloc[0] > _OFTEN and shares.iloc[0] * len(vacant) >= _SALES_PER_LEVEL
    return bool(is_common and (improved.fillna(none) == shares.index[0]).mean() < _HARDLY)


def role_of(name: str, vacant: pd.Series, improved: pd.Series) -> str | None:
    """Land terms are known for both kinds of lot, and take the same values on both."""
    if name in OF_SALES:
        return "sale"
    if name in _OF_BUILDINGS or vacant.nunique() < 2 or vacant.isna().mean() > _MOSTLY:
        return "building"
    if marks_vacancy(vacant, improved):
        return "building"
    if vacant.dtype == float and vacant.nunique() > 2:
        if name == "distance":
            return "land"
        # An unknown number might describe either, and is left for the user to place.
        return "building" if (vacant.fillna(0) == 0).mean() > _MOSTLY else None
    shared = improved.empty or improved.isin(vacant.unique()).mean() > _MOSTLY
    return "land" if shared else "building"


def _term(name: str, column: pd.Series, units: str) -> str:
    quoted = name if name.isidentifier() else f"`{name}`"
    if name == "distance":  # In miles either way, since adding one makes the unit matter.
        return "log1p(distance)" if units == "us" else f"log1p(distance / {MILE[units]})"
    if name in ("quarter", "season"):
        return f"C({name})"
    if column.dtype != float:
        return quoted
    if name == "floor_area":
        return "log(floor_area)" if column.min() > 0 else "sqrt(abs(floor_area))"
    if name in ("year_built", "age") and column.nunique() > 3:
        return f"poly({name}, 2)"
    return quoted
