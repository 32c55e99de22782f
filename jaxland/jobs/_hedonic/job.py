"""`jaxland hedonic`: sales in, the models compared, an index and each property's effects out."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, Literal, Unpack

import jax
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from jaxland import hedonic as kernels
from jaxland.core.batching import devices_for
from jaxland.core.padding import pad_to
from jaxland.errors import InputError
from jaxland.hedonic.fields import nearest_pairs
from jaxland.hedonic.residuals import morans_i
from jaxland.jobs._hedonic import outputs
from jaxland.jobs._hedonic.inputs import read_inputs
from jaxland.jobs._hedonic.models import MODELS, ModelBuilder, kind_of
from jaxland.jobs._hedonic.padding import unpadded
from jaxland.jobs._hedonic.stored import store
from jaxland.jobs._shared.groups import one_table
from jaxland.jobs._shared.options import (
    MAX_SEED,
    check_choice,
    check_count,
    check_number,
    reading_from,
)
from jaxland.jobs._shared.ratio_study import ratio_summary
from jaxland.jobs._shared.running import Precision, in_float32, job, refusal_of_32
from jaxland.jobs._shared.summaries import LEVEL
from jaxland.runs.checkpoints import Stages
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run
from jaxland.tables import Design, Source
from jaxland.tables.reading import ReadingOptions

_CHOICES = {
    "model": [*MODELS, "all"],
    "index": ["fixed", "walk"],
    "method": ["integrate", "reml", "ml"],
    "steps": ["equal", "distance"],
}
_MORAN_NEIGHBOURS = 6
_MOST_IN_FLOAT32 = 50_000
_NEGLIGIBLE = 0.01  # Of the noise's standard deviation.


@job()
def hedonic(
    sales: Source,
    *,
    formula: str | None = None,
    model: str = "all",
    time: Literal["none", "year", "quarter"] | None = None,
    index: Literal["fixed", "walk"] = "fixed",
    method: Literal["integrate", "reml", "ml"] = "integrate",
    steps: Literal["equal", "distance"] = "equal",
    neighbours: int = 6,
    radius: float | None = None,
    drop: str | None = None,
    folds: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Precision = 64,
    **reading: Unpack[ReadingOptions],
) -> Run:
    """Fit one hedonic model of prices or all seven, and compare them by leave-one-out error.

    Args:
        sales: A path, a frame or a dictionary of columns, with `price`. docs/hedonic.md lists the
            columns that each model needs.
        formula: The terms, such as "log(floor_area) + use". By default, picked from the columns.
        model: "standard", "hybrid", "random", "besag-hybrid", "besag-random", "walk-hybrid",
            "walk-random", or "all".
        time: The periods of the price index. By default years, if the dates span several.
        index: A free level for each period ("fixed"), or a random walk for thin periods ("walk").
        method: Whether to "integrate" over the variances, or fix them by "reml" or "ml".
        steps: Whether the spatial walk's steps are "equal", or vary more with "distance".
        neighbours: How many nearest properties are neighbours in the Besag models.
        radius: Take all within this many miles, or kilometres, as neighbours instead.
        drop: Columns to leave out in a second fit of each model, such as "grade + use".
        folds: The number of folds in which to cross-validate too.
        seed: The random seed, which deals the folds.
        progress: Hears notes, and how far the job has got.
        distributed: How to share the work among processes: see docs/scaling.md.
        precision: The bits of a float: 64, or 32 where that is sound.
        **reading: How to read the tables: the fields of `tables.Reading`.

    Returns:
        A run with each model's coefficients, errors and price index. See docs/hedonic.md.
    """
    how, progress = reading_from(reading), progress or Progress()
    options = {"formula": formula, "model": model, "time": time, "index": index, "method": method}
    options |= {"steps": steps, "neighbours": neighbours, "radius": radius, "drop": drop}
    options |= {"folds": folds, **asdict(how)}
    _check(options, seed)
    names = list(MODELS) if model == "all" else [model]
    inputs = read_inputs(sales, formula, time, index, set(map(kind_of, names)), how)
    if in_float32() and len(inputs.sales.frame) > _MOST_IN_FLOAT32:
        raise refusal_of_32(
            f"beyond {_MOST_IN_FLOAT32:,} sales, rounding moves the variances by much of their "
            "uncertainty"
        )
    builder, notes = ModelBuilder(inputs, options, padded=True), list(inputs.notes)
    if model == "all" and (inputs.properties.sales == 1).sum() < 2:
        names = [name for name in names if MODELS[name][0] != "hybrid"]
        notes.append("The hybrid models are left out: they need properties that sold only once.")
    dropped = _dropped_terms(builder, drop)
    for note in notes:
        progress.note(note)

    fits, found = {}, {}
    for name in names:
        progress.update("Fitting", len(fits), len(names))
        fits[name], found[name] = _fit_one(builder, name, dropped, seed, progress)
    progress.update("Fitting", len(names), len(names))
    for remark in (remarks := _remarks(found)):
        progress.note(remark)
    best = min(names, key=lambda name: np.nan_to_num(found[name]["loo_sd"], nan=np.inf))
    table, converged = inputs.sales, all(each["converged"] for each in found.values())
    summary = {
        "headline": _headline(found, best),
        "converged": converged,
        "notes": notes + remarks,
        "rows": table.counts,
        "properties": len(inputs.properties.ids),
        "devices": devices_for(max(folds or 1, *(len(fit.weights) for fit in fits.values()))),
        "units": how.units,
        "level": LEVEL,
        "time": inputs.time,
        "best_model": best,
        "models": found,
        "spatial_correlations": outputs.correlations(fits),
    }
    loo_price = np.exp(builder.log_price - fits[best].loo_residuals)
    summary["ratio_study"] = ratio_summary(loo_price, table.frame["price"], seed=seed)
    stored, arrays = store(builder, fits)
    record = {"sales": table.record}
    tables = _tables(builder, fits, best)
    return Run("hedonic", summary, tables, arrays, stored, options, seed, record)


def _check(options: dict[str, Any], seed: int) -> None:
    for option, choices in _CHOICES.items():
        check_choice(option, options[option], choices)
    check_choice("time", options["time"] or "none", ["none", "year", "quarter"])
    check_count("neighbours", options["neighbours"], 1, 100)
    check_count("seed", seed, 0, MAX_SEED)
    if options["radius"] is not None:
        check_number("radius", options["radius"], above=0)
    if options["folds"] is not None:
        check_count("folds", options["folds"], 2, 50)


def _dropped_terms(builder: ModelBuilder, drop: str | None) -> list[str]:
    """The formula's terms that use any column that `drop` names."""
    if drop is None:
        return []
    frame = builder.inputs.sales.frame
    design = next(iter(builder.inputs.regressors.values())).design

    def variables(formula: str) -> set[str]:
        return set(Design.fit(formula, frame, option="--drop").variables)

    unwanted = variables(drop)
    if not (terms := [term for term in dict.fromkeys(design.terms) if variables(term) & unwanted]):
        raise InputError(f'--drop "{drop}" names no column of the formula "{design.formula}".')
    return terms


def _fit_one(
    builder: ModelBuilder, name: str, dropped: list[str], seed: int, progress: Progress
) -> tuple[kernels.Fit, dict[str, Any]]:
    regressors, properties = builder.inputs.regressors[kind_of(name)], builder.inputs.properties
    method, folds = builder.options["method"], builder.options["folds"]
    model, sales = builder.set_up(name, regressors)
    sources = model, sales.rows, sales.parcel, sales.used, len(sales.count), method
    fit = jax.device_get(Stages(progress, name, *sources)(kernels.fit, model, sales, method=method))
    sizes = len(properties.of_sale), len(properties.ids)
    fit, clustering = unpadded(fit, *sizes), np.nan
    if properties.located:
        means = np.bincount(properties.of_sale, fit.fitted_residuals) / properties.sales
        clustering = morans_i(means, nearest_pairs(KDTree(builder.points), _MORAN_NEIGHBOURS))
    found = {
        **outputs.error_summary(np.asarray(fit.loo_residuals), "loo"),
        **{key: getattr(fit, key) for key in ("waic", "dic", "log_likelihood")},
        "morans_i": clustering,
        "converged": bool(fit.converged),
        "parameters": {
            key: {"mean": each.mean, "sd": each.sd} for key, each in fit.parameters.items()
        },
    }
    if folds:
        fold = np.random.default_rng(seed).permutation(sizes[0]) % folds
        fold = pad_to(fold, len(sales.rows))
        held_out = kernels.held_out_residuals(
            model, sales, fold, fit.positions[0], folds=folds, method=method
        )
        found |= outputs.error_summary(np.asarray(held_out.value)[: sizes[0]], "fold")
        found["converged"] &= bool(held_out.converged)
    if dropped:
        less = jax.device_get(
            kernels.fit(*builder.set_up(name, regressors.without(dropped)), method=method)
        )
        less = unpadded(less, *sizes)
        found["reduced"] = outputs.error_summary(np.asarray(less.loo_residuals), "loo") | {
            "waic": less.waic,
            "dic": less.dic,
        }
        found["reduced"]["sigma_error"] = less.parameters["sigma_error"].mean
        found["converged"] &= bool(less.converged)
    return fit, found


def _tables(
    builder: ModelBuilder, fits: dict[str, kernels.Fit], best: str
) -> dict[str, pd.DataFrame]:
    inputs, level = builder.inputs, builder.log_price.mean()
    frame, properties = inputs.sales.frame, inputs.properties
    walks = any(MODELS[name][1] == "walk" for name in fits)
    route = np.asarray(builder.walk.route) if walks else None

    def by_model(table: Callable[[kernels.Fit, Any], pd.DataFrame]) -> pd.DataFrame:
        parts = {name: table(fit, inputs.regressors[kind_of(name)]) for name, fit in fits.items()}
        return one_table(parts, "model")

    sales = {
        "row": inputs.sales.row_numbers[frame.index],
        "parcel_id": properties.ids[properties.of_sale],
        "price": frame["price"].to_numpy(),
        "loo_price": np.exp(builder.log_price - fits[best].loo_residuals),
    }
    return {
        "coefficients": by_model(lambda fit, terms: outputs.coefficient_table(fit, terms, level)),
        "index": by_model(lambda fit, terms: outputs.index_table(fit, terms, frame)),
        "effects": by_model(lambda fit, _: outputs.effect_table(fit, properties, route)),
        "repeat_sales": by_model(lambda fit, _: outputs.by_number_of_sales(fit, properties)),
        "sales": pd.DataFrame(sales),
        "excluded": inputs.sales.excluded.reset_index(drop=True),
    }


def _remarks(found: dict[str, dict[str, Any]]) -> list[str]:
    remarks = [
        f"The model {name} did not converge." for name in found if not found[name]["converged"]
    ]
    for name, model in found.items():
        means = {key: each["mean"] for key, each in model["parameters"].items() if key != "d"}
        for key in (key for key in means if means[key] < _NEGLIGIBLE * means["sigma_error"]):
            remarks.append(f"In {name}, {key} is estimated at almost zero.")
    return remarks


def _headline(found: dict[str, dict[str, Any]], best: str) -> str:
    def miss(name: str) -> str:
        return f"{found[name]['loo_mae']:.1%}"

    lead = f"The best of {len(found)} models, {best}," if len(found) > 1 else f"The model {best}"
    rival = (
        f", against {miss('standard')} for the standard model"
        if "standard" in found.keys() - {best}
        else ""
    )
    return f"{lead} misses an unseen sale's price by about {miss(best)} on average{rival}."
