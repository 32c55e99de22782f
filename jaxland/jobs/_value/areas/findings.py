"""The summary and the tables of a `value` run, assembled from its fits."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.jobs._shared.predicted import in_input_order
from jaxland.jobs._shared.ratio_study import ratio_summary
from jaxland.jobs._shared.summaries import LEVEL, describe
from jaxland.jobs._value.areas import outputs
from jaxland.jobs._value.areas.fitted import AreaFit
from jaxland.jobs._value.areas.inputs import AreaInputs
from jaxland.jobs._value.areas.left_out import left_out_values
from jaxland.jobs._value.areas.lots import value_lots
from jaxland.jobs._value.areas.problem import Problem
from jaxland.jobs._value.areas.refits import HeldOut
from jaxland.jobs._value.areas.sampling import Sampled
from jaxland.jobs._value.equations import ROLES
from jaxland.jobs._value.inputs import PLACE_COLUMNS
from jaxland.jobs._value.results import count_rows, headline, roll_summary
from jaxland.joint.parameters import NAMES
from jaxland.joint.unshrunken import fit_unshrunken
from jaxland.tables import Table

Part = tuple[dict[str, Any], dict[str, pd.DataFrame]]
"""Some or all of a run's summary, and of its tables."""


def assemble(
    inputs: AreaInputs,
    problem: Problem,
    sampled: Sampled,
    fit: AreaFit,
    vacant_only: Float[np.ndarray, "draws areas"],
    held_out: HeldOut | None,
) -> Part:
    """Everything that the run reports, with its headline first."""
    parts = [
        _of_parameters(fit, problem, sampled),
        _of_areas(fit, problem, vacant_only),
        _of_sales(fit, inputs.sales, problem, held_out),
        _of_roll(fit, inputs),
    ]
    summary = _of_inputs(inputs) | {key: entry for part, _ in parts for key, entry in part.items()}
    summary["notes"] = inputs.notes + problem.notes + summary.get("notes", [])
    tables = {name: table for _, part in parts for name, table in part.items()}
    return {"headline": headline(summary, tables["areas"])} | summary, tables


def _of_inputs(inputs: AreaInputs) -> dict[str, Any]:
    years = inputs.equations.years.numbers
    return {
        "model": "areas",
        "rows": count_rows(inputs.sales),
        "areas": len(inputs.areas),
        "units": inputs.areas.units,
        "level": LEVEL,
        "time": "year" if years else "none",
        "value_year": max(years, default=None),
        "formulas": {role: inputs.equations[role].formula for role in ROLES},
    }


def _of_parameters(fit: AreaFit, problem: Problem, sampled: Sampled) -> Part:
    ess, rhat = sampled.diagnostics.ess, sampled.diagnostics.rhat
    parameters = {
        name: describe(sampled.parameters[..., at].ravel()) | {"ess": ess[at], "rhat": rhat[at]}
        for at, name in enumerate(NAMES)
    }
    tables = {"coefficients": outputs.coefficient_table(fit, problem)}
    if fit.equations.years.numbers:
        tables["years"] = outputs.year_table(fit)
    converged = sampled.diagnostics.converged
    return {"converged": converged, "parameters": parameters, "sampling": sampled.record}, tables


def _of_areas(
    fit: AreaFit, problem: Problem, vacant_only: Float[np.ndarray, "draws areas"]
) -> Part:
    plain = fit_unshrunken(problem.posterior.data)
    areas = outputs.area_table(fit, problem, vacant_only, plain)
    slope = {"phi": plain.phi, "se": plain.standard_error, "r2": plain.r_squared}
    summary = {
        "unshrunken": slope | {"areas": int(plain.areas)} if np.isfinite(slope["se"]) else None,
        "median_efficiency_gain": areas["efficiency_gain"].median(),
    }
    return summary, {"areas": areas}


def _of_sales(fit: AreaFit, sales: Table, problem: Problem, held_out: HeldOut | None) -> Part:
    frame, raw = sales.frame[sales.frame["vacant"] == 1], problem.vacant.raw
    mean, sd = fit.log_prices(fit.equations.rows(frame, "sale"), raw.area, "vacant")
    size = np.log(frame["lot_size"].to_numpy(float))
    table = frame.reindex(columns=["parcel_id", "neighborhood", "price", "lot_size"])
    table = table.astype({"parcel_id": "str"}).assign(log_price_mean=mean + size, log_price_sd=sd)
    table.insert(0, "row", sales.row_numbers[frame.index])
    table = table.reset_index(drop=True)
    land_value = left_out_values(fit, raw, table["parcel_id"]) * table["lot_size"]
    if held_out is None:
        return {}, {"sales": table.assign(land_value=land_value)}
    table = table.assign(
        fold=held_out.fold, held_out_mean=held_out.mean + size, held_out_sd=held_out.sd
    ).assign(land_value=land_value)
    ratios = ratio_summary(np.exp(table["held_out_mean"]), table["price"], kind="vacant")
    scores = held_out.scores(raw.log_price)
    return {"cross_validation": scores, "ratio_study": ratios}, {"sales": table}


def _of_roll(fit: AreaFit, inputs: AreaInputs) -> Part:
    if inputs.roll is None:
        return {}, {"excluded": inputs.sales.excluded.reset_index(drop=True)}
    # A roll's date is that of a parcel's last sale, and its values are wanted for today.
    undated = replace(inputs.roll, frame=inputs.roll.frame.drop(columns="date", errors="ignore"))
    values, roll, total = value_lots(fit, undated, LEVEL)
    known = roll.frame.reindex(columns=[*PLACE_COLUMNS, "lot_size"]).astype({"neighborhood": "str"})
    summary = roll_summary(roll, values["land_value"], total.mean(), total)
    return {"parcels": summary, "notes": [roll.account]}, {
        "parcels": in_input_order(pd.concat([known, values], axis=1), roll),
        "excluded": pd.concat([inputs.sales.excluded, roll.excluded], ignore_index=True),
    }
