"""Whether a roll's totals say something about its land that the sales did not.

Where a total is land plus building, a lot that the run undervalues has a high total too, so its
share of land looks lower still. Draws that ignore this are too sure of who pays more.
"""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from jaxland.assessment import shares
from jaxland.assessment.shares import Split
from jaxland.assessment.totals import Parcels, signs_of_land
from jaxland.core.compiling import quick_jit
from jaxland.core.padding import pad_to, padded_size
from jaxland.errors import InputError
from jaxland.jobs._shared.draws import LandDraws
from jaxland.jobs._shift.equalisation import FEWEST_SAMPLED, Equalisation, evenly
from jaxland.jobs._shift.roll import Roll, column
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
    log_land = draws.moments.mean + np.log(level)
    if verdict.used:
        split = _by_totals(draws, log_land, total, vacant)
    else:
        split = shares.split_by_run(log_land, total, draws.count)
    return jax.tree.map(_in_single_precision, split), verdict


def _in_single_precision(leaf: Array) -> np.ndarray:
    return np.asarray(leaf, bool if leaf.dtype == bool else np.float32)


def _by_totals(
    draws: LandDraws, log_land: Parcels, total: Parcels, vacant: Bool[np.ndarray, " parcels"]
) -> Split:
    """The buildings' line is fitted to a sample, whose draws fit in memory."""
    built = np.isfinite(log_land) & (total > 0) & ~vacant
    known, sample = (total, log_land, draws.moments.variance, built), evenly(built)
    some = [pad_to(each[sample], padded_size(len(sample), 1024)) for each in known]
    every = [pad_to(each, padded_size(len(total), 1024)) for each in known]
    found, refits = quick_jit(_split)(some, pad_to(draws.errors(sample), len(some[0])), every)
    return Split(jax.tree.map(lambda x: np.asarray(x)[: len(total)], found), refits, np.array(True))


def _split(
    some: list[Array], errors: Float[Array, "sample draws"], every: list[Array]
) -> tuple[shares.Shares, Float[Array, "2 draws"]]:
    buildings, refits = shares.fit_buildings(shares.Lots.of(*some), errors)
    return shares.shares_given_totals(shares.Lots.of(*every), buildings), refits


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
    found = (
        f"Among homes that should sell for the same price, the roll's totals rise by {rise:.2f} "
        "for each unit of land value (1 if the assessor added land to buildings, 0 if not)"
    )
    if rise > _LEAST_RISE and not used:
        found += ", but scatter too little to hold the run's errors"
    other = "ignore" if used else "use"
    return Verdict(used, rise, f"{found}, so {done[used]}. --totals {other} does otherwise.")


def _signs_of_land(draws: LandDraws, built: pd.DataFrame, level: float) -> tuple[float, float]:
    rows, (mean, variance) = built.index.to_numpy(), draws.moments
    land, price = level * np.exp(mean[rows] + variance[rows] / 2), level * column(built, "expected")
    building = column(built, "floor_area"), [column(built, name) for name in ("age", "year_built")]
    return signs_of_land(column(built, "total_value"), land, draws.errors(rows), price, *building)
