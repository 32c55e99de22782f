"""The charts of the `value` report. Figure numbers are those of Albouy and Shin."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator
from numpy.typing import ArrayLike

from jaxland.report.common import charts, formats
from jaxland.report.common.blocks import Figure
from jaxland.runs.run import Run

_SALES_SHOWN = 12


def joint_effects(run: Run) -> Figure:
    """Figure 2: the two area effects, and the loading that ties them."""
    areas, phi = run.tables["areas"], run.summary["parameters"]["phi"]["mean"]
    axes = _effects_chart()
    _dots_by_evidence(axes, areas, areas["land_effect"], areas["improved_effect"])
    _draw_slope(axes, (0, 0), phi)
    caption = (
        "Each dot is a neighborhood, measured from the average one; 0.1 is about 10%. The line is "
        "the part of improved prices that the model puts down to land. The rest has other causes."
    )
    return Figure("Improved prices follow land values", caption, charts.image(axes))


def unshrunken_effects(run: Run) -> Figure | None:
    """Figure 8: the same two effects, each from an area's own sales alone."""
    names, line = (
        ["unshrunken_land_effect", "unshrunken_improved_effect"],
        run.summary["unshrunken"],
    )
    effects = run.tables["areas"][names].dropna().to_numpy(float)
    if not line or line["phi"] is None or not len(effects):
        return None
    axes = _effects_chart()
    axes.scatter(*effects.T, s=charts.dot_size(len(effects)), c=charts.BLUE, alpha=0.75, lw=0)
    _draw_slope(axes, tuple(effects.mean(axis=0)), line["phi"])
    caption = (
        f"The {len(effects):,} neighborhoods with both kinds of sale, each estimated from its own "
        f"sales alone (unshrunken). The line explains {formats.percent(line['r2'])} of the "
        "variation. Noise in the few vacant sales tends to flatten it."
    )
    return Figure("The same, before any pooling", caption, charts.image(axes))


def efficiency_gain(run: Run) -> Figure | None:
    """Figures 3 and 4: what improved sales add, against the number of vacant sales."""
    areas = run.tables["areas"].dropna(subset="efficiency_gain")
    if areas.empty:
        return None
    axes = charts.chart("Vacant sales in the neighborhood", "Reduction in uncertainty")
    _dots_by_evidence(axes, areas, np.log1p(areas["vacant_sales"]), areas["efficiency_gain"])
    counts = [0, 1, 3, *10 ** np.arange(1, 7), *3 * 10 ** np.arange(1, 6)]
    axes.xaxis.set_major_locator(FixedLocator(np.log1p(sorted(counts)).tolist()))
    charts.label_ticks(axes.xaxis, lambda position: formats.count(np.expm1(position)))
    charts.label_ticks(axes.yaxis, formats.percent)
    axes.axhline(0, color=charts.GREY, lw=0.8)
    charts.legend(axes)
    caption = (
        "How much smaller the standard deviation of each neighborhood's land effect is than with "
        "vacant sales alone. Below zero, it is larger."
    )
    return Figure("What improved sales add", caption, charts.image(axes))


def effects_by_distance(run: Run) -> Figure:
    """Figure 7: the spatial component over distance from the centre."""
    areas, unit = run.tables["areas"], formats.UNITS[run.summary["units"]].distance
    axes = charts.chart(
        f"Distance from the centre of the sales ({unit})", "Land effect (natural log)"
    )
    effect, sd = areas["land_effect"], areas["land_effect_sd"]
    axes.vlines(areas["distance"], effect - sd, effect + sd, color=charts.GREY, lw=0.6, alpha=0.5)
    _dots_by_evidence(axes, areas, areas["distance"], effect)
    charts.legend(axes)
    caption = (
        "The part of land value that is due to the neighborhood and not explained by the land "
        "terms, with one standard deviation each way."
    )
    return Figure("Location and distance from the centre", caption, charts.image(axes))


def predictive_distributions(run: Run) -> Figure | None:
    """Figure 5: the prices that the model expects for some vacant sales, and those paid."""
    sales = run.tables["sales"]
    held_out = "held_out_mean" in sales
    mean, sd = ("held_out_mean", "held_out_sd") if held_out else ("log_price_mean", "log_price_sd")
    unseen = held_out or "leave_one_out" in run.summary
    sales = sales[sales["teardown"] == 0] if "teardown" in sales else sales
    sales = sales.dropna(subset=[mean, sd]).sort_values(mean)
    if sales.empty:
        return None
    shares = (np.arange(_SALES_SHOWN) + 0.5) / _SALES_SHOWN
    sales = sales.iloc[np.unique((shares * len(sales)).astype(int))]
    axes = charts.chart("Price of the lot", "Row in the sales file")
    axes.set_xscale("log")
    score = np.linspace(-3, 3, 61)
    for place, (centre, spread) in enumerate(zip(sales[mean], sales[sd], strict=True)):
        prices, density = np.exp(centre + spread * score), np.exp(-(score**2) / 2)
        axes.fill_between(prices, place, place + 0.85 * density, fc=charts.BLUE, alpha=0.35)
    places = np.arange(len(sales))
    axes.scatter(sales["price"], places + 0.15, 22, charts.ORANGE, marker="D", label="Price paid")
    axes.set_yticks(places, [formats.text(row) for row in sales["row"]], parse_math=False)
    charts.log_ticks(axes.xaxis)
    charts.legend(axes)
    caption = (
        f"The range of prices expected for {len(sales)} vacant lots, from cheap to dear, by a fit "
        f"that {'had not seen' if unseen else 'included'} their sales. One sale varies more "
        "than the land's value does, since it also reflects the bargain struck."
    )
    return Figure("Expected and actual prices", caption, charts.image(axes))


def land_index(run: Run) -> Figure | None:
    """The level of land prices in each year."""
    table = run.tables.get("index", run.tables.get("years"))
    if table is None:
        return None
    years = table[["year", "land_index", "lower", "upper"]].astype(float)
    axes = charts.chart("Year", "Land prices (latest = 1)")
    axes.fill_between(years["year"], years["lower"], years["upper"], fc=charts.BLUE, alpha=0.2)
    axes.plot(
        years["year"],
        years["land_index"],
        "-" if "date" in table else "o-",
        color=charts.BLUE,
        markersize=3,
    )
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    charts.label_ticks(axes.xaxis, "{:.0f}".format)
    axes.set_ylim(bottom=0)
    caption = (
        "Earlier sales are brought up to date by this index. The band is its "
        f"{formats.percent(run.summary['level'])} interval."
    )
    return Figure("Land prices over time", caption, charts.image(axes))


def _effects_chart() -> Axes:
    return charts.chart(
        "Effect on land value (natural log)", "Effect on improved prices (natural log)"
    )


def _draw_slope(axes: Axes, through: tuple[float, float], slope: float) -> None:
    axes.axline(through, slope=slope, color=charts.INK, lw=1, label=f"Slope {slope:.2f}")
    charts.legend(axes)


def _dots_by_evidence(axes: Axes, areas: pd.DataFrame, x: ArrayLike, y: ArrayLike) -> None:
    """One dot for each area, marked by whether it has a vacant sale."""
    sold = areas["vacant_sales"].to_numpy() > 0
    points = np.array([x, y], dtype=float)
    style = {"s": charts.dot_size(len(areas)), "alpha": 0.75, "lw": 0, "zorder": 2}
    for chosen, colour, marker, label in (
        (~sold, charts.ORANGE, "^", "No vacant sale"),
        (sold, charts.BLUE, "o", "Has vacant sales"),
    ):
        if chosen.any():
            axes.scatter(*points[:, chosen], c=colour, marker=marker, label=label, **style)
