"""Choose the model's terms from the columns that a table has."""

from collections.abc import Collection

import pandas as pd

_NOT_COVARIATES = {
    *("price", "lot_size", "longitude", "latitude", "parcel_id", "date", "vacant"),
    *("neighborhood", "city", "tract", "exempt", "urban_area"),
}
# A column made from the price, or from an opinion of it, would explain away the land.
_MONEY_WORDS = ("price", "value", "tax", "assess", "apprais")
_OF_BUILDINGS = {"floor_area", "year_built", "age", "grade", "stories", "beds", "baths"}
_OF_SALES = {"multiparcel", "auction", "brokered", "quarter", "season"}
_MOST_LEVELS = 40
_MOSTLY = 0.8


def pick_terms(
    sales: pd.DataFrame, roll_columns: Collection[str] | None, taken: Collection[str], units: str
) -> dict[str, str]:
    """A formula for each of land, sale and building, from the columns not already `taken`."""
    vacant, improved = sales[sales["vacant"] == 1], sales[sales["vacant"] == 0]
    terms: dict[str, list[str]] = {"land": ["log(lot_size)"], "sale": [], "building": []}
    for name in sales.columns:
        if name in _NOT_COVARIATES or name in taken or _is_unusable(name, sales[name]):
            continue
        role = role_of(name, vacant[name], improved[name])
        if role == "land" and roll_columns is not None and name not in roll_columns:
            continue  # No parcel could be valued by it.
        column = improved[name] if role == "building" else sales[name]
        if role is not None and column.nunique() > 1:
            terms[role].append(_term(name, column, units))
    return {role: " + ".join(picked) for role, picked in terms.items()}


def every_term(sales: pd.DataFrame, units: str) -> str:
    """One formula for whole prices, from every column that could describe a property."""
    terms = ["log(lot_size)"] if "lot_size" in sales and sales["lot_size"].notna().any() else []
    for name in sales.columns:
        is_covariate = name == "vacant" or name not in _NOT_COVARIATES
        if is_covariate and not _is_unusable(name, sales[name]) and sales[name].nunique() > 1:
            terms.append(_term(name, sales[name], units))
    return " + ".join(terms)


def unused_columns(sales: pd.DataFrame, used: Collection[str]) -> list[str]:
    return [name for name in sales.columns if name not in _NOT_COVARIATES and name not in used]


def _is_unusable(name: str, column: pd.Series) -> bool:
    too_many_levels = column.dtype != float and column.nunique() > _MOST_LEVELS
    return too_many_levels or "`" in name or is_about_money(name)


def is_about_money(name: str) -> bool:
    return any(word in name.lower() for word in _MONEY_WORDS)


def role_of(name: str, vacant: pd.Series, improved: pd.Series) -> str | None:
    """Land terms are known for both kinds of lot, and take the same values on both."""
    if name in _OF_SALES:
        return "sale"
    if name in _OF_BUILDINGS or vacant.nunique() < 2 or vacant.isna().mean() > _MOSTLY:
        return "building"
    if vacant.dtype == float and vacant.nunique() > 2:
        if name == "distance":
            return "land"
        # An unknown number might be anything, such as a record number or a unit price.
        return "building" if (vacant.fillna(0) == 0).mean() > _MOSTLY else None
    shared = improved.empty or improved.isin(vacant.unique()).mean() > _MOSTLY
    return "land" if shared else "building"


def _term(name: str, column: pd.Series, units: str) -> str:
    quoted = name if name.isidentifier() else f"`{name}`"
    if name == "distance":  # In miles either way, since adding one makes the unit matter.
        return "log1p(distance)" if units == "us" else "log1p(distance / 1.609344)"
    if name in ("quarter", "season"):
        return f"C({name})"
    if column.dtype != float:
        return quoted
    if name == "floor_area":
        return "log(floor_area)" if column.min() > 0 else "sqrt(abs(floor_area))"
    if name in ("year_built", "age") and column.nunique() > 3:
        return f"poly({name}, 2)"
    return quoted
