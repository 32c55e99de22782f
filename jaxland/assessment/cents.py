"""Bills in whole cents that still add up."""

import numpy as np
from jaxtyping import Bool, Float

HALF_A_CENT = 0.005
"""A smaller change in a bill counts as none."""
_PLACES = 4  # Of a cent. What lies beyond is rounding error, which must not break a tie.


def whole_cents(amounts: Float[np.ndarray, " parcels"]) -> Float[np.ndarray, " parcels"]:
    """The number of cents in each amount, rounded down."""
    return np.floor(np.round(100 * amounts, _PLACES))


def apportion(
    amounts: Float[np.ndarray, " parcels"], total: float
) -> Float[np.ndarray, " parcels"]:
    """Round down, then give the cents left over from `total` to the largest remainders."""
    cents = whole_cents(amounts)
    remainder = np.round(100 * amounts - cents, _PLACES)
    left_over = round(100 * total) - int(cents.sum())
    if left_over > 0:
        cents[_largest(remainder, left_over)] += 1
    elif left_over < 0:  # Very many amounts fell short of a whole cent by a hair.
        cents[_largest(cents, -left_over)] -= 1
    return cents / 100


def _largest(values: Float[np.ndarray, " parcels"], count: int) -> Bool[np.ndarray, " parcels"]:
    """Among equals, the first. Finding the threshold is ten times as quick as ranking them all."""
    count = min(count, len(values))
    least = np.partition(values, -count)[-count]
    chosen = values > least
    chosen[np.flatnonzero(values == least)[: count - chosen.sum()]] = True
    return chosen
