"""Read the sales and the roll for either model, and refuse what cannot be valued."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxland.errors import InputError
from jaxland.jobs._shared.periods import spans_years
from jaxland.jobs._shared.predicted import blank_notes
from jaxland.jobs._shared.terms import without_restating
from jaxland.jobs._value.equations import ROLES, Equations
from jaxland.tables import Reading, Source, Table, read_sales
from jaxland.tables.columns.conventions import NONE, Conventions
from jaxland.tables.columns.covariates import other_columns, unused_note
from jaxland.tables.reader import Request
from jaxland.tables.rows.repeats import one_row_a_parcel

PLACE_COLUMNS = ["parcel_id", "neighborhood", "longitude", "latitude"]
_FEWEST_VACANT = 3
_MOSTLY_DATED, _SHORTEST_SPAN_DAYS = 0.9, 90


@dataclass(frozen=True)
class Inputs:
    sales: Table
    roll: Table | None
    formulas: dict[str, str]
    """For the roles that the user gave one."""
    time: str
    reading: Reading
    notes: list[str]


def read_inputs(
    model: str,
    sales_source: Source,
    roll_source: Source | None,
    formulas: dict[str, str | None],
    time: str | None,
    reading: Reading,
    map_columns: Sequence[str] = (),
) -> Inputs:
    """The tables as `model` needs them. A `time` of None is picked from the dates."""
    by_area = model == "areas"
    of_areas = ["vacant", "neighborhood"]
    required = ["price", "lot_size", *of_areas * by_area, "longitude", "latitude"]
    required += ["date"] * (time in ("year", "walk"))
    optional = ["parcel_id", "date", *of_areas]
    try:
        sales = read_sales(sales_source, required=required, reading=reading, optional=optional)
    except InputError as error:
        raise InputError(f"{error}{_faults_of_roll(roll_source, reading)}") from None
    if not by_area:
        sales = _with_kinds(sales)
    check_sales(sales, needs_vacant=by_area)
    roll = None
    if roll_source is not None:
        like = sales.as_fitted(other_columns(sales.frame, ()))
        roll = _read_roll(roll_source, reading, like, map_columns)
    if by_area:
        time, user = time or ("year" if spans_years(sales.frame) else "none"), "year effects need"
    else:
        time, user = time or ("walk" if _is_dated(sales) else "none"), "the walk in time needs"
    if time != "none":
        sales = sales.without(sales.frame["date"].isna(), "missing_date", f"no date, which {user}")
    given = {role: formula for role, formula in formulas.items() if formula is not None}
    notes = []
    for role in list(given) if time != "none" else ():
        frame = sales.frame[(sales.frame["vacant"] == 0) | (role != "building")]
        if len(frame):
            given[role], said = without_restating(given[role], frame, "date", f"--{role}")
            notes += said
    return Inputs(sales, roll, given, time, reading, notes)


def _read_roll(
    source: Source, reading: Reading, like: Conventions = NONE, map_columns: Sequence[str] = ()
) -> Table:
    """Pieces of a parcel that differ in size are each valued."""
    request = Request(["lot_size"], reading, optional=PLACE_COLUMNS, like=like, needs=["parcel_id"])
    roll = replace(request, map_columns=map_columns).read(source)
    return one_row_a_parcel(roll, ("lot_size", "neighborhood"))


def _faults_of_roll(source: Source | None, reading: Reading) -> str:
    """So that one message holds all that is wrong."""
    try:
        if source is not None:
            _read_roll(source, reading)
    except InputError as error:
        return f"\n{error}"
    return ""


def _with_kinds(sales: Table) -> Table:
    """`vacant` then marks every sale of land alone, and `teardown` those that had a building."""
    frame, notes = sales.frame, sales.notes
    if "vacant" not in frame:
        frame = frame.assign(vacant=0.0)
        notes += (
            "There is no vacant column, so no sale is taken to be of an empty lot. If some "
            "were, name their column with --column vacant=THEIRS.",
        )
    torn_down = frame.reindex(columns=["teardown"])["teardown"] == 1
    frame = frame.assign(vacant=frame["vacant"].mask(torn_down, 1), teardown=torn_down * 1.0)
    sales = replace(sales, frame=frame, notes=notes)
    return sales.without(frame["vacant"].isna(), "missing_vacant", "vacant is not 0 or 1")


def is_vacant(frame: pd.DataFrame, of_buildings: Sequence[str]) -> np.ndarray:
    """Where a row does not say, it is vacant unless it describes a building."""
    building = frame.filter([name for name in of_buildings if name != "lot_size"])
    guess = ~(building.notna() & (building != 0)).any(axis=1)
    if "floor_area" in frame:  # Where it is blank, a year shows that something was built.
        is_undated = frame.reindex(columns=["year_built"])["year_built"].fillna(0) == 0
        guess = (frame["floor_area"] == 0) | (frame["floor_area"].isna() & is_undated)
    stated = frame.reindex(columns=["vacant"])["vacant"].astype(float)
    return (stated.fillna(guess.astype(float)) == 1).to_numpy()


def building_notes(frame: pd.DataFrame, built: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """What each row does not say of its building."""
    notes = np.where(built, blank_notes(frame, [n for n in names if n != "lot_size"]), "")
    if "floor_area" not in frame:
        return notes
    is_unsaid = frame.reindex(columns=["vacant", "floor_area"]).isna().all(axis=1) & ~built
    return np.where(is_unsaid, "no floor_area given, so priced as an empty lot", notes)


def _is_dated(sales: Table) -> bool:
    if "date" not in sales.frame:
        return False
    date = sales.frame["date"]
    return (
        date.notna().mean() >= _MOSTLY_DATED
        and (date.max() - date.min()).days > _SHORTEST_SPAN_DAYS
    )


def _check_not_empty(table: Table) -> None:
    if table.frame.empty:
        raise InputError(
            f"{table.name} has no usable row.{table.set_aside} Correct the file, or name the "
            "right columns with --column NAME=THEIRS."
        )


def check_sales(sales: Table, needs_vacant: bool = True) -> None:
    _check_not_empty(sales)
    frame, aside = sales.frame, sales.set_aside
    vacant = int((frame["vacant"] == 1).sum())
    if vacant < _FEWEST_VACANT and (needs_vacant or vacant == len(frame)):
        raise InputError(
            f"{sales.name} has {vacant or 'no'} vacant sales, and land cannot be told from "
            f"buildings with fewer than {_FEWEST_VACANT}.{aside} Add sales of empty lots, with "
            f"vacant = 1, or {'use --model parcels' if needs_vacant else 'sales of homes'}."
        )
    unit_price = pd.Series(np.log(frame["price"] / frame["lot_size"]))
    spread = unit_price.groupby(frame["vacant"]).agg(["std", "size"])
    if ((spread["std"] < 1e-9) & (spread["size"] >= _FEWEST_VACANT)).any():
        raise InputError(
            f"In {sales.name}, all vacant or all improved sales have the same price per unit of "
            "lot size. Check that the price column holds sale prices."
        )


def check_roll(roll: Table, equations: Equations, fitted: Conventions) -> None:
    _check_not_empty(roll)
    roll.check_like(fitted)
    columns = roll.frame.columns
    if lacking := [name for name in equations.land.variables if name not in columns]:
        raise InputError(
            f"{roll.name} has no column {', no '.join(map(repr, lacking))}, which valuing its "
            f"parcels needs. Add it, or name it with --column {lacking[0]}=THEIRS."
        )
    if "neighborhood" not in columns and not {"longitude", "latitude"} <= set(columns):
        raise InputError(f"{roll.name} needs a neighborhood column, or longitude and latitude.")


def input_notes(
    sales: Table,
    roll: Table | None,
    terms: dict[str, str],
    of_time: list[str],
    used: list[str],
    most_levels: int,
) -> list[str]:
    """How the tables were read, each role's `terms`, and the columns that are not `used`."""
    notes = [*sales.notes, sales.account, *(roll.notes if roll else ())]
    notes += [f"{role.title()} terms: {terms[role] or 'none'}." for role in ROLES] + of_time
    notes += unused_note(sales.frame, used, "--land, --sale or --building", most_levels)
    if roll:
        notes += roll.unused(
            [*used, *PLACE_COLUMNS, "lot_size", "vacant", "land_value", "total_value"]
        )
        if count := int(roll.frame["parcel_id"].dropna().duplicated().sum()):
            notes.append(
                f"{roll.name}: {count:,} rows repeat an identifier with another lot size or "
                "neighborhood, so each is valued and counted as land of its own."
            )
    if (sales.frame["vacant"] == 1).all():
        notes.append("There are no improved sales, so only vacant ones inform the values.")
    return notes
