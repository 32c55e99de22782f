"""Check a finished run, through the predictor that `jaxland predict` uses."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from jaxland.jobs._shared.summaries import LEVEL
from jaxland.jobs._value.checks.held_out import held_out_checks
from jaxland.jobs._value.checks.practice import practice_checks
from jaxland.jobs._value.checks.probes import probe
from jaxland.jobs._value.checks.verdicts import as_table
from jaxland.jobs._value.stored import predict_land
from jaxland.runs.run import Run
from jaxland.tables import Reading


def with_checks(run: Run, sales: pd.DataFrame, roll: pd.DataFrame | None) -> Run:
    """The run with `checks` in its summary and its tables. `sales` are those that it fitted."""
    rng, share, sold = (
        np.random.default_rng(run.seed),
        run.options["land_share"],
        run.tables["sales"],
    )
    # The frames have been read once, so the options for the user's files no longer apply.
    reading = Reading(units=run.options["units"])
    predict = partial(predict_land, run, level=LEVEL, reading=reading, model=None)
    held_out = sold.get("held_out_land_value", sold["land_value"]).to_numpy(float)
    table = as_table(
        practice_checks(probe(predict, sales, roll, rng), share)
        + held_out_checks(sales, held_out, share, rng)
    )
    summary = run.summary | {"checks": table.set_index("check").to_dict("index")}
    return replace(run, summary=summary, tables=run.tables | {"checks": table})
