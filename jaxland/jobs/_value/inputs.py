"""Read the sales and the roll, settle the terms, and refuse what cannot be valued."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxland.errors import InputError
from jaxland.jobs._shared.periods import spans_years
from jaxland.jobs._shared.terms import pick_terms, unused_columns
from jaxland.jobs._value.areas.lots import PLACE_COLUMNS
from jaxland.jobs._value.areas.neighborhoods import Areas
from jaxland.jobs._value.equations import ROLES, Equations, fit_equations
from jaxland.tables import Reading, Source, Table, read_sales, read_table

_REQUIRED = ["price", "lot_size", "vacant", "neighborhood", "longitude", "latitude"]
_FEWEST_VACANT = 3
_MOST_YEARS = 200


@dataclass(frozen=True)
class Inputs:
    sales: Table
    roll: Table | None
    equations: Equations
    areas: Areas
    notes: list[str]


def read_inputs(
    sales_source: Source,
    roll_source: Source | None,
    formulas: dict[str, str | None],
    time: str | None,
    reading: Reading,
) -> Inputs:
    required = _REQUIRED + (["date"] if time == "year" else [])
    sales, roll = read_sales(sales_source, required=required, reading=reading), None
    check_sales(sales)
    if roll_source is not None:
        roll = read_roll(roll_source, sales, reading)
    yearly = time == "year" or (time is None and spans_years(sales.frame))
    if yearly:
        undated = sales.frame["date"].isna()
        sales = sales.without(undated, "missing_date", "no date, which year effects need")
    settled = _settled(formulas, sales, roll, reading.units)
    equations, sales = fit_equations(sales, settled, yearly)
    check_sales(sales)
    if len(equations.years.numbers) > _MOST_YEARS:
        raise InputError(
            f"{sales.name} has sales in {len(equations.years.numbers)} years; the limit is "
            f"{_MOST_YEARS}. Correct the dates, or use --time none."
        )
    areas = Areas.of(sales.frame, reading.units)
    if np.ptp(areas.points, axis=0).max() < 1e-7:
        raise InputError(
            f"{sales.name} has one area only, or all its areas lie at one point, and the model "
            "learns by comparing places. Give finer areas with --column neighborhood=THEIRS."
        )
    if roll is not None:
        check_roll(roll, equations)
        areas = areas.with_new(roll.frame)
    return Inputs(sales, roll, equations, areas, _notes(sales, roll, equations))


def read_roll(source: Source, sales: Table, reading: Reading) -> Table:
    """What is text in the sales is text in the roll."""
    text = [str(name) for name, column in sales.frame.items() if column.dtype == "str"]
    return read_table(
        source, required=["lot_size"], reading=reading, text=text, optional=PLACE_COLUMNS
    )


def _settled(
    formulas: dict[str, str | None], sales: Table, roll: Table | None, units: str
) -> dict[str, str]:
    """The user's formulas, and for each role without one, terms from the columns left over."""
    given = {role: formula for role, formula in formulas.items() if formula is not None}
    taken = (
        fit_equations(sales, dict.fromkeys(ROLES, "") | given, False)[0].variables if given else []
    )
    return (
        pick_terms(sales.frame, None if roll is None else roll.frame.columns, taken, units) | given
    )


def _check_not_empty(table: Table) -> None:
    if table.frame.empty:
        raise InputError(
            f"{table.name} has no usable row.{table.set_aside} Correct the file, or name the "
            "right columns with --column NAME=THEIRS."
        )


def check_sales(sales: Table) -> None:
    _check_not_empty(sales)
    frame, aside = sales.frame, sales.set_aside
    vacant = int((frame["vacant"] == 1).sum())
    if vacant < _FEWEST_VACANT:
        raise InputError(
            f"{sales.name} has {vacant or 'no'} vacant sales, and land cannot be told from "
            f"buildings with fewer than {_FEWEST_VACANT}.{aside} Add sales of empty lots, with "
            "vacant = 1."
        )
    unit_price = pd.Series(np.log(frame["price"] / frame["lot_size"]))
    spread = unit_price.groupby(frame["vacant"]).agg(["std", "size"])
    if ((spread["std"] < 1e-9) & (spread["size"] >= _FEWEST_VACANT)).any():
        raise InputError(
            f"In {sales.name}, all vacant or all improved sales have the same price per unit of "
            "lot size. Check that the price column holds sale prices."
        )


def check_roll(roll: Table, equations: Equations) -> None:
    _check_not_empty(roll)
    columns = roll.frame.columns
    for name in ["parcel_id", *equations.land.variables]:
        if name not in columns:
            raise InputError(
                f"{roll.name} has no column {name!r}, which valuing its parcels needs. "
                f"Add it, or name it with --column {name}=THEIRS."
            )
    if "neighborhood" not in columns and not {"longitude", "latitude"} <= set(columns):
        raise InputError(f"{roll.name} needs a neighborhood column, or longitude and latitude.")


def _notes(sales: Table, roll: Table | None, equations: Equations) -> list[str]:
    notes = [*sales.notes, *(roll.notes if roll else ())]
    notes += [f"{role.title()} terms: {equations[role].formula or 'none'}." for role in ROLES]
    if years := equations.years.numbers:
        notes.append(f"Year effects: {years[0]} to {years[-1]}. Values are for {years[-1]}.")
    return notes + closing_notes(sales, equations.variables)


def closing_notes(sales: Table, used: list[str]) -> list[str]:
    notes = []
    if unused := unused_columns(sales.frame, used):
        notes.append(
            f"Columns not used: {', '.join(unused)}. --land, --sale or --building can add them."
        )
    if (sales.frame["vacant"] == 1).all():
        notes.append("There are no improved sales, so only vacant ones inform the values.")
    return notes
