"""Settle the columns of the parcel model."""

import re
from dataclasses import dataclass, replace

import numpy as np

from jaxland.errors import InputError
from jaxland.jobs._value.equations import ROLES, fit_equations
from jaxland.jobs._value.inputs import Inputs, check_roll, check_sales, input_notes
from jaxland.jobs._value.parcels.coding import Coding
from jaxland.jobs._value.parcels.roles import kinds_of_lot
from jaxland.parcels.bases import Lots
from jaxland.tables import Design, Table, limits
from jaxland.tables.columns.sides import marks_leftovers, pick_roles


@dataclass(frozen=True)
class ParcelInputs:
    sales: Table
    roll: Table | None
    coding: Coding
    lots: Lots
    notes: list[str]

    @property
    def variables(self) -> list[str]:
        return self.coding.variables

    @property
    def log_price(self) -> np.ndarray:
        return np.log(self.sales.frame["price"].to_numpy(float))


def parcel_inputs(inputs: Inputs) -> ParcelInputs:
    sales, roll, given, time = inputs.sales, inputs.roll, inputs.formulas, inputs.time
    equations, sales = fit_equations(sales, given, False)
    check_sales(sales, needs_vacant=False)
    sales = _in_order_of_place(sales)
    frame = sales.frame
    if np.ptp(frame[["longitude", "latitude"]].to_numpy(float), axis=0).max() < 1e-7:
        raise InputError(
            f"All sales in {sales.name} lie at one point, and the model learns by comparing "
            "places. Check its longitude and latitude."
        )
    intact = frame[frame["teardown"] == 0]  # A teardown's columns may describe either building.
    roles = pick_roles(intact, equations.variables)
    of_lots = {} if "land" in given else kinds_of_lot(intact, roles)
    roles = {name: role for name, role in roles.items() if role not in given}
    roles = {name: role for name, role in roles.items() if role != "land" or name not in of_lots}
    if roll is not None:  # No parcel could be valued by a land term that the roll lacks.
        lacking = [
            name for name, role in roles.items() if role == "land" and name not in roll.frame
        ]
        lacking = [name for name in lacking if not marks_leftovers(intact, name)]
        roles = {name: role for name, role in roles.items() if name not in lacking}
    designs = {role: equations[role] for role in given if equations[role].names}
    coding = Coding.of(frame, roles, of_lots, designs, time, inputs.reading.units)
    if roll is not None:
        check_roll(roll, equations, sales.as_fitted(coding.variables))
    lots = coding.lots(frame, (frame["vacant"] == 0).to_numpy(), sold=True)
    notes = _notes(sales, roll, coding) + inputs.notes
    if "land" in designs and (of_size := _of_size_alone(designs["land"])):
        lots = {name: x for name, x in lots.items() if name.removeprefix("land.") not in of_size}
        notes.append(f"The model's own curve in lot size stands for {', '.join(of_size)}.")
    return ParcelInputs(sales, roll, coding, lots, notes)


def _in_order_of_place(sales: Table) -> Table:
    """The fit takes samples from all along the sales, which must not depend on the file's order."""
    keys = sales.frame.filter(["price", "date", "lot_size", "latitude", "longitude"])
    order = np.lexsort([column.to_numpy() for _, column in keys.items()])
    return replace(sales, frame=sales.frame.iloc[order])


def _of_size_alone(design: Design) -> list[str]:
    """Beside the model's own terms, these could make a larger lot worth less."""

    def variables(term: str) -> set[str]:
        return {name for name in design.variables if re.search(rf"\b{re.escape(name)}\b", term)}

    return [term for term in dict.fromkeys(design.terms) if variables(term) == {"lot_size"}]


def _notes(sales: Table, roll: Table | None, coding: Coding) -> list[str]:
    terms, notes = {}, []
    for role in ROLES:
        own = [each.label for each in coding.covariates if each.role == role]
        own += [coding.designs[role].formula] if role in coding.designs else []
        terms[role] = ", ".join(["location", "lot_size", *own] if role == "land" else own)
    if coding.time != "none":
        first, last = sales.frame["date"].agg(["min", "max"])
        when = last.year if coding.time == "year" else last.date()
        notes.append(f"Prices follow a walk in time from {first.date()}. Values are for {when}.")
    return input_notes(sales, roll, terms, notes, coding.variables, limits.MAX_LEVELS)
