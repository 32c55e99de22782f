"""A checked table: the rows that can be used, and why the others cannot."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Int
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Table:
    """Every data row read is in `frame` or in `excluded`, indexed by its position from 0.

    Attributes:
        name: The file's base name, or "data frame".
        sha256: The hash of the file's bytes, or of the frame's content.
        frame: The valid rows.
        excluded: The other rows, with columns file, row, parcel_id, rule and reason.
        notes: What was matched or converted, in sentences for the user.
        row_numbers: For each position, the row's number in a spreadsheet.
    """

    name: str
    sha256: str
    frame: pd.DataFrame = field(repr=False)
    excluded: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...]
    row_numbers: Int[np.ndarray, " rows_read"] = field(repr=False)

    @property
    def rows_read(self) -> int:
        """The number of data rows, used or not."""
        return len(self.row_numbers)

    def without(self, mask: ArrayLike, rule: str, reason: str | ArrayLike) -> Self:
        """Move the rows of `frame` that `mask` marks to `excluded`.

        `reason` is one sentence, one for each row of `frame`, or one for each marked row.
        """
        marked = np.asarray(mask, dtype=bool)
        if not marked.any():
            return self
        reasons = np.asarray(reason, dtype=object)
        if reasons.shape == marked.shape:
            reasons = reasons[marked]
        leaving = self.frame.loc[marked]
        listed = list_excluded(self.name, leaving, self.row_numbers, rule, reasons)
        excluded = pd.concat([self.excluded, listed]).sort_index()
        return replace(self, frame=self.frame.loc[~marked], excluded=excluded)


def list_excluded(
    name: str,
    rows: pd.DataFrame,
    row_numbers: Int[np.ndarray, " rows_read"],
    rule: str,
    reasons: ArrayLike,
) -> pd.DataFrame:
    """The entries of `Table.excluded` for these rows."""
    entries = {
        "file": name,
        "row": row_numbers[rows.index],
        "parcel_id": rows["parcel_id"].fillna("") if "parcel_id" in rows else "",
        "rule": rule,
        "reason": reasons,
    }
    text = {column: "str" for column in entries if column != "row"}
    return pd.DataFrame(entries, index=rows.index).astype(text)
