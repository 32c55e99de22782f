"""Whether a covariate describes the land, the sale or the building."""

import re
from collections.abc import Collection

import pandas as pd

from jaxland.tables.columns.covariates import FAMILIAR, SALES_PER_LEVEL, is_usable, other_columns
from jaxland.tables.older_pandas import text_columns

_ALWAYS_OF_BUILDINGS = {"floor_area", "year_built", "age", "grade", "stories", "beds", "baths"}
_OF_SALES = {"multiparcel", "auction", "brokered", "quarter", "season"}
OF_BUILDINGS = re.compile(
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
OF_LEFTOVERS = re.compile(
    r"build?able|developable|landlocked|leftover|remnant|sliver", re.IGNORECASE
)
_MOSTLY, _OFTEN, HARDLY = 0.8, 0.3, 0.02
_FEWEST_TO_COMPARE = 10


def pick_roles(sales: pd.DataFrame, taken: Collection[str]) -> dict[str, str]:
    """The role of every usable column that is not `taken`, the most familiar first."""
    places = [name for name in ("city", "tract") if name in sales and name not in taken]
    names = [name for name in other_columns(sales, taken) + places if is_usable(name, sales)]
    names = sorted(names, key=lambda name: name not in FAMILIAR)[:_MOST_COVARIATES]
    levels = sales[text_columns(sales[names])].nunique().sort_values(kind="stable")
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
    most = 1 if OF_LEFTOVERS.search(name) else 0.5
    return bool(usual.iloc[0] > 1 - HARDLY and 0 < marked < most)


def marks_vacancy(vacant: pd.Series, improved: pd.Series) -> bool:
    """Whether one value, such as 0 or a code, is common on vacant lots and all but unknown on
    others. Today's roll, joined to old sales, gives some vacant ones a later building's figures.
    """
    if vacant.name in ("distance", "city", "tract") or improved.empty:
        return False
    none = 0 if vacant.dtype == float else ""
    shares = vacant.fillna(none).value_counts(normalize=True)
    is_common = shares.iloc[0] > _OFTEN and shares.iloc[0] * len(vacant) >= SALES_PER_LEVEL
    return bool(is_common and (improved.fillna(none) == shares.index[0]).mean() < HARDLY)


def role_of(name: str, vacant: pd.Series, improved: pd.Series) -> str | None:
    """Land terms are known for both kinds of lot, and take the same values on both."""
    if name in _OF_SALES:
        return "sale"
    if name in _ALWAYS_OF_BUILDINGS or vacant.nunique() < 2 or vacant.isna().mean() > _MOSTLY:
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


def _role(name: str, sales: pd.DataFrame) -> str:
    is_use = _OF_USE.search(name) and not _OF_LAND.search(name) and (sales["vacant"] == 0).any()
    if OF_BUILDINGS.search(name) or is_use:
        return "building"
    if name in _OF_SALES:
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
