"""Finding a table's header row, or that it has none."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxland.errors import InputError, suggest
from jaxland.tables.columns.roles import STANDARD, header_key, synonym_keys
from jaxland.tables.columns.steps import Step

_FIGURE = re.compile(r"[$€£]?-?\d[\d.,]*|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T]\d.*)?")
_YEAR = re.compile(r"(19|20)\d\d")
_MOSTLY = 0.8

Rows = Sequence[Sequence[str]]
Score = tuple[int, int]
"""A row's counts of known and of filled cells."""


class Layout(NamedTuple):
    above: int
    """The rows above the data."""
    headers: list[str]
    notes: list[str]


def known_keys(names: Iterable[str]) -> set[str]:
    """The keys by which a header row is recognised: these names and the standard ones."""
    keys = {header_key(name) for name in (*names, *STANDARD)}
    return keys.union(*map(synonym_keys, STANDARD)) - {""}


def find_header(rows: Rows, known: set[str]) -> tuple[int, Score]:
    """The first row that looks most like a header."""
    scores = [(len(known & set(map(header_key, row))), _filled(row)) for row in rows]
    best = max(scores, default=(0, 0))
    return (scores.index(best) if scores else 0), best


@dataclass(frozen=True)
class HeaderSearch:
    """`known` are the keys that mark a header row, and `given` the uses of --header."""

    known: set[str]
    given: Sequence[Step] = ()

    def layout(self, name: str, rows: Rows) -> Layout:
        """From a file's first rows. Names given for all files go to those with no header."""
        at, (known, width) = find_header(rows, self.known)
        if not width:
            return Layout(min(len(rows), 1), [], [])
        full = [number for number, row in enumerate(rows) if 2 * _filled(row) > width]
        if self._is_data(rows, at):
            at = next((n for n in full if n < at and not self._is_data(rows, n)), None)
        steps = sorted((x for x in self.given if x.reaches(name)), key=lambda x: not x.scope)
        if steps and (at is None or not known):
            names = [each.strip() for each in steps[0].body.split(",")]
            if len(names) > (columns := max(map(len, rows))):
                raise InputError(
                    f"{steps[0]} has {len(names)} names, but {name} has {columns} columns."
                )
            names += [""] * (len(rows[full[0]]) - len(names))
            return Layout(full[0], names, _titles(name, rows[: full[0]]))
        if at is None:
            raise InputError(
                f"{name} has no header row: its first row holds data, such as "
                f"{', '.join(cell[:24] for cell in rows[full[0]][:4])}. Name its columns in order, "
                'as in --header "parcel_id,price,date". Those that you leave out are column_4, '
                "column_5 and so on."
            )
        return Layout(at + 1, [cell.strip() for cell in rows[at]], _titles(name, rows[:at]))

    def choose(
        self, name: str, what: str, scores: Mapping[str, Score], chosen: str | None
    ) -> str | None:
        """Among a file's sheets or layers, the `chosen` one or that with the most known headers."""
        if chosen is not None and (chosen in scores or len(scores) > 1):
            if chosen not in scores:
                raise InputError(
                    f"--{what}: {name} has no {what} {chosen!r}. {suggest(chosen, scores)}"
                )
            scores = {chosen: scores[chosen]}
        best = max((known for known, _ in scores.values()), default=0)
        titles = [title for title, (known, filled) in scores.items() if known == best and filled]
        if len(titles) > 1:
            raise InputError(
                f"{name}: the table could be on {what} {' or '.join(map(repr, titles))}. "
                f"Choose with --{what}."
            )
        return titles[0] if titles else None

    def _is_data(self, rows: Rows, at: int) -> bool:
        """Whether a row has figures where the rows under it do. Years may be headers."""
        cells = []
        for column, cell in enumerate(each.strip() for each in rows[at]):
            under = [row[column].strip() for row in rows[at + 1 :] or rows if column < len(row)]
            figures = [bool(_FIGURE.fullmatch(each)) for each in under if each]
            if cell and figures and sum(figures) >= _MOSTLY * len(figures):
                cells.append(cell)
        figures = [cell for cell in cells if _FIGURE.fullmatch(cell)]
        is_named = any(header_key(cell) in self.known for cell in cells)
        is_yearly = all(map(_YEAR.fullmatch, figures))
        return 2 * len(figures) >= len(cells) and not (is_named or is_yearly)


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _titles(name: str, rows: Rows) -> list[str]:
    count = sum(bool(_filled(row)) for row in rows)
    return [f"{name}: rows above the table, taken for titles: {count}."] if count else []
