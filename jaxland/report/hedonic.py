"""The report of `jaxland hedonic`."""

import numpy as np
import pandas as pd

from jaxland.report.common import charts, formats, maps, record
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
from jaxland.report.ratios import ratio_section
from jaxland.runs.run import Run

_MOST_DOTS, _MOST_LABELS = 20_000, 8
_COLOURS = charts.BLUE, charts.ORANGE


def page(run: Run) -> Page:
    """Which model predicts best, the index, the map, the coefficients, and then the record."""
    summary, best = run.summary, run.summary["best_model"]
    key_figures = [
        KeyFigure(
            "Mean miss", formats.percent(summary["models"][best]["loo_mae"], 1), f"model {best}"
        ),
        KeyFigure("Sales", formats.count(summary["rows"]["used"])),
        KeyFigure("Properties", formats.count(summary["properties"])),
    ]
    closing = [Notes(summary["notes"]), record.excluded_rows(run), record.provenance(run)]
    sections = [
        _comparison(run),
        ratio_section(summary.get("ratio_study"), f"The leave-one-out predictions of {best}"),
        Section("Prices over time", _index(run, _of(run, "index", best))),
        Section("Prices over space", _space(run)),
        Section("What a property's features are worth", [_coefficients(run), _variances(run)]),
        Section("Diagnostics", closing),
    ]
    return Page(
        "Hedonic models",
        summary["headline"],
        run.converged,
        key_figures,
        [s for s in sections if s.blocks],
    )


def _of(run: Run, table: str, model: str) -> pd.DataFrame:
    return run.tables[table][run.tables[table]["model"] == model]


def _log(value: float) -> str:
    return "" if pd.isna(value) else f"{value:z.4f}"


def _comparison(run: Run) -> Section:
    text = (
        "Each sale was predicted from all the others. Errors are in log price, so 0.10 is about "
        "10%. Hybrid and random models give each property an effect of its own. Besag and walk "
        "models learn from nearby properties, where the others use neighborhoods. Lower is better "
        "in every column; Moran's I near zero means no pattern is left between neighbours."
    )
    models = run.summary["models"]
    frame = pd.json_normalize(list(models.values())).assign(model=list(models))
    columns = [
        Column("model", "Model"),
        Column("loo_sd", "Error's deviation", _log),
        Column("loo_mae", "Mean absolute error", _log),
        Column("fold_sd", "Deviation in folds", _log),
        Column("reduced.loo_sd", "Deviation with columns dropped", _log),
        Column("waic", "WAIC", formats.count),
        Column("dic", "DIC", formats.count),
        Column("morans_i", "Moran's I", _log),
    ]
    has_repeats = run.summary["properties"] < run.summary["rows"]["used"]
    if not has_repeats:
        text += (
            " No property sold twice, so WAIC and DIC depend on how the prior splits a property's"
            " effect from a sale's noise. Go by the errors."
        )
    comparison = Table.of("The models compared", frame, [c for c in columns if c.name in frame])
    by_count = [_by_count(run)] if has_repeats else []
    return Section("Which model predicts best", [Paragraph(text), comparison, *by_count])


def _by_count(run: Run) -> Table:
    repeats, models = run.tables["repeat_sales"], run.summary["models"]
    wide = repeats.pivot(index="model", columns="sales_per_property", values="loo_mae").loc[
        list(models)
    ]
    labels = {1: "Sold once", 2: "Twice", 3: "Three times"}
    columns = [Column(str(n), labels.get(int(n), "More often"), _log) for n in wide.columns]
    wide = wide.rename(columns=str).reset_index()
    caption = "Mean absolute error. A property's other sales help only a model that can use them."
    return Table.of(
        "By how often a property sold", wide, [Column("model", "Model"), *columns], caption
    )


def _index(run: Run, index: pd.DataFrame) -> list:
    if len(index) < 2:
        return []
    axes, at = charts.chart("Period", "Price index"), np.arange(len(index))
    axes.fill_between(at, index["lower"], index["upper"], color=charts.BLUE, alpha=0.2, lw=0)
    axes.plot(at, index["index"], ".-", color=charts.BLUE)
    stride = -(-len(at) // _MOST_LABELS)
    axes.set_xticks(at[::stride], index["period"].iloc[::stride])
    caption = f"The price of an unchanged property, with its {run.summary['level']:.0%} interval."
    columns = [Column("period", "Period"), Column("sales", "Sales", formats.count)]
    columns += [
        Column(name, name.title(), "{:,.1f}".format) for name in ("index", "lower", "upper")
    ]
    figure = Figure("The price index", caption, charts.image(axes))
    return [figure, Table.of("The index", index, columns, "The first period is 100.", "index.csv")]


def _space(run: Run) -> list:
    correlations, models = run.summary["spatial_correlations"], run.summary["models"]
    ranked = sorted(correlations, key=lambda name: models[name]["loo_sd"] or np.inf)
    if not ranked:
        return []
    effects, units = _of(run, "effects", ranked[0]), run.summary["units"]
    caption = (
        f"What the same property would fetch in each place, where 1 is typical. Model {ranked[0]}."
    )
    scale = maps.Scale("Price relative to a typical place")
    premium = pd.Series(np.exp(effects["spatial_effect"]))
    blocks: list = [
        maps.point_map("The value of location", caption, effects, premium, scale, units)
    ]
    scale = maps.Scale("Standard deviation of the log effect", "magma_r")
    caption = "Darker places are less certain."
    blocks.append(
        maps.point_map(
            "Its uncertainty", caption, effects, effects["spatial_effect_sd"], scale, units
        )
    )
    if effects["route_position"].notna().all():
        blocks += [_route(effects), _along_route(run, ranked)]
    if len(ranked) > 1:
        frame = pd.DataFrame(correlations).rename_axis("model").reset_index()
        columns = [Column("model", "Model"), *(Column(name, name, _log) for name in correlations)]
        blocks.append(Table.of("Correlation of the models' spatial effects", frame, columns))
    return blocks


def _in_order(effects: pd.DataFrame) -> pd.DataFrame:
    return effects.sort_values("route_position").iloc[:: -(-len(effects) // (5 * _MOST_DOTS))]


def _route(effects: pd.DataFrame) -> Figure:
    stops, axes = _in_order(effects), charts.chart("Longitude", "Latitude")
    axes.plot(
        stops["longitude"], stops["latitude"], color=charts.BLUE, lw=min(1, 50 / len(stops) ** 0.5)
    )
    axes.plot(stops["longitude"].iloc[0], stops["latitude"].iloc[0], "o", color=charts.ORANGE)
    axes.set_aspect(1 / np.cos(np.radians(stops["latitude"].median())), "datalim")
    axes.grid(visible=False)
    return Figure(
        "The route", "The walk visits every property once, from the dot.", charts.image(axes)
    )


def _along_route(run: Run, ranked: list[str]) -> Figure:
    axes = charts.chart("Position on the route", "Spatial effect, in log price")
    families = {name.split("-")[0]: name for name in reversed(ranked)}
    for name, colour in zip(sorted(families.values()), _COLOURS, strict=False):
        stops = _in_order(_of(run, "effects", name))
        axes.plot(
            stops["route_position"], stops["spatial_effect"], color=colour, lw=0.6, label=name
        )
    charts.legend(axes)
    return Figure("Effects along the route", "The best model of each kind.", charts.image(axes))


def _coefficients(run: Run) -> Table:
    best = run.summary["best_model"]
    table = _of(run, "coefficients", best)
    table = table[~table["term"].str.startswith("change to ")]
    columns = [Column("term", "Term"), Column("mean", "Effect on log price", formats.decimal)]
    columns.append(Column("sd", "Standard error", formats.decimal))
    return Table.of("Coefficients", table, columns, f"Model {best}.", "coefficients.csv")


def _variances(run: Run) -> Table:
    models = run.summary["models"]
    frame = pd.json_normalize([each["parameters"] for each in models.values()]).assign(
        model=list(models)
    )
    headers = {
        "sigma_error": "A sale",
        "sigma_parcel": "A property",
        "sigma_spatial": "A spatial step",
    }
    headers |= {"d": "Besag's d", "sigma_index": "An index step"}
    columns = [
        Column(f"{key}.mean", header, _log)
        for key, header in headers.items()
        if f"{key}.mean" in frame
    ]
    return Table.of(
        "Standard deviations of what is left", frame, [Column("model", "Model"), *columns]
    )
