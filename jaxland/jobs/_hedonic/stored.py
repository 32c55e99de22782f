"""What a hedonic run keeps, and the predictions made from it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxland.core.geography import COORDINATES
from jaxland.hedonic import Fit, Moments, Neighbours, Predictor, predict
from jaxland.hedonic.nearby import local_levels
from jaxland.jobs._hedonic.models import MODELS, ModelBuilder, kind_of
from jaxland.jobs._hedonic.properties import flatten
from jaxland.jobs._hedonic.regressors import Regressors
from jaxland.jobs._shared.options import check_choice
from jaxland.jobs._shared.predicted import blank_notes, in_input_order, joined, price_table
from jaxland.runs.run import Run
from jaxland.tables import Reading, Source
from jaxland.tables.cells.placeholders import measures_a_building
from jaxland.tables.columns.conventions import Conventions
from jaxland.tables.reader import read_like


def store(
    builder: ModelBuilder, fits: dict[str, Fit]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The run's `model` and its `fit`."""
    inputs, properties = builder.inputs, builder.inputs.properties
    model = {kind: each.to_dict() for kind, each in inputs.regressors.items()}
    arrays = {"coordinates": properties.coordinates}
    for kind, each in inputs.regressors.items():
        rows = pd.DataFrame(each.matrix(inputs.sales.frame)).groupby(properties.of_sale).mean()
        arrays[f"{kind}.means"] = rows.to_numpy(np.float32)
    for name, fit in fits.items():
        parts: dict[str, Any] = {
            "coefficients": fit.coefficients,
            "covariance": fit.covariance,
            "level_sd": fit.level_sd,
        }
        parts |= {"parcel": fit.parcel_effects.mean, "spatial": fit.spatial_effects.mean}
        parts["spatial_sd"] = fit.spatial_effects.sd
        if MODELS[name][1]:
            parts["local"] = local_levels(fit, properties.of_sale, True, builder.points)
        arrays |= {f"{name}.{key}": np.asarray(part) for key, part in parts.items()}
    prices = {"log_price": builder.log_price.mean(), "log_price_variance": builder.log_price.var()}
    variables = [name for each in inputs.regressors.values() for name in each.design.variables]
    model |= inputs.sales.as_fitted(variables).stored()
    return model | prices | {"parcels": properties.ids.tolist()}, arrays


def predict_prices(
    run: Run, source: Source, level: float, reading: Reading, name: str | None
) -> pd.DataFrame:
    name = name or str(run.summary["best_model"])
    check_choice("model", name, list(run.summary["models"]))
    regressors = Regressors.from_dict(run.model[kind_of(name)])
    design, periods = regressors.design, regressors.periods
    optional = ["parcel_id", "date", *COORDINATES, *design.variables]
    fitted = Conventions.restore(run.model, run.options, design.variables, design.text_variables)
    table = read_like(source, fitted, required=[], reading=reading, optional=optional)
    if "columns" in run.model:  # Earlier runs were fitted with their zeros.
        table = replace(table, frame=_without_zero_sizes(table.frame))
    problems = design.matrix(table.frame, blank_if_absent=True).problems
    table = table.without(problems != "", "formula", problems)
    frame, predictor = table.frame, _predictor(run, name)
    terms, period = design.matrix(frame, blank_if_absent=True), periods.of(frame)
    slopes = np.asarray(predictor.coefficients)
    sigma: dict[str, Any] = predictor.parameters
    rows = regressors.assemble(terms.values, period)

    ids = pd.Series(np.arange(len(run.model["parcels"])), run.model["parcels"]).drop(
        "", errors="ignore"
    )
    parcel = frame.reindex(columns=["parcel_id"])["parcel_id"].map(ids).fillna(-1).to_numpy(int)
    sold, (mean, variance) = parcel >= 0, np.empty((2, len(frame)))
    for among, near in (sold, None), (~sold, _neighbours(run, name, frame[~sold])):
        found = predict(predictor, rows[among], parcel[among], near)
        mean[among], variance[among] = run.model["log_price"] + found.mean, found.sd**2
    # What the table does not tell adds to that: a new category, a blank, a period with no sales.
    variance += terms.unseen @ (design.level_weights @ slopes[regressors.terms] ** 2)
    variance += design.blank_variances(frame) @ (slopes * regressors.unit)[regressors.terms] ** 2
    step = np.sum(slopes[regressors.steps] ** 2) / max(periods.gaps.sum(), 1)
    variance += periods.wandering(period) * sigma.get("sigma_index", np.sqrt(step)) ** 2

    notes = np.where(sold, "", "a property with no sale in the fit")
    notes = joined(notes, np.where(terms.unseen.any(axis=1), "a category that no sale had", ""))
    notes = joined(notes, np.where(periods.wandering(period) > 0, "a period with no sales", ""))
    notes = joined(notes, blank_notes(frame, design.variables))
    prices = price_table(mean, np.sqrt(variance), level, frame.index).assign(note=notes)
    return in_input_order(pd.concat([frame.filter(["parcel_id"]), prices], axis=1), table, optional)


def _without_zero_sizes(frame: pd.DataFrame) -> pd.DataFrame:
    """As in the sales, a building of no size is one whose size is not known."""
    is_built = frame.reindex(columns=["vacant"])["vacant"] != 1
    sizes = [str(name) for name in frame if measures_a_building(str(name))]
    return frame.assign(**{name: frame[name].mask((frame[name] == 0) & is_built) for name in sizes})


def _predictor(run: Run, name: str) -> Predictor:
    part: dict[str, Any] = {key.removeprefix(f"{name}."): run.fit[key] for key in run.fit}
    return Predictor(
        part["coefficients"],
        part["covariance"],
        {key: each["mean"] for key, each in run.summary["models"][name]["parameters"].items()},
        part[f"{kind_of(name)}.means"],
        part["parcel"] + part["spatial"],
        part["level_sd"],
        Moments(part["spatial"], part["spatial_sd"]),
        part.get("local", part["spatial"]),
        run.model["log_price_variance"],
    )


def _neighbours(run: Run, name: str, frame: pd.DataFrame) -> Neighbours | None:
    field, coordinates = MODELS[name][1], frame.reindex(columns=COORDINATES).to_numpy(float)
    if field is None or not np.isfinite(coordinates).all(axis=1).any():
        return None
    known, options = run.fit["coordinates"], run.options
    points, sold = (flatten(each, known, options["units"]) for each in (coordinates, known))
    radius = options["radius"] if field == "besag" else None
    return Neighbours.of(points, sold, neighbours=options["neighbours"], radius=radius)
