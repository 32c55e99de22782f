"""Numbers that stand for "unknown": 9999, -999, and 0 where nothing can be zero."""

import re

import numpy as np
from jaxtyping import Float

_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_YEARS = 1000, 2200
_FEWEST_OTHERS, _FEWEST_REPEATS = 10, 3
_FAR, _APART, _NEAR = 3.0, 1.25, 0.01
_BUILDING_SIZE = re.compile(
    r"(total_?)?(gla|sfla|sqft|sq_ft|square_feet"
    r"|(floor|living|livable|heated|finished|building|bldg)_?(area|size|sqft|sf|sqm|m2)(_\w+)?)"
)


def measures_a_building(name: str) -> bool:
    """Whether a column of this name is 0 only where there is no building."""
    return bool(_BUILDING_SIZE.fullmatch(name))


def find_placeholders(name: str, values: Float[np.ndarray, " rows"]) -> list[float]:
    """The values of a column that are no measurement, judged by the rest of it."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if name == "year_built":
        return _not_years(values) if low < _YEARS[0] or high > _YEARS[1] else []
    found = [nines for nines in reversed(_NINES[2:]) if nines < high and _is_spike(values, nines)]
    if high in _NINES and _stands_apart(values, high):
        found.append(high)
    if low < 0 and measures_a_building(name):
        found += np.unique(values[values < 0]).tolist()
    elif low in (-1, -9) or -low in _NINES:
        others = values[values > low]
        is_apart = len(others) and others.min() >= (0 if low < -1 else 1)
        found += [low] if is_apart or (low < -99 and _stands_apart(-values, -low)) else []
    if (
        low <= 0
        and high > _YEARS[0]
        and _holds_years(values[(values > 0) & ~np.isin(values, found)])
    ):
        found += [0.0] if (values == 0).any() else []
    return [float(value) for value in found]


def _not_years(values: Float[np.ndarray, " rows"]) -> list[float]:
    """Years of two digits, or the codes of periods, are not years but still say something."""
    odd = np.unique(values[(values < _YEARS[0]) | (values > _YEARS[1])])
    has_years = ((values >= _YEARS[0]) & (values <= _YEARS[1])).any()
    return (odd if has_years else odd[(odd <= 0) | (odd > _YEARS[1])]).tolist()


def _holds_years(values: Float[np.ndarray, " rows"]) -> bool:
    return bool(len(values) >= _FEWEST_OTHERS and values.min() >= 1700 and values.max() <= 2100)


def _stands_apart(values: Float[np.ndarray, " rows"], top: float) -> bool:
    others = values[values < top]
    if len(others) < _FEWEST_OTHERS or others.max() <= 0:
        return False
    gap = _APART if (values == top).sum() >= _FEWEST_REPEATS else _FAR
    return bool(top > gap * others.max()) or (top >= _NINES[2] and _is_spike(values, top))


def _is_spike(values: Float[np.ndarray, " rows"], nines: float) -> bool:
    """Whether far more rows have just this value than all the values near it."""
    if (count := np.count_nonzero(values == nines)) < 2 * _FEWEST_REPEATS:
        return False
    near = np.count_nonzero(np.abs(values - nines) < _NEAR * nines) - count
    return bool(count > _FAR * near and count < 0.9 * len(values))
