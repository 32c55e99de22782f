"""Numbers as people write them: $1,234.50, 1.234,50 EUR, (12), 1 234."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Bool, Float

from jaxland.errors import AmbiguityError
from jaxland.tables.threads import map_threads

_BLANK_WORDS = ["na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "\\n", ".", "-", "\u2014"]
_BLANK_WORDS += ["unknown", "unk", "missing"]
_CURRENCY = r"\s*(?:(?:US|[CARS])?[$€£¥₹₩₽￥円]|USD|EUR|GBP|JPY|CAD|AUD|CHF)\s*"
_SPACING = "[ '\u2019\u00a0\u2009\u202f]"
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_FULL_WIDTH = {ord(mark) + 0xFEE0: mark for mark in "0123456789+-.,"}
_SAMPLE = 1_000


def is_blank(cells: pd.Series) -> Bool[np.ndarray, " rows"]:
    """Which cells are empty, or hold a word such as NA that stands for no number."""
    if cells.dtype == float:
        return cells.isna().to_numpy()
    return (cells.isna() | cells.str.lower().isin(_BLANK_WORDS)).to_numpy()


def is_mostly_words(cells: pd.Series) -> bool:
    """Whether a sample of the column has so few numbers that parsing the rest is pointless."""
    if cells.dtype == float:
        return False
    filled = np.flatnonzero(cells.notna())
    sampled = np.zeros(len(cells), dtype=bool)
    sampled[filled[:: 1 + len(filled) // _SAMPLE]] = True
    if _is_plain(sample := _head(pd.Series(cells.array[sampled]))):
        return False
    bare = _bare(sample.loc[~is_blank(sample)])
    return bool((_is_number(bare, "point") | _is_number(bare, "comma")).sum() < len(bare) / 4)


def find_decimal(columns: Iterable[pd.Series], point_by_default: bool) -> str | None:
    """The decimal mark on which the columns' first cells agree, if they do."""

    def shown_by(cells: pd.Series) -> str | None:
        if not (sample := _head(cells)).str.contains("[.,\uff0c\uff0e]").any():
            return None
        return _shown_decimal(sample if _is_plain(sample) else _bare(sample))

    shown = set(map_threads(shown_by, [c for c in columns if c.dtype != float])) - {None}
    if not shown and point_by_default:
        return "point"
    return shown.pop() if len(shown) == 1 else None


def parse_numbers(
    cells: pd.Series, place: str, *, stated: str | None, usual: str | None
) -> Float[np.ndarray, " rows"]:
    """The finite number in each cell, or NaN.

    The decimal mark is the `stated` one, else the one the column shows, else the file's `usual`.
    """
    values = _parse_plain(cells) if cells.dtype == float or (stated or usual) == "point" else None
    if values is None:
        codes, distinct = pd.factorize(cells)
        bare = _bare(pd.Series(distinct))
        decimal = stated or _shown_decimal(bare) or usual
        numbers = _parse(bare, decimal or "point")
        if decimal is None:
            _refuse_if_ambiguous(cells, codes, np.abs(numbers - _parse(bare, "comma")) > 0, place)
        values = np.append(numbers, np.nan)[codes]
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def _head(cells: pd.Series) -> pd.Series:
    """The first cells that are filled, in one piece: Arrow compiles a pattern for each piece."""
    filled = pa.table({"text": cells.head(_SAMPLE)})[0].drop_null()
    return pd.Series(filled.cast(pa.large_string()).combine_chunks(), dtype="str")


def _is_plain(cells: pd.Series) -> bool:
    return _parse_plain(cells) is not None


def _parse_plain(cells: pd.Series) -> Float[np.ndarray, " rows"] | None:
    try:
        # A failing cast is slow, so a few cells go first.
        column = pa.array(cells)
        column[:_SAMPLE].cast(pa.float64())
        return column.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _bare(cells: pd.Series) -> pd.Series:
    """The cells without currency or spacing, and with a plain minus sign in front."""
    if cells.str.contains("[\uff10-\uff19]").any():
        cells = cells.str.translate(_FULL_WIDTH)
    return (
        cells.str.replace(_CURRENCY, "", regex=True)
        .str.replace(rf"{_SPACING}(\d{{3}})", r"\1", regex=True)
        .str.replace("\u2212", "-")
        .str.strip("\u00a0\u202f")
        .str.replace(r"^\(([\d.,]+)\)$", r"-\1", regex=True)
        .str.replace(r"^([\d.,]*\d)-$", r"-\1", regex=True)
    )


def _is_number(bare: pd.Series, decimal: str) -> pd.Series:
    mark, group = _MARKS[decimal]
    thousands = rf"[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    digits = rf"(?:[0-9]+|{thousands}|{lakhs})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return bare.str.fullmatch(rf"[+-]?(?:{digits})(?:[eE][+-]?[0-9]+)?")


def _shown_decimal(bare: pd.Series) -> str | None:
    """The mark under which more of the cells are numbers, if either."""
    point, comma = _is_number(bare, "point").sum(), _is_number(bare, "comma").sum()
    if point == comma:
        return None
    return "point" if point > comma else "comma"


def _parse(bare: pd.Series, decimal: str) -> Float[np.ndarray, " rows"]:
    mark, group = _MARKS[decimal]
    plain = bare.where(_is_number(bare, decimal)).str.replace(group, "").str.replace(mark, ".")
    return pa.array(plain).cast(pa.float64()).to_numpy(zero_copy_only=False)


def _refuse_if_ambiguous(
    cells: pd.Series, codes: np.ndarray, differs: Bool[np.ndarray, " distinct"], place: str
) -> None:
    if differs.any():
        first = int(np.argmax(codes == differs.argmax()))
        raise AmbiguityError(
            f"{place}, row {cells.index[first]}: the mark in {cells.iloc[first]!r} could set off "
            "thousands or decimals. Name the decimal mark with --decimal point or --decimal comma.",
            "decimal",
            ("point", "comma"),
        )
