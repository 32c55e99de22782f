"""The page of `jaxland explain`, written for a parcel's owner."""

import numpy as np
import pandas as pd

from jaxland.report.common import charts, formats
from jaxland.report.common.blocks import Column, Figure, Page, Paragraph, Section, Table
from jaxland.report.common.formats import count, money, percent
from jaxland.runs.run import Run

_SALES_SHOWN = 5
_STEPS = {
    "baseline": "A typical lot that sold",
    "location": "Its location",
    "size": "Its size",
    "time": "Prices since the typical sale",
    "gradient": "Its place in its neighborhood",
    "own sales": "Its own past sales",
    "ceiling": "The price of houses there",
    "uncertainty": "Room for a higher value",
}


def page(run: Run) -> Page:
    summary, area = run.summary, formats.UNITS[run.summary["units"]].short_area
    sold = summary["sales"]
    how = (
        f"This is what the {count(summary['lot_size'])} {area} lot would sell for with no "
        f"building on it. It comes from {count(sold['vacant'])} sales of land and "
        f"{count(sold['improved'])} sales with buildings. No estimate is exact: there are about "
        f"{round(10 * summary['level'])} chances in 10 that the land's worth is in that range. "
    )
    blocks = [Paragraph(how + " ".join(summary["notes"])), _steps(run), _map(run), _sales(run)]
    sections = [Section("How the value comes about", blocks)]
    return Page(f"Parcel {summary['parcel_id']}", summary["headline"], run.converged, [], sections)


def _steps(run: Run) -> Figure:
    parts = pd.Series(run.summary["contributions"])
    parts = parts[parts.abs() > 1e-4]
    running = np.exp(parts.cumsum().to_numpy())
    before, changes = np.append(0, running[:-1]), np.expm1(parts.to_numpy())
    axes = charts.chart("Value of the land", "")
    axes.set_position((0.4, 0.12, 0.57, 0.86))
    rows = list(range(0, -len(parts) - 1, -1))
    colours = [charts.GREY, *np.where(changes[1:] < 0, charts.ORANGE, charts.BLUE), charts.INK]
    axes.barh(rows, [*(running - before), running[-1]], 0.6, [*before, 0], color=colours)
    labels = [
        _round(running[0]),
        *(f"{'+' * (x >= 0.005)}{percent(x)}" for x in changes[1:].tolist()),
    ]
    ends = [*np.maximum(running, before), running[-1]]
    for row, end, label in zip(rows, ends, [*labels, _round(running[-1])], strict=True):
        axes.text(end, row, f" {label}", va="center", fontsize=charts.FONT_SIZE, color=charts.INK)
    names = [_STEPS.get(name, f"Effect of {name:.22}".replace("_", " ")) for name in parts.index]
    axes.set_yticks(rows, [*names, "This lot"], parse_math=False)
    axes.set_xlim(0, 1.35 * max(ends))
    axes.locator_params("x", nbins=4)
    axes.grid(visible=False)
    area = formats.UNITS[run.summary["units"]].short_area
    caption = (
        f"Start from a typical lot, of {_round(run.summary['typical_lot_size'])} {area}, and apply "
        "each change in turn. Lacking a feature that others have is a change too. The last allows "
        "for the value being an average over the range, which reaches further up than down."
    )
    return Figure("From a typical lot to this one", caption, charts.image(axes))


def _map(run: Run) -> Figure:
    sales, unit = _weightiest(run), formats.UNITS[run.summary["units"]].distance
    axes = charts.chart(f"East of the parcel ({unit})", f"North of the parcel ({unit})")
    sizes = 50 + 250 * sales["weight"] / sales["weight"].max()
    for vacant, colour, label in (
        (1, charts.BLUE, "Land alone"),
        (0, charts.ORANGE, "With a building"),
    ):
        if (own := sales["vacant"] == vacant).any():
            east, north = sales["east"][own], sales["north"][own]
            axes.scatter(east, north, sizes[own], colour, alpha=0.5, lw=0)
            axes.scatter([], [], 40, colour, alpha=0.5, lw=0, label=label)
    span = 1.2 * np.abs(sales[["east", "north"]].to_numpy(float)).max(initial=0.01)
    axes.scatter(0, 0, 110, charts.INK, marker="*", lw=0, label="This parcel")
    axes.set(xlim=(-1.26 * span, 1.26 * span), ylim=(-span, span), aspect="equal")
    charts.label_points(axes, sales[["east", "north"]].to_numpy(float), sales["number"], [(0, 0)])
    charts.legend(axes)
    caption = "Larger dots counted for more. The numbers are those of the table."
    return Figure("Where the closest evidence lies", caption, charts.image(axes))


def _sales(run: Run) -> Table:
    units = formats.UNITS[run.summary["units"]]
    sales = _weightiest(run)
    sales = sales.assign(kind=np.where(sales["vacant"] == 1, "Land alone", "With a building"))
    columns = [
        Column("number", ""),
        Column("parcel_id", "Parcel"),
        Column("date", "Sold"),
        Column("kind", "Kind"),
        Column("price", "Price", money),
        Column("lot_size", f"Lot ({units.short_area})", count),
        Column("distance", f"Distance ({units.distance})", "{:.2f}".format),
        Column("weight", "Weight", lambda weight: percent(weight, 1)),
    ]
    caption = (
        "Had a sale with a weight of 5% fetched 10% more, this value would be about 0.5% higher. "
        "Every other sale also counts a little; sales.csv lists more of them."
    )
    return Table.of("The sales that counted most", sales, columns, caption)


def _weightiest(run: Run) -> pd.DataFrame:
    """The weightiest of each kind: houses show how places differ, and empty lots the level."""
    sales = run.tables["sales"].query("weight > 0").sort_values("weight", ascending=False)
    sales = (
        sales.groupby("vacant")
        .head(_SALES_SHOWN)
        .sort_values("vacant", ascending=False, kind="stable")
    )
    return sales.assign(number=np.arange(1, len(sales) + 1))


def _round(amount: float) -> str:
    return money(float(f"{amount:.3g}"))
