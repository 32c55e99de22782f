"""The report of `jaxland shift`: what it says, and in what order."""

import pandas as pd

from jaxland.report.common import record
from jaxland.report.common.blocks import Column, KeyFigure, Notes, Page, Paragraph, Section, Table
from jaxland.report.common.formats import count, large_money, money, percent
from jaxland.report.shift import charts, market, tables
from jaxland.report.shift.formats import cents, end_columns, interval, rate
from jaxland.runs.run import Run

_RELIEF = {
    "exemption": ("an exemption of {} in value", money),
    "abated_share": ("an abatement of {} of each building", percent),
    "credit": ("a credit of {}", money),
    "max_bill": ("a cap of {} on a bill", money),
    "max_share": ("a cap of {} of total value", rate),
    "max_increase": ("a cap of {} on a bill's increase", percent),
}


def page(run: Run) -> Page:
    """The rates, who pays, what the market does, and then what was done to the data."""
    closing = [Notes(run.summary["notes"]), record.excluded_rows(run), record.provenance(run)]
    sections = [
        _bills(run),
        Section("The levies", [tables.levies(run)]),
        _winners(run),
        Section("The phase-in", [_years(run)] if len(run.tables["years"]) > 1 else []),
        *(market.sections(run) if "market" in run.summary else []),
        Section("The tax base", [_footing(run), _base(run), _treatments(run)]),
        Section("Data and settings", closing),
    ]
    title = "A split-rate tax" if run.summary["building_rate"] else "A land value tax"
    return Page(title, run.summary["headline"], run.converged, _key_figures(run), sections)


def _key_figures(run: Run) -> list[KeyFigure]:
    summary = run.summary
    today, parcels = f"today: {rate(summary['current_rate'])}", count(summary["rows"]["used"])
    figures = [
        ("Rate on land", "land_rate", rate, today),
        ("Rate on buildings", "building_rate", rate, today),
        ("Parcels that pay more", "parcels_paying_more", count, f"of {parcels} taxable"),
        ("Yearly revenue", "revenue", large_money, "the same before and after"),
    ]
    shown = [
        KeyFigure(label, show(summary[key]), interval(summary, key, show, run) or detail)
        for label, key, show, detail in figures
    ]
    # A count at the mean values need not lie within the range of the counts over the draws.
    shown[2] = shown[2]._replace(detail=figures[2][3])
    return shown


def _bills(run: Run) -> Section:
    summary = run.summary
    text = f"Today's rate is {rate(summary['current_rate'])} on land and buildings alike."
    if "levies" in summary:
        text = (
            f"Today's levies come to {rate(summary['current_rate'])} on average, on land and "
            "buildings alike. Single rates in this report are such averages, weighted by value."
        )
    options = {"abated_share": run.options.get("abatement")} | run.options  # Its name in old runs.
    given = [
        words.format(show(options[name]))
        for name, (words, show) in _RELIEF.items()
        if options[name] or (name.startswith("max") and options[name] == 0)
    ]
    if given:
        text += f" The new rates pay for {', '.join(given)}."
    text += " These bills hold values as they are today. Each parcel's is in parcels.csv."
    if "draws" in summary:
        text += (
            " Land values are uncertain, so the reform was also worked out in each of "
            f"{count(summary['draws'])} joint draws of them. In an average draw "
            f"{count(summary['parcels_paying_more_mean'])} parcels pay more. "
            f"{count(summary['parcels_in_doubt'])} could go either way, with a chance of paying "
            "more between 10% and 90%."
        )
    figures = [charts.change_map(run), charts.chance_map(run)]
    figures += [charts.changes(run), charts.by_value(run)]
    return Section("Who pays", [Paragraph(text), *figures])


def _winners(run: Run) -> Section:
    asked = tables.asked_groups(run)
    blocks = [charts.by_group(run, by) for by in asked]
    blocks += [tables.groups(run, by) for by in (*asked, *tables.USUAL_GROUPS)]
    return Section("Winners and losers", [tables.comparison(run), *blocks])


def _years(run: Run) -> Table:
    years, columns = run.tables["years"], [Column("year", "Year", count)]
    for name, header in ("land_rate", "Rate on land"), ("building_rate", "Rate on buildings"):
        columns += [Column(name, header, rate), *end_columns(years, name, rate)]
    caption = (
        "Each bill moves from today's to its last in equal steps, and relief arrives with them."
    )
    return Table.of("Year by year", years, [*columns, Column("revenue", "Revenue", cents)], caption)


def _footing(run: Run) -> Paragraph:
    if not (footing := run.summary.get("footing")):
        return Paragraph(
            "Land values are the roll's own. A building's value is the rest of the total."
        )
    text = f"The run valued the land of {count(footing['parcels_valued'])} taxable parcels, at "
    text += f"market prices. {' '.join(footing['notes'])}"
    if not footing["totals_used"]:
        capped = count(footing["parcels_capped_per_draw"])
        text += f" The cap at the total affects {capped} parcels in an average draw."
    return Paragraph(f"{text} Single figures are for each parcel's mean land value over the draws.")


def _base(run: Run) -> Table:
    summary, rows = run.summary, run.summary["rows"]
    facts = {
        "Rows in the roll": count(rows["read"]),
        "Exempt": count(rows["exempt"]),
        "Left out for another reason, as listed below": count(rows["excluded"] - rows["exempt"]),
        "Taxable": count(rows["used"]),
        "Their total value": count(summary["total_value"]),
        "Their land, where known": count(summary["land_value"]),
        "Revenue before": cents(summary["revenue"]),
        "Revenue after": cents(summary["revenue_after"]),
    }
    frame = pd.DataFrame(facts.items(), columns=["item", "value"])
    return Table.of("The roll", frame, [Column("item", "Item"), Column("value", "Amount", str)])


def _treatments(run: Run) -> Table | None:
    found = pd.DataFrame(run.summary["treatments"].values()).query("parcels > 0")
    columns = [Column("found", "Parcels with"), Column("parcels", "Number", count)]
    columns.append(Column("done", "What was done"))
    caption = "All of them stay in the tax base. Each has a note in parcels.csv."
    return Table.of("Irregular parcels", found, columns, caption) if len(found) else None
