"""The report of `jaxland sorting`: what it says, and in what order."""

from jaxland.report.common import record
from jaxland.report.common.blocks import Block, KeyFigure, Notes, Page, Paragraph, Section
from jaxland.report.common.formats import count, money
from jaxland.report.sorting import tables
from jaxland.report.sorting.charts import (
    against_observed,
    amenity_curve,
    by_income,
    partial_to_general,
    shown_policies,
)
from jaxland.report.sorting.maps import baseline_maps, policy_maps
from jaxland.runs.run import Run

_MOST_KEY_FIGURES = 4


def page(run: Run) -> Page:
    """The answer, then gains in total and by place, the baseline, estimates and diagnostics."""
    sections = [gains(run), places(run)] if "policies" in run.tables else []
    sections += [baseline(run)] if run.summary["baseline_fit"] else []
    sections += [estimates(run)] if "estimation" in run.summary else []
    return Page(
        title="Open space policies compared",
        headline=run.summary["headline"],
        converged=run.converged,
        key_figures=_key_figures(run),
        sections=[*sections, diagnostics(run)],
    )


def gains(run: Run) -> Section:
    text = (
        "Protecting land brings parks nearer and leaves less room to build. Households then move "
        "and choose new lot sizes, rents adjust, and so does the open space that private owners "
        "keep. A household's gain is the income that it could give up and be no worse off. "
        "Owners' gains are known only within bounds, since what their land is worth unbuilt is "
        "not observed. Benefits that are the same wherever one lives, such as to wildlife, are "
        "not counted."
    )
    figures = partial_to_general(run), by_income(run)
    totals = tables.totals(run), tables.income_table(run)
    return Section("Who gains", [Paragraph(text), *figures, *totals])


def places(run: Run) -> Section:
    names = list(shown_policies(run)["scenario"])
    text = "A policy reaches zones that it never touches, through the people whom it displaces."
    if len(names) < len(run.tables["policies"]):
        text += f" These are the first {len(names)} policies; the CSV files have all."
    maps = [figure for name in names for figure in policy_maps(run, name)]
    return Section("Where", [Paragraph(text), *maps, tables.sample_zones(run, names)])


def baseline(run: Run) -> Section:
    fit = run.summary["baseline_fit"]
    text = (
        "The baseline is the model's equilibrium with no policy, reached from the observed prices. "
    )
    charts = [amenity_curve(run)]
    if fit.get("observed", True):
        text += (
            f"Its open space is within {100 * fit['median_gap']:.1f} percentage points of the "
            f"observed in half of the {count(run.summary['zones'])} zones, and within "
            f"{100 * fit['largest_gap']:.1f} in all."
        )
        charts.insert(0, against_observed(run))
    else:
        text += "The tables give no open space to check it against."
    return Section("The baseline", [Paragraph(text), *baseline_maps(run), *charts])


def estimates(run: Run) -> Section:
    first = run.summary["estimation"]["first_stage"]
    fit = (
        f"From the quartiles of {count(first['lots'])} lots. The distance from them is "
        f"{money(first['misfit'])} times what sampling error would give."
    )
    if first["anchored"]:
        fit += " The income elasticity and the variance of taste lean on the file's values."
    supply = "Effects on the log odds that a parcel is built on."
    blocks = [
        tables.estimate_table(run, "preferences", "Preferences", fit),
        tables.amenity_models(run),
        tables.estimate_table(run, "supply", "The supply of land", supply),
    ]
    return Section("Estimates", blocks)


def diagnostics(run: Run) -> Section:
    blocks: list[Block | None] = [Notes(run.summary["notes"]) if run.summary["notes"] else None]
    blocks += [tables.solves(run), record.excluded_rows(run), record.provenance(run)]
    return Section("Diagnostics", blocks)


def _key_figures(run: Run) -> list[KeyFigure]:
    figures = [
        KeyFigure(
            f"Yearly gain to a renter: {name}",
            f"{each['cv']:z,.2f}",
            f"{each['benefit_low']:z,.2f} to {each['benefit_high']:z,.2f} with owners and tax",
        )
        for name, each in run.summary["scenarios"].items()
        if "cv" in each
    ]
    return figures[:_MOST_KEY_FIGURES]
