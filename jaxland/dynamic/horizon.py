"""How many years to solve for: lengthen the horizon until the answer stops moving."""

import math

import numpy as np

from jaxland.dynamic.conditions import horizon_needed
from jaxland.dynamic.market import Market
from jaxland.dynamic.paths import Path, initial_stock, solve_path
from jaxland.dynamic.taxes import Rates, as_taxes
from jaxland.errors import InputError

LONGEST = 3000
TOLERANCE = 1e-6
EARLY_YEARS = 11
GROWTH = 1.5

_LAST_WEIGHT = 1e-4  # The first horizon ends where discounting leaves this much.
_ROUNDINGS = 100  # A move of so few units in the last place is no move. It matters in float32.
_ROUND = 50  # Like markets get equal horizons, and so share compiled code.


def choose_horizon(market: Market, rates: Rates = None, *, tolerance: float = TOLERANCE) -> int:
    """The `years` for `transition` that `jaxland tax` would choose. Call it outside `jit`.

    The horizon starts where discounting leaves a ten-thousandth, and grows by half until revenue,
    deadweight loss and the first years' rents, values and stocks stop moving.

    Args:
        market: The market.
        rates: The taxes, as for `transition`.
        tolerance: The largest relative move that counts as none.

    Returns:
        The horizon, in years.

    Raises:
        InputError: If no horizon of up to 3,000 years is long enough, or no path is found.
    """
    changing = horizon_needed(market, as_taxes(rates, len(market.assets)))
    start, shorter = initial_stock(market), None
    for years in horizons_to_try(float(market.interest_rate), changing, LONGEST):
        taxed, untaxed = (solve_path(market, each, years, *start) for each in (rates, None))
        longer = (taxed, untaxed) if taxed.converged and untaxed.converged else None
        if shorter and longer and largest_move(shorter, longer) <= tolerance:
            return years
        shorter = longer
    cause = "still moves" if shorter else "cannot be found"
    raise InputError(f"The path {cause} at a horizon of {LONGEST:,} years. Check the market.")


def horizons_to_try(interest_rate: float, changing: int, longest: int) -> list[int]:
    """In order, for a market or taxes that are `changing` for so many years."""
    discounted = -math.log(_LAST_WEIGHT) / math.log1p(interest_rate)
    tried = [min(_rounded(changing + discounted), int(longest / GROWTH))]
    while tried[-1] < longest:
        following = _rounded(GROWTH * tried[-1])
        # A last step too short to move the answer would pass for convergence.
        tried.append(following if GROWTH * following <= longest else longest)
    return tried


def largest_move(shorter: tuple[Path, Path], longer: tuple[Path, Path]) -> float:
    """The relative move in revenue, loss or early states. Each pair is taxed, then untaxed."""
    rounding, moves = _ROUNDINGS * np.finfo(longer[0].value.dtype).eps, []
    for (old, _), (new, size) in zip(_watched(*shorter), _watched(*longer), strict=True):
        # A figure near zero, such as a neutral tax's loss, is judged by the size of its kind.
        move = (np.abs(new - old) - rounding * size) / np.maximum(np.abs(new), 1e-3 * size)
        moves.append(float(np.nanmax(move, initial=0)))
    return max(moves)


def _rounded(years: float) -> int:
    return _ROUND * math.ceil(min(years, LONGEST) / _ROUND)


def _watched(path: Path, untaxed: Path) -> list[tuple[np.ndarray, float]]:
    """Each kind of figure, and its natural size."""
    early = [np.asarray(table)[:EARLY_YEARS] for table in (path.rent, path.value, path.stock)]
    totals = np.array([path.revenue, path.loss_from(untaxed)])
    size = float(np.abs(path.wealth).sum() + abs(path.revenue))
    return [(totals, size), *((table, float(np.abs(table).max())) for table in early)]
