"""One file's columns, turned into values, while joins and derived columns may add to them."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxland.errors import InputError, suggest
from jaxland.tables.cells.dates import parse_dates
from jaxland.tables.cells.grid import Cells, as_text, cell_text
from jaxland.tables.cells.labels import flag_words, identifiers, merge_cases
from jaxland.tables.cells.numbers import find_decimal, is_blank, is_mostly_words, parse_numbers
from jaxland.tables.columns.roles import STANDARD, header_key, lot_conversion
from jaxland.tables.reading import Reading
from jaxland.tables.threads import map_threads

_MAX_STRAY_SHARE = 0.02
_MAX_CODES = 50
_PLACE_NAMES = ("neighborhood", "city")


class ParsedFile:
    """Every column is indexed by spreadsheet row.

    Attributes:
        headers: The header of each column that the file holds.
        written: Each column's cells, as the file has them.
        values: Each column's values, missing where a cell is blank or invalid.
        blank_reasons: For a column that the file does not hold, why some rows lack it.
        notes: Sentences for the user.
    """

    def __init__(
        self, file: str, cells: Cells, names: Sequence[str], text: Collection[str], reading: Reading
    ) -> None:
        self.file, self.reading, self.rows, self._text = file, reading, cells.columns[0].index, text
        self.written = dict(zip(names, cells.columns, strict=True))
        self.blank_reasons: dict[str, pd.Series] = {}
        self.notes: list[str] = []
        self.headers = dict(zip(names, cells.headers, strict=True))
        numeric = (self.written[n] for n in names if self._kind(n) in ("number", "covariate"))
        self._usual_decimal = find_decimal(numeric, cells.point_by_default)
        parsed = map_threads(lambda name: self._parse(name, self.written[name]), names)
        self.values = {name: values for name, (values, _) in zip(names, parsed, strict=True)}
        for remark in filter(None, (remark for _, remark in parsed)):
            self.note(remark)
        self._lot_size_as_written = self.values.get("lot_size", pd.Series(np.nan, self.rows))
        if conversion := lot_conversion(self.headers.get("lot_size", ""), reading.units):
            self.values["lot_size"] = self.values["lot_size"] * conversion[0]
            self.note(f"converted {self.headers['lot_size']!r} {conversion[1]}.")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.file}: {text}")

    def add(self, name: str, cells: pd.Series) -> None:
        """Add or replace a column. A standard one is checked as if the file had held it."""
        self.written[name] = cells = cells if cells.dtype == float else as_text(cells)
        stays_text = name not in STANDARD and cells.dtype != float
        self.values[name] = cells if stays_text else self._parse(name, cells)[0]
        self.blank_reasons.pop(name, None)

    def drop(self, names: Iterable[str]) -> None:
        for name in names:
            for columns in (self.written, self.values, self.headers):
                columns.pop(name, None)

    def find(self, spelling: str) -> str | None:
        """The name of the column that is called so, by us or by the file."""
        if spelling in self.values:
            return spelling
        for spellings in ({name: name for name in self.values}, self.headers):
            found = [n for n, each in spellings.items() if header_key(each) == header_key(spelling)]
            if len(found) > 1:
                raise InputError(f"{spelling!r} could be {' or '.join(found)}. Write one of those.")
            if found:
                return found[0]
        return None

    def name_of(self, spelling: str) -> str:
        """As `find`, for a column that must be there."""
        if (name := self.find(spelling)) is None:
            raise InputError(f"there is no column {spelling!r}. {suggest(spelling, self.values)}")
        return name

    def column(self, spelling: str) -> pd.Series:
        """A column's values. Under the file's own header, such as acres, they are the file's."""
        name = self.name_of(spelling)
        if name == "lot_size" and header_key(spelling) != header_key(name):
            return self._lot_size_as_written
        return self.values[name]

    def text(self, name: str) -> pd.Series:
        """A column as text, in which a number keeps its leading zeros."""
        values = self.values[name]
        return identifiers(self.written[name] if values.dtype == float else values)

    def numbers(self, name: str, cells: pd.Series) -> Float[np.ndarray, " rows"]:
        place = f"{self.file}, {name}"
        return parse_numbers(cells, place, stated=self.reading.decimal, usual=self._usual_decimal)

    def unreadable(self, name: str) -> Bool[np.ndarray, " rows"]:
        """The rows whose cell is filled, but not with a valid value."""
        return _is_unreadable(self.written[name], self.values[name])

    def note_unreadable(self, name: str) -> None:
        if (unreadable := self.unreadable(name)).any():
            first = int(unreadable.argmax())
            self.note(
                f"{name} is not {_expected(name)} in {unreadable.sum():,} of {len(self.rows):,} "
                f"rows, such as {cell_text(self.written[name].iloc[first])[:40]!r} in row "
                f"{self.rows[first]}; those cells are read as blank."
            )

    def lacking(self, name: str) -> dict[str, pd.Series]:
        """By rule, the reason for each row that has no valid value, indexed by its position."""
        positions = np.flatnonzero(self.values[name].isna())
        if not len(positions):
            return {}
        cells = self.written[name].iloc[positions].set_axis(positions)
        blank = is_blank(cells)
        missing = pd.Series(f"{name} is blank", positions[blank], "str")
        if name in self.blank_reasons:
            known = self.blank_reasons[name].iloc[positions[blank]]
            missing = known.set_axis(missing.index).fillna(missing)
        shown = as_text(cells.loc[~blank]).str.slice(0, 40)
        invalid = f"{name} is " + shown + f", not {_expected(name)}"
        return {f"missing_{name}": missing, f"invalid_{name}": invalid}

    def _kind(self, name: str) -> str:
        if name in STANDARD:
            return STANDARD[name].kind
        return "identifier" if name in self._text else "covariate"

    def _parse(self, name: str, cells: pd.Series) -> tuple[pd.Series, str]:
        """The values, and any remark on them."""
        kind = self._kind(name)
        if kind == "identifier":
            is_code = name in STANDARD and name not in _PLACE_NAMES
            return (identifiers(cells), "") if is_code else merge_cases(name, identifiers(cells))
        if kind == "covariate":
            return self._covariate(name, cells)
        if kind == "date":
            values = parse_dates(cells, f"{self.file}, {name}", self.reading.date_order)
        else:
            values = self.numbers(name, cells)
            if kind == "flag" and cells.dtype != float and np.isnan(values).any():
                values = np.where(np.isnan(values), flag_words(cells), values)
            if not (allowed := STANDARD[name].allows(values)).all():
                values = np.where(allowed, values, np.nan)
        return pd.Series(values, cells.index, copy=False), ""

    def _covariate(self, name: str, cells: pd.Series) -> tuple[pd.Series, str]:
        if is_mostly_words(cells):
            if all(map(_are_logical, (cells.head(100), cells))):
                return pd.Series(flag_words(cells), cells.index), ""
            return merge_cases(name, cells)
        values = pd.Series(self.numbers(name, cells), cells.index, copy=False)
        strays = _is_unreadable(cells, values).sum()
        if not strays or (strays < values.count() and not _are_codes(values, strays)):
            return values, ""
        return cells, f"{name} mixes numbers and text, so it is a category."


def _are_logical(cells: pd.Series) -> bool:
    return bool(cells.dropna().str.lower().isin(["true", "false"]).all())


def _are_codes(values: pd.Series, strays: int) -> bool:
    """A few much repeated numbers beside more than a stray word are codes, such as 1, 1B and 2."""
    few_numbers = values.nunique() <= min(_MAX_CODES, values.count() / 5)
    return few_numbers and strays > max(2, _MAX_STRAY_SHARE * values.count())


def _is_unreadable(cells: pd.Series, values: pd.Series) -> Bool[np.ndarray, " rows"]:
    unreadable = values.isna().to_numpy() & cells.notna().to_numpy()
    if unreadable.any():
        unreadable[unreadable] = ~is_blank(cells.loc[unreadable])
    return unreadable


def _expected(name: str) -> str:
    return STANDARD[name].expected if name in STANDARD else "a number"
