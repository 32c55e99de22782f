"""The layer of a `value` or a `shift` run. Only the columns named here reach the page."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxland.report.common.formats import UNITS
from jaxland.report.map.layer import Bills, Fact, Kind, Layer, Levies, Measure, Shapes, Values
from jaxland.runs import places
from jaxland.runs.run import Run

_LABELS = "use", "neighborhood"


def layer_of(run: Run) -> Layer | None:
    """The run's parcels, or its neighborhoods if it had no roll."""
    if "parcels" not in run.tables:
        return _neighborhoods(run) if "areas" in run.tables else None
    layer, parcels, place_of_row = _roll(run)
    if run.job == "value":
        return _with_values(layer, parcels, run)
    levies = _levies(run, place_of_row) if "levy_bills" in run.tables else None
    return _with_bills(layer, parcels, levies)


def _roll(run: Run) -> tuple[Layer, pd.DataFrame, Int[np.ndarray, " rows"]]:
    """A layer with no figures yet, its rows of the table, and each row's place or -1.

    A parcel that takes several rows is one place, with the shapes of them all.
    """
    table = run.tables["parcels"]
    mapped, shown_as = places.restored(run.fit, table)
    is_first = shown_as == np.arange(len(table))
    place = np.where(is_first, np.cumsum(is_first) - 1, -1)
    parcels, own = table.loc[is_first], mapped.texts.loc[is_first]
    outlined = np.flatnonzero(pd.notna(mapped.shapes) & (shown_as != places.HIDDEN))
    shapes = Shapes(mapped.shapes[outlined], place[shown_as[outlined]]) if len(outlined) else None
    texts = {"id": parcels.get("parcel_id"), "address": own.get("address")}
    texts["note"] = parcels.get("note")
    asked = {_heading(name): own[name] for name in own.columns.drop("address", errors="ignore")}
    layer = Layer(
        "parcel",
        mapped.points[is_first],
        measures=[],
        facts=[],
        texts={name: column for name, column in texts.items() if column is not None},
        labels={_heading(name): parcels[name] for name in _LABELS if name in parcels} | asked,
        searched=list(asked),
        shapes=shapes,
    )
    return layer, parcels, place


@np.errstate(all="ignore")
def _with_values(layer: Layer, parcels: pd.DataFrame, run: Run) -> Layer:
    units, land = UNITS[run.summary["units"]], _fact(parcels, "Land value", "land_value", "money")
    size = _fact(parcels, f"Lot size, {units.short_area}", "lot_size", "count")
    per_area = Fact(f"Land value per {units.short_area}", land.values / size.values, "money")
    building = _fact(parcels, "Building value", "building_value", "money")
    share = _fact(parcels, "Land's share of the value", "land_share", "share")
    measures = [
        _measure(per_area, "Each lot's worth as if vacant, divided by its size."),
        _measure(land, "What each whole lot would be worth if vacant."),
        *_uncertainty(land),
        _measure(share, "Land value over the value of land and building together."),
        _measure(building, "What the building adds to the price."),
    ]
    return replace(layer, measures=measures, facts=[land, per_area, size, building, share])


@np.errstate(all="ignore")
def _with_bills(layer: Layer, parcels: pd.DataFrame, levies: Levies | None) -> Layer:
    # An exempt parcel has zeros in the table, which would read as a bill that does not change.
    billed = parcels.select_dtypes("number").where(parcels["total_value"].notna(), axis=0)
    # So would one that keeps today's bill only because its land has no value.
    known = billed.where(billed["land_value"].notna(), axis=0)
    unknown = (parcels["bill_before"] != 0) & billed["land_value"].isna()
    before = _fact(billed, "Bill today", "bill_before", "cents")
    after = _fact(known, "New bill", "bill_after", "cents")
    chance = _fact(known, "Chance of paying more", "probability_pays_more", "chance")
    land = _fact(billed, "Land value", "land_value", "money")
    total = _fact(billed, "Total value", "total_value", "money")
    share = Fact("Land's share of the value", land.values / total.values, "share")
    change, key = _numbers(known, "change"), "Blue pays less, and orange pays more."
    relative = np.where(change == 0, 0, change / before.values)
    measures = [
        Measure("Change in the bill, in percent", key, relative, "share", "change"),
        Measure("Change in the yearly bill", key, change, "cents", "change"),
        _measure(chance, "Land values are estimates, so a bill may go either way.")._replace(
            scale="chance"
        ),
        _measure(before, "The yearly tax before the reform."),
        _measure(after, "The yearly tax once the reform is fully in place."),
        _measure(share, "The more of a parcel's value is land, the more its bill tends to rise."),
        _measure(land, "The value of the land, as it is taxed."),
    ]
    facts = [after] * (after.ends is not None) + [land, total, share]
    bills = Bills(
        before.values, _numbers(billed, "bill_after"), chance.values, unknown.to_numpy(), levies
    )
    return replace(layer, measures=measures, facts=facts, bills=bills)


def _levies(run: Run, place_of_row: Int[np.ndarray, " rows"]) -> Levies:
    """The bills are in the order of the parcels. Their `row` repeats in a roll of several files."""
    table, place = run.tables["levy_bills"], np.repeat(place_of_row, run.fit["levies_paid"])
    (levy, names), kept = pd.factorize(table["levy"]), place >= 0
    before, after = (_numbers(table, name)[kept] for name in ("bill_before", "bill_after"))
    return Levies(list(map(str, names)), place[kept], levy[kept], before, after)


def _neighborhoods(run: Run) -> Layer:
    areas, unit = run.tables["areas"], UNITS[run.summary["units"]].short_area
    index = _fact(areas, f"Land value per {unit}", "index", "money")
    share = _fact(areas, "Land's share of a home's price", "land_share", "share")
    vacant = _fact(areas, "Sales of vacant lots", "vacant_sales", "count")
    improved = _fact(areas, "Sales with a building", "improved_sales", "count")
    measures = [
        _measure(index, "The same typical lot is valued in every neighborhood."),
        *_uncertainty(index),
        _measure(share, "Among the homes that sold."),
        _measure(vacant, "These tell most about the level of land values."),
    ]
    return Layer(
        "neighborhood",
        areas[["longitude", "latitude"]].to_numpy(float, na_value=np.nan),
        measures,
        [index, share, vacant, improved],
        {"id": areas["neighborhood"]},
        notices=["Each dot is a neighborhood. To map parcels, give a roll with --parcels."],
    )


def _uncertainty(fact: Fact) -> Sequence[Measure]:
    if fact.ends is None:
        return []
    margin = (fact.ends[1] - fact.ends[0]) / 2 / fact.values
    about = "Half the width of the interval, as a share of the value."
    return [Measure("Margin of error", about, margin, "share")]


def _measure(fact: Fact, about: str) -> Measure:
    return Measure(fact.name, about, fact.values, fact.kind)


def _fact(table: pd.DataFrame, name: str, column: str, kind: Kind) -> Fact:
    ends = _numbers(table, f"{column}_lower"), _numbers(table, f"{column}_upper")
    return Fact(name, _numbers(table, column), kind, ends if f"{column}_lower" in table else None)


def _numbers(table: pd.DataFrame, column: str) -> Values:
    if column not in table:
        return np.full(len(table), np.nan)
    return table[column].to_numpy(float, na_value=np.nan)


def _heading(name: str) -> str:
    return name.replace("_", " ").capitalize()
