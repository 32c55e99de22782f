"""The figures of `jaxland metro`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxland.report.common import charts, formats
from jaxland.report.common.blocks import Figure
from jaxland.runs.run import OWN_SERIES, Run

_MOST_RANKED, _MOST_CURVES, _LONGEST_NAME = 20, 40, 20
_COLOURS = charts.ORANGE, charts.GREEN, charts.PINK
_HEADROOM = 3  # Unshrunken estimates are shown up to this factor beyond the shrunken ones.


def ranked(run: Run) -> Figure | None:
    cities = run.tables["rankings"]
    cities = cities[np.isfinite(cities["average_value"] + cities["average_value_upper"])]
    if (cities := cities.head(_MOST_RANKED)).empty:
        return None
    axes, at = charts.chart(f"Average value per {_units(run).area}", ""), np.arange(len(cities))
    axes.set_position((0.25, 0.12, 0.72, 0.85))
    axes.hlines(at, cities["average_value_lower"], cities["average_value_upper"], charts.GREY)
    axes.plot(cities["average_value"], at, "o", color=charts.BLUE, markersize=4)
    axes.set_xscale("log")
    charts.log_ticks(axes.xaxis)
    axes.set_yticks(at, [name[:_LONGEST_NAME] for name in cities["city"]], parse_math=False)
    axes.invert_yaxis()
    years = " and all years" if len(run.summary["nation"]) > 1 else ""
    caption = f"Over the urban area{years}, with {run.summary['level']:.0%} intervals."
    return Figure("The dearest cities", caption, charts.image(axes))


def index(run: Run) -> Figure | None:
    nation, series = pd.DataFrame(run.summary["nation"], dtype=float), run.tables["series"]
    if len(nation) < 2:
        return None
    axes, years = charts.chart("Year", "Index, first year = 100"), nation["year"]
    ends = nation["index_lower"], nation["index_upper"]
    axes.fill_between(years, *ends, color=charts.BLUE, alpha=0.2, lw=0)
    axes.plot(years, nation["index"], ".-", color=charts.BLUE, label="urban land")
    theirs = series[(series["level"] == "nation") & (series["series"] != OWN_SERIES)].groupby(
        "series"
    )
    for (name, each), colour in zip(theirs, _COLOURS, strict=False):
        label = str(name)[:_LONGEST_NAME].replace("$", r"\$").lstrip("_")
        base = nation["index"][years == each["year"].iloc[0]].item() / 100
        axes.plot(each["year"].astype(int), base * each["index"], ".--", color=colour, label=label)
    shown = years.astype(int).iloc[:: -(-len(years) // 8)]
    axes.set_xticks(shown, shown.astype(str))
    charts.legend(axes)
    caption = f"All cities together, with the {run.summary['level']:.0%} interval."
    if (theirs["year"].min() > years.min()).any():
        caption += " A series that begins later starts from our index in that year."
    return Figure("The national index", caption, charts.image(axes))


def gradients(run: Run) -> list[Figure]:
    """The same cities before and after shrinkage, on the same axes."""
    cities = run.tables["rankings"].query("sales > 0").sort_values("sales", kind="stable")
    cities = cities.iloc[np.unique(np.linspace(0, len(cities) - 1, _MOST_CURVES).astype(int))]
    terms = run.tables["gradients"].groupby("city").head(run.summary["degree"] + 1)
    reach = np.log1p(np.maximum(cities["farthest_sale"].to_numpy(), 0.1))
    grid = np.linspace(0, reach, 60)

    def curves(column: str) -> np.ndarray:
        by_city = np.vstack(list(terms.groupby("city")[column].agg(list)[cities["city"]]))
        logs = np.polynomial.polynomial.polyval(grid, by_city.T, tensor=False)
        return np.exp(np.clip(logs, -50, 50))

    def draw(column: str, colour: str) -> str:
        units = _units(run)
        axes = charts.chart(
            f"Distance from the centre, {units.distance}", f"Price per {units.area}"
        )
        axes.plot(np.expm1(grid), curves(column), color=colour, lw=0.8, alpha=0.6)
        axes.set_xlim(0, np.expm1(np.quantile(reach, 0.95)))
        _log_range(axes, curves("mean"))
        return charts.image(axes)

    before = (
        f"{len(cities)} cities, from those with the fewest sales to those with the most, each "
        "fitted alone and drawn out to its farthest sale. For a typical lot in the first year."
    )
    after = "The same cities, each drawn toward the typical city of its size."
    return [
        Figure("Before shrinkage", before, draw("unshrunken", charts.GREY)),
        Figure("After shrinkage", after, draw("mean", charts.BLUE)),
    ]


def against_size(run: Run, figure: str, title: str, label: str) -> Figure | None:
    """A panel of the paper's figure 2."""
    cities = run.tables["rankings"].query("sales > 0")
    if (cities := cities[np.isfinite(cities[figure]) & (cities[figure] > 0)]).empty:
        return None
    lines = run.tables["size_regressions"].query("estimator == 'shrunken'")
    line, area = lines[lines["figure"] == figure].iloc[0], cities["urban_area"]
    axes = charts.chart(f"Urban area, square {_units(run).distance}", label)
    dots = {"s": charts.dot_size(len(cities)), "lw": 0}
    alone = cities[f"unshrunken_{figure}"].clip(1e-30, 1e30)
    axes.scatter(area, alone, color=charts.GREY, alpha=0.5, label="unshrunken", **dots)
    axes.scatter(area, cities[figure], color=charts.BLUE, label="shrunken", **dots)
    ends = np.array([area.min(), area.max()])
    axes.plot(
        ends, np.exp(line["intercept"] + line["elasticity"] * np.log(ends)), "--", c=charts.INK
    )
    axes.set_xscale("log")
    charts.log_ticks(axes.xaxis)
    low, high = _log_range(axes, cities[figure].to_numpy())
    charts.legend(axes)
    hidden = (~alone.between(low, high)).sum() + (~cities[figure].between(low, high)).sum()
    caption = f"{hidden:,} estimates lie off the chart." if hidden else ""
    if np.isfinite(line["elasticity"]):
        change = formats.percent(1.1 ** line["elasticity"] - 1, 1)
        caption = f"Along the line, 10% more urban area goes with a change of {change}. {caption}"
    return Figure(title, caption.strip(), charts.image(axes))


def _log_range(axes: Axes, values: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(values, [0.005, 0.995]) * [1 / _HEADROOM, _HEADROOM]
    axes.set_ylim(low, high)
    axes.set_yscale("log")
    charts.log_ticks(axes.yaxis)
    return low, high


def _units(run: Run) -> formats.Units:
    return formats.UNITS[run.summary["units"]]
