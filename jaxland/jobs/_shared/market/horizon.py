"""How many years to solve for: lengthen the horizon until the answer stops moving."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from jaxland.dynamic import Market, Path, Taxes
from jaxland.dynamic.conditions import horizon_needed
from jaxland.dynamic.parsing import UNTAXED
from jaxland.errors import InputError
from jaxland.jobs._shared.market.scenarios import Outcomes
from jaxland.runs.checkpoints import resumable
from jaxland.runs.progress import Progress
from jaxland.schema import Schema

LONGEST = 3000
TOLERANCE = 1e-6
EARLY_YEARS = 11
MAX_ROWS = 20_000_000
"""Scenarios times years times assets."""

_LAST_WEIGHT = 1e-4  # The first horizon ends where discounting leaves this much.
_GROWTH = 1.5
_ROUNDINGS = 100  # A move of so few units in the last place is no move. It matters in float32.
_ROUND = 50  # Like markets get equal horizons, and so share compiled code.
_TASK = "Solving"


@dataclass(frozen=True)
class Horizon:
    """The years solved for, and how much the choice still matters."""

    years: int
    change: float | None
    """The largest relative move at the last lengthening. None if the user fixed the years."""
    gap: float
    """The largest share of a land market that is not in its final use at the horizon."""

    @property
    def settled(self) -> bool:
        return self.change is None or self.change <= TOLERANCE


HORIZON = Schema(Horizon, "years change gap")


def years_of_change(market: Market, scenarios: Mapping[str, Taxes]) -> int:
    return max(horizon_needed(market, taxes) for taxes in scenarios.values())


def lengths(market: Market, scenarios: Mapping[str, Taxes], fixed: int | None) -> list[int]:
    """The horizons to try, in order."""
    changing = years_of_change(market, scenarios)
    longest = min(LONGEST, MAX_ROWS // (len(scenarios) * len(market.assets)))
    if longest < (fixed or _GROWTH * (changing + EARLY_YEARS)):
        raise InputError(
            f"The paths would have more than {MAX_ROWS:,} rows or {LONGEST:,} years. Solve fewer "
            "scenarios at once, or fewer years."
        )
    if fixed is not None:
        if fixed < changing:
            raise InputError(
                f"The market or its taxes change for {changing} years, so --years cannot be "
                f"{fixed}. Raise it, or leave it out."
            )
        return [fixed]
    discounted = -math.log(_LAST_WEIGHT) / math.log1p(float(market.interest_rate))
    tried = [min(_rounded(changing + discounted), int(longest / _GROWTH))]
    while tried[-1] < longest:
        following = _rounded(_GROWTH * tried[-1])
        # A last step too short to move the answer would pass for convergence.
        tried.append(following if _GROWTH * following <= longest else longest)
    return tried


def lengthen(
    solve: Callable[[int], Outcomes], horizons: list[int], progress: Progress
) -> tuple[Outcomes, Horizon]:
    """Solve over each horizon in turn, until two in a row agree."""
    progress.update(_TASK, 0, min(2, len(horizons)))
    years, change = horizons[0], None
    outcomes = resumable(progress, _TASK, solve, years)
    done = 1
    for years in horizons[1:]:
        progress.update(_TASK, done, done + 1)
        shorter, outcomes = outcomes, resumable(progress, _TASK, solve, years)
        change, done = _change(shorter, outcomes), done + 1
        if change <= TOLERANCE:
            break
    progress.update(_TASK, done, done)
    gaps = [float(outcome.path.gap) for outcome in outcomes.values() if outcome.solved]
    return outcomes, Horizon(years, change, max(gaps, default=math.nan))


def _rounded(years: float) -> int:
    return _ROUND * math.ceil(min(years, LONGEST) / _ROUND)


def _change(shorter: Outcomes, longer: Outcomes) -> float:
    """The largest relative move in revenue, loss or early states, over the scenarios solved."""
    moves = [0.0]
    for name in (name for name in longer if longer[name].solved):
        if not shorter[name].solved:
            return math.inf
        rounding = _ROUNDINGS * np.finfo(longer[name].path.value.dtype).eps
        before, after = (
            _watched(each[name].path, each[UNTAXED].path) for each in (shorter, longer)
        )
        for (old, _), (new, size) in zip(before, after, strict=True):
            # A figure near zero, such as a neutral tax's loss, is judged by the size of its kind.
            move = (np.abs(new - old) - rounding * size) / np.maximum(np.abs(new), 1e-3 * size)
            moves.append(float(np.nanmax(move, initial=0)))
    return max(moves)


def _watched(path: Path, untaxed: Path) -> list[tuple[np.ndarray, float]]:
    """Each kind of figure, and its natural size."""
    early = [np.asarray(table[:EARLY_YEARS]) for table in (path.rent, path.value, path.stock)]
    totals = np.array([path.revenue, path.loss_from(untaxed)])
    size = float(np.abs(path.wealth).sum() + abs(path.revenue))
    return [(totals, size), *((table, float(np.abs(table).max())) for table in early)]
