"""The report of `jaxland calibrate`: the targets beside the equilibrium, and what they imply."""

import pandas as pd

from jaxland.report.common import record
from jaxland.report.common.blocks import Column, KeyFigure, Notes, Page, Paragraph, Section, Table
from jaxland.report.common.formats import MISSING, count, decimal, large_money, money
from jaxland.runs.run import Run


def page(run: Run) -> Page:
    """The fit first, then the parameters that a reader should find believable."""
    summary = run.summary
    return Page(
        title="A calibrated market",
        headline=summary["headline"],
        converged=run.converged,
        key_figures=[
            KeyFigure("Targets", count(len(run.tables["targets"]))),
            KeyFigure("Largest relative error", _error(summary["largest_error"])),
            KeyFigure("Today's taxes raise", large_money(summary["yearly_revenue"]), "each year"),
        ],
        sections=[_targets(run), _implied(run), Section("Settings", [record.provenance(run)])],
    )


def _targets(run: Run) -> Section:
    text = (
        "The market in market.toml was solved afresh under today's taxes. It has enough parameters "
        "to meet every target, so a close fit checks the arithmetic and is no evidence for the "
        "elasticities. To compare taxes, run jaxland tax on that file."
    )
    columns = [
        Column("target", "Target"),
        Column("name", "Of"),
        Column("observed", "Observed", money),
        Column("equilibrium", "Equilibrium", money),
        Column("error", "Relative error", _error),
    ]
    caption = "A rate that was left out is shown as balance determines it."
    table = Table.of("Targets and equilibrium", run.tables["targets"], columns, caption)
    return Section("Targets", [Paragraph(text), table])


def _implied(run: Run) -> Section:
    market, notes = run.model["market"], run.summary["notes"]
    buildings = [
        Column("name", "Type"),
        Column("quality", "Quality", money),
        Column("cost_occupied", "Cost if let", money),
        Column("cost_empty", "Cost if empty", money),
        Column("letting_dispersion", "Letting dispersion", decimal),
        Column("conversion_dispersion", "Conversion dispersion", decimal),
    ]
    conversions = [Column("from", "From"), Column("to", "To"), Column("cost", "Cost", money)]
    caption = (
        "For each unit created, before tax. Owners convert when their own cost is well below this "
        "typical one. The cost of keeping an asset makes its value agree with its income; a "
        "negative one stands for a return that rents do not show, such as expected growth."
    )
    costs = pd.DataFrame(market["conversions"])
    return Section(
        "What the targets imply",
        [
            Notes(notes) if notes else None,
            Table.of("Buildings", pd.DataFrame(market["buildings"]), buildings),
            Table.of("Conversions", costs, conversions, caption, "market.toml"),
        ],
    )


def _error(error: float | None) -> str:
    return MISSING if error is None or pd.isna(error) else f"{abs(error):.0e}"
