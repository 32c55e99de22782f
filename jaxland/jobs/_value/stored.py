"""What other commands ask of a `value` run, whichever model it fitted."""

from typing import Any

import pandas as pd

from jaxland.errors import InputError
from jaxland.jobs._value.areas.lots import predict_values
from jaxland.jobs._value.parcels.explanation import explain_parcel
from jaxland.jobs._value.parcels.stored import predict_parcels
from jaxland.runs.run import Run
from jaxland.tables import Reading, Source


def predict_land(
    run: Run, table: Source, level: float, reading: Reading, model: str | None
) -> pd.DataFrame:
    """`jaxland predict`, by whichever model the run fitted."""
    predictor = predict_parcels if run.model.get("name") == "parcels" else predict_values
    return predictor(run, table, level, reading, model)


def explain_land(run: Run, parcel_id: str) -> tuple[dict[str, Any], pd.DataFrame]:
    if run.job != "value" or run.model.get("name") != "parcels":
        raise InputError("Only a run of jaxland value --model parcels can explain a value.")
    return explain_parcel(run, parcel_id)
