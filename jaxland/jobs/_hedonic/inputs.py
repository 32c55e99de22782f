"""Read the sales, settle the formula, and refuse what cannot be fitted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxland.core.geography import COORDINATES
from jaxland.errors import InputError
from jaxland.jobs._hedonic.properties import Properties
from jaxland.jobs._hedonic.regressors import Regressors
from jaxland.jobs._shared.periods import Periods, spans_years
from jaxland.jobs._shared.terms import MOST_LEVELS, every_term, without_restating
from jaxland.tables import Design, Reading, Source, Table, read_sales
from jaxland.tables.columns.covariates import unused_note

_PER_YEAR = {"year": 1, "quarter": 4}
_MOST_PERIODS, _SPARE_SALES = 400, 5


@dataclass(frozen=True)
class Inputs:
    sales: Table
    properties: Properties
    regressors: dict[str, Regressors]
    """"plain" for the spatial models, and "located", with neighborhoods, for the others."""
    time: str
    notes: list[str]


def read_inputs(
    source: Source,
    formula: str | None,
    time: str | None,
    index: str,
    kinds: set[str],
    reading: Reading,
) -> Inputs:
    required = [
        "price",
        *(COORDINATES if "plain" in kinds else []),
        *(["date"] if time in _PER_YEAR else []),
    ]
    optional = ["parcel_id", "neighborhood", "date", "lot_size", *COORDINATES]
    sales = read_sales(source, required=required, reading=reading, optional=optional)
    time = time or ("year" if spans_years(sales.frame) else "none")
    if time != "none":
        sales = sales.without(
            sales.frame["date"].isna(), "missing_date", "no date, which the index needs"
        )
    _check_size(sales, 1)
    formula = every_term(sales.frame, reading.units) if formula is None else formula
    dropped = []
    if time != "none":
        formula, dropped = without_restating(formula, sales.frame, "date", "--formula")
    problems = Design.fit(formula, sales.frame, option="--formula").matrix(sales.frame).problems
    sales = sales.without(problems != "", "formula", problems)

    frame = sales.frame
    periods = Periods(()) if time == "none" else Periods.found_in(frame, _PER_YEAR[time])
    if len(periods.numbers) > _MOST_PERIODS:
        raise InputError(
            f"{sales.name} has sales in {len(periods.numbers)} periods; the limit is "
            f"{_MOST_PERIODS}. Correct the dates, or use a coarser --time."
        )
    has_areas = "neighborhood" in frame and frame["neighborhood"].nunique() > 1
    formulas = dict.fromkeys(kinds, formula)
    if has_areas and "located" in kinds:
        within, said = without_restating(formula, frame, "neighborhood", "--formula")
        formulas["located"] = f"{within or 1} + neighborhood"
        dropped += [
            f"{note} The spatial models keep them." if kinds - {"located"} else note
            for note in said
        ]
    regressors = {
        kind: Regressors.fit(Design.fit(formulas[kind], frame, option="--formula"), periods, frame)
        for kind in sorted(kinds)
    }
    _check_size(
        sales,
        max(
            int(np.count_nonzero(each.unit[each.terms])) + len(periods.names) * (index == "fixed")
            for each in regressors.values()
        ),
    )
    properties = Properties.of(frame)
    notes = [*sales.notes, sales.account, f"Terms: {formula or 'none'}.", *dropped]
    notes += unused_note(frame, Design.fit(formula, frame).variables, "--formula", MOST_LEVELS)
    notes += _notes(frame, properties, regressors)
    return Inputs(sales, properties, regressors, time, notes)


def _check_size(sales: Table, terms: int) -> None:
    if len(sales.frame) < terms + _SPARE_SALES:
        raise InputError(
            f"{sales.name} has {len(sales.frame)} usable sales, too few for {terms} "
            f"coefficients.{sales.set_aside} Use a shorter --formula, or --time none."
        )
    if sales.frame["price"].nunique() == 1:
        raise InputError(f"Every price in {sales.name} is the same. Check the price column.")


def _notes(
    frame: pd.DataFrame, properties: Properties, regressors: dict[str, Regressors]
) -> list[str]:
    notes = []
    dropped = {
        name: None for each in regressors.values() for name in np.array(each.names)[each.unit == 0]
    }
    if dropped:
        notes.append(
            f"Left out, since other terms determine them: {', '.join(list(dropped)[:12])}."
        )
    if len(properties.ids) == len(frame):
        notes.append(
            "No property sold twice, so a property's own effect cannot be told from the noise in "
            "its sale. How the two are split rests on the prior; predictions for unsold "
            "properties do not."
        )
    return notes
