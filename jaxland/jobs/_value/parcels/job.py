"""Fit the parcel model, and assemble its run."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxland.core.batching import devices_for
from jaxland.errors import InputError, suggest
from jaxland.jobs._shared.running import in_float32, refusal_of_32
from jaxland.jobs._shared.summaries import LEVEL
from jaxland.jobs._value.parcels import estimates, lists, places, roll, scoring, shares
from jaxland.jobs._value.parcels.inputs import ParcelInputs
from jaxland.jobs._value.parcels.stored import Model
from jaxland.jobs._value.results import Parts, assign_folds, count_rows, headline, roll_summary
from jaxland.parcels.contributions import typical_contributions
from jaxland.parcels.estimation import EXTENSIONS, MAX_COEFFICIENTS, BrokeDownError, ParcelFit, fit
from jaxland.parcels.layout import Layout
from jaxland.parcels.scatter import Scatter
from jaxland.runs.checkpoints import Stages
from jaxland.runs.progress import Progress
from jaxland.tables import check_memory

_USUAL_STEPS = 35
_MOST_SALES_IN_FLOAT32 = 30_000


def extensions_named(vary: str | None) -> list[str]:
    names = [name.strip() for name in ("all" if vary is None else vary).split(",")]
    choices = [*EXTENSIONS, "all", "none"]
    for name in (name for name in names if name not in choices):
        raise InputError(f"--vary cannot hold {name!r}. {suggest(name, choices)}")
    return [name for name in EXTENSIONS if name in names or "all" in names]


def value_parcels(
    inputs: ParcelInputs, vary: list[str], options: dict[str, Any], seed: int, progress: Progress
) -> Parts:
    frame, folds = inputs.sales.frame, options["folds"]
    fold = assign_folds(frame[frame["vacant"] == 1], folds) if folds else None
    made = _fit(inputs, vary, options["land_share"], progress)
    left_out = made.parcels_left_out()
    scatter = Scatter.of(left_out, inputs.log_price)
    model = Model(inputs.coding, made.model, scatter, typical_contributions(made.model))
    rng, keys = np.random.default_rng(seed), jax.random.split(jax.random.key(seed), 3)

    summary = _of_inputs(inputs, options["units"]) | estimates.summarise(made, rng, keys[2])
    remarks = estimates.notes_on(summary["extensions"], vary)
    remarks += shares.notes_on_level(summary, options["land_share"])
    tables = estimates.tables(made, rng, inputs.coding) | {"excluded": inputs.sales.excluded}
    tables |= places.index_tables(made.model, inputs.coding, rng)
    arrays, valued, properties = scoring.sales_arrays(inputs), None, None
    if inputs.roll is not None:
        progress.update("Valuing", 0, 1)
        undated = inputs.roll.frame.drop(columns=["date", "teardown"], errors="ignore")
        valued = model.value(replace(inputs.roll, frame=undated), LEVEL)
        values, buildings = (
            valued.values["land_value"],
            model.buildings(valued, *model.prices(valued)),
        )
        (total,) = made.model.totals(valued.land, np.zeros(len(values), int), keys[0], roll.DRAWS)
        summary["parcels"] = roll_summary(valued.table, values, values.sum(), total)
        tables |= roll.tables(model, valued, buildings) | lists.of_roll(model, valued)
        tables["excluded"] = pd.concat([inputs.sales.excluded, valued.table.excluded])
        arrays, properties = arrays | roll.arrays(valued), (valued, buildings)
        remarks += [valued.table.account, *shares.notes_on_roll(model, valued, buildings)]
        progress.update("Valuing", 1, 1)
    for remark in remarks:
        progress.note(remark)
    summary["notes"] = inputs.notes + remarks
    tables["areas"] = places.area_table(model, made, keys[1])
    tables["land_shares"] = shares.share_table(model, inputs.sales, properties)
    tables["wanted_sales"] = lists.wanted_sales(model, tables["areas"], valued)
    tables["suspect_sales"] = lists.suspect_sales(inputs, made, left_out)
    scores, sold = scoring.score_land_sales(inputs, made, left_out, scatter, fold, progress)
    tables["sales"] = sold.sort_index()
    tiles = max(len(each.tiling.row) for each in made.equations.values())
    summary |= scores | {"areas": len(tables["areas"]), "devices": devices_for(tiles)}
    summary["converged"] = made.converged and scores.get("cross_validation", {}).get(
        "converged", True
    )
    described, stored = model.stored()
    tables = {name: table.reset_index(drop=True) for name, table in tables.items()}
    summary = {"headline": headline(summary, tables["areas"])} | summary
    return summary, tables, arrays | stored, described


def _fit(
    inputs: ParcelInputs, vary: list[str], land_share: float | None, progress: Progress
) -> ParcelFit:
    if in_float32() and len(inputs.log_price) > _MOST_SALES_IN_FLOAT32:
        raise refusal_of_32(
            f"sums over more than {_MOST_SALES_IN_FLOAT32:,} sales may lose the priors to rounding"
        )
    if land_share and not inputs.lots["improved"].any():
        raise InputError(
            f"--land-share is a share of a home's price, and {inputs.sales.name} has no improved "
            "sales. Leave it out."
        )
    for note in inputs.notes:
        progress.note(note)
    options = {"vary": vary, "yearly": inputs.coding.time == "year", "land_share": land_share}
    try:
        made = fit(
            inputs.lots,
            inputs.log_price,
            **options,
            on_layout=_check_size,
            on_step=lambda done: progress.update("Fitting", done, max(_USUAL_STEPS, done + 3)),
            stage=Stages(progress, "Fitting", inputs.lots, inputs.log_price, options),
        )
    except BrokeDownError:
        if in_float32():
            raise refusal_of_32("rounding made the fit break down") from None
        raise InputError(
            f"The parcel model could not be fitted to {inputs.sales.name}: its search met a number "
            "that is not finite. A column that restates the price can do that. If there is none, "
            "the fault may be ours or the compiler's: unset XLA_FLAGS, or use --model areas."
        ) from None
    progress.update("Fitting", made.steps, made.steps)
    return made


def _check_size(layout: Layout) -> None:
    if layout.size > MAX_COEFFICIENTS:
        raise InputError(
            f"The terms need {layout.size:,} coefficients; the limit is {MAX_COEFFICIENTS:,}. "
            "Leave out categories with many levels by naming the terms with --land and --building."
        )
    cure = "Leave out categories with many levels."
    check_memory(lambda size: 6 * 8 * size**2, layout.size, "coefficients", cure, on_device=True)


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
