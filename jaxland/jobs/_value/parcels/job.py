"""Fit the parcel model, and assemble its run."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxland.core.batching import devices_for
from jaxland.errors import InputError, suggest
from jaxland.jobs._shared.running import in_float32, refusal_of_32
from jaxland.jobs._shared.summaries import LEVEL
from jaxland.jobs._value.parcels import estimates, lists, places, roll, scoring
from jaxland.jobs._value.parcels.contributions import typical_contributions
from jaxland.jobs._value.parcels.inputs import ParcelInputs
from jaxland.jobs._value.parcels.stored import Model
from jaxland.jobs._value.results import Parts, assign_folds, count_rows, headline, roll_summary
from jaxland.parcels import fitting
from jaxland.parcels.choice import EXTENSIONS, choose_terms
from jaxland.parcels.posterior import Valuer
from jaxland.runs.checkpoints import resumable
from jaxland.runs.progress import Progress
from jaxland.tables import check_memory

MAX_COEFFICIENTS = 8000
_USUAL_STEPS = 25
_MOST_SALES_IN_FLOAT32 = 30_000


def extensions_named(vary: str | None) -> list[str]:
    names = [name.strip() for name in ("all" if vary is None else vary).split(",")]
    choices = [*EXTENSIONS, "all", "none"]
    for name in (name for name in names if name not in choices):
        raise InputError(f"--vary cannot hold {name!r}. {suggest(name, choices)}")
    return [name for name in EXTENSIONS if name in names or "all" in names]


def value_parcels(
    inputs: ParcelInputs,
    vary: list[str],
    folds: int | None,
    seed: int,
    units: str,
    progress: Progress,
) -> Parts:
    frame, lots, coding = inputs.sales.frame, inputs.lots, inputs.coding
    fold = assign_folds(frame[frame["vacant"] == 1], folds) if folds else None
    if in_float32() and len(frame) > _MOST_SALES_IN_FLOAT32:
        raise refusal_of_32(
            f"sums over more than {_MOST_SALES_IN_FLOAT32:,} sales may lose the priors to rounding"
        )
    layout = choose_terms(lots, inputs.log_price, vary, yearly=coding.time == "year")
    if layout.size > MAX_COEFFICIENTS:
        raise InputError(
            f"The terms need {layout.size:,} coefficients; the limit is {MAX_COEFFICIENTS:,}. "
            "Leave out categories with many levels by naming the terms with --land and --building."
        )
    cure = "Leave out categories with many levels."
    check_memory(lambda size: 6 * 8 * size**2, layout.size, "coefficients", cure)
    for note in inputs.notes:
        progress.note(note)

    def on_step(done: int) -> None:
        progress.update("Fitting", done, max(_USUAL_STEPS, done + 3))

    made = fitting.fit(
        layout, lots, inputs.log_price, on_step, partial(resumable, progress, "Fitting")
    )
    if not np.isfinite(made.info.distance):
        if in_float32():
            raise refusal_of_32("rounding made the fit break down")
        raise InputError(
            f"The parcel model could not be fitted to {inputs.sales.name}: its terms explain the "
            "prices exactly. Check that no column restates the price, or use --model areas."
        )
    progress.update("Fitting", made.steps, made.steps)
    valuer = Valuer.of(made, lots)
    model = Model(
        coding, valuer, scoring.scatter_of(valuer, inputs.log_price), typical_contributions(valuer)
    )
    rng, keys = np.random.default_rng(seed), jax.random.split(jax.random.key(seed))
    positions = estimates.hyperparameter_draws(made, rng)

    summary = _of_inputs(inputs, units) | estimates.summarise(made, positions, lots["improved"])
    for remark in (remarks := estimates.notes_on(summary["extensions"], vary)):
        progress.note(remark)
    summary["notes"] = inputs.notes + remarks
    tables = estimates.tables(made, positions, coding) | {"excluded": inputs.sales.excluded}
    tables |= places.index_tables(model, rng)
    arrays, valued = scoring.sales_arrays(inputs), None
    if inputs.roll is not None:
        progress.update("Valuing", 0, 1)
        undated = replace(
            inputs.roll, frame=inputs.roll.frame.drop(columns="date", errors="ignore")
        )
        valued, total = model.appraise(undated, LEVEL, keys[0], roll.DRAWS)
        values = valued.values["land_value"]
        summary["parcels"] = roll_summary(valued.table, values, values.sum(), total)
        tables |= roll.tables(model, valued) | lists.of_roll(model, valued)
        tables["excluded"] = pd.concat([inputs.sales.excluded, valued.table.excluded])
        arrays |= roll.arrays(valued)
        progress.update("Valuing", 1, 1)
    tables["areas"] = places.area_table(model, made, positions, inputs.log_price, keys[1])
    tables["wanted_sales"] = lists.wanted_sales(model, tables["areas"], valued)
    tables["suspect_sales"] = lists.suspect_sales(inputs, made, valuer)
    scores, tables["sales"] = scoring.score_vacant_sales(inputs, made, model, fold, progress)
    summary |= scores | {
        "areas": len(tables["areas"]),
        "devices": devices_for(len(made.tiling.row)),
    }
    summary["converged"] = made.converged and scores.get("cross_validation", {}).get(
        "converged", True
    )
    described, stored = model.stored()
    tables = {name: table.reset_index(drop=True) for name, table in tables.items()}
    summary = {"headline": headline(summary, tables["areas"])} | summary
    return summary, tables, arrays | stored, described


def _of_inputs(inputs: ParcelInputs, units: str) -> dict[str, Any]:
    time = inputs.coding.time
    last = None if time == "none" else inputs.sales.frame["date"].max()
    return {
        "model": "parcels",
        "posterior": "approximate",
        "rows": count_rows(inputs.sales),
        "units": units,
        "level": LEVEL,
        "time": time,
        "value_year": last and last.year,
        "value_date": str(last.date()) if last and time == "walk" else None,
    }
