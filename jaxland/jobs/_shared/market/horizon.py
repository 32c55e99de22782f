"""One horizon for all of a job's scenarios, within its limits."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from jaxland.dynamic import Market, Taxes
from jaxland.dynamic.conditions import horizon_needed
from jaxland.dynamic.horizon import (
    EARLY_YEARS,
    GROWTH,
    LONGEST,
    TOLERANCE,
    horizons_to_try,
    largest_move,
)
from jaxland.dynamic.parsing import UNTAXED
from jaxland.errors import InputError
from jaxland.jobs._shared.market.scenarios import Outcomes
from jaxland.runs.checkpoints import resumable
from jaxland.runs.progress import Progress
from jaxland.schema import Schema

MAX_ROWS = 20_000_000
"""Scenarios times years times assets."""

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
    if longest < (fixed or GROWTH * (changing + EARLY_YEARS)):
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
    return horizons_to_try(float(market.interest_rate), changing, longest)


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


def _change(shorter: Outcomes, longer: Outcomes) -> float:
    """The largest relative move in revenue, loss or early states, over the scenarios solved."""
    moves = [0.0]
    for name in (name for name in longer if longer[name].solved):
        if not shorter[name].solved:
            return math.inf
        pairs = ((each[name].path, each[UNTAXED].path) for each in (shorter, longer))
        moves.append(largest_move(*pairs))
    return max(moves)
