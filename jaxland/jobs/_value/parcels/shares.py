"""Land's share by neighborhood and type of property, and what the level of land values rests on."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxland.jobs._shared.summaries import LEVEL
from jaxland.jobs._value.parcels.places import areas_of
from jaxland.jobs._value.parcels.stored import Model, Valued
from jaxland.parcels.bases import evenly
from jaxland.parcels.estimation import USUAL_SHARE
from jaxland.tables import Table

ALL = "all"
_TYPES = ("property_type", "use", "land_use", "property_class", "building_class", "class", "type")
_MOST_SALES, _FEW_LAND_SALES = 20_000, 30
_COLUMNS = ["neighborhood", "property_type", "properties", "land_value", "building_value"]


def share_table(
    model: Model, sales: Table, roll: tuple[Valued, pd.DataFrame] | None
) -> pd.DataFrame:
    """Of the roll's built parcels, or of those that sold if the roll describes no building."""
    if roll is None or not (roll[1]["building_value"] > 0).any():
        homes = sales.frame[sales.frame["vacant"] == 0]
        if "parcel_id" in homes:
            homes = homes[~homes["parcel_id"].duplicated(keep="last") | homes["parcel_id"].isna()]
        homes = homes.iloc[evenly(len(homes), _MOST_SALES)].drop(columns="date", errors="ignore")
        valued = model.value(replace(sales, frame=homes), LEVEL)
        roll = valued, model.buildings(valued, *model.prices(valued))
    valued, buildings = roll
    frame, (area, names) = valued.table.frame, areas_of(model, valued.lots)
    place = pd.Series(names, dtype="str").reindex(area).set_axis(frame.index)
    table = buildings.assign(
        neighborhood=frame.get("neighborhood", place).fillna(place),
        property_type=ALL,
        properties=1,
        land_value=valued.values["land_value"],
    )[_COLUMNS][
        (buildings["building_value"] > 0) | (_is_built(frame) & buildings["land_share"].notna())
    ]
    parts = [table.assign(neighborhood=ALL), table]
    if kind := next((name for name in _TYPES if name in frame), None):
        labels = frame[kind].astype("str").str.removesuffix(".0").fillna("not given")
        parts = [each for part in parts for each in (part, part.assign(property_type=labels))]
    sums = pd.concat(part.groupby(_COLUMNS[:2], as_index=False).sum() for part in parts)
    sums = sums.astype(dict.fromkeys(_COLUMNS[:2], "str"))
    return sums.assign(land_share=sums["land_value"] / sums[_COLUMNS[3:]].sum(axis=1))


def notes_on_roll(model: Model, valued: Valued, buildings: pd.DataFrame) -> list[str]:
    frame, notes = valued.table.frame, []
    if unseen := [name for name in _TYPES if name in frame and name not in model.coding.variables]:
        notes.append(
            f"The roll's {unseen[0]} is no term of the fit, so a lot that it marks as unfit to "
            "build on is valued like any other. To learn from it, --join it to the sales."
        )
    if count := int(((buildings["building_value"] == 0) & _is_built(frame)).sum()):
        notes.append(f"Built parcels whose land is all of their expected price: {count:,}.")
    return notes


def notes_on_level(summary: dict[str, Any], stated: float | None) -> list[str]:
    rows, share = summary["rows"], summary["parameters"].get("phi")
    if share is None:
        return []
    found = (
        f"Land is about {share['mean']:.0%} of a typical home's price ({LEVEL:.0%} interval: "
        f"{share['lower']:.0%} to {share['upper']:.0%})."
    )
    counts = [f"{rows[kind]:,} {kind}" for kind in ("vacant", "teardown") if rows[kind]]
    sales, count = " and ".join(counts), rows["vacant"] + rows["teardown"]
    sales += " sale" + "s" * (count != 1)
    given = (
        f"the --land-share of {stated:g}" if stated else f"an assumed share near {USUAL_SHARE:.0%}"
    )
    advice = "" if stated else " Add sales of land, or give --land-share if you know it."
    if not count:
        return [f"{found} No land has sold, so that level rests wholly on {given}.{advice}"]
    if count < _FEW_LAND_SALES:
        return [f"{found} That level rests on only {sales}, and on {given}.{advice}"]
    return [f"{found} That level rests on {sales}{f', and on {given}' if stated else ''}."]


def _is_built(frame: pd.DataFrame) -> pd.Series:
    """A building may be worth nothing, and its lot still counts."""
    stated = frame.reindex(columns=["vacant", "floor_area"]).astype(np.float64)
    return (stated["vacant"] == 0) | (stated["floor_area"] > 0)
