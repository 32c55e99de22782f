"""Decide which columns describe the land, the sale or the building."""

import re
from collections.abc import Collection

import pandas as pd

from jaxland.jobs._shared.terms import (
    FAMILIAR,
    OF_SALES,
    is_usable,
    marks_vacancy,
    role_of,
    unused_columns,
)
from jaxland.jobs._value.parcels.coding import Covariate

_OF_BUILDINGS = re.compile(
    r"floor|built|(?<!hi)stor(y|ey|ies)|bed(?!rock)|bath|room|units|bldg|building|garage|basement"
    r"|(?<!soil_)condition|living|improve|dwelling|roof|remodel|renovat|(^|_)(gla|sfla)(_|$)"
    r"|finished|heated|gross|total_area|pool|fireplace|porch|deck|^age$|^grade$"
)
_MOST_COVARIATES, _MOST_LEVELS_IN_ALL = 60, 1500
_OF_LAND = re.compile(
    r"zon(e|ing)|water|view|corner|flood|slope|topo|front|distance|school|district|zip|postcode"
    r"|city|tract|paved|gated|cul_de_sac|(^|_)(lot|land|soil|site)(_|$)"
)
_MOSTLY, _HARDLY = 0.8, 0.02
_FEWEST_OF_A_KIND, _MOST_KINDS, _FEWEST_TO_COMPARE = 3, 30, 10


def pick_roles(sales: pd.DataFrame, taken: Collection[str]) -> dict[str, str]:
    """The role of every usable column that is not `taken`, the most familiar first."""
    places = [name for name in ("city", "tract") if name in sales and name not in taken]
    names = [name for name in unused_columns(sales, taken) + places if is_usable(name, sales)]
    names = sorted(names, key=lambda name: name not in FAMILIAR)[:_MOST_COVARIATES]
    levels = sales[names].select_dtypes("str").nunique().sort_values(kind="stable")
    too_wide = levels.index[levels.cumsum() > _MOST_LEVELS_IN_ALL]
    return {name: _role(name, sales) for name in names if name not in too_wide}


def marks_leftovers(sales: pd.DataFrame, name: str) -> bool:
    """Whether a column is the same for nearly all built lots, and sets some vacant ones apart."""
    vacant, improved = (sales[name][sales["vacant"] == kind].astype("str") for kind in (1, 0))
    if vacant.empty or improved.empty or sales[name].nunique() > 2:
        return False
    usual = improved.fillna("").value_counts(normalize=True)
    marked = vacant.fillna("") != usual.index[0]
    return bool(usual.iloc[0] > 1 - _HARDLY and _HARDLY < marked.mean() < _MOSTLY)


def kinds_of_lot(sales: pd.DataFrame, roles: dict[str, str]) -> dict[str, list[str]]:
    """For a column such as a use code, the levels that set some vacant lots apart from the rest.

    They describe land, though the column's other levels describe buildings.
    """
    found = {}
    for name, role in roles.items():
        if role == "building" and not _OF_BUILDINGS.search(name):
            if (labels := Covariate.of(name, role, sales[name]).labels(sales)) is None:
                continue
            vacant, improved = (labels[sales["vacant"] == kind].value_counts() for kind in (1, 0))
            built = improved.reindex(vacant.index, fill_value=0)
            own = vacant[(vacant >= _FEWEST_OF_A_KIND) & (built <= _HARDLY * vacant)]
            if levels := sorted(set(own.index) - {"", *vacant.index[:1]}):
                found[name] = levels[:_MOST_KINDS]
    return found


def _role(name: str, sales: pd.DataFrame) -> str:
    if _OF_BUILDINGS.search(name):
        return "building"
    if (sales["vacant"] == 1).sum() < _FEWEST_TO_COMPARE:
        return _role_by_name(name)
    if marks_leftovers(sales, name) and name not in OF_SALES:
        return "land"
    vacant, improved = (sales[name][sales["vacant"] == kind] for kind in (1, 0))
    if marks_vacancy(vacant, improved):
        return "building"
    role = role_of(name, vacant, improved) or "land"
    # A feature such as a waterfront is absent from most vacant lots, but from most others too.
    is_rare = (improved.isna() | (improved == 0)).mean() > _MOSTLY
    return "land" if role == "building" and is_rare and vacant.nunique(dropna=False) > 1 else role


def _role_by_name(name: str) -> str:
    """With hardly any vacant sales, only its name shows that a column describes no building."""
    return "sale" if name in OF_SALES else "land" if _OF_LAND.search(name) else "building"
