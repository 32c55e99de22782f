"""The charts of a run with tax scenarios. A scenario has one colour in all of them."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter

from jaxland.report.common import charts, formats
from jaxland.report.common.blocks import Figure
from jaxland.runs.run import Run

COLOURS = (charts.INK, charts.ORANGE, charts.BLUE, charts.GREEN, charts.PINK, charts.GREY)
_DASHES = (":", "-", "-", "-", "--", "-.")
_LEAST_YEARS = 60
_MOST_PARTIES = 10


def shown_scenarios(run: Run) -> list[str]:
    """The first few that were solved: more lines could not be told apart."""
    scenarios = run.summary["scenarios"]
    return [name for name in scenarios if scenarios[name]["converged"]][: len(COLOURS)]


def market_paths(run: Run) -> list[Figure]:
    """Prices, stocks and activity over time, with building types taken together."""
    rows = _early(run, run.tables["paths"])
    land, built = rows[rows["rent"].isna()], rows[rows["rent"].notna()]

    def total(frame: pd.DataFrame, column: pd.Series) -> pd.Series:
        return column.groupby([frame["scenario"], frame["year"]]).sum(skipna=False)

    def mean(frame: pd.DataFrame, column: str) -> pd.Series:
        return total(frame, frame[column] * frame["stock"]) / total(frame, frame["stock"])

    pictures = [
        ("Rents", "Mean yearly rent of a unit", mean(built, "rent")),
        ("Housing", "Units", total(built, built["stock"])),
        ("Value of vacant land", "Value of a unit of land", mean(land, "value")),
        ("Value of buildings", "Mean value of a unit, with its lot", mean(built, "value")),
        ("Construction", "Units built a year", total(built, built["construction"])),
        ("Demolition", "Units demolished a year", total(built, built["demolition"])),
        ("Vacancy", "Units empty, %", 100 * mean(built, "vacancy")),
        ("Age of buildings", "Mean years since built", mean(built, "mean_age")),
    ]
    return [Figure(title, "", _lines(run, series, label)) for title, label, series in pictures]


def yearly_accounts(run: Run) -> list[Figure]:
    """Revenue and deadweight loss, undiscounted."""
    rows = _early(run, run.tables["welfare"]).set_index(["scenario", "year"])
    loss = (
        "The fall in each year's welfare from the untaxed market's. It can be negative at first, "
        "when less is spent on building, and the housing forgone is felt later."
    )
    revenue = "Revenue moves as values and stocks respond to the tax."
    return [
        Figure("Revenue by year", revenue, _lines(run, rows["revenue"], "Revenue")),
        Figure("Deadweight loss by year", loss, _lines(run, rows["deadweight_loss"], "Loss")),
    ]


def incidence(run: Run, title: str, caption: str) -> Figure | None:
    """Bars of the burdens of the parties with most at stake."""
    shown, baseline = shown_scenarios(run), run.summary["baseline"]
    names = [name for name in shown if name not in (baseline, "untaxed")]
    if not names or baseline not in shown:
        return None
    table = run.tables["incidence"]
    burden = np.array([table.loc[table["scenario"] == name, "burden"] for name in names])
    kept = np.sort(np.argsort(-np.abs(burden).max(axis=0))[:_MOST_PARTIES])
    labels = [party(table["party"].iloc[at], table["name"].iloc[at]) for at in kept]

    axes, height = chart("Burden, in present value", ""), 0.8 / len(names)
    axes.set_position((0.27, 0.12, 0.69, 0.77))
    bars = [
        axes.barh(
            np.arange(len(kept)) - 0.4 + (at + 0.5) * height,
            burden[at, kept],
            height,
            color=COLOURS[shown.index(name)],
        )
        for at, name in enumerate(names)
    ]
    wrapped = [textwrap.fill(label, 18, max_lines=2, placeholder="…") for label in labels]
    axes.yaxis.set_major_locator(FixedLocator(range(len(kept))))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda at, _: _literal(wrapped[round(at)])))
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x", color=charts.FAINT)
    axes.axvline(0, color=charts.GREY, lw=0.8)
    legend(axes, bars, names)
    if len(kept) < burden.shape[1]:
        caption += f" These are the {len(kept)} parties with most at stake."
    return Figure(title, caption, charts.image(axes))


def efficiency(run: Run) -> Figure | None:
    """Each scenario's loss against its revenue."""
    shown, scenarios = shown_scenarios(run), run.summary["scenarios"]
    if "untaxed" not in shown or len(shown) < 2:
        return None
    axes = chart("Revenue, in present value", "Deadweight loss, in present value")
    dots = [
        axes.scatter(scenarios[name]["revenue"], scenarios[name]["deadweight_loss"], 70, colour)
        for name, colour in zip(shown, COLOURS, strict=False)
    ]
    legend(axes, dots, shown)
    caption = "Lower and further right is better: more revenue for less waste."
    return Figure("Loss against revenue", caption, charts.image(axes))


def party(kind: str, name: str) -> str:
    """A household group or an asset's owners, in words."""
    return f"{kind.capitalize()}: {name}"


def _early(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    last = max(_LEAST_YEARS, run.summary["years_of_change"] + _LEAST_YEARS // 2)
    return table[table["scenario"].isin(shown_scenarios(run)) & (table["year"] <= last)]


def _lines(run: Run, series: pd.Series, label: str) -> str:
    axes, names = chart("Year", label), shown_scenarios(run)
    lines = [
        axes.plot(series.loc[name], color=colour, ls=dashes, lw=1.8)[0]
        for name, colour, dashes in zip(names, COLOURS, _DASHES, strict=False)
    ]
    lines[0].set_zorder(3)  # A neutral tax's path would hide the untaxed one.
    # Left alone, the axis would magnify the rounding error in a path that does not move.
    low, high = axes.get_ylim()
    margin = max(2e-3 * max(abs(low), abs(high)) - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)
    axes.margins(x=0)
    legend(axes, lines, names)
    return charts.image(axes)


def chart(x_label: str, y_label: str) -> Axes:
    axes = charts.chart(x_label, y_label)
    axes.set_position((0.15, 0.12, 0.81, 0.77))  # Room for a legend of two rows.
    charts.label_ticks(axes.yaxis, lambda value: formats.tick(round(value, 9)))
    return axes


def legend(axes: Axes, handles: list, names: list[str]) -> None:
    labels = [_literal(name if len(name) <= 18 else f"{name[:17]}…") for name in names]
    columns = 4 if len(labels) == 4 and sum(map(len, labels)) < 44 else 3
    style = {"fontsize": charts.FONT_SIZE - 1, "handletextpad": 0.4, "columnspacing": 1}
    place = {"loc": "lower right", "bbox_to_anchor": (1.03, 1), "ncols": columns}
    axes.legend(handles, labels, frameon=False, **place, **style)


def _literal(text: str) -> str:
    """Matplotlib would read text between dollar signs as a formula."""
    return text.replace("$", r"\$")
