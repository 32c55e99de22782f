"""Coordinates for a table of predictions, so that it can be mapped."""

from typing import Any

import pandas as pd

from jaxland.errors import InputError
from jaxland.jobs._shared.options import reading_from
from jaxland.tables import Source, read_table
from jaxland.tables.columns.coordinates import COORDINATES
from jaxland.tables.files.exports import has_coordinates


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
