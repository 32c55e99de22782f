"""From files or frames to a checked table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxland.errors import InputError, named_in_errors
from jaxland.tables.cells.grid import Cells, without_margins
from jaxland.tables.columns.coordinates import COORDINATES, add_coordinates, hint_for_coordinates
from jaxland.tables.columns.headers import known_keys, match_headers, missing_column
from jaxland.tables.columns.reshaping import add_columns, derived_name, filtered_out
from jaxland.tables.columns.screening import screen_sales
from jaxland.tables.columns.steps import Step, split_join
from jaxland.tables.columns.typed import ParsedFile
from jaxland.tables.files.sources import Part, Source, load, name_parts
from jaxland.tables.reading import Reading
from jaxland.tables.table import Table, stack

_AS_DETECTED = Reading()


def read_table(
    source: Source,
    *,
    required: Sequence[str],
    reading: Reading = _AS_DETECTED,
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
    main: bool | None = None,
) -> Table:
    """Read and check a table, excluding the rows that lack a valid `required` value.

    Covariates named in `text` stay text. Columns in `required`, `text` and `optional` keep the
    caller's spelling, and any other is named in lower case with underscores.

    `main` says that this is the table which the job is about: filters apply to it, and a join or
    derived column that cannot be made for it is an error. By default, one that needs a price is.
    """
    main = "price" in required if main is None else main
    request = _Request(required, text, optional, reading, main)
    files = [request.load(name, part) for name, part in name_parts(source)]
    lookups = {step: request.load_lookup(step) for step in reading.steps("join")}
    tables = [request.check(file, lookups) for file in files]
    # Codes may be all numbers in one file and not in the next, but must be one category.
    if mixed := _mixed_columns(tables):
        request = replace(request, text=[*text, *mixed])
        tables = [request.check(file, lookups) for file in files]
    return stack(tables)


def read_sales(
    source: Source,
    *,
    required: Sequence[str],
    reading: Reading = _AS_DETECTED,
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> Table:
    """Read a job's main table as `read_table` does, then screen it unless `reading` says not to."""
    table = read_table(
        source, required=required, reading=reading, text=text, optional=optional, main=True
    )
    return screen_sales(table, reading.skip_rules) if reading.screen == "default" else table


@dataclass(frozen=True)
class _File:
    name: str
    sha256: str
    cells: Cells


@dataclass(frozen=True)
class _Request:
    """What a job asks of each file."""

    required: Sequence[str]
    text: Sequence[str]
    optional: Sequence[str]
    reading: Reading
    main: bool

    def load(self, name: str, source: Part, keys: Sequence[str] = ()) -> _File:
        names = [*self.required, *self.optional, *self.text, *self.reading.columns.values(), *keys]
        sha256, cells = load(name, source, known_keys(names), self.reading)
        cells = without_margins(name, cells)
        if not len(cells.row_numbers):
            raise InputError(f"{name} has no data rows. It needs a header row with rows under it.")
        return _File(name, sha256, cells)

    def load_lookup(self, step: Step) -> _File:
        path, keys = split_join(step.body)
        with named_in_errors(step):
            (name, part), *more = name_parts(path)
            if more:
                raise InputError("it takes one file. Give --join once for each.")
            file = self._for_lookup().load(name, part, [theirs for _, theirs in keys])
            if ragged := file.cells.ragged:
                row = min(ragged)
                raise InputError(f"in {name}, row {row}, {ragged[row]}. Correct that row.")
        return replace(file, cells=replace(file.cells, notes=(*file.cells.notes, _hashed(file))))

    def check(self, file: _File, lookups: dict[Step, _File]) -> Table:
        others = [(step, self._for_lookup().parsed(each, None)) for step, each in lookups.items()]
        supplied = {derived_name(step) for step in self.reading.steps("derive")}
        supplied |= {name for _, other in others for name in other.values}
        parsed = self.parsed(file, supplied)
        add_columns(parsed, others, main=self.main)
        for name in (name for name in self.required if name not in parsed.values):
            message = missing_column(file.name, name, self.reading.columns, list(parsed.values))
            hint = hint_for_coordinates(parsed) if name in COORDINATES else ""
            raise InputError(message + hint)
        for name in (name for name in parsed.values if name not in self.required):
            parsed.note_unreadable(name)

        ragged = pd.Series(file.cells.ragged, dtype="str")
        reasons = {"ragged_row": ragged.set_axis(np.searchsorted(parsed.rows, ragged.index))}
        for name in self.required:
            reasons |= parsed.lacking(name)
        reasons["filter"] = filtered_out(parsed, main=self.main)
        frame = pd.DataFrame(parsed.values, copy=False).reset_index(drop=True)
        table = Table.whole(file.name, file.sha256, frame, parsed.notes, file.cells.row_numbers)
        return table.excluding(reasons)

    def parsed(self, file: _File, supplied: set[str] | None) -> ParsedFile:
        """`supplied` names the columns that may yet be added. It is None for a lookup table."""
        names, notes = match_headers(
            file.name,
            file.cells.headers,
            required=[name for name in self.required if name not in (supplied or ())],
            wanted=[*self.required, *self.optional, *self.text],
            chosen=self.reading.columns,
            elsewhere=self.reading.columns if supplied is None else supplied,
        )
        parsed = ParsedFile(file.name, file.cells, names, self.text, self.reading)
        parsed.notes[:0] = [*file.cells.notes, *notes]
        add_coordinates(parsed, file.cells.crs, needed="longitude" in self.required)
        return parsed

    def _for_lookup(self) -> "_Request":
        return replace(self, required=(), optional=[*self.required, *self.optional])


def _hashed(file: _File) -> str:
    return f"{file.name} has SHA-256 {file.sha256}."


def _mixed_columns(tables: Sequence[Table]) -> list[str]:
    kinds = pd.DataFrame([table.frame.dtypes.astype(str) for table in tables]) if tables[1:] else {}
    return [str(name) for name, kind in kinds.items() if kind.nunique() > 1]
