"""Whether a roll's totals say something about its land that the sales did not.

Where a total is land plus building, a lot that the run undervalues has a high total too, so its
share of land looks lower still. Draws that ignore this are too sure of who pays more.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxland.errors import InputError
from jaxland.jobs._shared.draws import LandDraws
from jaxland.jobs._shift.equalisation import FEWEST_SAMPLED, Equalisation
from jaxland.jobs._shift.roll import Roll, column
from jaxland.jobs._shift.shares import Parcels, Split, split_by_run, split_by_totals
from jaxland.runs.checkpoints import resumable
from jaxland.runs.progress import Progress

_LEAST_RISE = 0.5  # Nearer to all of a rise in land value than to none of it.
_LEAST_SCATTER = 0.25


class Verdict(NamedTuple):
    used: bool
    rise: float | None
    """Of a total with one more unit of the run's land value, if that was estimated."""
    note: str


def divide(
    roll: Roll, equalised: Equalisation, choice: str, progress: Progress
) -> tuple[Split, Verdict]:
    """`choice` is that of `--totals`."""
    if choice == "use" and len(equalised.built) < FEWEST_SAMPLED:
        raise InputError(
            f"--totals use needs {FEWEST_SAMPLED} built parcels that the run can value, and "
            f"{roll.table.name} has {len(equalised.built)}. Leave the option out."
        )
    parcels = equalised.draws, roll.total, equalised.level, roll.is_vacant
    return resumable(progress, "Drawing", _divide, *parcels, equalised.built, choice)


def _divide(
    draws: LandDraws,
    total: Parcels,
    level: float,
    vacant: np.ndarray,
    built: pd.DataFrame,
    choice: str,
) -> tuple[Split, Verdict]:
    verdict = _judge(draws, built, level, choice)
    if verdict.used:
        return split_by_totals(draws, total, level, vacant), verdict
    return split_by_run(draws, total, level), verdict


def _judge(draws: LandDraws, built: pd.DataFrame, level: float, choice: str) -> Verdict:
    done = {
        True: "each parcel's land is estimated again, given its total",
        False: "land values are the run's, capped at the total",
    }
    if choice != "auto":
        return Verdict(choice == "use", None, f"With --totals {choice}, {done[choice == 'use']}.")
    if len(built) < FEWEST_SAMPLED:
        return Verdict(False, None, f"Too few parcels are built to learn from, so {done[False]}.")
    rise, scatter = _signs_of_land(draws, built, level)
    used = rise > _LEAST_RISE and scatter > _LEAST_SCATTER
    found = f"At one expected price, totals rise by {rise:.2f} for each unit of land value"
    if rise > _LEAST_RISE and not used:
        found += ", but scatter too little to hold the run's errors"
    other = "ignore" if used else "use"
    return Verdict(used, rise, f"{found}, so {done[used]}. --totals {other} does otherwise.")


def _signs_of_land(draws: LandDraws, built: pd.DataFrame, level: float) -> tuple[float, float]:
    """The totals' slope on land, and their residual variance over that of the run's errors.

    Totals that only echo the sales rise with the expected price, which leaves land no slope.
    """
    rows, (mean, variance) = built.index.to_numpy(), draws.moments
    total, land = column(built, "total_value"), level * np.exp(mean[rows] + variance[rows] / 2)
    price, floor = level * _filled(column(built, "expected")), _filled(column(built, "floor_area"))
    aged = [floor * _filled(column(built, name)) for name in ("age", "year_built")]
    size = total + land + price  # No parcel, however dear or mistyped, outweighs another.
    design = np.column_stack([land, np.ones(len(rows)), price, floor, *aged]) / size[:, None]
    units = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    outcomes = np.column_stack([total, land[:, None] * draws.errors(rows)]) / size[:, None]
    slopes = np.linalg.pinv(design / units) @ outcomes / units[:, None]
    unexplained = np.mean((outcomes - design @ slopes) ** 2, axis=0)
    return (float(slopes[0, 0]), float(unexplained[0] / (unexplained[1:].mean() + 1e-12)))


def _filled(values: Parcels) -> Parcels:
    known = np.isfinite(values)
    return np.where(known, values, np.median(values[known]) if known.any() else 0)
