"""From files or frames to a checked table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxland.errors import InputError, named_in_errors
from jaxland.tables.cells.grid import Cells, as_text, cell_text, without_margins
from jaxland.tables.cells.labels import rounded_identifier
from jaxland.tables.cells.placeholders import measures_a_building
from jaxland.tables.columns.conventions import NONE, Conventions
from jaxland.tables.columns.coordinates import (
    COORDINATES,
    add_coordinates,
    add_lot_size,
    add_shapes,
    hint_for_coordinates,
)
from jaxland.tables.columns.headers import match_headers, missing_columns
from jaxland.tables.columns.reshaping import add_columns, derived_name, filtered_out
from jaxland.tables.columns.shown import gather
from jaxland.tables.columns.steps import Step, split_join
from jaxland.tables.columns.typed import ParsedFile
from jaxland.tables.files.header_row import known_keys
from jaxland.tables.files.shape_columns import with_shapes_of_column
from jaxland.tables.files.sources import Part, Source, load, name_parts
from jaxland.tables.older_pandas import under_pandas_3
from jaxland.tables.reading import Reading
from jaxland.tables.rows.deals import merge_deals
from jaxland.tables.rows.screening import screen_sales
from jaxland.tables.table import Table, stack, with_rows

_AS_DETECTED = Reading()


@under_pandas_3
def read_table(
    source: Source,
    *,
    required: Sequence[str],
    reading: Reading = _AS_DETECTED,
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
    main: bool | None = None,
) -> Table:
    """Read and check a table, setting aside the rows that lack a required value.

    Columns in `required`, `text` and `optional` keep the caller's spelling. Any other is named in
    lower case with underscores.

    Args:
        source: A path, a list of paths, or a pandas or polars frame.
        required: The columns in which a row must have a valid value, such as "price".
        reading: How to read it. By default, everything is detected.
        text: Columns to keep as text, even if they hold digits.
        optional: Other columns that the caller will look for.
        main: Whether this is the table that the job is about. Filters then apply to it, and a join
            or derived column that cannot be made is an error. By default, a table with prices is.

    Returns:
        The valid rows, and the others with their reasons.

    Examples:
        >>> import pandas as pd
        >>> from jaxland import tables
        >>> export = pd.DataFrame({"Sale Price": ["$250,000", "", "$310,500"], "Use": "house"})
        >>> table = tables.read_table(export, required=["price"])
        >>> table.frame["price"].tolist(), table.excluded["reason"].tolist()
        ([250000.0, 310500.0], ['price is blank'])
    """
    main = "price" in required if main is None else main
    amounts = ("price",) if main and "price" in required else ()
    return Request(required, reading, text, optional, main, amounts).read(source)


@under_pandas_3
def read_sales(
    source: Source,
    *,
    required: Sequence[str],
    reading: Reading = _AS_DETECTED,
    text: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> Table:
    """Read sales as `read_table` does, then screen them unless `reading` says not to.

    Args:
        source: A path, a list of paths, or a pandas or polars frame.
        required: The columns in which a row must have a valid value, such as "price".
        reading: How to read it. By default, everything is detected.
        text: Columns to keep as text, even if they hold digits.
        optional: Other columns that the caller will look for.

    Returns:
        The market sales, one to a row, and the other rows with their reasons.
    """
    table = Request(required, reading, text, optional, main=True, amounts=("price",)).read(source)
    return screen_sales(table, reading.skip_rules) if reading.screen == "default" else table


def read_like(
    source: Source,
    fitted: Conventions,
    *,
    required: Sequence[str],
    reading: Reading,
    optional: Sequence[str] = (),
) -> Table:
    """Read a table for a fit to predict, whose columns must mean what the fit's did."""
    table = Request(required, reading, optional=optional, like=fitted).read(source)
    table.check_like(fitted)
    return table


@dataclass(frozen=True)
class _File:
    name: str
    sha256: str
    cells: Cells


@dataclass(frozen=True)
class Request:
    """What a job asks of each file of a table. The first five fields are as for `read_table`.

    A table of sales has `amounts`: its price column, and then any other value of each parcel.
    `like` holds the conventions of the sales that this table goes with. The columns in
    `needs` must be there, but may be blank. A roll that is to be mapped has `map_columns`, even
    if it is empty: the columns to show beside the address.
    """

    required: Sequence[str]
    reading: Reading
    text: Sequence[str] = ()
    optional: Sequence[str] = ()
    main: bool = False
    amounts: tuple[str, ...] = ()
    like: Conventions = NONE
    needs: Sequence[str] = ()
    map_columns: Sequence[str] | None = None

    def read(self, source: Source) -> Table:
        files = [self._load(name, part) for name, part in name_parts(source)]
        lookups = {step: self._load_lookup(step) for step in self.reading.steps("join")}
        tables = [self._check(file, lookups) for file in files]
        # Codes may be all numbers in one file and not in the next, but must be one category.
        if mixed := _mixed_columns(tables):
            request = replace(self, text=[*self.text, *mixed])
            tables = [request._check(file, lookups) for file in files]
        return stack(tables)

    def needed(self, parsed: ParsedFile) -> Sequence[str]:
        """The columns in which a row must have a value. A file that lacks any is refused."""
        if lacking := [name for name in (*self.required, *self.needs) if name not in parsed.values]:
            headers = {name: parsed.headers.get(name) or name for name in parsed.values}
            message = missing_columns(parsed.file, lacking, self.reading.columns, headers)
            hint = hint_for_coordinates(parsed) if set(COORDINATES) & set(lacking) else ""
            raise InputError(message + hint)
        return self.required

    @property
    def _wanted(self) -> list[str]:
        return [*self.required, *self.needs, *self.optional, *self.text, *self.like.columns]

    def _load(self, name: str, source: Part, keys: Sequence[str] = ()) -> _File:
        names = [*self._wanted, *self.reading.columns.values(), *keys]
        sha256, cells = load(name, source, known_keys(names), self.reading)
        cells = without_margins(name, cells)
        if not len(cells.row_numbers):
            raise InputError(f"{name} has no data rows. It needs a header row with rows under it.")
        return _File(name, sha256, with_shapes_of_column(name, cells))

    def _load_lookup(self, step: Step) -> _File:
        path, keys = split_join(step.body)
        with named_in_errors(step):
            (name, part), *more = name_parts(path)
            if more:
                raise InputError("it takes one file. Give --join once for each.")
            file = self._for_lookup()._load(name, part, [theirs for _, theirs in keys])
            if ragged := file.cells.ragged:
                row = min(ragged)
                raise InputError(f"in {name}, row {row}, {ragged[row]}. Correct that row.")
        return replace(file, cells=replace(file.cells, notes=(*file.cells.notes, _hashed(file))))

    def _check(self, file: _File, lookups: dict[Step, _File]) -> Table:
        others = [(step, self._for_lookup()._parsed(each, None)) for step, each in lookups.items()]
        supplied = {derived_name(step) for step in self.reading.steps("derive")}
        supplied |= {name for _, other in others for name in other.values}
        parsed = self._parsed(file, supplied)
        add_columns(parsed, others, main=self.main)
        needed = self.needed(parsed)
        self._check_dates(parsed)
        self._check_identifiers(parsed)
        ragged = pd.Series(file.cells.ragged, dtype="str")
        reasons = {"ragged_row": ragged.set_axis(np.searchsorted(parsed.rows, ragged.index))}
        if self.amounts and self.reading.deal:
            reasons["same_deal"] = self._merge_deals(parsed, ragged.index)
        filtered = filtered_out(parsed, main=self.main)
        if self.amounts:
            _blank_sizes_of_zero(parsed)
        conventions = {n: parsed.convention(n, is_needed=n in needed) for n in parsed.values}
        for name in needed:
            reasons |= parsed.lacking(name)
        frame = pd.DataFrame(parsed.values, copy=False).reset_index(drop=True)
        table = Table.whole(file.name, file.sha256, frame, parsed.notes, file.cells.row_numbers)
        if self.map_columns is not None:
            table = replace(table, mapped=gather(parsed, file.cells, self.map_columns))
        return replace(table, conventions=conventions).excluding(reasons | {"filter": filtered})

    def _parsed(self, file: _File, supplied: set[str] | None) -> ParsedFile:
        """`supplied` names the columns that may yet be added. It is None for a lookup table."""
        names, notes = match_headers(
            file.name,
            file.cells.headers,
            required=[name for name in self.required if name not in (supplied or ())],
            wanted=self._wanted,
            chosen=self.reading.columns,
            elsewhere=self.reading.columns if supplied is None else supplied,
        )
        literal = {*self.required, *self.optional} - {*self.like.columns}
        parsed = ParsedFile(
            file.name, file.cells, names, self.reading, self.text, literal, self.like
        )
        parsed.notes[:0] = [*file.cells.notes, *notes]
        add_coordinates(parsed, file.cells.crs, needed="longitude" in self.required)
        if self.map_columns is not None:
            add_shapes(parsed, file.cells)
        # The shapes of tracts and postcodes are no lots.
        are_lots = "parcel_id" in names or (
            supplied is not None and "urban_area" not in self.required
        )
        if are_lots and "lot_size" not in {*names, *(supplied or ())}:
            add_lot_size(parsed, file.cells)
        return parsed

    def _for_lookup(self) -> "Request":
        return replace(self, required=(), optional=[*self.required, *self.optional])

    def _check_dates(self, parsed: ParsedFile) -> None:
        if "date" not in parsed.values or parsed.values["date"].count():
            return
        is_named = "date" in self.reading.columns
        is_used = "date" in self._wanted or (is_named and bool(self.amounts))
        unreadable = parsed.written["date"][parsed.unreadable("date")]
        if is_used and (len(unreadable) or (is_named and self.amounts)):
            example = f", such as {cell_text(unreadable.iloc[0])[:40]!r}" if len(unreadable) else ""
            raise InputError(
                f"{parsed.file}: no cell of {parsed.headers.get('date', 'date')!r} can be read as "
                f"a date{example}. Write dates as 2020-03-25, or name another column with "
                "--column date=THEIRS."
            )

    def _check_identifiers(self, parsed: ParsedFile) -> None:
        if "parcel_id" not in parsed.values:
            return
        if example := rounded_identifier(ids := parsed.values["parcel_id"]):
            found = f"a spreadsheet has rounded the identifiers in parcel_id, such as {example}"
            if "parcel_id" in self._wanted:
                raise InputError(
                    f"{parsed.file}: {found}, so different parcels look like one. Export it again "
                    "with that column as text, or do without: --derive \"parcel_id = ''\"."
                )
            parsed.note(f"{found}, so they are read as blank.")
            parsed.add("parcel_id", ids.mask(ids.notna()))

    def _merge_deals(self, parsed: ParsedFile, ragged: pd.Index) -> pd.Series:
        """Returns the reason for each later row of a deal, indexed by its position."""
        with named_in_errors(f"{parsed.file}: --deal"):
            name = parsed.name_of(str(self.reading.deal))
            key = parsed.text(name).mask(parsed.rows.isin(ragged))
            if example := rounded_identifier(key):
                raise InputError(
                    f"a spreadsheet has rounded it, as in {example}. Export it as text."
                )
        if name not in (*self._wanted, "parcel_id", "date"):
            parsed.drop([name])
        frame = pd.DataFrame(parsed.values, copy=False)
        merged, first = merge_deals(frame, key, self.amounts)
        parsed.values |= {str(name): column for name, column in with_rows(frame, merged).items()}
        reasons = "merged into row " + as_text(first) + f", which has the same {name}"
        return reasons.set_axis(np.searchsorted(parsed.rows, first.index))


def _blank_sizes_of_zero(parsed: ParsedFile) -> None:
    """A building of no size is one whose size is not known."""
    is_built = parsed.values["vacant"] != 1 if "vacant" in parsed.values else True
    for name in filter(measures_a_building, list(parsed.values)):
        for remark in parsed.blank_out(name, (parsed.values[name] == 0) & is_built):
            parsed.note(remark)


def _hashed(file: _File) -> str:
    return f"{file.name} has SHA-256 {file.sha256}."


def _mixed_columns(tables: Sequence[Table]) -> list[str]:
    kinds = pd.DataFrame([table.frame.dtypes.astype(str) for table in tables]) if tables[1:] else {}
    return [str(name) for name, kind in kinds.items() if kind.nunique() > 1]
