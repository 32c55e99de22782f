"""Numbers as readers expect them. What is missing or not finite shows as a dash."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

Format = Callable[[Any], str]
MISSING = "\N{EN DASH}"


@dataclass(frozen=True)
class Units:
    """The words for a system of units."""

    area: str
    short_area: str
    distance: str
    kilometres: float
    """The length of one unit of distance."""


UNITS = {
    "us": Units("square foot", "sq ft", "miles", 1.609344),
    "metric": Units("square metre", "m²", "km", 1.0),
}


def text(value: Any) -> str:
    """Text as it is."""
    return "" if pd.isna(value) else str(value)


def count(value: Any) -> str:
    """A whole number with separators."""
    return _number(value, "z,.0f")


def decimal(value: Any) -> str:
    """Three decimal places, or two significant digits where those would show less."""
    return _number(value, f"z,.{max(3, _places(value, 2))}f")


def money(value: Any) -> str:
    """At least three significant digits, with separators. The currency is not known."""
    return _number(value, f"z,.{_places(value, 3)}f")


def large_money(value: Any) -> str:
    """Money in words, such as 2.41 billion."""
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if _is_finite(value) and abs(value) >= size:
            return f"{money(value / size)} {word}"
    return money(value)


def percent(share: Any, places: int = 0) -> str:
    """A share as a percentage."""
    return _number(share, f"z,.{places}%")


def tick(value: float) -> str:
    """A round number on an axis, as briefly as it can be read."""
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= max(size, 1e4):
            return f"{value / size:,g}{suffix}"
    return _number(value, "z,g")


def _is_finite(value: Any) -> bool:
    return not pd.isna(value) and math.isfinite(value)


def _places(value: Any, digits: int) -> int:
    if not _is_finite(value) or value == 0:
        return 0
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])  # After rounding: 99.97 is 100.
    return min(max(digits - 1 - exponent, 0), 9)


def _number(value: Any, spec: str) -> str:
    return format(value, spec).replace("-", "\N{MINUS SIGN}") if _is_finite(value) else MISSING
