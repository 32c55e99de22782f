"""Bring a run's land values, at market and at its own date, to the roll's level and date."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxland.errors import InputError
from jaxland.jobs._predict import predict
from jaxland.jobs._shared.draws import LandDraws
from jaxland.jobs._shift.roll import Roll, column
from jaxland.jobs._value.draws import land_draws
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run

FEWEST_SAMPLED, MOST_SAMPLED = 30, 5000
_USUAL_LEVELS = 0.02, 2


@dataclass(frozen=True)
class Equalisation:
    """The run's land values at the roll's date. Times `level`, they are assessed values."""

    draws: LandDraws
    level: float
    year: int | None
    level_from: int | None
    """The number of parcels that the level was estimated from, if it was."""
    built: pd.DataFrame
    """A sample of built parcels, by position, with the price that the run expects of each."""
    notes: list[str]


def equalise(
    run: Run,
    roll: Roll,
    level: float | None,
    year: int | None,
    count: int,
    seed: int,
    progress: Progress,
) -> Equalisation:
    """A `level` of None is estimated, and a `year` of None is the run's own."""
    name, run_year = roll.table.name, run.summary.get("value_year")
    # A roll's date is that of a parcel's last sale, not that of its assessment.
    lots = roll.table.frame.drop(columns="date", errors="ignore").reset_index(drop=True)
    if year is not None:
        lots = lots.assign(date=pd.Timestamp(year, 7, 1))
    try:
        draws = land_draws(run, lots, count, seed, progress)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if (draws.reasons != "").all():
        raise InputError(
            f"The run can value no parcel of {name}; for the first, {draws.reasons[0]}. Check "
            "the roll's lot sizes, neighborhoods and coordinates."
        )
    built = _built_sample(run, lots, draws.reasons == "")
    if level is None:
        level, priced, note = _estimate_level(built)
    else:
        priced, note = None, f"Land values are multiplied by the assessment level given, {level:g}."
    notes = [note, _about_date(year, run_year)]
    if not _USUAL_LEVELS[0] < level < _USUAL_LEVELS[1]:
        notes.append("That level is unusual: check that the roll and the sales use the same money.")
    return Equalisation(draws, level, run_year and (year or run_year), priced, built, notes)


def evenly(marked: Bool[np.ndarray, " parcels"]) -> Int[np.ndarray, " sample"]:
    """The positions of up to `MOST_SAMPLED` marked parcels, from all along the roll."""
    rows = np.flatnonzero(marked)
    return rows[:: max(-(-len(rows) // MOST_SAMPLED), 1)]


def _built_sample(
    run: Run, lots: pd.DataFrame, valued: Bool[np.ndarray, " parcels"]
) -> pd.DataFrame:
    """Parcels with a floor area, if there are enough. Otherwise, any not said to be vacant."""
    is_built = valued & (column(lots, "vacant") != 1) & (column(lots, "total_value") > 0)
    measured = is_built & (column(lots, "floor_area") > 0)
    built = lots.iloc[evenly(measured if measured.sum() >= FEWEST_SAMPLED else is_built)]
    expected = np.nan
    if len(built) >= FEWEST_SAMPLED:
        expected = np.exp(predict(run, built.assign(vacant=0))["log_price_mean"].to_numpy(float))
    known = ["total_value", "floor_area", "age", "year_built"]
    return built.filter(known).select_dtypes("number").assign(expected=expected)


def _estimate_level(built: pd.DataFrame) -> tuple[float, int | None, str]:
    """The median ratio of built parcels' total values to the prices that the run expects."""
    gaps = np.log(column(built, "total_value") / column(built, "expected"))
    gaps = gaps[np.isfinite(gaps) & (column(built, "floor_area") > 0)]
    if len(gaps) < FEWEST_SAMPLED:
        note = (
            "The roll is taken to be at full market value, since the run can price fewer than "
            f"{FEWEST_SAMPLED} of its buildings. If it is not, give --assessment-level."
        )
        return 1.0, None, note
    level = float(np.exp(np.median(gaps)))
    note = (
        f"Land values are multiplied by an assessment level of {level:.3f}: the median of total "
        f"value over the price that the run expects, for {len(gaps):,} built parcels. "
        "--assessment-level sets another."
    )
    return level, len(gaps), note


def _about_date(year: int | None, run_year: int | None) -> str:
    if run_year is None:
        unused = ", and --roll-year changes nothing" if year else ""
        return f"The run has one price level for all dates, which land keeps{unused}."
    if year is None:
        return f"Land is valued in the run's year, {run_year}. --roll-year sets another."
    return f"Land is valued in the roll's year, {year}, by the run's prices up to {run_year}."
