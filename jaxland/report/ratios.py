"""The report of `jaxland ratios`, and the ratio study inside the models' reports."""

from typing import Any

import numpy as np
import pandas as pd

from jaxland.assessment.ratios import FEWEST_SALES
from jaxland.report.common import charts, formats, record
from jaxland.report.common.blocks import (
    Column,
    Figure,
    KeyFigure,
    Notes,
    Page,
    Paragraph,
    Section,
    Table,
)
from jaxland.runs.run import Run

_STATISTICS = {
    "median": ("Median ratio", "The level of assessment"),
    "cod": ("COD", "The mean distance from the median ratio, in percent"),
    "prd": ("PRD", "Above 1, cheap properties are assessed more heavily"),
    "prb": ("PRB", "The relative change in the ratio when value doubles"),
    "mki": ("MKI", "Below 1, cheap properties are assessed more heavily"),
}
_MOST_NEIGHBORHOODS = 30
_BY_DECILE = (
    "Sorting by price tilts this line downward even when assessments are unbiased, since a sale "
    "that happens to be cheap has a high ratio. PRB is less affected."
)


def page(run: Run) -> Page:
    """The verdict, then price deciles and neighborhoods, then the record."""
    summary, groups = run.summary, run.tables["groups"]
    deciles, areas = (groups[groups["by"] == by] for by in ("price_decile", "neighborhood"))
    areas = areas.sort_values("sales", ascending=False, kind="stable")
    key_figures = [
        KeyFigure(label, _number(name, summary[name]), _verdict(summary, name))
        for name, (label, _) in _STATISTICS.items()
    ]
    by_price = [_level_by_price(summary, deciles), _spread_by_price(summary, deciles)]
    closing = [Notes(summary["notes"]), record.excluded_rows(run), record.provenance(run)]
    sections = [
        Section("Against the standard", [*by_price, _overall(summary)]),
        Section("By price", [_groups("Decile", deciles, ["median", "cod"])]),
        Section("By neighborhood", _neighborhoods(summary, areas) if len(areas) else []),
        Section("Data and settings", closing),
    ]
    return Page("Ratio study", summary["headline"], run.converged, key_figures, sections)


def ratio_section(study: dict[str, Any] | None, estimates: str) -> Section:
    """What `jobs.equity.ratio_summary` found, if anything. `estimates` begins a sentence."""
    if not study:
        return Section("Ratio study", [])
    deciles = pd.DataFrame(study["deciles"]).fillna(np.nan).infer_objects()
    text = (
        f"{estimates} are judged here as an assessor's values would be: by their ratios to "
        f"{formats.count(study['sales'])} sale prices."
    )
    figures = _level_by_price(study, deciles), _spread_by_price(study, deciles)
    return Section("Ratio study", [Paragraph(text), *figures, _overall(study)])


def _number(name: str, value: Any) -> str:
    if pd.isna(value):
        return formats.MISSING
    return format(value, "z,.1f" if name == "cod" else "z,.3f").replace("-", "\N{MINUS SIGN}")


def _verdict(study: dict[str, Any], name: str) -> str:
    if name == "prb" and study.get("prb_unacceptable"):
        return "unacceptable"
    if name == "cod" and study.get("cod_suggests_chasing"):
        return "so low as to suggest sales chasing"
    words = {"meets": "in range", "unclear": "out of range, but not clearly"}
    return (words | {"misses": "out of range"}).get(study[f"{name}_verdict"], "")


def _overall(study: dict[str, Any]) -> Table:
    rows = [
        {
            "name": label,
            "meaning": meaning,
            "value": _number(name, study[name]),
            "interval": " to ".join(
                _number(name, study[f"{name}_{end}"]) for end in ("lower", "upper")
            ),
            "range": " to ".join(formats.tick(end) for end in study["ranges"][name]),
            "verdict": _verdict(study, name),
        }
        for name, (label, meaning) in _STATISTICS.items()
    ]
    columns = [
        Column("name", "Statistic"),
        Column("meaning", "Meaning"),
        Column("value", "Value", str),
    ]
    if study["resamples"]:
        columns.append(Column("interval", f"{formats.percent(study['level'])} interval", str))
    columns += [Column("range", "Accepted", str), Column("verdict", "Verdict")]
    caption = (
        f"The ranges are the IAAO's for {study['kind']} property; that of MKI is customary. A "
        "value is out of range but not clearly if its bootstrap interval reaches the range."
    )
    return Table.of("All sales", pd.DataFrame(rows), columns, caption)


def _groups(header: str, groups: pd.DataFrame, names: list[str]) -> Table:
    shown = groups.copy()
    for name in names:
        marks = np.where(groups[f"{name}_verdict"] == "misses", "* ", "")
        shown[name] = [mark + _number(name, x) for mark, x in zip(marks, groups[name], strict=True)]
    columns = [Column("group", header), Column("sales", "Sales", formats.count)]
    columns.append(Column("median_price", "Median price", formats.money))
    columns += [Column(name, _STATISTICS[name][0], str) for name in names]
    caption = (
        f"A star marks a figure that is clearly out of range. Under {FEWEST_SALES} sales, none is "
        "judged. The intervals are in groups.csv."
    )
    return Table.of(f"{header}s", shown, columns, caption, "groups.csv")


def _level_by_price(study: dict[str, Any], deciles: pd.DataFrame) -> Figure:
    image = _by_price(study, deciles, "median", "Median ratio of value to price")
    return Figure("Level by price", f"The band is the accepted range. {_BY_DECILE}", image)


def _spread_by_price(study: dict[str, Any], deciles: pd.DataFrame) -> Figure:
    caption = "Lower is more uniform."
    if study["resamples"]:
        caption += f" Bars are {formats.percent(study['level'])} bootstrap intervals."
    return Figure("Uniformity by price", caption, _by_price(study, deciles, "cod", "COD, %"))


def _by_price(study: dict[str, Any], deciles: pd.DataFrame, name: str, label: str) -> str:
    axes, at = charts.chart("Decile of price, cheapest first", label), deciles["group"].astype(int)
    axes.axhspan(*study["ranges"][name], color=charts.GREEN, alpha=0.12, lw=0)
    axes.vlines(at, deciles[f"{name}_lower"], deciles[f"{name}_upper"], color=charts.BLUE)
    axes.plot(at, deciles[name], "o-", color=charts.BLUE, ms=4, lw=1)
    axes.set_xticks(range(1, 11))
    return charts.image(axes)


def _neighborhoods(study: dict[str, Any], areas: pd.DataFrame) -> list[Figure | Table]:
    shown = areas.head(_MOST_NEIGHBORHOODS).sort_values("median")
    figures = []
    for name, title in ("median", "Level"), ("cod", "Uniformity"):
        axes, at = charts.chart(_STATISTICS[name][0], ""), np.arange(len(shown))
        axes.set_position((0.24, 0.12, 0.73, 0.85))
        axes.axvspan(*study["ranges"][name], color=charts.GREEN, alpha=0.12, lw=0)
        axes.hlines(at, shown[f"{name}_lower"], shown[f"{name}_upper"], color=charts.BLUE)
        axes.plot(shown[name], at, "o", color=charts.BLUE, ms=4)
        axes.set_yticks(at, shown["group"].str.slice(0, 18), parse_math=False, fontsize=7)
        caption = f"The {len(shown)} neighborhoods with the most sales, in order of their level."
        figures.append(Figure(f"{title} by neighborhood", caption, charts.image(axes)))
    return [*figures, _groups("Neighborhood", areas, list(_STATISTICS))]
