"""A checked table: the rows that can be used, and why the others cannot."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int
from numpy.typing import ArrayLike

from jaxland.errors import InputError, some
from jaxland.tables import limits
from jaxland.tables.cells.grid import check_shape
from jaxland.tables.cells.labels import merge_cases
from jaxland.tables.columns.conventions import Convention, Conventions
from jaxland.tables.columns.roles import STANDARD
from jaxland.tables.mapped import Mapped
from jaxland.tables.older_pandas import is_text, under_pandas_3
from jaxland.tables.threads import map_threads

_EXCLUDED = {"file": "str", "row": "int64", "parcel_id": "str", "rule": "str", "reason": "str"}
_MERGING = ("same_deal", "row_per_building", "repeated_parcel")
_KINDS = ("text", "date", "number", "mark", "flag")
_FEWEST_TO_JUDGE = 10


@under_pandas_3
@dataclass(frozen=True, eq=False)
class Table:
    """Every data row read is in `frame` or in `excluded`, indexed by its position from 0.

    Attributes:
        name: The file's base name, "data frame", or a phrase for several.
        sha256: The hash of the file's bytes, of the frame's content, or of several such hashes.
        frame: The valid rows.
        excluded: The other rows, with columns file, row, parcel_id, rule and reason.
        notes: What was matched or converted, in sentences for the user.
        row_numbers: For each position, the row's number in a spreadsheet.
        parts: If several files were read as one, each one's name and number of rows.
        conventions: How each column was read.
        repeats: For each excluded row that is the same parcel as an earlier one, that one.
        mapped: For a roll that a job will map, every row's place, shape and address.
    """

    name: str
    sha256: str
    frame: pd.DataFrame = field(repr=False)
    excluded: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...]
    row_numbers: Int[np.ndarray, " rows_read"] = field(repr=False)
    parts: Mapping[str, int] = field(default_factory=dict, repr=False)
    conventions: Mapping[str, Convention] = field(default_factory=dict, repr=False)
    repeats: pd.Series = field(default_factory=lambda: pd.Series(dtype=int), repr=False)
    mapped: Mapped | None = field(default=None, repr=False)

    @classmethod
    def whole(
        cls,
        name: str,
        sha256: str,
        frame: pd.DataFrame,
        notes: Sequence[str],
        row_numbers: Int[np.ndarray, " rows_read"],
    ) -> Self:
        """A table from which no row is excluded yet.

        Args:
            name: What messages call it.
            sha256: The hash of its content.
            frame: Its rows, indexed from 0.
            notes: Sentences for the user.
            row_numbers: Each row's number in a spreadsheet, shape (rows,).
        """
        nothing = pd.DataFrame({key: pd.Series(dtype=kind) for key, kind in _EXCLUDED.items()})
        return cls(name, sha256, frame, nothing, tuple(notes), row_numbers)

    @property
    def rows_read(self) -> int:
        """The number of data rows, used or not."""
        return len(self.row_numbers)

    @property
    def counts(self) -> dict[str, int]:
        """For a summary's `rows`."""
        return {"read": self.rows_read, "used": len(self.frame), "excluded": len(self.excluded)}

    @property
    def record(self) -> dict[str, str]:
        """For a run's `inputs`."""
        return {"name": self.name, "sha256": self.sha256}

    @property
    def set_aside(self) -> str:
        """For a refusal: a space and a sentence on the excluded rows, if there are any."""
        reasons = self.excluded["reason"]
        if reasons.empty:
            return ""
        return f" {len(reasons):,} rows were set aside; for the first, {reasons.iloc[0]}."

    @property
    def account(self) -> str:
        """A sentence on the rows read, used, and merged or set aside by each rule."""
        counts = self.excluded["rule"].value_counts().sort_index()
        said = f"{self.name}: {self.rows_read:,} rows read, {len(self.frame):,} used"
        is_merged = counts.index.isin(_MERGING)
        for verb, part in ("merged", counts[is_merged]), ("set aside", counts[~is_merged]):
            rules = ", ".join(f"{rule} {count:,}" for rule, count in part.items())
            said += f", {part.sum():,} {verb} ({rules})" if len(part) else ""
        return f"{said}."

    def unused(self, used: Collection[str]) -> list[str]:
        """A sentence on the columns that a job had no use for, in a list that is empty if none.

        Args:
            used: The names of the other columns.
        """
        used = {*used, *(self.mapped.sources if self.mapped else ())}
        names = [str(name) for name in self.frame if name not in used]
        return [f"{self.name}: columns not used: {some(names, 40)}."] if names else []

    def as_fitted(self, variables: Collection[str]) -> Conventions:
        """How to read some columns in another table, so that they mean what they do here.

        Args:
            variables: Their names.
        """
        columns = {name: self.conventions[name] for name in variables if name in self.conventions}
        for name in (name for name, each in columns.items() if each.kind == "text"):
            levels = self.frame[name].dropna().unique()
            if len(levels) <= limits.MAX_LEVELS:
                columns[name] = replace(columns[name], levels=tuple(sorted(levels)))
        return Conventions(columns)

    def check_like(self, fitted: Conventions) -> None:
        """Refuse a table in which a column of a fit cannot be read. Blank is not unreadable.

        Args:
            fitted: What `as_fitted` gave for the table of the fit.
        """
        problems = []
        # A row with no valid lot size gets no value, and says why.
        for name in (n for n in fitted.columns if n in self.conventions and n != "lot_size"):
            cells, levels = self.frame[name].dropna(), fitted.columns[name].levels
            if self.conventions[name].problem:
                problems.append(self.conventions[name].problem)
            elif (
                levels
                and name not in STANDARD
                and len(cells) >= _FEWEST_TO_JUDGE
                and not cells.isin(levels).any()
            ):
                problems.append(
                    f"{self.name}: {name} has such as {cells.iloc[0]!r:.40}, and none of the "
                    f"values that the sales had, such as {levels[0]!r:.40}"
                )
        if problems:
            raise InputError(
                f"{'. '.join(problems)}. The fit uses that column, so write it as the sales do, "
                "or recode it with --derive. Leave a cell blank if its value is unknown."
            )

    def updated(self, rows: pd.DataFrame) -> Self:
        """A copy with some rows replaced.

        Args:
            rows: The new rows, labelled as those of `frame` that they replace.
        """
        return replace(self, frame=with_rows(self.frame, rows)) if len(rows) else self

    def files_of(self, positions: ArrayLike) -> pd.api.extensions.ExtensionArray:
        """The name of the file that each of some rows came from.

        Args:
            positions: The rows' positions among all those read, from 0.
        """
        parts = self.parts or {self.name: self.rows_read}
        part = np.searchsorted(np.cumsum(list(parts.values())), np.asarray(positions), side="right")
        return pd.array(list(parts), "str").take(part)

    def without(self, mask: ArrayLike, rule: str, reason: str | ArrayLike) -> Self:
        """A copy in which some rows have moved from `frame` to `excluded`.

        Args:
            mask: True for each row of `frame` that is to move.
            rule: A short name for why, such as "exempt".
            reason: One sentence, one for each row of `frame`, or one for each marked row.
        """
        marked = np.asarray(mask, dtype=bool)
        if not marked.any():
            return self
        if not isinstance(reason, str):
            reason = np.asarray(reason, dtype=object)
            reason = reason[marked] if reason.shape == marked.shape else reason
        return self.excluding({rule: pd.Series(reason, self.frame.index[marked], "str")})

    def excluding(self, reasons: Mapping[str, pd.Series]) -> Self:
        """As `without`, for several rules at once. A row goes by the first that marks it.

        Args:
            reasons: By rule, a reason for each row that it marks, indexed like `frame`.
        """
        gone, entries = np.zeros(self.rows_read, dtype=bool), []
        for rule, marked in reasons.items():
            if len(marked) and len(marked := marked.loc[~gone[marked.index]]):
                gone[marked.index] = True
                entries.append(self._entries(rule, marked))
        if not entries:
            return self
        excluded = pd.concat([self.excluded, *entries]).sort_index(kind="stable")
        return replace(self, frame=keep_rows(self.frame, ~self._of_frame(gone)), excluded=excluded)

    def _entries(self, rule: str, reasons: pd.Series) -> pd.DataFrame:
        reasons, marked = reasons.sort_index(), np.zeros(self.rows_read, dtype=bool)
        marked[positions := reasons.index.to_numpy()] = True
        parcels = keep_rows(self.frame.filter(["parcel_id"]), self._of_frame(marked))
        entries = {
            "file": self.files_of(positions),
            "row": self.row_numbers[positions],
            "parcel_id": parcels["parcel_id"].fillna("") if "parcel_id" in parcels else "",
            "rule": rule,
            "reason": reasons.array,
        }
        return pd.DataFrame(entries, positions).astype(_EXCLUDED)

    def _of_frame(self, marks: Bool[np.ndarray, " rows_read"]) -> Bool[np.ndarray, " rows"]:
        is_whole = self.frame.index.equals(pd.RangeIndex(self.rows_read))
        return marks if is_whole else marks[self.frame.index]


def keep_rows(frame: pd.DataFrame, kept: Bool[np.ndarray, " rows"]) -> pd.DataFrame:
    """`frame.loc[kept]`, several times sooner: masks suit text better than pandas' positions."""
    if kept.all() or not frame.shape[1]:
        return frame if kept.all() else frame.loc[kept]
    columns = map_threads(lambda column: column.array[kept], [c for _, c in frame.items()])
    index = pd.Index(frame.index.to_numpy()[kept], copy=False)
    return pd.DataFrame(dict(zip(frame.columns, columns, strict=True)), index, copy=False)


def with_rows(frame: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Only the columns that change are copied."""
    before, frame = frame.loc[rows.index], frame.copy(deep=False)
    for name in (name for name in rows if not rows[name].equals(before[name])):
        frame.loc[rows.index, name] = rows[name]
    return frame


def stack(tables: Sequence[Table]) -> Table:
    """Several files' tables as one. A column that a file lacks is blank in its rows."""
    if len(tables) == 1:
        return tables[0]
    parts = {table.name: table.rows_read for table in tables}
    first, *rest = parts
    name = f"{first} and " + (f"{len(rest)} more" if rest[1:] else rest[0])
    columns = list(dict.fromkeys(str(column) for table in tables for column in table.frame))
    check_shape(name, sum(parts.values()), len(columns))
    starts = np.cumsum([0, *parts.values()])

    def end_to_end(frames: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(f.set_axis(f.index + at) for f, at in zip(frames, starts, strict=False))

    frame = end_to_end([table.frame for table in tables])
    notes = _shared_notes(tables)
    for table in tables:
        if absent := [column for column in columns if column not in table.frame]:
            notes.append(f"{table.name} has no {', '.join(absent)}; its rows are blank there.")
    conventions = {name: _shared_convention(name, tables) for name in columns}
    for name in (name for name in columns if conventions[name].kind == "mark"):
        for table in (table for table in tables if name in table.frame):
            if not table.frame[name].count():  # Nothing was marked in that file.
                frame.loc[table.frame.index + starts[tables.index(table)], name] = 0.0
    for column in (name for name in columns if _is_category(name, frame[name])):
        frame[column], remark = merge_cases(column, frame[column])
        notes += [f"{name}: {remark}"] if remark else []
    mapped = [table.mapped for table in tables if table.mapped]
    return Table(
        name,
        hashlib.sha256(" ".join(table.sha256 for table in tables).encode()).hexdigest(),
        frame,
        end_to_end([table.excluded for table in tables]),
        (f"Read as one table: {', '.join(parts)}.", *notes),
        np.concatenate([table.row_numbers for table in tables]),
        parts,
        conventions,
        mapped=Mapped.stack(mapped) if mapped else None,
    )


def _shared_convention(name: str, tables: Sequence[Table]) -> Convention:
    each = [table.conventions[name] for table in tables if name in table.conventions]
    filled = [t.conventions[name] for t in tables if name in t.frame and t.frame[name].count()]
    widest = min(filled or each, key=lambda one: _KINDS.index(one.kind))
    placeholders = tuple({value: None for one in each for value in one.placeholders})
    return replace(widest, placeholders=placeholders, problem=max(one.problem for one in each))


def _shared_notes(tables: Sequence[Table]) -> list[str]:
    """The files' notes, with one that holds for them all said once."""
    general = [
        {note: note.replace(f"{table.name}: ", "Each file: ", 1) for note in table.notes}
        for table in tables
    ]
    shared = set.intersection(*(set(notes.values()) for notes in general))
    said = (one if one in shared else own for notes in general for own, one in notes.items())
    return list(dict.fromkeys(said))


def _is_category(name: str, column: pd.Series) -> bool:
    return is_text(column) and name not in ("parcel_id", "tract")
