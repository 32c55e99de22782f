"""Choose the model's terms from the columns that a table has."""

from collections.abc import Collection

import pandas as pd

from jaxland.core.geography import MILE
from jaxland.tables import Design
from jaxland.tables.columns.covariates import (
    NOT_COVARIATES,
    is_code,
    is_usable,
    restates_date,
    restates_neighborhood,
)
from jaxland.tables.columns.sides import role_of

MOST_LEVELS = 40
"""Of a category in a formula, where each level has a free coefficient."""
_RESTATEMENTS = {"date": restates_date, "neighborhood": restates_neighborhood}


def pick_terms(
    sales: pd.DataFrame, roll_columns: Collection[str] | None, taken: Collection[str], units: str
) -> dict[str, str]:
    """A formula for each of land, sale and building, from the columns not already `taken`."""
    vacant, improved = sales[sales["vacant"] == 1], sales[sales["vacant"] == 0]
    terms: dict[str, list[str]] = {"land": ["log(lot_size)"], "sale": [], "building": []}
    for name in sales.columns:
        if name in NOT_COVARIATES or name in taken or not is_usable(name, sales, MOST_LEVELS):
            continue
        role = role_of(name, vacant[name], improved[name])
        if role == "land" and roll_columns is not None and name not in roll_columns:
            continue  # No parcel could be valued by it.
        column = improved[name] if role == "building" else sales[name]
        if role is not None and _varies(column):
            terms[role].append(_term(name, column, units))
    return {role: " + ".join(picked) for role, picked in terms.items()}


def every_term(sales: pd.DataFrame, units: str, taken: Collection[str] = ()) -> str:
    """One formula for whole prices, from every usable column that is not already `taken`."""
    has_lots = "lot_size" in sales and "lot_size" not in taken and sales["lot_size"].notna().any()
    terms = ["log(lot_size)"] if has_lots else []
    for name in sales.columns:
        is_covariate = name == "vacant" or name not in {*NOT_COVARIATES, *taken}
        if is_covariate and is_usable(name, sales, MOST_LEVELS) and _varies(sales[name]):
            terms.append(_term(name, sales[name], units))
    return " + ".join(terms)


def without_restating(
    formula: str, sales: pd.DataFrame, what: str, option: str
) -> tuple[str, list[str]]:
    """For a model with effects of the date or of the neighborhood, which such terms would rob.

    Returns the formula less the terms that restate `what`, and a note on them.
    """
    design = Design.fit(formula, sales, option=option)
    restating = {
        name for name in design.variables if name in sales and _RESTATEMENTS[what](name, sales)
    }
    terms = [
        term for term, names in design.variables_by_term.items() if names and {*names} <= restating
    ]
    note = f"Left out, since they restate the {what}: {', '.join(terms)}."
    return " - ".join([formula, *terms]), [note] if terms else []


def _varies(column: pd.Series) -> bool:
    """A blank is a level of a category, but no value of a number."""
    return column.nunique(dropna=column.dtype == float) > 1


def _term(name: str, column: pd.Series, units: str) -> str:
    quoted = name if name.isidentifier() else f"`{name}`"
    if name == "distance":  # In miles either way, since adding one makes the unit matter.
        return "log1p(distance)" if units == "us" else f"log1p(distance / {MILE[units]})"
    if is_code(name, column):
        return f"C({quoted})"
    if column.dtype != float:
        return quoted
    if name == "floor_area":
        return "log(floor_area)" if column.min() > 0 else "sqrt(abs(floor_area))"
    if name in ("year_built", "age") and column.nunique() > 3:
        return f"poly({name}, 2)"
    return quoted
