"""Result tables as CSV that a spreadsheet opens safely and that reads back whole."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from jaxtyping import Int
from pyarrow.compute import replace_substring_regex  # pyright: ignore[reportAttributeAccessIssue]

from jaxland.errors import InputError
from jaxland.tables.cells.grid import text_pieces
from jaxland.tables.older_pandas import text_columns

# The apostrophe is guarded too, so that taking one off always restores the text.
_NEEDS_GUARD = r"^([\t-\r\x1c-\x1f\x85\p{Z}]*[=+\-@]|['\t\r])"  # Any space may lead.
_MAY_LEAD = np.array([not bytes([first]).isalnum() for first in range(256)])


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the columns, without the index, replacing any earlier file only once all is written.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    names = list(_guard(pd.Series(frame.columns)))
    table = pa.table([_to_arrow(column) for _, column in frame.items()], names=names)
    partial = Path(path).with_name(f".{Path(path).name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as stream:
            pyarrow.csv.write_csv(table, stream)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_result_csv(path: str | os.PathLike[str], dtypes: Mapping[str, Any]) -> pd.DataFrame:
    """Read what `write_csv` wrote. `dtypes` gives pandas types; other columns' are inferred."""
    text = [name for name, dtype in dtypes.items() if pd.api.types.pandas_dtype(dtype).kind in "OU"]
    try:
        frame = pyarrow.csv.read_csv(
            path,
            parse_options=pyarrow.csv.ParseOptions(
                newlines_in_values=True, ignore_empty_lines=False
            ),
            convert_options=pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(_guard(pd.Series(text)), pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        ).to_pandas(date_as_object=False)
        frame.columns = frame.columns.str.removeprefix("'")
        for name in text_columns(frame):
            frame[name] = frame[name].str.removeprefix("'")
        return frame.astype(dict(dtypes))
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Run the job again.") from None


def _guard(text: pd.Series) -> pd.Series:
    """By Arrow's own patterns: pandas would hand this one to Python, cell by cell."""
    text = text.astype("str")
    if not any(_MAY_LEAD[data[_starts(edges)]].any() for edges, data in text_pieces(text)):
        return text
    cells = pa.array(text, pa.large_string())
    return pd.Series(replace_substring_regex(cells, _NEEDS_GUARD, r"'\1"), dtype="str")


def _starts(edges: Int[np.ndarray, " cells+1"]) -> Int[np.ndarray, " filled"]:
    return edges[:-1][edges[1:] > edges[:-1]]


def _to_arrow(column: pd.Series) -> Any:
    if column.dtype.kind == "M":
        whole_days = column.dt.normalize().equals(column)
        return pa.array(column).cast(pa.date32()) if whole_days else pa.array(column)
    return pa.array(column if column.dtype.kind in "biuf" else _guard(column))
