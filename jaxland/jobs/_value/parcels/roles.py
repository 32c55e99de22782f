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
    r"|finished|heat|kitchen|gross|total_area|pool|fireplace|porch|deck|^age$|^grade$"
)
_MOST_COVARIATES, _MOST_LEVELS_IN_ALL = 60, 1500
_OF_LAND = re.compile(
    r"zon(e|ing)|waterfront|flood|topograph|frontage|distance|school|district|postcode|cul_de_sac"
    r"|(^|_)(view|corner|slope|zip|city|tract|paved|gated|lot|soil)(_|$)"
)
# A code for what a parcel is used for names its building, or says that it has none.
_OF_USE = re.compile(r"(^|_)((land)?use|(prop(erty)?_?)?class|property_type)(_|$)")
_OF_LEFTOVERS = re.compile(
    r"build?able|developable|landlocked|leftover|remnant|sliver", re.IGNORECASE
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
    """Whether a flag is the same for nearly all built lots, and sets some vacant ones apart.

    One that sets most of them apart only says that they are vacant, unless its name says more.
    """
    vacant, improved = (sales[name][sales["vacant"] == kind].astype("str") for kind in (1, 0))
    if vacant.empty or improved.empty or sales[name].nunique() > 2:
        return False
    usual = improved.fillna("").value_counts(normalize=True)
    marked = (vacant.notna() & (vacant != usual.index[0])).mean()
    most = 1 if _OF_LEFTOVERS.search(name) else 0.5
    return bool(usual.iloc[0] > 1 - _HARDLY and 0 < marked < most)


def kinds_of_lot(sales: pd.DataFrame, roles: dict[str, str]) -> dict[str, list[str]]:
    """For a column such as a use code, the levels that set some vacant lots apart from the rest.

    They describe land, though the column's other levels may describe buildings.
    """
    found = {}
    for name, role in roles.items():
        is_flag = role == "land" and marks_leftovers(sales, name)
        if not (is_flag or (role == "building" and not _OF_BUILDINGS.search(name))):
            continue
        if (labels := Covariate.of(name, role, sales[name]).labels(sales)) is None:
            continue
        vacant, improved = (labels[sales["vacant"] == kind].value_counts() for kind in (1, 0))
        built = improved.reindex(vacant.index, fill_value=0)
        if is_flag:
            own, ordinary = vacant.index, improved.index[:1]
        else:
            own = vacant.index[(vacant >= _FEWEST_OF_A_KIND) & (built <= _HARDLY * vacant)]
            ordinary = [level for level in own if not _OF_LEFTOVERS.search(level)][:1]
        if levels := sorted(set(own[:_MOST_KINDS]) - {"", *ordinary}):
            found[name] = levels
    return found


def _role(name: str, sales: pd.DataFrame) -> str:
    is_use = _OF_USE.search(name) and not _OF_LAND.search(name) and (sales["vacant"] == 0).any()
    if _OF_BUILDINGS.search(name) or is_use:
        return "building"
    if name in OF_SALES:
        return "sale"
    if marks_leftovers(sales, name):
        return "land"
    vacant, improved = (sales[name][sales["vacant"] == kind] for kind in (1, 0))
    if len(vacant) < _FEWEST_TO_COMPARE:  # Then only its name can show that it describes land.
        return "land" if _OF_LAND.search(name) else "building"
    if marks_vacancy(vacant, improved):
        return "building"
    role = role_of(name, vacant, improved) or "land"
    # A feature such as a waterfront is absent from most vacant lots, but from most others too.
    is_rare = (improved.isna() | (improved == 0)).mean() > _MOSTLY
    return "land" if role == "building" and is_rare and vacant.nunique(dropna=False) > 1 else role
