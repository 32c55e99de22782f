"""The pictures of who pays after a shift."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxland.report.common import charts, formats
from jaxland.report.common.blocks import Figure
from jaxland.report.common.maps import Scale, point_map
from jaxland.report.shift.formats import signed
from jaxland.runs.run import Run

_MOST_BARS = 12


def change_map(run: Run) -> Figure | None:
    """Each bill after, relative to before."""
    parcels = _billed(run)
    factor = (parcels["bill_after"] / parcels["bill_before"]).clip(lower=0.01)
    caption = "Parcels that pay today, each coloured by how its bill changes."
    if (held := parcels["land_value"].isna()).any():
        factor = factor.mask(held)
        caption += " Those with no land value have no colour."
    words = "The change in each bill", caption, "Change in the bill"
    return _two_sided_map(run, parcels, factor, words, lambda factor: signed(round(factor - 1, 2)))


def chance_map(run: Run) -> Figure | None:
    """The probability of paying more, on a scale of odds."""
    parcels = _billed(run)
    if "probability_pays_more" not in parcels:
        return None
    chance = parcels.loc[parcels["land_value"].notna(), "probability_pays_more"].clip(0.03, 0.97)
    caption = "Where the colour is pale, the sales cannot tell whether a parcel wins or loses."
    words = "The chance of paying more", caption, "Probability"
    odds, places = chance / (1 - chance), parcels.loc[chance.index]
    return _two_sided_map(run, places, odds, words, lambda odds: formats.percent(odds / (1 + odds)))


def changes(run: Run) -> Figure:
    """A histogram of the relative changes."""
    parcels = _billed(run)
    change = parcels["change"] / parcels["bill_before"]
    low, high = float(min(change.quantile(0.005), -0.01)), float(max(change.quantile(0.995), 0.01))
    width = (high - low) / 50
    edges = width * np.arange(np.floor(low / width), np.ceil(high / width) + 1)
    counts, _ = np.histogram(change[change != 0].clip(low, high), edges)
    axes = charts.chart("Change in the bill", "Parcels")
    colours = np.where(edges[:-1] < 0, charts.BLUE, charts.ORANGE)
    axes.bar(edges[:-1], counts, 0.9 * width, align="edge", color=colours)
    charts.label_ticks(axes.xaxis, signed)
    caption = "The most extreme changes are counted in the end bars."
    if unchanged := (change == 0).sum():
        caption += f" Not shown: {formats.count(unchanged)} bills that stay as they are."
    return Figure("How much bills change", caption, charts.image(axes))


def by_value(run: Run) -> Figure:
    """The change in each decile's taxes."""
    deciles = run.tables["groups"].query("by == 'value_decile' and bill_before > 0")
    shares, at = (
        deciles.filter(regex="^change").div(deciles["bill_before"], axis=0),
        deciles["group"].astype(int),
    )
    axes = charts.chart("Decile of total value, lowest first", "Change in the decile's tax")
    axes.bar(at, shares["change"], color=np.where(shares["change"] < 0, charts.BLUE, charts.ORANGE))
    caption = "Low deciles often hold the vacant lots, so this is not a picture of incomes."
    if "change_lower" in shares:
        axes.vlines(at, shares["change_lower"], shares["change_upper"], color=charts.INK, lw=1)
        caption += f" Lines are {formats.percent(run.summary['level'])} intervals."
    axes.set_xticks(range(1, 11))
    charts.label_ticks(axes.yaxis, signed)
    return Figure("The change by value", caption, charts.image(axes))


def by_group(run: Run, by: str) -> Figure | None:
    """The change in each group's taxes, if the groups are few enough to name."""
    groups = run.tables["groups"]
    groups = groups[(groups["by"] == by) & (groups["bill_before"] > 0)]
    if not 1 < len(groups) <= _MOST_BARS:
        return None
    shares, at = (
        groups.filter(regex="^change").div(groups["bill_before"], axis=0),
        range(len(groups)),
    )
    axes = charts.chart("Change in the group's tax", "")
    axes.set_position((0.36, 0.12, 0.6, 0.8))
    axes.barh(
        at, shares["change"], color=np.where(shares["change"] < 0, charts.BLUE, charts.ORANGE)
    )
    caption = "Each bar is for all the bills of a group together."
    if "change_lower" in shares:
        axes.hlines(at, shares["change_lower"], shares["change_upper"], color=charts.INK, lw=1)
        caption += f" Lines are {formats.percent(run.summary['level'])} intervals."
    axes.set_yticks(at, groups["group"].str.slice(0, 22), parse_math=False)
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=5)
    charts.label_ticks(axes.xaxis, signed)
    return Figure(f"The change by {by}", caption, charts.image(axes))


def _billed(run: Run) -> pd.DataFrame:
    return run.tables["parcels"][run.tables["parcels"]["bill_before"] > 0]


def _two_sided_map(
    run: Run,
    places: pd.DataFrame,
    factor: pd.Series,
    words: tuple[str, str, str],
    tick: Callable[[float], str],
) -> Figure | None:
    """Blue below 1 and red above."""
    title, caption, label = words
    scale = Scale(label, "coolwarm", tick, two_sided=True)
    return point_map(title, caption, places, factor, scale, run.summary["units"])
