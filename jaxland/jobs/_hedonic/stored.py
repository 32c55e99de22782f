"""What a hedonic run keeps, and the predictions made from it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxland.core.geography import COORDINATES
from jaxland.hedonic import Fit
from jaxland.jobs._hedonic.models import MODELS, ModelBuilder, kind_of
from jaxland.jobs._hedonic.nearby import Neighbours, local_levels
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
            parts["local"] = local_levels(fit, properties, builder.points)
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
    frame, part = table.frame, {key.removeprefix(f"{name}."): run.fit[key] for key in run.fit}
    sigma = {key: each["mean"] for key, each in run.summary["models"][name]["parameters"].items()}
    terms, period = design.matrix(frame, blank_if_absent=True), periods.of(frame)
    slopes = part["coefficients"]
    rows = regressors.assemble(terms.values, period)

    ids = pd.Series(np.arange(len(run.model["parcels"])), run.model["parcels"]).drop(
        "", errors="ignore"
    )
    parcel = frame.reindex(columns=["parcel_id"])["parcel_id"].map(ids).fillna(-1).to_numpy(int)
    sold, means = parcel >= 0, run.fit[f"{kind_of(name)}.means"]
    effect, variance = (part["parcel"] + part["spatial"])[parcel], part["level_sd"][parcel] ** 2
    effect[~sold], variance[~sold] = _unsold(run, name, frame[~sold], sigma)
    # Each variance above is for one set of covariates; the coefficients' error adds the rest.
    anchor = means.mean(axis=0) if MODELS[name][1] else np.zeros(rows.shape[1])
    apart = rows - np.where(sold[:, None], means[parcel], anchor)
    variance += np.sum(apart @ part["covariance"] * apart, axis=1)
    # A coefficient that no sale informs has a vast variance, but prices at large do not.
    variance = np.minimum(variance, run.model["log_price_variance"]) + sigma["sigma_error"] ** 2
    variance += terms.unseen @ (design.level_weights @ slopes[regressors.terms] ** 2)
    variance += design.blank_variances(frame) @ (slopes * regressors.unit)[regressors.terms] ** 2
    step = np.sum(slopes[regressors.steps] ** 2) / max(periods.gaps.sum(), 1)
    variance += periods.wandering(period) * sigma.get("sigma_index", np.sqrt(step)) ** 2

    notes = np.where(sold, "", "a property with no sale in the fit")
    notes = joined(notes, np.where(terms.unseen.any(axis=1), "a category that no sale had", ""))
    notes = joined(notes, np.where(periods.wandering(period) > 0, "a period with no sales", ""))
    notes = joined(notes, blank_notes(frame, design.variables))
    mean = run.model["log_price"] + rows @ slopes + effect
    prices = price_table(mean, np.sqrt(variance), level, frame.index).assign(note=notes)
    return in_input_order(pd.concat([frame.filter(["parcel_id"]), prices], axis=1), table, optional)


def _without_zero_sizes(frame: pd.DataFrame) -> pd.DataFrame:
    """As in the sales, a building of no size is one whose size is not known."""
    is_built = frame.reindex(columns=["vacant"])["vacant"] != 1
    sizes = [str(name) for name in frame if measures_a_building(str(name))]
    return frame.assign(**{name: frame[name].mask((frame[name] == 0) & is_built) for name in sizes})


def _unsold(
    run: Run, name: str, frame: pd.DataFrame, sigma: dict[str, float]
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """The mean and variance of the two effects of a property that the fit has not seen."""
    field, own = MODELS[name][1], sigma.get("sigma_parcel", 0) ** 2
    spatial, spread = run.fit[f"{name}.spatial"], run.fit[f"{name}.spatial_sd"] ** 2
    # With no coordinates, it is like any property in town.
    mean, variance = (
        np.full(len(frame), each) for each in (spatial.mean(), spatial.var() + spread.mean())
    )
    coordinates = frame.reindex(columns=COORDINATES).to_numpy(float)
    placed = np.isfinite(coordinates).all(axis=1)
    if field is not None and placed.any():
        known, units = run.fit["coordinates"], run.options["units"]
        points, sold = (flatten(each, known, units) for each in (coordinates[placed], known))
        near = Neighbours.of(points, sold)
        ties, kept = 2, 1  # A stop between two others, or else equation 9.
        if field == "besag":
            count, radius = run.options["neighbours"], run.options["radius"]
            if radius is not None:
                count = KDTree(sold).query_ball_point(points, radius, return_length=True)
            ties = count + sigma["d"]
            kept = count / ties
        mean[placed] = kept * near.mean(run.fit[f"{name}.local"])
        variance[placed] = near.mean(spread) + sigma["sigma_spatial"] ** 2 / ties
    return mean, variance + own
