"""Settle the columns of the parcel model: which describe the land, the sale or the building."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxland.errors import InputError
from jaxland.jobs._shared.terms import FAMILIAR, is_usable, marks_vacancy, role_of, unused_columns
from jaxland.jobs._value.equations import ROLES, fit_equations
from jaxland.jobs._value.inputs import Inputs, check_roll, check_sales, input_notes
from jaxland.jobs._value.parcels.coding import Coding, in_years
from jaxland.parcels.bases import Lots
from jaxland.tables import Table

_STRAY_YEARS = 5
_OF_BUILDINGS = re.compile(
    r"floor|built|(?<!hi)stor(y|ey|ies)|bed(?!rock)|bath|room|units|bldg|building|garage|basement"
    r"|(?<!soil_)condition|living|improve|dwelling|roof|remodel|renovat|(^|_)(gla|sfla)(_|$)"
    r"|finished|heated|gross|total_area|pool|fireplace|porch|deck|^age$|^grade$"
)
_MOST_COVARIATES, _MOST_LEVELS_IN_ALL = 60, 1500
_MOSTLY = 0.8


@dataclass(frozen=True)
class ParcelInputs:
    sales: Table
    roll: Table | None
    coding: Coding
    lots: Lots
    notes: list[str]

    @property
    def log_price(self) -> np.ndarray:
        return np.log(self.sales.frame["price"].to_numpy(float))


def parcel_inputs(inputs: Inputs) -> ParcelInputs:
    sales, roll, given, time = inputs.sales, inputs.roll, inputs.formulas, inputs.time
    if time != "none" and inputs.reading.screen == "default":
        reason = "a date far from those of all other sales"
        sales = sales.without(_stray(sales), "stray_date", reason)
    equations, sales = fit_equations(sales, given, False)
    check_sales(sales)
    frame = sales.frame
    if np.ptp(frame[["longitude", "latitude"]].to_numpy(float), axis=0).max() < 1e-7:
        raise InputError(
            f"All sales in {sales.name} lie at one point, and the model learns by comparing "
            "places. Check its longitude and latitude."
        )
    roles = pick_roles(frame, equations.variables)
    roles = {name: role for name, role in roles.items() if role not in given}
    if roll is not None:  # No parcel could be valued by a land term that the roll lacks.
        roles = {name: role for name, role in roles.items() if role != "land" or name in roll.frame}
    designs = {role: equations[role] for role in given if equations[role].names}
    coding = Coding.of(frame, roles, designs, time, inputs.reading.units)
    if roll is not None:
        check_roll(roll, equations)
    lots = coding.lots(frame, (frame["vacant"] == 0).to_numpy(), sold=True)
    return ParcelInputs(sales, roll, coding, lots, _notes(sales, roll, coding))


def _stray(sales: Table) -> np.ndarray:
    """One mistyped year would stretch the walk, or become the date of every value."""
    date = in_years(sales.frame["date"])
    first, last = np.quantile(date, [0.01, 0.99], method="nearest")
    margin = max(_STRAY_YEARS, (last - first) / 2)
    return (date < first - margin) | (date > last + margin)


def _notes(sales: Table, roll: Table | None, coding: Coding) -> list[str]:
    terms, notes = {}, []
    for role in ROLES:
        own = [each.name for each in coding.covariates if each.role == role]
        own += [coding.designs[role].formula] if role in coding.designs else []
        terms[role] = ", ".join(["location", "lot_size", *own] if role == "land" else own)
    if coding.time != "none":
        first, last = sales.frame["date"].agg(["min", "max"])
        when = last.year if coding.time == "year" else last.date()
        notes.append(f"Prices follow a walk in time from {first.date()}. Values are for {when}.")
    return input_notes(sales, roll, terms, notes, coding.variables)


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
