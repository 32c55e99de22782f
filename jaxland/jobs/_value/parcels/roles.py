"""The levels of a building's column that describe land instead."""

import pandas as pd

from jaxland.jobs._value.parcels.coding import Covariate
from jaxland.tables.columns.sides import HARDLY, OF_BUILDINGS, OF_LEFTOVERS, marks_leftovers

_FEWEST_OF_A_KIND, _MOST_KINDS = 3, 30


def kinds_of_lot(sales: pd.DataFrame, roles: dict[str, str]) -> dict[str, list[str]]:
    """For a column such as a use code, the levels that set some vacant lots apart from the rest.

    They describe land, though the column's other levels may describe buildings.
    """
    found = {}
    for name, role in roles.items():
        is_flag = role == "land" and marks_leftovers(sales, name)
        if not (is_flag or (role == "building" and not OF_BUILDINGS.search(name))):
            continue
        if (labels := Covariate.of(name, role, sales[name]).labels(sales)) is None:
            continue
        vacant, improved = (labels[sales["vacant"] == kind].value_counts() for kind in (1, 0))
        built = improved.reindex(vacant.index, fill_value=0)
        if is_flag:
            own, ordinary = vacant.index, improved.index[:1]
        else:
            own = vacant.index[(vacant >= _FEWEST_OF_A_KIND) & (built <= HARDLY * vacant)]
            ordinary = [level for level in own if not OF_LEFTOVERS.search(level)][:1]
        if levels := sorted(set(own[:_MOST_KINDS]) - {"", *ordinary}):
            found[name] = levels
    return found
