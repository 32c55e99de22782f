"""Read a roll, and settle what each taxable parcel pays today and may be forgiven."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxland.assessment import Relief
from jaxland.errors import InputError
from jaxland.jobs._shift.cents import apportion, whole_cents
from jaxland.jobs._shift.rules import Reform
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


@dataclass(frozen=True)
class Roll:
    """The taxable parcels, in the order of `table.frame`."""

    table: Table
    total: Float[np.ndarray, " parcels"]
    recorded_land: Float[np.ndarray, " parcels"]
    """The roll's own land values, NaN where it has none."""
    owed: Float[np.ndarray, " parcels"]
    """Today's bills, before rounding."""
    before: Float[np.ndarray, " parcels"]
    """Today's bills in whole cents, which come to `revenue`."""
    revenue: float
    relief: Relief
    """Under the reform, with an entry for each parcel."""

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
        return [
            Treatment(
                "repeated_id", repeated, "a repeated identifier", "each row has its own bill"
            ),
            Treatment("missing_id", ids.isna().to_numpy(), "no identifier", "billed by row number"),
            Treatment("missing_exempt", unflagged, "no exempt flag", "taken to be taxable"),
            Treatment("zero_total", self.total == 0, "a total value of zero", "no bill today"),
        ]


def read_roll(
    source: Source,
    reform: Reform,
    reading: Reading,
    fitted: Conventions | None,
    map_columns: tuple[str, ...] = (),
) -> Roll:
    """`fitted` are the conventions of the run that will value the land, if there is one."""
    needs = ["lot_size" if fitted else "land_value"]
    request = Request(
        ["total_value"], reading, ["use"], RELIEF_COLUMNS, True, like=fitted or NONE, needs=needs
    )
    try:
        table = replace(request, map_columns=map_columns).read(source)
    except InputError as error:
        is_unvalued = not fitted and "'land_value'" in str(error)
        raise InputError(f"{error}{_NO_LAND_VALUES * is_unvalued}") from None
    table.check_like(fitted or NONE)
    table = one_row_a_parcel(table, _AMOUNTS)
    table = table.without(column(table.frame, "exempt", 0) == 1, "exempt", "exempt from the tax")
    total = column(table.frame, "total_value")
    abatement, exemption, credit = (_relief_column(table, name) for name in RELIEF_COLUMNS)
    owed = np.maximum(reform.rate * np.maximum(total - abatement - exemption, 0) - credit, 0)
    revenue = _revenue(table, owed)
    before = apportion(owed, revenue)
    relief = Relief(
        abatement=abatement,
        abated_share=np.full(len(total), float(reform.abated_share)),
        exemption=exemption + reform.exemption,
        credit=credit + reform.credit,
        ceiling=_ceiling(reform, total, before),
    )
    return Roll(table, total, column(table.frame, "land_value"), owed, before, revenue, relief)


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


def _revenue(table: Table, owed: Float[np.ndarray, " parcels"]) -> float:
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
    return revenue


def _ceiling(
    reform: Reform, total: Float[np.ndarray, " parcels"], before: Float[np.ndarray, " parcels"]
) -> Float[np.ndarray, " parcels"]:
    """In whole cents, so that rounding a bill never takes it over."""
    ceiling = np.full(len(total), np.inf if reform.max_bill is None else reform.max_bill, float)
    if reform.max_share is not None:
        ceiling = np.minimum(ceiling, reform.max_share * total)
    if reform.max_increase is not None:
        ceiling = np.minimum(ceiling, (1 + reform.max_increase) * before)
    return whole_cents(ceiling) / 100
