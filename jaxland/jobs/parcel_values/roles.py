"""Decide which columns describe the land, the sale or the building."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxland.jobs.terms import is_about_money, role_of, unused_columns
from jaxland.tables import limits

_OF_BUILDINGS = re.compile(
    r"floor|built|(?<!hi)stor(y|ey|ies)|bed(?!rock)|bath|room|units|bldg|building|garage|basement"
    r"|(?<!soil_)condition|living|improve|dwelling|roof|remodel|renovat|(^|_)(gla|sfla)(_|$)"
    r"|finished|heated|gross|total_area|pool|fireplace|porch|deck|^age$|^grade$"
)
_RECORD_NUMBER = re.compile(r"(^|_)(id|objectid|book|page|row|index)$")
_FIRST = ("floor_area", "year_built", "age", "distance")
_SALES_PER_LEVEL = 5
_MOST_COVARIATES, _MOST_LEVELS_IN_ALL = 60, 1500
_RESTATES = 0.98
_MOSTLY, _OFTEN, _HARDLY = 0.8, 0.3, 0.02


def pick_roles(sales: pd.DataFrame, taken: Collection[str]) -> dict[str, str]:
    """The role of every usable column that is not `taken`, the most familiar first."""
    places = [name for name in ("city", "tract") if name in sales and name not in taken]
    names = [name for name in unused_columns(sales, taken) + places if _is_usable(name, sales)]
    names = sorted(names, key=lambda name: name not in _FIRST)[:_MOST_COVARIATES]
    levels = sales[names].select_dtypes("str").nunique().sort_values(kind="stable")
    too_wide = levels.index[levels.cumsum() > _MOST_LEVELS_IN_ALL]
    return {name: _role(name, sales) for name in names if name not in too_wide}


def _role(name: str, sales: pd.DataFrame) -> str:
    if _OF_BUILDINGS.search(name):
        return "building"
    vacant, improved = (sales[name][sales["vacant"] == kind] for kind in (1, 0))
    if _marks_vacancy(vacant, improved):
        return "building"
    role = role_of(name, vacant, improved) or "land"
    # A feature such as a waterfront is absent from most vacant lots, but from most others too.
    is_rare = (improved.isna() | (improved == 0)).mean() > _MOSTLY
    return "land" if role == "building" and is_rare and vacant.nunique(dropna=False) > 1 else role


def _marks_vacancy(vacant: pd.Series, improved: pd.Series) -> bool:
    """Whether one value, such as 0 or a code, is common on vacant lots and all but unknown on
    others. Today's roll, joined to old sales, gives some vacant ones a later building's figures.
    """
    if vacant.name in ("distance", "city", "tract") or improved.empty:
        return False
    none = 0 if vacant.dtype == float else ""
    shares = vacant.fillna(none).value_counts(normalize=True)
    is_common = shares.iloc[0] > _OFTEN and shares.iloc[0] * len(vacant) >= _SALES_PER_LEVEL
    return bool(is_common and (improved.fillna(none) == shares.index[0]).mean() < _HARDLY)


def _is_usable(name: str, sales: pd.DataFrame) -> bool:
    """Not a constant, not free text such as an address, and no other column under a new name."""
    column = sales[name]
    levels = column.nunique(dropna=False)
    if is_about_money(name) or levels < 2:
        return False
    if column.dtype != float:
        most = min(limits.MAX_LEVELS, len(column) / _SALES_PER_LEVEL)
        return levels <= most and column.dtype == "str"
    if _RECORD_NUMBER.search(name) or name in ("sale_year", "year"):
        return False
    some = sales[column.notna()].iloc[:: len(sales) // 20_000 + 1]
    others = [some["price"] / some[name] for name in ("lot_size", "floor_area") if name in some]
    others += [some[name].rank() for name in ("price", "lot_size", "date") if name in some]
    table = pd.concat([*others, some[name]], axis=1, ignore_index=True)
    likeness = table.corr("spearman", min_periods=20).to_numpy()[-1, :-1]
    return name in _FIRST or not (np.abs(likeness) > _RESTATES).any()
