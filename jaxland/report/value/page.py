"""The report of `jaxland value`: what it says, and in what order."""

from jaxland.report.common import formats, record
from jaxland.report.common.blocks import Block, KeyFigure, Notes, Page, Paragraph, Section
from jaxland.report.common.formats import count, decimal, large_money, money, percent
from jaxland.report.common.traces import trace_plots
from jaxland.report.ratios import ratio_section
from jaxland.report.value import charts, checks, maps, parcels, shares, tables
from jaxland.runs.run import Run


def page(run: Run) -> Page:
    """The answer, then maps and tables, then the evidence, then diagnostics."""
    year = run.summary["value_year"]
    return Page(
        title=f"Land values in {year}" if year else "Land values",
        headline=run.summary["headline"],
        converged=run.converged,
        key_figures=_key_figures(run),
        sections=[
            _values(run),
            shares.section(run),
            checks.section(run),
            *(_of_parcel_model(run) if run.summary.get("model") == "parcels" else _of_areas(run)),
            ratio_section(run.summary.get("ratio_study"), "The held-out values of vacant lots"),
            Section(
                "Data and settings", [_rows(run), record.excluded_rows(run), record.provenance(run)]
            ),
        ],
        failed_checks=checks.failures(run),
    )


def _of_areas(run: Run) -> list[Section]:
    return [_evidence(run), _patterns(run), _model(run), _diagnostics(run)]


def _of_parcel_model(run: Run) -> list[Section]:
    tests = [_cross_validation(run)] if "cross_validation" in run.summary else []
    return [*parcels.sections(run), Section("Diagnostics", tests + parcels.search(run))]


def _key_figures(run: Run) -> list[KeyFigure]:
    summary, index = run.summary, run.tables["areas"]["index"]
    rows, unit = summary["rows"], formats.UNITS[summary["units"]].short_area
    figures = []
    if roll := summary.get("parcels"):
        low, high = large_money(roll["land_value_lower"]), large_money(roll["land_value_upper"])
        interval = f"{percent(summary['level'])} interval: {low} to {high}"
        valued = f"{count(roll['valued'])} of {count(roll['read'])} parcels valued"
        figures += [
            KeyFigure("Land of all valued parcels", large_money(roll["land_value"]), interval),
            KeyFigure("Median parcel's land", money(roll["median"]), valued),
        ]
    spread = f"all {count(len(index))} range from {money(index.min())} to {money(index.max())}"
    kinds = f"{count(rows['vacant'])} vacant and {count(rows['improved'])} improved"
    if teardowns := rows.get("teardown"):
        kinds = f"{count(teardowns)} torn down, {kinds}"
    figures += [
        *shares.key_figure(run),
        KeyFigure(f"Median neighborhood, per {unit}", money(index.median()), spread),
        KeyFigure("Sales used", count(rows["used"]), kinds),
    ]
    if not roll and (gain := summary.get("median_efficiency_gain")) is not None:
        detail = "in the median neighborhood"
        figures.append(KeyFigure("Uncertainty cut by improved sales", percent(gain), detail))
    return figures


def _values(run: Run) -> Section:
    blocks: list[Block | None] = [
        Paragraph(
            "Land value is what a lot would be worth if it were vacant, in the currency of the "
            f"sales. If the model is right, an interval has a {percent(run.summary['level'])} "
            "chance of holding that value. A single sale can fall well outside it."
        )
    ]
    if "parcels" in run.tables:
        blocks += [_roll(run), maps.parcel_values(run), maps.parcel_uncertainty(run)]
    blocks += [maps.area_values(run), maps.area_uncertainty(run)]
    return Section("Values", [*blocks, tables.areas(run)])


def _roll(run: Run) -> Paragraph:
    roll = run.summary["parcels"]
    text = "Each parcel's value and interval are in parcels.csv."
    if missed := roll["read"] - roll["valued"]:
        text += (
            f" The total leaves out {count(missed)} of the {count(roll['read'])} parcels, which "
            "could not be valued. The reasons are under Data and settings."
        )
    return Paragraph(text)


def _lot_size(run: Run) -> Paragraph | None:
    """The one coefficient that every reader needs, where it alone carries the effect of size."""
    terms = run.tables["coefficients"].query("equation == 'vacant'")
    of_size = terms[terms["term"].str.contains("lot_size")]
    if of_size["term"].tolist() != ["log(lot_size)"]:
        return None
    mean, low, high = 2 ** (1 + of_size[["mean", "lower", "upper"]].to_numpy(float)[0])
    return Paragraph(
        f"In the same place, a lot twice as large is worth {mean:.2f} times as much "
        f"({percent(run.summary['level'])} interval: {low:.2f} to {high:.2f})."
    )


def _evidence(run: Run) -> Section:
    if not run.summary["rows"]["improved"]:
        text = "There were no improved sales, so the values rest on vacant sales alone."
        return Section("Evidence", [Paragraph(text)])
    areas, phi = run.tables["areas"], run.summary["parameters"]["phi"]
    mean, low, high = (percent(1.1 ** phi[key] - 1, 1) for key in ("mean", "lower", "upper"))
    text = (
        "Vacant sales show land value directly, but they can be scarce: "
        f"{count((areas['vacant_sales'] == 0).sum())} of the {count(len(areas))} neighborhoods "
        "had none. The estimates therefore also draw on sales of improved (built-on) lots and on "
        "nearby neighborhoods. Where land is worth 10% more, the price of a like improved "
        f"property differs by {mean} ({percent(run.summary['level'])} interval: {low} to {high})."
    )
    if phi["lower"] < 0 < phi["upper"]:
        text += " That interval includes zero, so here improved sales say little about land."
    return Section(
        "Evidence",
        [
            Paragraph(text),
            maps.vacant_sales(run),
            charts.efficiency_gain(run),
            charts.joint_effects(run),
            charts.unshrunken_effects(run),
        ],
    )


def _patterns(run: Run) -> Section:
    return Section(
        "Patterns",
        [
            _lot_size(run),
            maps.value_surface(run),
            charts.effects_by_distance(run),
            charts.land_index(run),
            charts.predictive_distributions(run),
        ],
    )


def _model(run: Run) -> Section:
    return Section(
        "Model",
        [
            Paragraph(
                "The model is that of Albouy and Shin. The log price of a sale, per unit of area, "
                "is the sum of the terms below, an effect of its neighborhood, and chance. "
                "Neighborhoods that are close together tend to have similar effects."
            ),
            Notes(run.summary["notes"]),
            tables.parameters(run),
            tables.coefficients(run, "vacant"),
            tables.coefficients(run, "improved"),
        ],
    )


def _diagnostics(run: Run) -> Section:
    sampling = run.summary["sampling"]
    draws = {name.removeprefix("draws."): run.fit[name] for name in run.fit}
    convergence = (
        f"The fit {'converged' if run.converged else 'did not converge'}. The "
        f"{sampling['sampler']} sampler kept {count(sampling['draws'])} draws per chain "
        f"(chains: {count(sampling['chains'])}) and took {money(sampling['seconds'])} seconds. "
        f"The worst R-hat, which compares the chains, is {decimal(sampling['max_rhat'])}; it "
        "should be below 1.01. The least well measured parameter has the equivalent of "
        f"{count(sampling['min_ess'])} independent draws; it should have more than 400."
    )
    if not run.converged:
        convergence += " Run it again with more --draws, or with fewer terms."
    return Section(
        "Diagnostics",
        [
            _cross_validation(run),
            Paragraph(convergence),
            trace_plots({name: draws[name] for name in run.summary["parameters"] if name in draws}),
        ],
    )


def _cross_validation(run: Run) -> Paragraph:
    if not (test := run.summary.get("cross_validation")):
        return Paragraph(
            "The model was not refitted for a test on unseen sales. Add --folds 5 for that."
        )
    if not test["sales"]:
        return Paragraph("There were no vacant sales to split into groups for a test.")
    return Paragraph(
        f"In a test, {count(test['sales'])} vacant sales were split into {count(test['folds'])} "
        "groups, and each group was predicted from the other sales. The "
        f"{percent(run.summary['level'])} intervals held {percent(test['coverage'])} of the prices "
        f"paid. In log prices the mean absolute error was {decimal(test['mae'])}, the root mean "
        f"squared error {decimal(test['rmse'])}, and the log score {decimal(test['log_score'])}."
    )


def _rows(run: Run) -> Paragraph:
    rows = run.summary["rows"]
    return Paragraph(f"Of {count(rows['read'])} sales read, {count(rows['used'])} were used.")
