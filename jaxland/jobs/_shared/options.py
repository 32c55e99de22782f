"""Checks on a job's options, made before any work."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from jaxland.errors import InputError, check_among
from jaxland.tables import Reading

MAX_SEED = 2**32 - 1


def check_choice(option: str, value: Any, choices: Sequence[str]) -> None:
    check_among(f"--{option}", value, choices)


def check_count(option: str, value: Any, lowest: int, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= value <= highest:  # pyright: ignore[reportOperatorIssue]
        raise InputError(
            f"--{option} must be a whole number from {lowest:,} to {highest:,}, not {value!r}."
        )


def check_number(option: str, number: Any, above: float = -math.inf) -> float:
    is_number = isinstance(number, Real) and not isinstance(number, bool)
    if not is_number or not above < float(number) < math.inf:
        floor = "" if above == -math.inf else f" above {above:g}"
        raise InputError(f"--{option} must be a finite number{floor}, not {number!r}.")
    return float(number)


def check_level(level: Any) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"--level must lie between 0 and 1, such as 0.9, not {level!r}.")


def reading_from(options: Mapping[str, Any]) -> Reading:
    """The options that say how to read a table. None stands for the default."""
    known = list(Reading.__dataclass_fields__)
    for name in options.keys() - known:
        raise TypeError(f"Unknown option {name!r}.")
    return Reading(**{name: value for name, value in options.items() if value is not None})


def reading_for(units: str, options: Mapping[str, Any]) -> Reading:
    """The same, for a table that meets a run fitted in `units`."""
    if options.get("units") not in (None, units):
        raise InputError(f"The run was fitted with --units {units}. Give the table in those units.")
    return reading_from({**options, "units": units})
