"""The report of `jaxland optimal-tax`."""

from functools import partial

import pandas as pd

from jaxland.report.common import charts, formats
from jaxland.report.common.blocks import Column, Figure, KeyFigure, Page, Paragraph, Section, Table
from jaxland.report.tax import tables
from jaxland.report.tax.charts import COLOURS, chart, legend, shown_scenarios
from jaxland.report.tax.page import diagnostics, incidence, paths, welfare
from jaxland.runs.run import Run

_MOST_LINES, _LEAST_YEARS = 6, 40
_BOUNDS = {
    "": "",
    "lower": "lowest allowed",
    "upper": "highest allowed",
    "change": "fastest change",
}
_percent = partial(formats.percent, places=3)


def page(run: Run) -> Page:
    """The rates, what they save, who pays, and then the evidence that they are the best."""
    sections = [_rates(run), _frontier(run)]
    if "optimal" in shown_scenarios(run):
        sections += [welfare(run), incidence(run), paths(run)]
    sections += [_evidence(run), diagnostics(run)]
    return Page(
        "The optimal tax", run.summary["headline"], run.converged, _key_figures(run), sections
    )


def _is_myopic(run: Run) -> bool:
    return run.options["budget"] == "yearly"


def _key_figures(run: Run) -> list[KeyFigure]:
    summary, money = run.summary, formats.large_money
    loss = summary["deadweight_loss"]
    figures = [
        KeyFigure("Revenue", money(summary["revenue"]), "in present value"),
        KeyFigure(
            "Deadweight loss",
            money(loss and round(loss / summary["revenue"], 8) * summary["revenue"]),
            "in present value",
        ),
        KeyFigure(
            "Cost of one more unit",
            formats.decimal(summary["marginal_cost"]),
            "in the long run" if _is_myopic(run) else "to households and owners",
        ),
    ]
    if summary["conventional_rate"] is not None:
        loss = summary["scenarios"]["conventional"]["deadweight_loss"]
        detail = f"at one rate of {_percent(summary['conventional_rate'])}"
        figures.insert(2, KeyFigure("A conventional tax's loss", money(loss), detail))
    return figures


def _rates(run: Run) -> Section:
    rates, blocks = run.tables["rates"], []
    last = rates[rates["year"] == rates["year"].max()]
    for instrument, rows in rates.groupby("instrument", sort=False):
        is_amount = str(instrument).endswith("_amount")
        title = f"Tax on {str(instrument).removesuffix('_amount')}"
        if len(last) < len(rates):
            blocks.append(_over_time(run, rows, title, is_amount))
        settled = last[last["instrument"] == instrument]
        columns = [
            Column("asset", "Asset"),
            Column("rate", *(("Amount", formats.decimal) if is_amount else ("Rate", _percent))),
            Column("bound", "Limit reached"),
        ]
        caption = "The same in every year." if len(last) == len(rates) else "In the long run."
        shown = settled.assign(bound=settled["bound"].fillna("").map(_BOUNDS))
        blocks.append(Table.of(title, shown, columns, caption, "rates.csv"))
    return Section("The rates", blocks)


def _over_time(run: Run, rows: pd.DataFrame, title: str, is_amount: bool) -> Figure:
    early = rows[rows["year"] <= max(_LEAST_YEARS, run.summary["years_of_change"])]
    names = early["asset"].unique().tolist()
    axes = chart("Year", "Amount" if is_amount else "Rate, %")
    lines = []
    for name, colour in zip(names, (*COLOURS[1:], charts.INK), strict=False):
        own = early[early["asset"] == name]
        height = own["rate"] * (1 if is_amount else 100)
        lines += axes.step(own["year"], height, where="post", color=colour, lw=1.8)
    legend(axes, lines, names[:_MOST_LINES])
    caption = "The last year's rates hold for ever."
    if len(names) > _MOST_LINES:
        caption += f" These are the first {_MOST_LINES} assets; rates.csv has all."
    return Figure(f"{title} over time", caption, charts.image(axes))


def _frontier(run: Run) -> Section:
    frontier, scenarios = run.tables["frontier"], run.summary["scenarios"]
    axes = chart("Revenue, in present value", "Deadweight loss, in present value")
    names = ["myopic planner" if _is_myopic(run) else "best taxes"]
    marks: list = axes.plot(
        frontier["revenue"], frontier["deadweight_loss"], ".-", color=charts.GREY
    )
    for name, colour in zip(shown_scenarios(run), COLOURS, strict=False):
        if name != "untaxed":
            marks.append(
                axes.scatter(
                    scenarios[name]["revenue"],
                    scenarios[name]["deadweight_loss"],
                    70,
                    colour,
                    zorder=3,
                )
            )
            names.append(name)
    charts.label_ticks(axes.xaxis, formats.tick)
    legend(axes, marks, names)
    caption = "The same planner's loss at other targets. Those out of reach are left out."
    if _is_myopic(run):
        caption += " The cost of one more unit is the long run's, and is not this curve's slope."
    columns = [
        Column("revenue", "Revenue", formats.money),
        Column("deadweight_loss", "Deadweight loss", tables.amount(run)),
        Column("marginal_cost", "Cost of one more unit", formats.decimal),
    ]
    figure = Figure("Loss against revenue", caption, charts.image(axes))
    return Section("The frontier", [figure, Table.of("Other targets", frontier, columns)])


def _evidence(run: Run) -> Section:
    summary, residual = run.summary, run.summary["residual"]
    text = f"The search took {summary['steps']} steps."
    if residual is not None:
        text += f" No first-order condition is off by more than {residual:.0e}, in scaled units."
    binding = sum(summary["binding"].values())
    text += f" Rates at a limit: {binding:,} of {len(run.tables['rates']):,}."
    if summary["starts_agree"]:
        text += f" Each of {run.options['starts']} starts led to the same rates."
    if summary["unique"] and run.converged:
        text += " Any small change that keeps the revenue lowers the planner's objective."
    if summary["most_revenue"] is not None:
        text += f" The bounds allow a revenue of at most {formats.money(summary['most_revenue'])}."
    if _is_myopic(run):
        text += (
            " This planner raises the same amount every year and weighs only the long run's"
            " losses, so other rates may lose less. --budget present-value searches for them."
        )
    return Section("Is this the best?", [Paragraph(text)])
