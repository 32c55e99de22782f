"""`jaxland predict`: a stored run and a table in, one prediction for each row out."""

from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from jaxland.core.geography import COORDINATES
from jaxland.errors import InputError
from jaxland.jobs._hedonic.stored import predict_prices
from jaxland.jobs._metro.stored import predict_sales
from jaxland.jobs._shared.options import check_level, reading_for, reading_from
from jaxland.jobs._shared.running import Precision, job
from jaxland.jobs._value.stored import predict_land
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run, load
from jaxland.tables import Source, read_table
from jaxland.tables.files.exports import has_coordinates
from jaxland.tables.reading import ReadingOptions

_PREDICTORS = {"value": predict_land, "hedonic": predict_prices, "metro": predict_sales}


@job()
def predict(
    run: Run | str | Path,
    table: Source,
    *,
    level: float = 0.9,
    model: str | None = None,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Precision = 64,
    **reading: Unpack[ReadingOptions],
) -> pd.DataFrame:
    """Predict prices and land values for other lots, from a fitted run.

    Args:
        run: A run of `value`, `hedonic` or `metro`, or the folder that holds one.
        table: The lots, as a path or a frame, with the columns that the fit used, in its units.
        level: The probability that each interval holds.
        model: One of a `hedonic` run's models, in place of the best.
        progress: Hears notes, and how far the job has got.
        distributed: How to share the work among processes: see docs/scaling.md.
        precision: The bits of a float: 64, or 32 where that is sound.
        **reading: How to read the tables: the fields of `tables.Reading`.

    Returns:
        A frame with a row for each row of `table`, in order. One that cannot be predicted has
        empty cells and a `note`. docs/predict.md lists the columns.
    """
    check_level(level)
    if not isinstance(run, Run):
        run = load(run, tables=False)
    if run.job not in _PREDICTORS:
        raise InputError(
            f"A {run.job} run cannot predict. Give a run of {' or '.join(_PREDICTORS)}."
        )
    how = reading_for(run.options["units"], reading)
    predictions = _PREDICTORS[run.job](run, table, level, how, model)
    for note in predictions.attrs.pop("notes", ()):
        (progress or Progress()).note(note)
    return predictions


def with_coordinates(
    predictions: pd.DataFrame, source: Source, *, needed: bool, **reading: Any
) -> pd.DataFrame:
    """The predictions for the rows of `source`, each with that row's coordinates if it has any."""
    table = read_table(source, required=[], reading=reading_from(reading))
    points = table.frame.filter(COORDINATES).reindex(predictions.index)
    placed = predictions.assign(**{str(name): column for name, column in points.items()})
    if needed and not has_coordinates(placed):
        raise InputError(
            f"{table.name} has no longitude and latitude, which GeoJSON needs. Add them with "
            "--join, or write CSV or Parquet."
        )
    return placed
