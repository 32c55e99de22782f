"""Read the sales and the roll for the parcel model, and settle its columns."""

from dataclasses import dataclass

import numpy as np

from jaxland.errors import InputError
from jaxland.jobs._value.equations import ROLES, fit_equations
from jaxland.jobs._value.inputs import check_roll, check_sales, closing_notes, read_roll
from jaxland.jobs._value.parcels.coding import Coding, in_years
from jaxland.jobs._value.parcels.roles import pick_roles
from jaxland.parcels.bases import Lots
from jaxland.tables import Reading, Source, Table, read_sales

_REQUIRED = ["price", "lot_size", "vacant", "longitude", "latitude"]
_MOSTLY_DATED = 0.9
_SHORTEST_SPAN_DAYS = 90
_STRAY_YEARS = 5


@dataclass(frozen=True)
class Inputs:
    sales: Table
    roll: Table | None
    coding: Coding
    lots: Lots
    notes: list[str]

    @property
    def log_price(self) -> np.ndarray:
        return np.log(self.sales.frame["price"].to_numpy(float))


def read_inputs(
    sales_source: Source,
    roll_source: Source | None,
    formulas: dict[str, str | None],
    time: str | None,
    reading: Reading,
) -> Inputs:
    required = _REQUIRED + (["date"] if time in ("year", "walk") else [])
    sales = read_sales(sales_source, required=required, reading=reading, optional=["neighborhood"])
    check_sales(sales)
    roll = None if roll_source is None else read_roll(roll_source, sales, reading)
    time = time or ("walk" if _is_dated(sales) else "none")
    if time != "none":
        undated = sales.frame["date"].isna()
        sales = sales.without(undated, "missing_date", "no date, which the walk in time needs")
    if time != "none" and reading.screen == "default":
        sales = sales.without(
            _stray(sales), "stray_date", "a date far from those of all other sales"
        )
    given = {role: formula for role, formula in formulas.items() if formula is not None}
    equations, sales = fit_equations(sales, dict.fromkeys(ROLES, "") | given, False)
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
    coding = Coding.of(frame, roles, designs, time, reading.units)
    if roll is not None:
        check_roll(roll, equations)
    lots = coding.lots(frame, (frame["vacant"] == 0).to_numpy(), sold=True)
    return Inputs(sales, roll, coding, lots, _notes(sales, roll, coding))


def _is_dated(sales: Table) -> bool:
    if "date" not in sales.frame:
        return False
    date = sales.frame["date"]
    return (
        date.notna().mean() >= _MOSTLY_DATED
        and (date.max() - date.min()).days > _SHORTEST_SPAN_DAYS
    )


def _stray(sales: Table) -> np.ndarray:
    """One mistyped year would stretch the walk, or become the date of every value."""
    date = in_years(sales.frame["date"])
    first, last = np.quantile(date, [0.01, 0.99], method="nearest")
    margin = max(_STRAY_YEARS, (last - first) / 2)
    return (date < first - margin) | (date > last + margin)


def _notes(sales: Table, roll: Table | None, coding: Coding) -> list[str]:
    notes = [*sales.notes, *(roll.notes if roll else ())]
    for role in ROLES:
        own = [each.name for each in coding.covariates if each.role == role]
        own += [coding.designs[role].formula] if role in coding.designs else []
        own = ["location", "lot_size", *own] if role == "land" else own
        notes.append(f"{role.title()} terms: {', '.join(own) or 'none'}.")
    if coding.time != "none":
        first, last = sales.frame["date"].agg(["min", "max"])
        when = last.year if coding.time == "year" else last.date()
        notes.append(f"Prices follow a walk in time from {first.date()}. Values are for {when}.")
    return notes + closing_notes(sales, coding.variables)
