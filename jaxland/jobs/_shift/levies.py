"""A file of levies, and which of them each parcel pays."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxland.errors import InputError, some, suggest
from jaxland.tables import Reading, Source, Table, read_table
from jaxland.tables.columns.roles import plain_name

PLACE = ["tax_district", "tax_class"]
MAX_LEVIES, MAX_ROWS, MAX_BILLS = 500, 100_000, 50_000_000
_KEYS = ["levy", *PLACE]
_UNITS = {
    "mills": (1e-3, r"mill?s?|mill?age|permille|per_?1_?000|per_thousand"),
    "percent": (1e-2, r"percent(age)?|per_cent|pct|per_?100(?!_?0)|per_hundred"),
}
# Of all the levies on one parcel. Where assessments are a tenth of prices, rates reach 0.4.
_LEAST_RATE, _MOST_RATE = 1e-4, 0.5
_HOW_TO_WRITE = (
    "Write 1.3%, or 13 mills, as 0.013 under rate, as 1.3 under rate_percent, or as 13 under "
    "rate_mills."
)

Rows = Int[np.ndarray, " lines"]


@dataclass(frozen=True)
class Schedule:
    """Today's rates.

    Attributes:
        rows: `levy`, `tax_district`, `tax_class` (empty for any class) and `rate`, as a share.
        reformed: The levies that the reform moves.
    """

    table: Table
    rows: pd.DataFrame
    reformed: list[str]
    notes: list[str]

    @property
    def columns(self) -> list[str]:
        """Those that the roll needs."""
        return PLACE if (self.rows["tax_class"] != "").any() else PLACE[:1]


@dataclass(frozen=True)
class Match:
    """A roll against a schedule. Parcels of one district and class are a rate area.

    Attributes:
        area: Each parcel's.
        paid: A row for each levy on each area: `area`, `levy`, `rate`, and the schedule's `entry`.
        unlisted: The parcels whose class one of their district's levies does not list.
    """

    area: Int[np.ndarray, " parcels"]
    paid: pd.DataFrame
    unlisted: np.ndarray
    notes: list[str]

    @property
    def rate(self) -> Float[np.ndarray, " parcels"]:
        """Of all levies together."""
        return np.bincount(self.paid["area"], self.paid["rate"])[self.area]

    def levies(self) -> Iterator[tuple[str, Rows, Rows]]:
        """Each levy's name, its payers in the roll's order, and their rows of the schedule."""
        members = np.split(np.argsort(self.area, kind="stable"), np.bincount(self.area).cumsum())
        for name, own in self.paid[self.paid["rate"] > 0].groupby("levy", sort=False):
            parcels = np.sort(np.concatenate([members[area] for area in own["area"]]))
            entry = np.zeros(len(members), np.int32)
            entry[own["area"]] = own["entry"]
            yield str(name), parcels, entry[self.area[parcels]]


def read_schedule(source: Source, only: Sequence[str], reading: Reading) -> Schedule:
    """The options that pick among the roll's rows and sheets do not apply to this file."""
    reading = replace(reading, joins=(), filters=(), sheet=None, crs=None)
    header = _rate_header(
        read_table(source, required=_KEYS[:2], reading=reading, text=_KEYS), reading
    )
    if header is not None:
        reading = replace(reading, columns={**reading.columns, "rate": header})
    table = read_table(source, required=[*_KEYS[:2], "rate"], reading=reading, text=_KEYS)
    for row, reason in table.excluded[["row", "reason"]].head(1).to_numpy():
        raise InputError(f"{table.name}, row {row}: {reason}. Correct that row, or delete it.")
    if len(table.frame) > MAX_ROWS or table.frame["levy"].nunique() > MAX_LEVIES:
        raise InputError(
            f"{table.name} has {len(table.frame):,} rows of {table.frame['levy'].nunique():,} "
            f"levies; the limits are {MAX_ROWS:,} and {MAX_LEVIES}. Merge some of the levies."
        )
    unit, notes = _unit(header or "rate"), list(table.notes)
    rows = table.frame.reindex(columns=_KEYS).astype("str").fillna("")
    rows["rate"] = (_rates(table) * (_UNITS[unit][0] if unit else 1)).round(14)
    _check_rates(table, rows, header or "rate")
    if unit:
        notes.append(f"{table.name}: the rates under {header!r} are read as {unit}.")
    if repeated := int(rows.duplicated().sum()):
        notes.append(f"{table.name}: rows that repeat another, and count once: {repeated:,}.")
    rows = rows.drop_duplicates().reset_index(drop=True)
    return Schedule(table, rows, _chosen(only, list(rows["levy"].unique())), notes)


def match(schedule: Schedule, roll: Table) -> Match:
    """A levy's row with no class is for every class that has no row of its own there."""
    rows = schedule.rows.reset_index(names="entry")
    area, areas = _rate_areas(roll, schedule)
    _check_districts(schedule, roll, areas)
    exact = areas.merge(rows, on=PLACE)
    general = areas.merge(rows[rows["tax_class"] == ""].drop(columns="tax_class"), on=PLACE[0])
    paid = pd.concat([exact, general]).drop_duplicates(["area", "levy"]).sort_values("entry")
    listing = rows.groupby("tax_district")["levy"].nunique()
    paying = np.bincount(paid["area"], minlength=len(areas))
    _check_paid(schedule, roll, areas, paid, paying)
    unlisted = (paying < listing[areas["tax_district"]].to_numpy())[area]
    absent = rows.loc[~rows["tax_district"].isin(areas["tax_district"]), "tax_district"].unique()
    notes = [f"{schedule.table.name}: districts with no taxable parcel: {some(absent)}."]
    return Match(area, paid, unlisted, notes[: len(absent)])


def _rate_header(table: Table, reading: Reading) -> str | None:
    """None if the rates are derived, or if no column holds them."""
    headers = {name: each.header for name, each in table.conventions.items() if name not in _KEYS}
    if "rate" in headers and ("rate" in reading.columns or not headers["rate"]):
        return headers["rate"] or None
    likely = [h for h in headers.values() if "rate" in plain_name(h).split("_") or _unit(h)]
    if len(likely) > 1:
        raise InputError(
            f"{table.name}: rate could be {' or '.join(map(repr, likely))}. Choose with --column "
            "rate=THEIRS."
        )
    return next(iter(likely), None)


def _unit(header: str) -> str:
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", header)
    words = plain_name(words.replace("%", " percent ").replace("\N{PER MILLE SIGN}", " mills "))
    named = (unit for unit, (_, x) in _UNITS.items() if re.search(f"(^|_)({x})(rate)?(_|$)", words))
    return next(named, "")


def _rates(table: Table) -> pd.Series:
    rates = table.frame["rate"]
    if rates.dtype != float:
        unread = rates[pd.to_numeric(rates, errors="coerce").isna()]
        at = (unread if len(unread) else rates).index[0]
        raise InputError(
            f"{table.name}, row {table.row_numbers[at]}: the rate is {rates[at]!r:.40}, not a "
            f"plain number. {_HOW_TO_WRITE}"
        )
    return rates


def _check_rates(table: Table, rows: pd.DataFrame, header: str) -> None:
    for at in rows.index[~rows["rate"].between(0, _MOST_RATE)][:1]:
        raise InputError(
            f"{table.name}, row {table.row_numbers[at]}: {table.frame['rate'][at]:g} under "
            f"{header!r} is a yearly rate of {100 * rows['rate'][at]:g}% of value. {_HOW_TO_WRITE}"
        )
    for at in rows.index[rows.duplicated(_KEYS) & ~rows.duplicated()][:1]:
        levy, district, kind = rows.loc[at, _KEYS]
        raise InputError(
            f"{table.name}, row {table.row_numbers[at]}: {levy!r} already has another rate for "
            f"district {district!r}{f' and class {kind!r}' if kind else ''}. Keep one row, or "
            "give the two levies different names."
        )


def _chosen(only: Sequence[str], levies: list[str]) -> list[str]:
    chosen = []
    for name in only:
        if (found := _as_listed([name], levies)[0]) not in levies:
            raise InputError(f"--only {name!r} is not one of the levies. {suggest(found, levies)}")
        chosen.append(found)
    return [name for name in levies if name in chosen or not only]


def _as_listed(names: Sequence[str], listed: Sequence[str]) -> list[str]:
    """Case, and the leading zeros that a spreadsheet drops, matter only if they tell two apart."""

    def key(name: str) -> str:
        return re.sub(r"^0+(?=\d+$)", "", str(name).strip().casefold())

    spellings: dict[str, set[str]] = {}
    for name in listed:
        spellings.setdefault(key(name), set()).add(name)
    only = {plain: next(iter(each)) for plain, each in spellings.items() if len(each) == 1}
    return [only.get(key(name), name) for name in names]


def _rate_areas(roll: Table, schedule: Schedule) -> tuple[np.ndarray, pd.DataFrame]:
    coded = {name: pd.factorize(roll.frame[name].fillna("")) for name in schedule.columns}
    shape = [len(names) for _, names in coded.values()]
    area, pairs = pd.factorize(np.ravel_multi_index([codes for codes, _ in coded.values()], shape))
    areas = pd.DataFrame({"area": np.arange(len(pairs)), "parcels": np.bincount(area)})
    areas["tax_class"] = pd.Series("", areas.index, "str")
    for (name, (_, names)), codes in zip(
        coded.items(), np.unravel_index(pairs, shape), strict=True
    ):
        listed = _as_listed(list(names), list(schedule.rows[name].unique()))
        areas[name] = pd.array(listed, "str")[codes]
    return area, areas


def _check_districts(schedule: Schedule, roll: Table, areas: pd.DataFrame) -> None:
    listed = list(schedule.rows["tax_district"].unique())
    missing = areas[~areas["tax_district"].isin(listed)]
    if len(missing):
        names = list(missing["tax_district"].unique())
        raise InputError(
            f"No levy in {schedule.table.name} lists the tax_district of "
            f"{missing['parcels'].sum():,} taxable parcels of {roll.name}: "
            f"{some([repr(name) for name in names])}. {suggest(names[0], listed)} Give each "
            "district a row, with a rate of 0 if it pays nothing."
        )


def _check_paid(
    schedule: Schedule, roll: Table, areas: pd.DataFrame, paid: pd.DataFrame, paying: np.ndarray
) -> None:
    file = schedule.table.name
    for count, district, kind in areas.loc[paying == 0, ["parcels", *PLACE]].head(1).to_numpy():
        which = f"the tax_class {kind!r}" if kind else "a blank tax_class"
        raise InputError(
            f"No levy in {file} lists {which} in district {district!r}, which {count:,} taxable "
            f"parcels of {roll.name} have. Give it a row, with a rate of 0 if it pays nothing."
        )
    together = paid.groupby("area")["rate"].sum()
    if not _LEAST_RATE <= together.max() <= _MOST_RATE:
        raise InputError(
            f"In {file}, the highest rate of all levies together is {100 * together.max():g}% of "
            f"value a year, in district {areas['tax_district'].iloc[together.argmax()]!r}. "
            f"{_HOW_TO_WRITE}"
        )
    if (bills := int(paid["parcels"].sum())) > MAX_BILLS:
        raise InputError(
            f"The parcels of {roll.name} pay {bills:,} levies between them; the limit is "
            f"{MAX_BILLS:,}. Merge the levies that are not reformed, by adding up their rates."
        )
