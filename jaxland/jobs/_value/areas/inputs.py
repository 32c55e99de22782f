"""Settle the terms and the areas of the area model."""

from dataclasses import dataclass

import numpy as np

from jaxland.errors import InputError
from jaxland.jobs._shared.terms import MOST_LEVELS, pick_terms
from jaxland.jobs._value.areas.neighborhoods import Areas
from jaxland.jobs._value.equations import ROLES, Equations, fit_equations
from jaxland.jobs._value.inputs import Inputs, check_roll, check_sales, input_notes
from jaxland.tables import Table

_MOST_YEARS = 200


@dataclass(frozen=True)
class AreaInputs:
    sales: Table
    roll: Table | None
    equations: Equations
    areas: Areas
    notes: list[str]

    @property
    def variables(self) -> list[str]:
        return self.equations.variables


def area_inputs(inputs: Inputs) -> AreaInputs:
    """A role with no formula gets terms from the columns that the user's formulas leave."""
    sales, roll, given, units = inputs.sales, inputs.roll, inputs.formulas, inputs.reading.units
    taken = fit_equations(sales, given, False)[0].variables if given else []
    picked = pick_terms(sales.frame, None if roll is None else roll.frame.columns, taken, units)
    equations, sales = fit_equations(sales, picked | given, inputs.time == "year")
    check_sales(sales)
    if len(equations.years.numbers) > _MOST_YEARS:
        raise InputError(
            f"{sales.name} has sales in {len(equations.years.numbers)} years; the limit is "
            f"{_MOST_YEARS}. Correct the dates, or use --time none."
        )
    areas = Areas.of(sales.frame, units)
    if np.ptp(areas.points, axis=0).max() < 1e-7:
        raise InputError(
            f"{sales.name} has one area only, or all its areas lie at one point, and the model "
            "learns by comparing places. Give finer areas with --column neighborhood=THEIRS."
        )
    if roll is not None:
        check_roll(roll, equations, sales.as_fitted(equations.land.variables))
        areas = areas.with_new(roll.frame)
    terms, of_time = {role: equations[role].formula for role in ROLES}, []
    if years := equations.years.numbers:
        of_time = [f"Year effects: {years[0]} to {years[-1]}. Values are for {years[-1]}."]
    notes = (
        input_notes(sales, roll, terms, of_time, equations.variables, MOST_LEVELS) + inputs.notes
    )
    return AreaInputs(sales, roll, equations, areas, notes)
