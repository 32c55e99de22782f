"""The report of `jaxland tax`: what it says, and in what order."""

from jaxland.report.common import record
from jaxland.report.common.blocks import Block, KeyFigure, Notes, Page, Paragraph, Section
from jaxland.report.common.formats import count, large_money, percent
from jaxland.report.tax import charts, tables
from jaxland.runs.run import Run

_MOST_KEY_FIGURES = 4


def page(run: Run) -> Page:
    """The answer, then welfare, incidence and paths, then diagnostics."""
    solved = [welfare(run), incidence(run), paths(run)] if charts.shown_scenarios(run) else []
    return Page(
        title="Taxes compared",
        headline=run.summary["headline"],
        converged=run.converged,
        key_figures=_key_figures(run),
        sections=[*solved, diagnostics(run)],
    )


def welfare(run: Run) -> Section:
    """What each scenario raises and wastes."""
    text = (
        "Deadweight loss is what households and owners lose beyond the revenue raised, compared "
        "with no tax at all. It arises when a tax changes what is built, kept or let. Amounts are "
        "in the money of the market file, and present values are discounted at "
        f"{percent(run.summary['interest_rate'], 2)} a year."
    )
    scenarios, shown = run.summary["scenarios"].values(), len(charts.shown_scenarios(run))
    if shown < sum(each["converged"] for each in scenarios):
        text += f" Charts show the first {shown} scenarios solved; the CSV files have all."
    blocks = [Paragraph(text), *charts.yearly_accounts(run), tables.scenarios(run)]
    return Section("Revenue and loss", blocks)


def incidence(run: Run) -> Section:
    """Who gains and who loses."""
    if (table := tables.incidence(run)) is None:
        return Section("Who pays", [])
    text = (
        f"A burden is a loss compared with the scenario {run.summary['baseline']!r}; a negative "
        "one is a gain. Households bear a tax through rents. Those who own an asset in year 0 "
        "bear it through the fall in its value, and later buyers bear none. A household that owns "
        "its home is in both groups. What the revenue buys is not counted."
    )
    caption = "Together, the burdens equal the added revenue plus the added deadweight loss."
    figures = [charts.incidence(run, "Who bears each tax", caption), charts.efficiency(run)]
    return Section("Who pays", [Paragraph(text), *figures, table])


def paths(run: Run) -> Section:
    """How the market moves, and where it ends."""
    text = (
        "Each scenario is announced at the start of year 0, and from then on everyone foresees its "
        "effects. Values jump at once, while stocks and rents move as buildings are built and "
        "demolished. The charts take all building types together; paths.csv has each."
    )
    return Section("Paths", [Paragraph(text), *charts.market_paths(run), tables.long_run(run)])


def diagnostics(run: Run) -> Section:
    """What failed, and how much the horizon still matters."""
    horizon = run.summary["horizon"]
    text = f"The paths were solved for {count(horizon['years'])} years"
    if run.options.get("years"):
        text += ", as asked, and no longer horizon was tried."
    elif horizon["change"] is None:
        text += ", and a shorter horizon failed."
    else:
        text += (
            ". The last lengthening moved revenue, loss and the first ten years by at most "
            f"{horizon['change']:.0e} of their size."
        )
    if horizon["gap"] is not None:
        text += (
            f" At the horizon, a share of at most {horizon['gap']:.0e} of the land is not yet in "
            "its final use. From there on the market is taken to be stationary."
        )
    blocks: list[Block | None] = [Notes(run.summary["notes"]) if run.summary["notes"] else None]
    return Section("Diagnostics", [*blocks, Paragraph(text), record.provenance(run)])


def _key_figures(run: Run) -> list[KeyFigure]:
    figures = [
        KeyFigure(
            f"Loss over revenue: {name}",
            percent(each["deadweight_loss"] / each["revenue"], 2),
            f"of {large_money(each['revenue'])} raised",
        )
        for name, each in run.summary["scenarios"].items()
        if each["deadweight_loss"] is not None and each["revenue"] > 0
    ]
    return figures[:_MOST_KEY_FIGURES]
