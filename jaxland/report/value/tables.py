"""The tables of the `value` report."""

import pandas as pd

from jaxland.report.common import formats
from jaxland.report.common.blocks import Column, Table
from jaxland.report.common.formats import count, decimal, money, percent
from jaxland.report.value.shares import is_land_plus_building
from jaxland.runs.run import Run

_MEANINGS = {
    "phi": "Response of improved prices to land value",
    "sigma_vacant": "Scatter of single vacant sales",
    "sigma_improved": "Scatter of single improved sales",
    "sigma_teardown": "Scatter of single teardowns",
    "dof_teardown": "Degrees of freedom of that scatter: fewer mean more outliers",
    "teardown_premium": "What a teardown's buyer pays beyond the land value, in logs",
    "site_slope": "How far land follows the value that house prices imply: 1 is fully",
    "dof_vacant": "Degrees of freedom of that scatter: fewer mean more outliers",
    "dof_improved": "Degrees of freedom of that scatter: fewer mean more outliers",
    "sigma_land": "Spread of land values between neighborhoods",
    "range_land": "Distance over which land values stay alike ({distance})",
    "sigma_extra": "Spread of improved prices that is not due to land",
    "range_extra": "Distance over which that part stays alike ({distance})",
}


def areas(run: Run) -> Table:
    """The index by area, dearest first, beside the evidence for it."""
    unit = formats.UNITS[run.summary["units"]].short_area
    columns = [
        Column("neighborhood", "Neighborhood"),
        Column("index", f"Land value per {unit}", money),
        *_interval(run, "index_", money),
        Column("vacant_sales", "Vacant sales", count),
        Column("improved_sales", "Improved sales", count),
        Column("sample_mean", f"Mean vacant price per {unit}", money),
        Column("efficiency_gain", "Uncertainty cut by improved sales", percent),
    ]
    columns = [column for column in columns if column.name in run.tables["areas"]]
    return Table.of(
        "Neighborhoods, from the highest land value down",
        run.tables["areas"].sort_values("index", ascending=False),
        columns,
        "Land value is for one typical lot. The mean vacant price is a plain average of the "
        "sales, whatever their size or date.",
        file="areas.csv",
    )


def parameters(run: Run) -> Table:
    """The model's parameters with their diagnostics."""
    distance = formats.UNITS[run.summary["units"]].distance
    meanings = _MEANINGS
    if is_land_plus_building(run):
        meanings = meanings | {"phi": "Land's share of a typical home's price"}
    frame = pd.DataFrame(
        {"name": name, "meaning": meanings.get(name, "").format(distance=distance), **figures}
        for name, figures in run.summary["parameters"].items()
    )
    columns = [
        Column("name", "Parameter"),
        Column("meaning", "Meaning"),
        Column("mean", "Estimate", decimal),
        Column("sd", "Std. dev.", decimal),
        *_interval(run, "", decimal),
        Column("ess", "Effective draws", count),
        Column("rhat", "R\N{NON-BREAKING HYPHEN}hat", decimal),
    ]
    columns = [column for column in columns if column.name in frame]
    caption = "Scatter and spread are standard deviations of log prices: 0.1 is about 10%."
    return Table.of("Parameters", frame, columns, caption)


def coefficients(run: Run, equation: str) -> Table | None:
    """The terms of the vacant or the improved equation, less the years that would swamp them."""
    frame = run.tables["coefficients"]
    is_year = frame["term"].str.fullmatch(r"change to \d+")
    frame = frame[(frame["equation"] == equation) & ~is_year]
    if frame.empty:
        return None
    columns = [
        Column("term", "Term"),
        Column("mean", "Estimate", decimal),
        Column("sd", "Std. dev.", decimal),
        *_interval(run, "", decimal),
    ]
    caption = "The change in the log price per unit of area when the term rises by one."
    if frame["term"].str.contains("[", regex=False).any():
        caption += " Only the differences between a category's levels mean anything."
    if is_year.any():
        caption += " The year effects are in coefficients.csv."
    title = f"What moves the price of {equation} lots"
    if is_land_plus_building(run):
        title = "What moves the value of land" if equation == "vacant" else title
        caption += " A number's effect may also bend, and only its straight part is shown."
    return Table.of(title, frame, columns, caption, file="coefficients.csv")


def _interval(run: Run, prefix: str, number_format: formats.Format) -> list[Column]:
    level = percent(run.summary["level"])
    return [
        Column(f"{prefix}lower", f"{level} low", number_format),
        Column(f"{prefix}upper", f"{level} high", number_format),
    ]
