"""Land values and sale prices for the rows of a table."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.jobs._shared.options import check_choice
from jaxland.jobs._shared.predicted import blank_notes, in_input_order, joined, price_table
from jaxland.jobs._value.areas.fitted import AreaFit
from jaxland.jobs._value.equations import Rows
from jaxland.jobs._value.inputs import PLACE_COLUMNS, building_notes, is_vacant
from jaxland.jobs._value.results import LAND_COLUMNS
from jaxland.runs.run import Run
from jaxland.tables import Reading, Source, Table
from jaxland.tables.columns.conventions import Conventions
from jaxland.tables.reader import read_like

_EXTREME = "a term lies too far outside the range of the sales"


def value_lots(
    fit: AreaFit, table: Table, level: float
) -> tuple[pd.DataFrame, Table, Float[np.ndarray, " draws"]]:
    """Land values by row, the table less the rows that have none, and draws of the total."""
    area, notes = fit.areas.locate(table.frame)
    table = table.without(area < 0, "no_location", notes)
    problems = fit.equations.rows(table.frame, "land").problems
    table = table.without(problems != "", "formula", problems)
    extreme = fit.is_extreme(fit.equations.rows(table.frame, "land"), "vacant")
    table = table.without(extreme, "extreme_terms", _EXTREME)

    frame = table.frame
    (area, notes), rows = fit.areas.locate(frame), fit.equations.rows(frame, "land")
    values = fit.land_values(rows, area, frame["lot_size"].to_numpy(float), level)
    notes = joined(notes, np.where(rows.unseen.any(axis=1), "a category that no sale had", ""))
    notes = joined(notes, np.where(rows.year_variance > 0, "a year with no sales", ""))
    notes = joined(notes, blank_notes(frame, fit.equations.land.variables))
    columns = dict(zip(LAND_COLUMNS, (values.mean, values.lower, values.upper), strict=True))
    return pd.DataFrame(columns | {"note": notes}, frame.index), table, values.total


def predict_values(
    run: Run, source: Source, level: float, reading: Reading, name: str | None
) -> pd.DataFrame:
    check_choice("model", name or "areas", ["areas"])
    fit = AreaFit.restore(run.model, run.fit)
    variables = fit.equations.variables
    fitted = Conventions.restore(run.model, run.options, variables, fit.equations.text_variables)
    optional = [*PLACE_COLUMNS, "date", "vacant", *variables]
    table = read_like(source, fitted, required=["lot_size"], reading=reading, optional=optional)
    known, fit = fit.areas.names, fit.reaching(fit.areas.with_new(table.frame))
    values, table, _ = value_lots(fit, table, level)
    frame = table.frame
    prices, notes = _prices(fit, frame, level)
    is_new = fit.areas.locate(frame)[0] >= len(known)
    notes = joined(np.where(is_new, "a neighborhood outside the fit", ""), notes)
    values["note"] = joined(values["note"].to_numpy(object), notes)
    found = pd.concat([frame.filter(["parcel_id"]), prices, values], axis=1)
    return in_input_order(found, table, ["lot_size", *optional])


def _prices(fit: AreaFit, frame: pd.DataFrame, level: float) -> tuple[pd.DataFrame, np.ndarray]:
    """Each row's predictive distribution, as a normal with the posterior's first two moments."""
    vacant = is_vacant(frame, fit.equations.building.variables)
    area, (mean, sd) = fit.areas.locate(frame)[0], np.full((2, len(frame)), np.nan)
    notes = np.full(len(frame), "", object)
    for kind, last, among in ("vacant", "sale", vacant), ("improved", "building", ~vacant):
        rows: Rows = fit.equations.rows(frame[among], last)
        mean[among], sd[among] = fit.log_prices(rows, area[among], kind)
        extreme = (rows.problems == "") & fit.is_extreme(rows, kind)
        notes[among] = np.where(extreme, _EXTREME, rows.problems)
    if not fit.improved.any():
        notes[~vacant] = "the fit had no improved sales"
    mean = np.where(notes == "", mean + np.log(frame["lot_size"].to_numpy(float)), np.nan)
    sd = np.where(notes == "", sd, np.nan)
    notes = np.where(notes == "", "", "no price: " + notes)
    notes = joined(notes, building_notes(frame, ~vacant, fit.equations.building.variables))
    return price_table(mean, sd, level, frame.index), notes
