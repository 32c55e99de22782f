"""Land's share of property values, and the teardowns, in the report of the default model."""

import numpy as np
import pandas as pd

from jaxland.report.common import charts
from jaxland.report.common.blocks import Column, Figure, KeyFigure, Paragraph, Section, Table
from jaxland.report.common.formats import count, large_money, percent
from jaxland.report.common.maps import Scale, point_map
from jaxland.runs.run import Run

_ALL = "all"
_MOST_DOTS = 3000


def is_land_plus_building(run: Run) -> bool:
    """Earlier runs of the parcel model had no building values, and `phi` was a slope."""
    return "land_shares" in run.tables


def key_figure(run: Run) -> list[KeyFigure]:
    if not is_land_plus_building(run) or not (share := run.summary["parameters"].get("phi")):
        return []
    ends = f"{percent(share['lower'])} to {percent(share['upper'])}"
    detail = f"{percent(run.summary['level'])} interval: {ends}"
    return [KeyFigure("Land's share of a typical home", percent(share["mean"]), detail)]


def section(run: Run) -> Section:
    title = "Land and buildings"
    if not is_land_plus_building(run):
        return Section(title, [])
    if not run.summary["rows"]["improved"]:
        text = "There were no improved sales, so the run has no building values or land shares."
        return Section(title, [Paragraph(text)])
    level = [Paragraph(note) for note in run.summary["notes"] if "level rests" in note]
    text = (
        "House prices show where land is dear and where it is cheap. They cannot show how much of "
        "a price is land: that level is set by sales of vacant lots and of teardowns, which are "
        "properties bought to have their building pulled down."
    )
    figures = [_by_neighborhood(run), _teardowns(run)]
    return Section(title, [Paragraph(text), *level, *figures, _by_type(run)])


def _by_neighborhood(run: Run) -> Figure | None:
    shares, areas = run.tables["land_shares"], run.tables["areas"]
    whole = shares[shares["property_type"] == _ALL].drop_duplicates("neighborhood", keep="last")
    return point_map(
        "Land share by neighborhood",
        "Land as a share of the value of each neighborhood's built properties. Grey rings have "
        "none. The figures are in land_shares.csv.",
        areas,
        areas["neighborhood"].map(whole.set_index("neighborhood")["land_share"]).astype(float),
        Scale("Land share", "cividis", percent),
        run.summary["units"],
    )


def _by_type(run: Run) -> Table | None:
    shares = run.tables["land_shares"]
    types = shares[shares["neighborhood"] == _ALL]
    if types.empty:
        return None
    return Table.of(
        "Land share by type of property",
        types.sort_values("properties", ascending=False, kind="stable"),
        [
            Column("property_type", "Type"),
            Column("properties", "Built properties", count),
            Column("land_value", "Land", large_money),
            Column("building_value", "Buildings", large_money),
            Column("land_share", "Land share", percent),
        ],
        "Of the roll, or of the properties that sold if no roll describes buildings. The share "
        "of a type that seldom sells is extrapolated from those that do.",
        file="land_shares.csv",
    )


def _teardowns(run: Run) -> Figure | None:
    sales = run.tables["sales"]
    sales = sales[sales["teardown"] == 1]
    if sales.empty:
        return None
    value, price = sales.get("held_out_land_value", sales["land_value"]), sales["price"]
    shown = pd.concat([value, price], axis=1).to_numpy(float)[:: len(sales) // _MOST_DOTS + 1]
    axes = charts.chart("Land value, estimated without the sale", "Price paid")
    axes.set(xscale="log", yscale="log")
    axes.scatter(*shown.T, s=charts.dot_size(len(shown)), c=charts.BLUE, alpha=0.75, lw=0)
    ends = [np.nanmin(shown), np.nanmax(shown)]
    axes.plot(ends, ends, color=charts.INK, lw=1, label="Price equals land value")
    charts.log_ticks(axes.xaxis)
    charts.log_ticks(axes.yaxis)
    charts.legend(axes)
    caption = (
        f"The {count(len(sales))} teardowns typically sold for {(price / value).median():.2f} "
        "times their land value. A little above one is expected, since their buyers pick the "
        "best lots and outbid those who would keep the building."
    )
    return Figure("Teardowns", caption, charts.image(axes))
