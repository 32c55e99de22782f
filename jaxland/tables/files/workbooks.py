"""Excel's and LibreOffice's workbooks."""

import io
import re
import warnings
import zipfile
from collections import Counter
from itertools import islice
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from jaxland.errors import InputError
from jaxland.tables import limits
from jaxland.tables.cells.grid import Cells, cell_text, check_shape, columns_from_rows
from jaxland.tables.files.decoding import DAMAGE, ZIP_MARK
from jaxland.tables.files.header_row import HeaderSearch, find_header

_XLS_MARK = b"\xd0\xcf\x11\xe0"
_STYLES = "xl/styles.xml"
# A number format of zeros, perhaps with dashes among them: 00000 or 00\-000.
_PADDED = r'0(?:0|[- ]|\\[-. /]|(?:"|&quot;)[-. /]+(?:"|&quot;)){0,60}0'
_ROWS_FOR_FORMATS = 200


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP_MARK, _XLS_MARK))


def read_workbook(name: str, content: bytes, search: HeaderSearch, sheet: str | None) -> Cells:
    """The `sheet` that is named, or else the one that looks most like the table."""
    try:
        return _read(name, content, search, sheet)
    except InputError:
        raise
    except (CalamineError, KeyError, SyntaxError, *DAMAGE) as error:
        raise InputError(f"{name} is damaged or locked ({error}). Export it again.") from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported.
            raise
        raise InputError(f"{name} is damaged. Export it again.") from None


def _read(name: str, content: bytes, search: HeaderSearch, sheet: str | None) -> Cells:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    titles = workbook.sheet_names
    tops = {title: _top(workbook, title) for title in ([sheet] if sheet in titles else titles)}
    scores = {title: find_header(rows, search.known)[1] for title, rows in tops.items()}
    if (title := search.choose(name, "sheet", scores, sheet)) is None:
        return Cells([], [])
    above, headers, notes = search.layout(name, tops[title])
    chosen = workbook.get_sheet_by_name(title)
    check_shape(name, *(last + 1 for last in chosen.end or (0, 0)))
    columns = columns_from_rows(
        chosen.to_python(skip_empty_area=False)[above:], above + 1, "object"
    )
    for at, pattern in _padded_formats(content, title, above).items():
        if at < len(columns):
            columns[at] = _as_shown(columns[at], pattern)
    if titles[1:]:
        notes.append(f"{name}: read sheet {title!r}; --sheet names another.")
    return Cells(headers, columns, notes=tuple(notes))


def _top(workbook: CalamineWorkbook, title: str) -> list[list[str]]:
    sheet = workbook.get_sheet_by_name(title)
    rows = sheet.to_python(skip_empty_area=False, nrows=limits.MAX_TITLE_ROWS + 1)
    return [[cell_text(cell) for cell in row] for row in rows]


def _padded_formats(content: bytes, title: str, above: int) -> dict[int, str]:
    """By column, the format of those whose numbers Excel shows with leading zeros.

    calamine gives no formats. openpyxl is slow, so it is asked only if the styles have such a one.
    """
    if not content.startswith(ZIP_MARK):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        styles = archive.read(_STYLES) if _STYLES in archive.namelist() else b""
    if not re.search(f'formatCode="{_PADDED}"', styles.decode(errors="ignore")):
        return {}
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        sheet: Any = load_workbook(io.BytesIO(content), read_only=True, keep_links=False)[title]
        sheet.reset_dimensions()
        rows = islice(sheet.iter_rows(min_row=above + 1), _ROWS_FOR_FORMATS)
        cells = [(at, cell) for row in rows for at, cell in enumerate(row)]
    counts = Counter((at, x.number_format) for at, x in cells if isinstance(x.value, int | float))
    commonest = dict(reversed([pair for pair, _ in counts.most_common()]))
    return {at: code for at, code in commonest.items() if re.fullmatch(_PADDED, code)}


def _as_shown(column: pd.Series, code: str) -> pd.Series:
    template = re.sub(r'[\\"]', "", code).replace("0", "{}")
    places = template.count("{}")

    def shown(cell: Any) -> str | None:
        if not (digits := cell_text(cell)).isdigit():
            return digits or None
        digits = digits.zfill(places)
        return digits[:-places] + template.format(*digits[-places:])

    return column.astype(object).map(shown).astype("str")
