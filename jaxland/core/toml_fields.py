"""Checked access to the tables of a parsed TOML file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxland.errors import InputError, suggest

MAX_YEARS = 2000


@dataclass(frozen=True)
class Fields:
    """One table, and how to name it in a message."""

    entries: Mapping[str, Any]
    place: str

    @staticmethod
    def of(entries: Any, place: str, keys: Sequence[str]) -> "Fields":
        if not isinstance(entries, Mapping):
            raise InputError(f"{place} must be a table of keys and values, not {entries!r:.60}.")
        for key in entries:
            if key not in keys:
                raise InputError(f"{place} has an unknown key {key!r}. {suggest(str(key), keys)}")
        return Fields(entries, place)

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def get(self, key: str, default: Any = None) -> Any:
        if key not in self.entries and default is None:
            raise InputError(f"{self.place} needs {key}. Add it.")
        return self.entries.get(key, default)

    def tables(self, key: str, keys: Sequence[str], fewest: int, most: int) -> list["Fields"]:
        """The `[[key]]` tables, each called by its name if it has one."""
        listed = self.entries.get(key, [])
        if not isinstance(listed, list | tuple):
            raise InputError(f"{key} must be a list of tables, each headed [[{key}]].")
        if not fewest <= len(listed) <= most:
            raise InputError(
                f"There are {len(listed)} [[{key}]] tables; there must be {fewest} to {most:,}."
            )
        places = [_label(table) or f"number {at + 1}" for at, table in enumerate(listed)]
        return [Fields.of(t, f"[[{key}]] {at}", keys) for t, at in zip(listed, places, strict=True)]

    def text(self, key: str, default: str | None = None) -> str:
        text = self.get(key, default)
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"In {self.place}, {key} must be text in quotes, not {text!r:.60}.")
        return text

    def choice(self, key: str, names: Sequence[str], default: str | None = None) -> int:
        """The position of the name that `key` gives."""
        name = self.text(key, default)
        if name not in names:
            raise InputError(
                f"In {self.place}, {key} = {name!r} is unknown. {suggest(name, names)}"
            )
        return names.index(name)

    def number(self, key: str, default: float | None = None, *, above: float = -math.inf) -> float:
        return self._checked(key, self.get(key, default), above)

    def fraction(self, key: str) -> float:
        share = self.number(key)
        if not 0 < share < 1:
            raise InputError(
                f"In {self.place}, {key} is {share:g}; it must be above 0 and below 1. "
                "Write 5% as 0.05."
            )
        return share

    def yearly(
        self, key: str, default: float | None = None, *, above: float = -math.inf
    ) -> Float[np.ndarray, " years"]:
        """A number, a list by year, or a table from year to number with straight lines between."""
        given = self.get(key, default)
        if isinstance(given, Mapping):
            if not all(str(year).isdecimal() and int(year) < MAX_YEARS for year in given):
                raise InputError(
                    f"In {self.place}, {key}'s keys must be years from 0 to {MAX_YEARS - 1}."
                )
            points = sorted((int(year), number) for year, number in given.items())
        else:
            points = list(enumerate(given if isinstance(given, list | tuple) else [given]))
        if not 1 <= len(points) <= MAX_YEARS:
            raise InputError(f"In {self.place}, {key} must list 1 to {MAX_YEARS:,} years.")
        numbers = [self._checked(key, number, above) for _, number in points]
        return np.interp(np.arange(points[-1][0] + 1), [year for year, _ in points], numbers)

    def _checked(self, key: str, number: Any, above: float) -> float:
        is_number = isinstance(number, int | float | np.number) and not isinstance(number, bool)
        if not is_number or not abs(number) < 1e100:
            raise InputError(f"In {self.place}, {key} must be a finite number, not {number!r:.60}.")
        if number <= above:
            raise InputError(f"In {self.place}, {key} is {number:g}; it must be above {above:g}.")
        return float(number)


def _label(table: Any) -> str | None:
    match table:
        case {"name": str(name)}:
            return repr(name)
        case {"from": str(source), "to": str(target)}:
            return f"from {source!r} to {target!r}"
    return None


def distinct_names(tables: Sequence[Fields]) -> tuple[str, ...]:
    names = tuple(table.text("name") for table in tables)
    for at, name in enumerate(names):
        if name in names[:at]:
            raise InputError(f"The name {name!r} is used twice. Give each its own.")
    return names


def by_year(paths: Sequence[Float[np.ndarray, " _"]]) -> Float[np.ndarray, "years items"]:
    """Paths side by side, each held at its last value until the longest ends."""
    years = max(map(len, paths))
    return np.column_stack([np.pad(path, (0, years - len(path)), mode="edge") for path in paths])
