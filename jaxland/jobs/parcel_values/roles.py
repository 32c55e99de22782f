"""Decide which columns describe the land, the sale or the building."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxland.jobs.terms import is_about_money, role_of, unused_columns
from jaxland.tables import limits

_OF_BUILDINGS = re.compile(
    r"floor|built|stor(y|ey|ies)|bed|bath|room|units|bldg|building|garage|basement|condition"
    r"|living|improve|dwelling|roof|remodel|renovat"
)
_SALES_PER_LEVEL = 5
_MOST_COVARIATES = 60
_RESTATES_THE_PRICE = 0.98


def pick_roles(sales: pd.DataFrame, taken: Collection[str]) -> dict[str, str]:
    """The role of every usable column that is not `taken`."""
    vacant, roles = sales["vacant"] == 1, {}
    for name in unused_columns(sales, taken):
        column = sales[name]
        if is_about_money(name) or not _is_informative(column, sales):
            continue
        role = role_of(name, column[vacant], column[~vacant]) or "land"
        roles[name] = "building" if _OF_BUILDINGS.search(name) else role
    return dict(list(roles.items())[:_MOST_COVARIATES])


def _is_informative(column: pd.Series, sales: pd.DataFrame) -> bool:
    """Not a constant, not free text such as an address, and not the price under another name."""
    levels = column.nunique(dropna=False)
    if column.dtype != float:
        most = min(limits.MAX_LEVELS, len(column) / _SALES_PER_LEVEL)
        return 1 < levels <= most and column.dtype == "str"
    if column.nunique() < 2:
        return levels > 1
    some = sales[column.notna()].iloc[:: len(sales) // 20_000 + 1]
    per = [1, some["lot_size"], *([some["floor_area"]] if "floor_area" in some else [])]
    prices = pd.concat([some["price"] / each for each in per], axis=1, ignore_index=True)
    likeness = prices.assign(own=column).corr("spearman", min_periods=20)["own"].iloc[:-1]
    return not (np.abs(likeness) > _RESTATES_THE_PRICE).any()
