"""Text that names things: identifiers and categories."""

import numpy as np
import pandas as pd

from jaxland.tables import limits
from jaxland.tables.cells.grid import as_text, holds_bytes
from jaxland.tables.older_pandas import is_text

_ROUNDED = r"\d([.,]\d+)?[Ee]\+\d\d"
_SAMPLE = 1_000


def identifiers(cells: pd.Series) -> pd.Series:
    """A column of `Cells` as text, without what spreadsheets and floats add to a code."""
    text = cells if is_text(cells) else as_text(cells)
    # Spreadsheet users guard leading zeros by writing ="01".
    if holds_bytes(text, lambda data: data == ord("=")):
        text = text.str.replace(r'^="(\d[\d -]*)"$', r"\1", regex=True)
    # 10457.0 throughout is a column of whole numbers that passed through floats.
    if all(part.str.endswith(".0").sum() == part.count() for part in (text.head(_SAMPLE), text)):
        text = text.str.replace(r"^([1-9]\d*|0)\.0$", r"\1", regex=True)
    return text


def merge_cases(name: str, text: pd.Series) -> tuple[pd.Series, str]:
    """Give Shop and SHOP their commoner spelling, and say so. Codes such as a and A stay apart."""
    if not holds_bytes(text, lambda data: data.view(np.uint8) >= ord("A")):
        return text, ""
    counts = text.value_counts()
    if len(counts) > 10 * limits.MAX_LEVELS:  # Addresses or remarks, not a category.
        return text, ""
    commonest: dict[str, str] = {}
    merged = {}
    for spelling in map(str, counts.index):
        kept = commonest.setdefault(spelling.casefold(), spelling)
        if kept != spelling and sum(map(str.isalpha, spelling)) > 2:
            merged[spelling] = kept
    if not merged:
        return text, ""
    example = "{!r} as {!r}".format(*(each[:40] for each in next(iter(merged.items()))))
    remark = f"in {name}, words that differ only in case are one: read {example}."
    return text.map(merged).astype("str").fillna(text), remark


def rounded_identifier(text: pd.Series) -> str | None:
    """One that several rows share after a spreadsheet rounded it, such as 1.70304E+13."""
    if not holds_bytes(text, lambda data: data == ord("+")):
        return None
    rounded = text[text.str.fullmatch(_ROUNDED)]
    return next(iter(rounded[rounded.duplicated()]), None)
