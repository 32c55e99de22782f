"""How well the model predicts vacant sales that it has not seen."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxland.jobs._shared.ratio_study import ratio_summary
from jaxland.jobs._shared.summaries import LEVEL
from jaxland.jobs._value.parcels.inputs import ParcelInputs
from jaxland.jobs._value.parcels.scatter import Scatter
from jaxland.jobs._value.parcels.stored import Model
from jaxland.jobs._value.results import held_out_scores
from jaxland.parcels import fitting
from jaxland.parcels.layout import subset
from jaxland.parcels.posterior import Valuer
from jaxland.runs.checkpoints import resumable
from jaxland.runs.progress import Progress


def scatter_of(
    valuer: Valuer, log_price: np.ndarray, kept: Bool[np.ndarray, " rows"] | slice = slice(None)
) -> Scatter:
    lots, (mean, variance) = subset(valuer.sales, kept), valuer.parcels_left_out
    return Scatter.of(
        (log_price - mean)[kept], variance[kept], valuer.noise(lots), lots["improved"]
    )


def sales_arrays(inputs: ParcelInputs) -> dict[str, np.ndarray]:
    rows = inputs.sales.row_numbers[inputs.sales.frame.index]
    return {"sold.row": rows, "sold.price": inputs.sales.frame["price"].to_numpy(float)}


def describe_sales(inputs: ParcelInputs) -> pd.DataFrame:
    frame = inputs.sales.frame
    table = frame.reindex(columns=["parcel_id", "neighborhood", "price", "lot_size"])
    table.insert(0, "row", inputs.sales.row_numbers[frame.index])
    return table.astype({"parcel_id": "str", "neighborhood": "str"}).reset_index(drop=True)


def score_vacant_sales(
    inputs: ParcelInputs,
    made: fitting.ParcelFit,
    model: Model,
    fold: Int[np.ndarray, " vacant"] | None,
    progress: Progress,
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Each parcel left out at the fitted hyperparameters, and with `fold` a refit for each fold."""
    vacant = ~inputs.lots["improved"]
    lots, log_price = subset(inputs.lots, vacant), inputs.log_price[vacant]
    mean, variance = model.valuer.parcels_left_out
    prices = model.prices_around(mean[vacant], variance[vacant], lots, LEVEL)
    scores: dict[str, Any] = {"leave_one_out": _scores(prices, log_price)}
    table = describe_sales(inputs)[vacant].reset_index(drop=True)
    table = table.join(prices[["log_price_mean", "log_price_sd"]])
    if fold is None:
        return scores, table
    folds, converged = np.unique(fold), True
    for done, each in enumerate(folds):
        progress.update("Cross-validating", done, len(folds))
        kept = np.ones(len(vacant), bool)
        kept[vacant] = fold != each
        again = resumable(progress, "Cross-validating", fitting.refit, made, kept)
        valuer = Valuer.of(again, inputs.lots)
        own = Model(model.coding, valuer, scatter_of(valuer, inputs.log_price, kept), model.typical)
        prices[fold == each] = own.prices(subset(lots, fold == each), LEVEL).to_numpy()
        converged &= again.converged
    progress.update("Cross-validating", len(folds), len(folds))
    scores["cross_validation"] = {"folds": len(folds), "converged": converged}
    scores["cross_validation"] |= _scores(prices, log_price)
    held_out = {"held_out_mean": prices["log_price_mean"], "held_out_sd": prices["log_price_sd"]}
    estimates = np.exp(prices["log_price_mean"])
    scores["ratio_study"] = ratio_summary(estimates, table["price"], kind="vacant")
    return scores, table.assign(fold=fold, **held_out)


def _scores(prices: pd.DataFrame, log_price: np.ndarray) -> dict[str, float]:
    mean, sd, lower, upper = prices.to_numpy().T
    inside = (np.log(lower) < log_price) & (log_price < np.log(upper))
    return held_out_scores(log_price - mean, sd) | {"coverage": float(inside.mean())}
