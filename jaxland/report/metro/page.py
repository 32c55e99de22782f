"""The report of `jaxland metro`."""

from functools import partial

import pandas as pd

from jaxland.report.common import formats, record
from jaxland.report.common.blocks import Column, KeyFigure, Notes, Page, Paragraph, Section, Table
from jaxland.report.metro import charts
from jaxland.runs.run import OWN_SERIES, Run

_FIGURES = {
    "central_value": "Central value",
    "ratio": "Centre over ten miles out",
    "average_value": "Average value",
    "total_value": "Total value",
}
_TOTAL = [
    Column("total_value", "Total value", formats.large_money),
    Column("total_value_lower", "Lower", formats.large_money),
    Column("total_value_upper", "Upper", formats.large_money),
    Column("extrapolated_share", "Extrapolated", formats.percent),
]
_tenths = partial(formats.percent, places=1)


def page(run: Run) -> Page:
    """The nation's total, the cities ranked, their gradients and sizes, and then the record."""
    summary, area = run.summary, formats.UNITS[run.summary["units"]].area
    latest = summary["nation"][-1]
    key_figures = [
        KeyFigure("Average value", formats.money(latest["average_value"]), f"per {area}"),
        KeyFigure(
            "Extrapolated", _tenths(latest["extrapolated_share"]), "of the total, beyond any sale"
        ),
        KeyFigure("Cities", formats.count(summary["cities"])),
        KeyFigure("Sales", formats.count(summary["rows"]["used"])),
    ]
    pictures = [charts.ranked(run), charts.index(run)]
    closing = [
        Notes(summary["notes"]),
        _fit(run),
        record.excluded_rows(run),
        record.provenance(run),
    ]
    sections = [
        Section("What the land is worth", [*pictures, _rankings(run, area), *_totals(run, area)]),
        Section("How much it moves", _movement(run)),
        Section("Gradients", charts.gradients(run)),
        Section("Value and city size", _size(run, area)),
        Section("Which model predicts best", _cross_validation(run)),
        Section("Coefficients", [_coefficients(run)]),
        Section("Diagnostics", closing),
    ]
    return Page(
        "Land values across cities", summary["headline"], run.converged, key_figures, sections
    )


def _rankings(run: Run, area: str) -> Table:
    columns = [
        Column("rank", "Rank", formats.count),
        Column("city", "City"),
        Column("sales", "Sales", formats.count),
        Column("naive_value", "Naive", formats.money),
        Column("central_value", "Central", formats.money),
        Column("average_value", "Average", formats.money),
        Column("ratio", "Ratio", formats.money),
        *_TOTAL,
    ]
    rankings = run.tables["rankings"]
    years = ", averaged over the years" if len(run.summary["nation"]) > 1 else ""
    metric = " (16 km)" if run.summary["units"] == "metric" else ""
    caption = (
        f"Per {area}{years}. Naive is the mean price of the sales. A tract is extrapolated if it "
        f"lies beyond its city's farthest sale. The ratio is of the centre to ten miles{metric} out"
    )
    if beyond := rankings["ratio_extrapolated"].sum():
        caption += f", which is extrapolated in {beyond:,} of the {len(rankings):,} cities"
    return Table.of("Cities by average value", rankings, columns, f"{caption}.", "rankings.csv")


def _totals(run: Run, area: str) -> list[Table]:
    totals = run.tables["totals"]
    nation, groups = totals[totals["level"] == "nation"], totals[totals["level"] == "group"]
    average = Column("average_value", f"Per {area}", formats.money)
    columns = [Column("year", "Year"), average, *_TOTAL, Column("index", "Index", formats.money)]
    shown = nation.astype({"year": "str"})
    tables = [Table.of("All cities", shown, [c for c in columns if c.name in nation])]
    if len(groups):
        latest = groups.groupby("group").tail(1).sort_values("total_value", ascending=False)
        columns = [Column("group", "Group"), Column("cities", "Cities", formats.count), average]
        columns += [*_TOTAL, Column("share_of_nation", "Share of all", _tenths)]
        tables.append(
            Table.of("Groups of cities", latest, columns, "In the last year.", "totals.csv")
        )
    return tables


def _movement(run: Run) -> list[Table]:
    series, volatility = (
        run.tables[n].query("level == 'nation'") for n in ("series", "volatility")
    )
    tables, name = [], Column("series", "Series")
    if (volatility["years"] > 1).any():
        columns = [name, Column("years", "Years", formats.count)]
        columns.append(Column("coefficient_of_variation", "Deviation over mean", _tenths))
        columns.append(Column("peak_to_trough", "Fall from peak to trough", _tenths))
        shown = volatility.replace({"series": {OWN_SERIES: "urban land"}})
        tables.append(Table.of("National volatility", shown, columns))
    if len(theirs := series[series["series"] != OWN_SERIES].astype({"year": "str"})):
        columns = [name, Column("year", "Year"), Column("value", "Value", formats.large_money)]
        columns.append(Column("index", "Index", formats.money))
        columns.append(Column("ratio", "Urban land over this", formats.money))
        tables.append(Table.of("Your series", theirs, columns, file="series.csv"))
    if by_city := run.summary["series_across_cities"]:
        columns = [
            name,
            Column("cities", "Cities", formats.count),
            Column("correlation_with_total", "Correlation with our total", formats.decimal),
            Column("correlation_with_average", "With our average", formats.decimal),
            Column("coefficient_of_variation", "Deviation over mean", _tenths),
            Column("our_coefficient_of_variation", "Ours", _tenths),
        ]
        frame = pd.DataFrame(by_city.values()).assign(series=list(by_city))
        tables.append(Table.of("Your series, city by city", frame, columns))
    return tables


def _size(run: Run, area: str) -> list:
    labels = {"ratio": "Ratio", "total_value": "Value"}
    figures = [
        charts.against_size(run, name, title, labels.get(name, f"Value per {area}"))
        for name, title in _FIGURES.items()
    ]
    lines = run.tables["size_regressions"].query("estimator == 'shrunken'")
    columns = [Column("figure", "Figure"), Column("cities", "Cities", formats.count)]
    columns.append(Column("elasticity", "Elasticity", formats.decimal))
    columns.append(Column("standard_error", "Standard error", formats.decimal))
    columns.append(Column("r_squared", "R²", formats.decimal))
    caption = "Least squares in logarithms, taking the shrunken estimates as data."
    shown = lines.replace({"figure": _FIGURES})
    return [*figures, Table.of("Regressions on urban area", shown, columns, caption)]


def _cross_validation(run: Run) -> list:
    if "cross_validation" not in run.tables:
        return []
    table, cities = run.tables["cross_validation"], run.tables["cross_validation_by_city"]["city"]
    text = (
        f"Each of {cities.nunique():,} cities kept a few sales from each year, and the rest were "
        f"predicted from those and from all other cities: {table['fits'].sum():,} fits. Errors are "
        "in log price, predicted less actual."
    )
    columns = [
        Column("estimator", "Estimator"),
        Column("distance_degree", "Degree in distance", formats.count),
        Column("lot_size_degree", "Degree in lot size", formats.count),
        Column("mse", "Mean squared error", formats.decimal),
        Column("bias", "Bias", "{:z.3f}".format),
        Column("variance", "Variance", formats.decimal),
    ]
    panels = table.groupby("kept_per_year")
    return [
        Paragraph(text),
        *(Table.of(f"Keeping {n} sales a year", p, columns) for n, p in panels),
    ]


def _coefficients(run: Run) -> Table:
    columns = [Column("term", "Term"), Column("mean", "Effect on log price", formats.decimal)]
    columns.append(Column("sd", "Standard error", formats.decimal))
    caption = (
        "D is the logarithm of one plus the distance. gradients.csv has each city's own terms."
    )
    return Table.of(
        "The meta-city and the covariates", run.tables["coefficients"], columns, caption
    )


def _fit(run: Run) -> Paragraph:
    sigma = formats.decimal(run.summary["parameters"]["sigma_error"]["mean"])
    failed = [f"{n:,} for {kind}" for kind, n in run.summary["unconverged_fits"].items() if n]
    state = f"Fits that stopped short: {', '.join(failed)}." if failed else "Every fit converged."
    return Paragraph(f"A sale's log price scatters by {sigma} about the model. {state}")
