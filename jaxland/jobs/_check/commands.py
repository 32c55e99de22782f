"""What each command needs of a table."""

from jaxland.tables import Table

_PLACE = ("longitude", "latitude")
NEEDS = {
    "value": ("price", "lot_size", *_PLACE),
    "value --model areas": ("price", "lot_size", "vacant", "neighborhood", *_PLACE),
    "hedonic": ("price", *_PLACE),
    "hedonic --model random": ("price",),
    "metro": ("city", "price", "lot_size"),
    "ratios": ("total_value", "price"),
    "shift": ("total_value", "land_value"),
    "shift --run": ("total_value", "lot_size"),
}


def lacking_by_command(table: Table, roll: Table | None) -> dict[str, list[str]]:
    """`shift` takes the roll if there is one. `metro` needs a table of cities as well."""
    lacking = {}
    for command, names in NEEDS.items():
        read = roll if roll and command.startswith("shift") else table
        lacking[command] = _lacking(read, names)
    if _lacking(table, _PLACE) and _lacking(table, ["distance"]):
        lacking["metro"].append("distance")
    if roll is None:
        lacking["value --parcels"] = lacking_on_roll(table)
    return lacking


def lacking_on_roll(roll: Table) -> list[str]:
    unplaced = _lacking(roll, _PLACE) if _lacking(roll, ["neighborhood"]) else []
    return _lacking(roll, ["parcel_id", "lot_size"]) + unplaced


def _lacking(table: Table, names: tuple[str, ...] | list[str]) -> list[str]:
    """A column with no valid cell is as good as missing."""
    frame, emptied = table.frame, set(table.excluded["rule"]) if table.frame.empty else ()
    if emptied:
        failed = [n for n in names if n not in frame or {f"missing_{n}", f"invalid_{n}"} & emptied]
        return failed or ["a usable row"]
    return [name for name in names if name not in frame or not frame[name].count()]
