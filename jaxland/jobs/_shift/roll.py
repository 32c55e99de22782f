"""Read a roll, and settle what each taxable parcel pays today and may be forgiven."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxland.assessment.cents import apportion
from jaxland.errors import InputError, some
from jaxland.jobs._shift.levies import Schedule, match
from jaxland.tables import Reading, Source, Table
from jaxland.tables.columns.conventions import NONE, Conventions
from jaxland.tables.reader import Request
from jaxland.tables.rows.repeats import one_row_a_parcel

RELIEF_COLUMNS = ("abatement", "exemption", "credit")
_AMOUNTS = ("total_value", "land_value", "lot_size", "exempt", *RELIEF_COLUMNS)
_NO_LAND_VALUES = (
    " If it has no land values, estimate them with jaxland value and give its folder as --run."
)
MAX_REVENUE = 1e12  # Beyond this, rounding error in float64 nears a cent.


class Treatment(NamedTuple):
    """Something irregular about some taxable parcels, and what was done with them."""

    name: str
    parcels: Bool[np.ndarray, " parcels"]
    finding: str
    action: str


class Levy(NamedTuple):
    """One levy today, with a line for each parcel that pays it. A single rate has no name."""

    name: str
    is_reformed: bool
    parcels: Int[np.ndarray, " lines"]
    entry: Int[np.ndarray, " lines"]
    """The row of the schedule that each pays by."""
    rate: Float[np.ndarray, " lines"]
    before: Float[np.ndarray, " lines"]
    """Today's bills in whole cents, which come to `revenue`."""
    revenue: float


@dataclass(frozen=True)
class Roll:
    """The taxable parcels, in the order of `table.frame`, with the relief that they have today."""

    table: Table
    schedule: Schedule | None
    total: Float[np.ndarray, " parcels"]
    recorded_land: Float[np.ndarray, " parcels"]
    """The roll's own land values, NaN where it has none."""
    abatement: Float[np.ndarray, " parcels"]
    exemption: Float[np.ndarray, " parcels"]
    credit: Float[np.ndarray, " parcels"]
    rate: Float[np.ndarray, " parcels"]
    """Of all levies together."""
    owed: Float[np.ndarray, " parcels"]
    """Today's bills, before rounding."""
    levies: list[Levy]
    unlisted: Bool[np.ndarray, " parcels"] | None
    notes: list[str]

    @property
    def reformed(self) -> list[Levy]:
        return [levy for levy in self.levies if levy.is_reformed]

    @property
    def revenue(self) -> float:
        return round(sum(levy.revenue for levy in self.levies), 2)

    @cached_property
    def before(self) -> Float[np.ndarray, " parcels"]:
        return self.added_up(levy.before for levy in self.levies)

    @cached_property
    def reformed_rate(self) -> Float[np.ndarray, " parcels"]:
        return self._by_parcel(levy.rate * levy.is_reformed for levy in self.levies)

    @property
    def unreformed_bills(self) -> Float[np.ndarray, " parcels"]:
        return self.added_up(levy.before * (not levy.is_reformed) for levy in self.levies)

    def added_up(self, bills: Iterable[np.ndarray]) -> Float[np.ndarray, " parcels"]:
        """Each levy's bills in whole cents, as each parcel's."""
        return self._by_parcel(bills).round(2)

    def _by_parcel(self, lines: Iterable[np.ndarray]) -> Float[np.ndarray, " parcels"]:
        sums = np.zeros(len(self.total))
        for levy, amounts in zip(self.levies, lines, strict=True):
            sums[levy.parcels] += amounts
        return sums

    @cached_property
    def repeated(self) -> pd.Index:
        """The rows, taxable or not, whose identifier is also another parcel's."""
        taxable = self.table.frame.reindex(columns=["parcel_id"])["parcel_id"].astype("str")
        ids = pd.concat([taxable, self.table.excluded["parcel_id"]]).fillna("")
        ids = ids.drop(self.table.repeats.index)
        return ids.index[ids.duplicated(keep=False) & (ids != "")]

    @property
    def is_vacant(self) -> Bool[np.ndarray, " parcels"]:
        """By the roll's own flag. A blank floor area may only be unrecorded."""
        return column(self.table.frame, "vacant") == 1

    @property
    def treatments(self) -> list[Treatment]:
        frame = self.table.frame
        ids = frame.reindex(columns=["parcel_id"])["parcel_id"]
        repeated = frame.index.isin(self.repeated)
        unflagged = np.isnan(column(frame, "exempt", 0))
        found = [
            Treatment(
                "repeated_id", repeated, "a repeated identifier", "each row has its own bill"
            ),
            Treatment("missing_id", ids.isna().to_numpy(), "no identifier", "billed by row number"),
            Treatment("missing_exempt", unflagged, "no exempt flag", "taken to be taxable"),
            Treatment("zero_total", self.total == 0, "a total value of zero", "no bill today"),
        ]
        if self.unlisted is not None:
            finding = "a class that one of their district's levies does not list"
            found.append(Treatment("unlisted_class", self.unlisted, finding, "it is not paid"))
        return found


def read_roll(
    source: Source,
    rates: float | Schedule,
    reading: Reading,
    fitted: Conventions | None,
    map_columns: tuple[str, ...],
) -> Roll:
    """`fitted` are the conventions of the run that will value the land, if there is one."""
    schedule = rates if isinstance(rates, Schedule) else None
    table = _taxable(source, schedule.columns if schedule else [], reading, fitted, map_columns)
    total = column(table.frame, "total_value")
    abatement, exemption, credit = (_relief_column(table, name) for name in RELIEF_COLUMNS)
    if isinstance(rates, Schedule):
        found = match(rates, table)
        rate, reaches, by_entry = found.rate, found.levies(), rates.rows["rate"].to_numpy()
        reformed, unlisted, notes = rates.reformed, found.unlisted, rates.notes + found.notes
    else:
        rate, by_entry = np.full(len(total), float(rates)), np.array([rates], float)
        reaches = [("", np.arange(len(total)), np.zeros(len(total), np.int32))]
        reformed, unlisted, notes = [""], None, []
    owed = np.maximum(rate * np.maximum(total - abatement - exemption, 0) - credit, 0)
    _check_revenue(table, owed)
    levies = []
    for name, parcels, entry in reaches:
        own = by_entry[entry] / rate[parcels] * owed[parcels]
        revenue = round(float(own.sum()), 2)
        billed = by_entry[entry], apportion(own, revenue), revenue
        levies.append(Levy(name, name in reformed and revenue > 0, parcels, entry, *billed))
    notes += _idle(reformed, levies)
    land, relief = column(table.frame, "land_value"), (abatement, exemption, credit)
    return Roll(table, schedule, total, land, *relief, rate, owed, levies, unlisted, notes)


def _taxable(
    source: Source,
    places: list[str],
    reading: Reading,
    fitted: Conventions | None,
    map_columns: tuple[str, ...],
) -> Table:
    needs = ["lot_size" if fitted else "land_value", *places]
    text, like = ["use", *places], fitted or NONE
    request = Request(["total_value"], reading, text, RELIEF_COLUMNS, True, like=like, needs=needs)
    try:
        table = replace(request, map_columns=map_columns).read(source)
    except InputError as error:
        is_unvalued = not fitted and "'land_value'" in str(error)
        raise InputError(f"{error}{_NO_LAND_VALUES * is_unvalued}") from None
    table.check_like(like)
    table = one_row_a_parcel(table, (*_AMOUNTS, *places))
    table = table.without(column(table.frame, "exempt", 0) == 1, "exempt", "exempt from the tax")
    for name in places[:1]:
        table = table.without(table.frame[name].isna(), f"missing_{name}", f"{name} is blank")
    if table.frame.empty:
        _check_revenue(table, np.zeros(0))
    return table


def _idle(reformed: list[str], levies: list[Levy]) -> list[str]:
    """A note on the levies to be reformed that raise nothing, unless that is all of them."""
    moved = {levy.name for levy in levies if levy.is_reformed}
    idle = [name for name in reformed if name not in moved]
    if not moved:
        raise InputError(
            f"The levies to be reformed raise no revenue today: {some(idle)}. Check their rates "
            "and districts, or name others with --only."
        )
    return [f"Levies that raise nothing today, and stay as they are: {some(idle)}."][: len(idle)]


def column(frame: pd.DataFrame, name: str, absent: float = np.nan) -> Float[np.ndarray, " rows"]:
    """A column of numbers that the frame need not have."""
    return frame[name].to_numpy(float) if name in frame else np.full(len(frame), absent, float)


def _relief_column(table: Table, name: str) -> Float[np.ndarray, " parcels"]:
    kind = table.conventions[name].kind if name in table.frame else "number"
    if kind == "text" or (kind != "number" and table.frame[name].any()):
        raise InputError(
            f"{table.name}: the column {name} must hold amounts of money, but it holds text "
            f"or a flag. Rename it, or name the amounts with --column {name}=THEIRS."
        )
    amounts = np.nan_to_num(column(table.frame, name, 0))
    for at in np.flatnonzero(amounts < 0)[:1]:
        row = table.row_numbers[table.frame.index[at]]
        raise InputError(f"{table.name}, row {row}: {name} is {amounts[at]:g}. Make it 0 or more.")
    return amounts


def _check_revenue(table: Table, owed: Float[np.ndarray, " parcels"]) -> None:
    revenue = round(float(owed.sum()), 2)
    if revenue == 0:
        reasons = table.excluded["reason"]
        aside = "".join(
            f" {len(reasons):,} rows are not billed; the first: {x}." for x in reasons[:1]
        )
        raise InputError(
            f"{table.name} raises no revenue today, so there is none to shift.{aside} Check its "
            "total_value and exempt columns."
        )
    if revenue > MAX_REVENUE:
        row = table.row_numbers[table.frame.index[int(owed.argmax())]]
        raise InputError(
            f"{table.name} raises {revenue:.3g} a year; the limit is {MAX_REVENUE:.0e}. Check its "
            f"largest value, in row {row}, or give values in thousands."
        )
