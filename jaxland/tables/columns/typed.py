"""One file's columns, turned into values, while joins and derived columns may add to them."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxland.errors import InputError, suggest
from jaxland.tables.cells.dates import parse_dates
from jaxland.tables.cells.flags import flag_values, is_flag, is_worded_flag, with_true_as_one
from jaxland.tables.cells.grid import Cells, as_text, cell_text
from jaxland.tables.cells.labels import identifiers, merge_cases
from jaxland.tables.cells.numbers import find_decimal, is_blank, is_mostly_words, parse_numbers
from jaxland.tables.cells.placeholders import find_placeholders
from jaxland.tables.columns.conventions import NONE, Convention, Conventions
from jaxland.tables.columns.roles import STANDARD, header_key
from jaxland.tables.columns.units import Conversion, conversion
from jaxland.tables.reading import Reading
from jaxland.tables.threads import map_threads

_MAX_STRAY_SHARE = 0.02
_MAX_UNREADABLE_SHARE = 0.05
_MAX_CODES = 50
_PLACE_NAMES = ("neighborhood", "city")
_MEASURED = ("lot_size", "floor_area", "year_built")


class ParsedFile:
    """Every column is indexed by spreadsheet row.

    Columns named in `text` stay text, and those in `literal` are taken as they stand, with no
    placeholder looked for. Those that a fit had are read as it read them: `like`.

    Attributes:
        headers: The header of each column that the file holds.
        written: Each column's cells, as the file has them.
        values: Each column's values, missing where a cell is blank, invalid or a placeholder.
        blank_reasons: For a column that the file does not hold, why some rows lack it.
        notes: Sentences for the user.
        shapes: Each row's polygon in degrees as WKB, or None, if a map is to show them.
    """

    def __init__(
        self,
        file: str,
        cells: Cells,
        names: Sequence[str],
        reading: Reading,
        text: Collection[str] = (),
        literal: Collection[str] = (),
        like: Conventions = NONE,
    ) -> None:
        self.file, self.reading, self.rows = file, reading, cells.columns[0].index
        self._text, self._literal, self._like = text, literal, like
        self.written = dict(zip(names, cells.columns, strict=True))
        self.blank_reasons: dict[str, pd.Series] = {}
        self.notes: list[str] = []
        self.shapes: np.ndarray | None = None
        self.headers = dict(zip(names, cells.headers, strict=True))
        self._placeholders: dict[str, pd.Series] = {}
        self._conversions: dict[str, Conversion] = {}
        self._marks: set[str] = set()
        numeric = (self.written[n] for n in names if self._kind(n) in ("number", "covariate"))
        self._usual_decimal = find_decimal(numeric, cells.point_by_default)
        parsed = map_threads(lambda name: self._parse(name, self.written[name]), names)
        self.values = {name: values for name, (values, _) in zip(names, parsed, strict=True)}
        for remark in filter(None, (remark for _, remark in parsed)):
            self.note(remark)
        for remarks in map_threads(self._understand, names):
            for remark in remarks:
                self.note(remark)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.file}: {text}")

    def add(self, name: str, cells: pd.Series) -> None:
        """Add or replace a column. A standard one is checked as if the file had held it."""
        self.written[name] = cells = cells if cells.dtype == float else as_text(cells)
        stays_text = name not in STANDARD and cells.dtype != float and not self._like.kind(name)
        self.values[name] = cells if stays_text else self._parse(name, cells)[0]
        for known in (self.blank_reasons, self._placeholders, self._conversions):
            known.pop(name, None)
        self._marks.discard(name)

    def take(self, name: str, other: "ParsedFile", positions: np.ndarray) -> None:
        """Add a column from the rows of `other` at these positions, blank where one is -1."""
        own = self.written, self.values, self._placeholders
        theirs = other.written, other.values, other._placeholders
        for columns, source in zip(own, theirs, strict=True):
            if name in source:
                taken = source[name].array.take(positions, allow_fill=True)
                columns[name] = pd.Series(taken, self.rows)
        if name in other._marks:
            self.values[name] = self.values[name].mask(self.values[name] == 0)
        for remark in self._fill_mark(name):
            self.note(remark)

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

    def column(self, spelling: str, *, with_placeholders: bool = False) -> pd.Series:
        """A column's values. Under the file's own header, such as acres, they are the file's."""
        name = self.name_of(spelling)
        values = self.values[name]
        if name in self._conversions and header_key(spelling) != header_key(name):
            values = (values / self._conversions[name].factor).round(9)
        if with_placeholders and name in self._placeholders:
            return values.fillna(self._placeholders[name])
        return values

    def blanks(self, name: str) -> pd.Series:
        """The rows with no value, or with no mark."""
        return self.values[name] != 1 if name in self._marks else self.values[name].isna()

    def text(self, name: str) -> pd.Series:
        """A column as text, in which a number keeps its leading zeros."""
        values = self.values[name]
        return identifiers(self.written[name] if values.dtype == float else values)

    def numbers(self, name: str, cells: pd.Series) -> Float[np.ndarray, " rows"]:
        place = f"{self.file}, {name}"
        return parse_numbers(cells, place, stated=self.reading.decimal, usual=self._usual_decimal)

    def blank_out(self, name: str, is_placeholder: pd.Series) -> list[str]:
        """Take these cells for unknown. Returns a remark on them, if there are any."""
        if not is_placeholder.any():
            return []
        values = self.values[name]
        found = values.where(is_placeholder)
        self._placeholders[name] = found.fillna(self._placeholders.get(name, found))
        self.values[name] = values.mask(is_placeholder)
        shown = " or ".join(map(cell_text, np.unique(values[is_placeholder])[:3]))
        return [f"{name} is {shown} in {is_placeholder.sum():,} rows, which is read as unknown."]

    def unreadable(self, name: str) -> Bool[np.ndarray, " rows"]:
        """The rows whose cell is filled, but not with a valid value."""
        values = self.values[name]
        if name in self._placeholders:
            values = values.fillna(self._placeholders[name])
        return _is_unreadable(self.written[name], values)

    def convention(self, name: str, *, is_needed: bool) -> Convention:
        """How a column was read. Its unreadable cells are noted, unless they cost their rows."""
        values, problem = self.values[name], ""
        unreadable = np.zeros(len(values), bool) if is_needed else self.unreadable(name)
        if unreadable.any():
            self.note(f"{self._described(name, unreadable)}; those cells are read as blank.")
        if (
            self._kind(name) == "flag" and name not in STANDARD
        ):  # Other numbers are kept, but many of them are a code.
            unreadable = unreadable | ((values != 0) & (values != 1) & values.notna()).to_numpy()
        if count := unreadable.sum():
            readable = (values.notna() & ~unreadable).sum()
            if count >= readable or count > max(2, _MAX_UNREADABLE_SHARE * readable):
                problem = f"{self.file}: {self._described(name, unreadable)}"
        kind = "date" if values.dtype.kind == "M" else "text"
        if values.dtype == float:
            is_binary = name not in _MEASURED and is_flag(values.to_numpy())
            kind = "mark" if name in self._marks else "flag" if is_binary else "number"
        held = self._placeholders[name].dropna().unique() if name in self._placeholders else ()
        unit = self._conversions[name].theirs if name in self._conversions else ""
        header = self.headers.get(name, "")
        return Convention(kind, tuple(map(float, held)), (), header, unit, problem)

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
        shown = f"{name} is " + as_text(cells.loc[~blank]).str.slice(0, 40)
        invalid = shown + f", not {self._expected(name)}"
        if name in self._placeholders:
            is_held = self._placeholders[name].notna().to_numpy()[positions[~blank]]
            invalid = invalid.mask(is_held, shown + ", which stands for unknown")
        return {f"missing_{name}": missing, f"invalid_{name}": invalid}

    def _described(self, name: str, cells: Bool[np.ndarray, " rows"]) -> str:
        first = int(cells.argmax())
        return (
            f"{name} is not {self._expected(name)} in {cells.sum():,} of {len(self.rows):,} rows, "
            f"such as {cell_text(self.written[name].iloc[first])[:40]!r} in row {self.rows[first]}"
        )

    def _kind(self, name: str) -> str:
        if name in STANDARD:
            return STANDARD[name].kind
        if (fitted := self._like.kind(name)) in ("number", "flag", "mark"):
            return "number" if fitted == "number" else "flag"
        return "identifier" if name in self._text or fitted == "text" else "covariate"

    def _expected(self, name: str) -> str:
        if name in STANDARD:
            return STANDARD[name].expected
        if self.values[name].dtype != float:
            return "a name"
        return (
            "yes or no"
            if is_flag(self.values[name].to_numpy(float)) or self._kind(name) == "flag"
            else "a number"
        )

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
        elif kind == "flag":
            values = with_true_as_one(self.numbers(name, cells))
            if cells.dtype != float and np.isnan(values).any():
                values = np.where(np.isnan(values), flag_values(cells, name), values)
            if name in STANDARD and not is_flag(values):
                values = np.where((values == 0) | (values == 1), values, np.nan)
        else:
            values = self.numbers(name, cells)
            if name in STANDARD and not (allowed := STANDARD[name].allows(values)).all():
                values = np.where(allowed, values, np.nan)
        return pd.Series(values, cells.index, copy=False), ""

    def _covariate(self, name: str, cells: pd.Series) -> tuple[pd.Series, str]:
        if is_worded_flag(cells, name):
            return pd.Series(flag_values(cells, name), cells.index), ""
        if is_mostly_words(cells):
            return merge_cases(name, cells)
        numbers = self.numbers(name, cells)
        numbers = numbers if name in self._literal else with_true_as_one(numbers)
        values = pd.Series(numbers, cells.index, copy=False)
        strays = _is_unreadable(cells, values).sum()
        if not strays or (strays < values.count() and not _are_codes(values, strays)):
            return values, ""
        return cells, f"{name} mixes numbers and text, so it is a category."

    def _understand(self, name: str) -> list[str]:
        """Marks, placeholders and units. Returns the remarks."""
        if self.values[name].dtype != float:
            return []
        remarks = self._fill_mark(name)
        if name in _MEASURED or (name not in STANDARD and name not in self._literal):
            values = self.values[name]
            if held := find_placeholders(name, values.to_numpy()) + self._like.placeholders(name):
                remarks += self.blank_out(name, values.isin(held))
        header = self.headers[name]
        is_kept = any(header_key(header) == header_key(each) for each in self._like.unconverted)
        if not is_kept and (change := conversion(name, header, self.reading.units)):
            self._conversions[name] = change
            self.values[name] = self.values[name] * change.factor
            remarks.append(f"converted {header!r} from {change.theirs} to {change.ours}.")
        return remarks

    def _fill_mark(self, name: str) -> list[str]:
        """Where a column only ever says yes, its blanks say no."""
        values, kind = self.values[name], self._kind(name)
        if values.dtype != float or kind not in ("flag", "covariate"):
            return []
        if not (values.head(100).fillna(1) == 1).all():
            return []
        if (
            kind == "covariate"
            and name in self._literal
            and not is_worded_flag(self.written[name], name)
        ):
            return []
        is_marked = values.count() or self._like.kind(name) == "mark"
        if not (is_marked and values.hasnans and (values.fillna(1) == 1).all()):
            return []
        if self.unreadable(name).any():
            return []
        self._marks.add(name)
        self.values[name] = values.fillna(0)
        return [f"{name} only ever says yes, so its blanks are read as no."]


def _are_codes(values: pd.Series, strays: int) -> bool:
    """A few much repeated numbers beside more than a stray word are codes, such as 1, 1B and 2."""
    few_numbers = values.nunique() <= min(_MAX_CODES, values.count() / 5)
    return few_numbers and strays > max(2, _MAX_STRAY_SHARE * values.count())


def _is_unreadable(cells: pd.Series, values: pd.Series) -> Bool[np.ndarray, " rows"]:
    unreadable = values.isna().to_numpy() & cells.notna().to_numpy()
    if unreadable.any():
        unreadable[unreadable] = ~is_blank(cells.loc[unreadable])
    return unreadable
