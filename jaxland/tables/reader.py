"""From a file or frame to a checked table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxland.errors import InputError
from jaxland.tables.cells import as_text, cell_text, without_margins
from jaxland.tables.columns import STANDARD, lot_conversion
from jaxland.tables.dates import parse_dates
from jaxland.tables.headers import known_keys, match_headers
from jaxland.tables.numerals import find_decimal, is_blank, is_mostly_words, parse_numbers
from jaxland.tables.reading import Reading
from jaxland.tables.screening import screen_sales
from jaxland.tables.sources import Source, load
from jaxland.tables.table import Table, list_excluded

_FLAG_WORDS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}
_MAX_STRAY_SHARE = 0.02
_MAX_CODES = 50


def read_table(
    source: Source,
    *,
    required: Sequence[str],
    reading: Reading,
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> Table:
    """Read and check a table, excluding the rows that lack a valid `required` value.

    Covariates named in `text` stay text. Columns in `required`, `text` and `optional` keep the
    caller's spelling, and any other is named in lower case with underscores.
    """
    wanted = [*optional, *text]
    known = known_keys([*required, *wanted, *reading.columns.values()])
    file, sha256, cells = load(source, known, reading)
    cells = without_margins(file, cells)
    if not len(cells.row_numbers):
        raise InputError(f"{file} has no data rows. It needs a header row with rows under it.")
    names, notes = match_headers(
        file, cells.headers, required=required, wanted=wanted, chosen=reading.columns
    )
    raw = dict(zip(names, cells.columns, strict=True))
    kinds = {name: _kind(name, text) for name in names}
    numeric = (raw[name] for name in names if kinds[name] in ("number", "covariate"))
    parser = _Parser(file, reading, find_decimal(numeric, cells.point_by_default), notes)
    frame = pd.DataFrame(
        {name: parser.parse(name, kinds[name], raw[name]) for name in names}, copy=False
    ).reset_index(drop=True)
    for name in names:
        if name not in required and kinds[name] != "identifier":
            notes += _note_unreadable(file, name, raw[name], frame[name])
    if "lot_size" in names:
        header = cells.headers[names.index("lot_size")]
        if conversion := lot_conversion(header, reading.units):
            frame["lot_size"] *= conversion[0]
            notes.append(f"{file}: converted {header!r} {conversion[1]}.")

    nothing = list_excluded(file, frame.head(0), cells.row_numbers, "", "")
    table = Table(file, sha256, frame, nothing, (*cells.notes, *notes), cells.row_numbers)
    is_ragged = np.isin(cells.row_numbers, list(cells.ragged))
    reasons = [cells.ragged[row] for row in cells.row_numbers[is_ragged]]
    table = table.without(is_ragged, "ragged_row", reasons)
    for name in required:
        table = _require(table, name, raw[name])
    return table


def read_sales(
    source: Source,
    *,
    required: Sequence[str],
    reading: Reading,
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> Table:
    """Read a table of sales as `read_table` does, then screen it unless `reading` says not to."""
    table = read_table(source, required=required, reading=reading, text=text, optional=optional)
    return screen_sales(table) if reading.screen == "default" else table


def _kind(name: str, text: Sequence[str]) -> str:
    if name in STANDARD:
        return STANDARD[name].kind
    return "identifier" if name in text else "covariate"


@dataclass(frozen=True)
class _Parser:
    """Turns one file's columns into values, missing where a cell is blank or invalid."""

    file: str
    reading: Reading
    usual_decimal: str | None
    notes: list[str]

    def parse(self, name: str, kind: str, cells: pd.Series) -> pd.Series:
        if kind == "identifier":
            return _identifiers(cells)
        if kind == "covariate":
            return self._covariate(name, cells)
        if kind == "date":
            values = parse_dates(cells, f"{self.file}, {name}", self.reading.date_order)
        else:
            values = self._numbers(name, cells)
            if kind == "flag" and cells.dtype != float and np.isnan(values).any():
                values = np.where(np.isnan(values), _flag_words(cells), values)
            values = np.where(STANDARD[name].allows(values), values, np.nan)
        return pd.Series(values, index=cells.index)

    def _numbers(self, name: str, cells: pd.Series) -> Float[np.ndarray, " rows"]:
        place = f"{self.file}, {name}"
        return parse_numbers(cells, place, stated=self.reading.decimal, usual=self.usual_decimal)

    def _covariate(self, name: str, cells: pd.Series) -> pd.Series:
        if is_mostly_words(cells):
            is_logical = cells.dropna().str.lower().isin(["true", "false"]).all()
            return pd.Series(_flag_words(cells), index=cells.index) if is_logical else cells
        values = pd.Series(self._numbers(name, cells), index=cells.index)
        strays = _is_unreadable(cells, values).sum()
        if not strays or (strays < values.count() and not _are_codes(values, strays)):
            return values
        self.notes.append(f"{self.file}: {name} mixes numbers and text, so it is a category.")
        return cells


def _are_codes(values: pd.Series, strays: int) -> bool:
    """A few much repeated numbers beside more than a stray word are codes, such as 1, 1B and 2."""
    few_numbers = values.nunique() <= min(_MAX_CODES, values.count() / 5)
    return few_numbers and strays > max(2, _MAX_STRAY_SHARE * values.count())


def _identifiers(cells: pd.Series) -> pd.Series:
    text = as_text(cells)
    # Spreadsheet users guard leading zeros by writing ="01".
    if text.str.startswith('="').any():
        text = text.str.replace(r'^="(\d[\d -]*)"$', r"\1", regex=True)
    # 10457.0 throughout is a column of whole numbers that passed through floats.
    if text.str.endswith(".0").sum() == text.count():
        text = text.str.replace(r"^([1-9]\d*|0)\.0$", r"\1", regex=True)
    return text


def _flag_words(cells: pd.Series) -> Float[np.ndarray, " rows"]:
    return cells.str.lower().map(_FLAG_WORDS).to_numpy(dtype=float)


def _is_unreadable(cells: pd.Series, values: pd.Series) -> Bool[np.ndarray, " rows"]:
    unreadable = values.isna().to_numpy() & cells.notna().to_numpy()
    if unreadable.any():
        unreadable[unreadable] = ~is_blank(cells.loc[unreadable])
    return unreadable


def _expected(name: str) -> str:
    return STANDARD[name].expected if name in STANDARD else "a number"


def _note_unreadable(file: str, name: str, cells: pd.Series, values: pd.Series) -> list[str]:
    unreadable = cells.loc[_is_unreadable(cells, values)]
    if unreadable.empty:
        return []
    return [
        f"{file}: {name} is not {_expected(name)} in {len(unreadable):,} of {len(cells):,} rows, "
        f"such as {cell_text(unreadable.iloc[0])[:40]!r} in row {unreadable.index[0]}; "
        "those cells are read as blank."
    ]


def _require(table: Table, name: str, cells: pd.Series) -> Table:
    def lacking(table: Table) -> tuple[Bool[np.ndarray, " rows"], pd.Series]:
        mask = table.frame[name].isna().to_numpy(copy=True)
        return mask, cells.iloc[table.frame.index[mask]]

    mask, written = lacking(table)
    mask[mask] = is_blank(written)
    table = table.without(mask, f"missing_{name}", f"{name} is blank")
    mask, written = lacking(table)
    reasons = f"{name} is " + as_text(written).str.slice(0, 40) + f", not {_expected(name)}"
    return table.without(mask, f"invalid_{name}", reasons)
