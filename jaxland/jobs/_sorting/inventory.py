"""A region's tables of zones and parcels, checked and in square feet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxland.errors import InputError, some, suggest
from jaxland.sorting.geometry import FEET_PER_MILE, Homes, Points, distance_to, to_feet
from jaxland.tables import Reading, Source, Table, read_table

MAX_ZONES = 2_000
MAX_PARCELS = 5_000_000
USES = ("residential", "developable", "protected", "other")
QUARTILE_COLUMNS = ("lot_q1", "lot_median", "lot_q3")

_FAR_MILES, _FAR_MULTIPLE = 100, 10
"""A parcel is misplaced beyond both these miles from the middle and this many times the median."""
_SQUARE_FEET = {"us": 1.0, "metric": 0.3048**-2}
_ZONE_COLUMNS = ("price", "land_price", "property_tax", "share", "open_space", "log_amenity")
_PARCEL_COLUMNS = ("parcel_id", "zone", "use", "lot_size", "longitude", "latitude")
_RULES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "a number": np.isfinite,
    "a positive number": lambda x: np.isfinite(x) & (x > 0),
    "a number of zero or more": lambda x: np.isfinite(x) & (x >= 0),
    "a share from 0 to 1": lambda x: (x >= 0) & (x <= 1),
    "0 or 1": lambda x: (x == 0) | (x == 1),
}


@dataclass(frozen=True, eq=False)
class Inventory:
    zones: Table
    parcels: Table
    square_feet: float
    """In one of the tables' units of area."""

    @classmethod
    def read(cls, zones: Source, parcels: Source, terms: Sequence[str], reading: Reading) -> Self:
        optional = [*_ZONE_COLUMNS, "supply_constant", "lots", *QUARTILE_COLUMNS]
        text = ["zone", "jurisdiction"]
        listed = read_table(zones, required=["zone"], reading=reading, text=text, optional=optional)
        _check_zones(listed)
        optional = ["land_value", "converted", *terms]
        roll = read_table(
            parcels,
            required=_PARCEL_COLUMNS,
            reading=reading,
            text=["zone", "use"],
            optional=optional,
        )
        if roll.rows_read > MAX_PARCELS:
            raise InputError(
                f"{roll.name} has more than {MAX_PARCELS:,} parcels. Merge small ones."
            )
        roll = _usable(roll, listed)
        unused = roll.unused([*_PARCEL_COLUMNS, *optional])
        inventory = cls(
            listed, replace(roll, notes=(*roll.notes, *unused)), _SQUARE_FEET[reading.units]
        )
        if len(bare := np.flatnonzero(inventory.total() == 0)):
            reasons = inventory.parcels.excluded["reason"]
            example = (
                f" Some rows were unusable: in one, {reasons.iloc[0]}." if len(reasons) else ""
            )
            raise InputError(
                f"{roll.name} has no parcel in zone {inventory.names[bare[0]]!r}.{example} "
                f"Correct its parcels, or take it out of {listed.name}."
            )
        return inventory

    @cached_property
    def names(self) -> list[str]:
        return list(self.zones.frame["zone"])

    @cached_property
    def zone(self) -> Int[np.ndarray, " parcels"]:
        return pd.Index(self.names).get_indexer(pd.Index(self.parcels.frame["zone"]))

    @cached_property
    def size(self) -> Float[np.ndarray, " parcels"]:
        return self.parcels.frame["lot_size"].to_numpy(float) * self.square_feet

    @cached_property
    def place(self) -> Points:
        return to_feet(self.parcels.frame[["longitude", "latitude"]].to_numpy(float))

    @cached_property
    def uses(self) -> dict[str, Bool[np.ndarray, " parcels"]]:
        """At the start of the period."""
        written = self.parcels.frame["use"].str.lower()
        return {use: (written == use).to_numpy() for use in USES}

    @cached_property
    def converted(self) -> Bool[np.ndarray, " parcels"] | None:
        """The developable parcels that became residential, if the table says."""
        if "converted" not in self.parcels.frame:
            return None
        free = self.uses["developable"]
        return free & (numbers(self.parcels, "converted", "0 or 1", free) == 1)

    @cached_property
    def homes(self) -> Homes:
        """In a zone with no residential parcel, any parcel might be one."""
        lived, kept = self.uses["residential"], self.uses["protected"]
        lived = lived | (self.total(lived) == 0)[self.zone]
        distance = distance_to(self.place[lived], self.place[kept], self.size[kept])
        return Homes(self.zone[lived], self.place[lived], distance)

    def total(self, chosen: np.ndarray | float = 1.0) -> Float[np.ndarray, " zones"]:
        """The area of the chosen parcels, or with other weights its product with them."""
        return np.bincount(self.zone, self.size * chosen, len(self.names))

    def has(self, column: str) -> bool:
        return column in self.zones.frame

    def column(self, name: str, rule: str = "a number") -> Float[np.ndarray, " zones"]:
        return numbers(self.zones, name, rule)

    def some(self, zones: np.ndarray) -> str:
        """A few of these zones, for a sentence."""
        return some([repr(self.names[zone]) for zone in zones], 3)


def numbers(
    table: Table, name: str, rule: str = "a number", needed: np.ndarray | bool = True
) -> Float[np.ndarray, " rows"]:
    """A column that must meet the rule in the rows where it is needed. It is zero elsewhere."""
    if name not in table.frame:
        raise InputError(
            f"{table.name} has no column {name!r}. {suggest(name, table.frame.columns)} "
            f"Add it, or name the column that holds it with --column {name}=THEIRS."
        )
    cells = table.frame[name]
    values = np.asarray(pd.to_numeric(cells, errors="coerce"), float)
    if len(bad := np.flatnonzero(needed & ~_RULES[rule](values))):
        cell, row = table.frame[name].iloc[bad[0]], table.row_numbers[table.frame.index[bad[0]]]
        written = "blank or invalid" if pd.isna(cell) else f"{cell!s:.40}"
        others = f" and the {len(bad) - 1:,} like it" if len(bad) > 1 else ""
        raise InputError(
            f"{table.name}, row {row}: {name} is {written}, but must be {rule}. "
            f"Correct that cell{others}."
        )
    return np.where(needed, values, 0)


def _check_zones(zones: Table) -> None:
    if len(zones.excluded):
        first = zones.excluded.iloc[0]
        raise InputError(f"{zones.name}, row {first['row']}: {first['reason']}. Correct that row.")
    if not 2 <= len(zones.frame) <= MAX_ZONES:
        raise InputError(
            f"{zones.name} lists {len(zones.frame):,} zones; there must be 2 to {MAX_ZONES:,}."
        )
    if len(twice := zones.frame["zone"][zones.frame["zone"].duplicated()]):
        raise InputError(
            f"{zones.name}, row {zones.row_numbers[twice.index[0]]}: zone {twice.iloc[0]!r} is "
            "listed twice. Keep one row for each zone."
        )


def _usable(parcels: Table, zones: Table) -> Table:
    zone = parcels.frame["zone"]
    reason = "zone " + zone.str.slice(0, 40) + f" is not in {zones.name}"
    parcels = parcels.without(~zone.isin(zones.frame["zone"]), "unknown_zone", reason)
    use = parcels.frame["use"]
    reason = "use is " + use.str.slice(0, 40) + f", not one of {', '.join(USES)}"
    parcels = parcels.without(~use.str.lower().isin(USES), "unknown_use", reason)
    parcels = _well_placed(parcels)
    again = parcels.frame.duplicated(["parcel_id", "zone", "use"])
    return parcels.without(again, "repeated_parcel", "an earlier row has this parcel, zone and use")


def _well_placed(parcels: Table) -> Table:
    """One stray home would set its zone's mean distance, and so the scale of access everywhere."""
    at_origin = (parcels.frame["longitude"] == 0) & (parcels.frame["latitude"] == 0)
    parcels = parcels.without(at_origin, "zero_coordinates", "longitude and latitude are both 0")
    if parcels.frame.empty:
        return parcels
    degrees = parcels.frame[["longitude", "latitude"]].to_numpy(float)
    miles = np.linalg.norm(to_feet(degrees), axis=1) / FEET_PER_MILE
    far = miles > (limit := max(_FAR_MILES, _FAR_MULTIPLE * np.median(miles)))
    reasons = [
        f"longitude {east:g} and latitude {north:g} are over {limit:,.0f} miles from the middle "
        "of the region, so may be swapped or mistyped"
        for east, north in degrees[far]
    ]
    return parcels.without(far, "too_far", reasons)
