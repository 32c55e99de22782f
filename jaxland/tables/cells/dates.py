"""Dates as people write them, read to the day."""

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Shaped

from jaxland.errors import AmbiguityError
from jaxland.tables.cells.grid import as_text
from jaxland.tables.older_pandas import is_text

_TIME = r"(?i)(\d)(?:T|:|,?\s+(?:at\s+)?)\d{1,2}:\d\d.*$"
_EPOCH_TIME = r"(?:/Date\()?(-?\d{9,13})(?:\.0+)?(?:[+-]\d{4})?(?:\)/)?"
_QUARTER = re.compile(r"(?<![a-z])(?:q|qtr|quarter)(?![a-z])|四半期")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_THREE_NUMBERS = re.compile(r"([0-9]{1,4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,4})")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_NO_DATE = np.datetime64("NaT", "D")
_YEARS = range(1600, 2200)


def parse_dates(cells: pd.Series, place: str, order: str | None) -> Shaped[np.ndarray, " rows"]:
    """The date in each cell, or NaT. Unless given, the order is the one that fits most cells."""
    text = cells if is_text(cells) else as_text(cells)
    if text.head(1_000).str.contains(":").any():
        text = text.str.replace(_TIME, r"\1", regex=True)
    dates = _parse_iso(text)
    dates = _parse_epoch_times(text) if dates is None else dates
    return _parse_spellings(text, place, order) if dates is None else dates


def _parse_iso(text: pd.Series) -> Shaped[np.ndarray, " rows"] | None:
    try:
        # A failing cast is slow, so a few cells go first.
        pa.array(text.head(1_000)).cast(pa.date32())
        days = pa.array(text).cast(pa.date32())
    except pa.ArrowInvalid:
        return None
    return _plausible(days.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False))


def _parse_epoch_times(text: pd.Series) -> Shaped[np.ndarray, " rows"] | None:
    """Milliseconds since 1970, as ArcGIS writes them, or seconds."""
    head = text.dropna().head(1_000)
    head = head[head != "0"]
    # 202003251200 is a calendar's date and time.
    is_calendar = head.str.fullmatch(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d[0-2]\d([0-5]\d)?")
    if not head.str.fullmatch(_EPOCH_TIME).mean() > 0.5 or is_calendar.mean() > 0.9:
        return None
    digits = text.where(text.str.fullmatch(_EPOCH_TIME)).str.replace(_EPOCH_TIME, r"\1", regex=True)
    time = pa.array(digits).cast(pa.float64()).to_numpy(zero_copy_only=False)
    a_day = 86_400 * (1000 if np.nanmedian(np.abs(time)) > 1e10 else 1)
    days = np.nan_to_num(time // a_day).clip(-1e6, 1e6).astype(int).astype("datetime64[D]")
    return _plausible(np.where(np.isnan(time), _NO_DATE, days).astype("datetime64[us]"))


def _plausible(dates: Shaped[np.ndarray, " rows"]) -> Shaped[np.ndarray, " rows"]:
    first, stop = (np.datetime64(f"{year}-01-01", "us") for year in (_YEARS.start, _YEARS.stop))
    implausible = (dates < first) | (dates >= stop)
    return np.where(implausible, _NO_DATE, dates) if implausible.any() else dates


def _parse_spellings(text: pd.Series, place: str, order: str | None) -> Shaped[np.ndarray, " rows"]:
    codes, distinct = pd.factorize(text)
    fields = [_split(spelling) for spelling in distinct.tolist()]
    readings = _best_readings(fields, [order] if order else ["mdy", "dmy", "ymd"])
    # 01/02/03 is rarely year first, so that order has to fit strictly better.
    best, *rivals = readings
    if rivals[:1] == ["dmy"]:
        differs = readings["mdy"].view(np.int64) != readings["dmy"].view(np.int64)
        if differs.any():
            first = int(np.argmax(codes == differs.argmax()))
            raise AmbiguityError(
                f"{place}, row {text.index[first]}: {text.iloc[first]!r} could have its month "
                "or its day first. Say which with --date-order mdy or --date-order dmy.",
                "date_order",
                ("mdy", "dmy"),
            )
    return np.append(readings[best], _NO_DATE).astype("datetime64[us]")[codes]


def _best_readings(fields: list[list[str]], orders: list[str]) -> dict[str, np.ndarray]:
    """The dates under each of the orders that leave the fewest spellings unread."""
    readings, fewest = {}, len(fields)
    for order in orders:
        dates, failures = [], 0
        for spelling in fields:
            dates.append(date := _date(spelling, order))
            if (failures := failures + (date is None)) > fewest:
                break
        else:
            if failures < fewest:
                readings, fewest = {}, failures
            readings[order] = np.array(dates, dtype="datetime64[D]")
    return readings


def _split(spelling: str) -> list[str]:
    """The numbers and month names in a date."""
    if plain := _THREE_NUMBERS.fullmatch(spelling):
        return list(plain.groups())
    text = _WEEKDAY.sub("", re.sub(_TIME, r"\1", spelling[:80]).lower())
    text = re.sub(r"^(\d{5,8})[.,]\d+$", r"\1", text)
    fields = re.findall(r"[0-9]+|[a-z]+", text)
    fields = [field for field in fields if field not in ("st", "nd", "rd", "th", "of")]
    if _QUARTER.search(text):
        numbers = sorted((field for field in fields if field.isdigit()), key=len)
        return ["quarter", *numbers]
    if len(fields) == 1 and len(fields[0]) in (7, 8) and not _starts_with_year(fields[0]):
        return [fields[0][:-6], fields[0][-6:-4], fields[0][-4:]]  # As in 03252020.
    return fields


def _starts_with_year(digits: str) -> bool:
    return not digits.isdigit() or (int(digits[:4]) in _YEARS and int(digits[4:6]) <= 12)


def _date(fields: list[str], order: str) -> datetime.date | None:
    with suppress(ValueError):
        match fields:
            case ["quarter", "1" | "2" | "3" | "4" as quarter, year]:
                return _from_parts(year, str(3 * int(quarter) - 2), "1")
            case ["quarter", *_]:
                return None
            case [serial] if len(serial) == 5:
                return _SPREADSHEET_EPOCH + datetime.timedelta(int(serial))
            case [digits] if len(digits) in (6, 8, 10, 12, 14) and int(digits[:4]) in _YEARS:
                return _from_parts(digits[:4], digits[4:6], digits[6:8] or "1")
            case [year] if len(year) == 4:
                return _from_parts(year, "1", "1")
            case [month, year] if len(year) == 4 and year.isdigit():
                return _from_parts(year, month, "1")
            case [year, month] if len(year) == 4 and year.isdigit():
                return _from_parts(year, month, "1")
            case [first, second, _]:
                if len(first) == 4 and first.isdigit():
                    order = "ymd"
                elif first.isalpha():
                    order = "mdy"
                elif second.isalpha() and order == "mdy":
                    order = "dmy"
                return _from_parts(*(fields[order.index(part)] for part in "ymd"))
    return None


def _from_parts(year: str, month: str, day: str) -> datetime.date | None:
    full_year = int(year)
    if len(year) == 2:
        # Sales lie in the past, so 65 is 1965.
        full_year += 2000 if full_year <= datetime.date.today().year % 100 + 1 else 1900
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    if full_year not in _YEARS or len(day) > 2 or number > 12:
        return None
    return datetime.date(full_year, number, int(day))
