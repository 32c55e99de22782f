"""Decide which columns describe the land, the sale or the building."""

import re
from collections.abc import Collection

import pandas as pd

from jaxland.jobs._shared.terms import FAMILIAR, is_usable, marks_vacancy, role_of, unused_columns

_OF_BUILDINGS = re.compile(
    r"floor|built|(?<!hi)stor(y|ey|ies)|bed(?!rock)|bath|room|units|bldg|building|garage|basement"
    r"|(?<!soil_)condition|living|improve|dwelling|roof|remodel|renovat|(^|_)(gla|sfla)(_|$)"
    r"|finished|heated|gross|total_area|pool|fireplace|porch|deck|^age$|^grade$"
)
_MOST_COVARIATES, _MOST_LEVELS_IN_ALL = 60, 1500
_MOSTLY = 0.8


def pick_roles(sales: pd.DataFrame, taken: Collection[str]) -> dict[str, str]:
    """The role of every usable column that is not `taken`, the most familiar first."""
    places = [name for name in ("city", "tract") if name in sales and name not in taken]
    names = [name for name in unused_columns(sales, taken) + places if is_usable(name, sales)]
    names = sorted(names, key=lambda name: name not in FAMILIAR)[:_MOST_COVARIATES]
    levels = sales[names].select_dtypes("str").nunique().sort_values(kind="stable")
    too_wide = levels.index[levels.cumsum() > _MOST_LEVELS_IN_ALL]
    return {name: _role(name, sales) for name in names if name not in too_wide}


def _role(name: str, sales: pd.DataFrame) -> str:
    if _OF_BUILDINGS.search(name):
        return "building"
    vacant, improved = (sales[name][sales["vacant"] == kind] for kind in (1, 0))
    if marks_vacancy(vacant, improved):
        return "building"
    role = role_of(name, vacant, improved) or "land"
    # A feature such as a waterfront is absent from most vacant lots, but from most others too.
    is_rare = (improved.isna() | (improved == 0)).mean() > _MOSTLY
    return "land" if role == "building" and is_rare and vacant.nunique(dropna=False) > 1 else role
