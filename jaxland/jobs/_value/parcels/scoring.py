"""How well the model predicts land sales that it has not seen."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxland.jobs._shared.ratio_study import ratio_summary
from jaxland.jobs._shared.summaries import LEVEL
from jaxland.jobs._value.parcels.inputs import ParcelInputs
from jaxland.jobs._value.results import held_out_scores
from jaxland.parcels import validation
from jaxland.parcels.estimation import ParcelFit
from jaxland.parcels.fitting import refit
from jaxland.parcels.scatter import PriceForecast, Scatter
from jaxland.parcels.values import Prices
from jaxland.runs.checkpoints import resumable
from jaxland.runs.progress import Progress


def sales_arrays(inputs: ParcelInputs) -> dict[str, np.ndarray]:
    rows = inputs.sales.row_numbers[inputs.sales.frame.index]
    return {"sold.row": rows, "sold.price": inputs.sales.frame["price"].to_numpy(float)}


def describe_sales(inputs: ParcelInputs) -> pd.DataFrame:
    frame = inputs.sales.frame
    table = frame.reindex(columns=["parcel_id", "neighborhood", "price", "lot_size"])
    table.insert(0, "row", inputs.sales.row_numbers[frame.index])
    return table.astype({"parcel_id": "str", "neighborhood": "str"})


def score_land_sales(
    inputs: ParcelInputs,
    made: ParcelFit,
    left_out: Prices,
    scatter: Scatter,
    fold: Int[np.ndarray, " land_sales"] | None,
    progress: Progress,
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Each parcel left out at the fitted hyperparameters, and with `fold` a refit for each fold.

    The summary's scores are of vacant sales. The table has teardowns too.
    """
    bare = ~inputs.lots["improved"]
    log_price, vacant = inputs.log_price[bare], ~inputs.lots["teardown"][bare]
    prices = scatter.forecast(left_out.of(bare), LEVEL)
    scores: dict[str, Any] = {"leave_one_out": _scores(prices, log_price, vacant)}
    table = describe_sales(inputs)[bare]
    table = table.assign(log_price_mean=prices.log_price_mean, log_price_sd=prices.log_price_sd)
    added = {"teardown": (~vacant).astype(int), "land_value": np.exp(made.land_left_out.log_value)}
    if fold is None:
        return scores, table.assign(**added)
    prices, land_value, converged = _cross_validate(made, fold, progress)
    scores["cross_validation"] = {"folds": len(np.unique(fold)), "converged": converged}
    scores["cross_validation"] |= _scores(prices, log_price, vacant)
    scores["ratio_study"] = ratio_summary(land_value[vacant], table["price"][vacant], kind="vacant")
    held_out = {"held_out_mean": prices.log_price_mean, "held_out_sd": prices.log_price_sd}
    return scores, table.assign(fold=fold, **held_out, **added, held_out_land_value=land_value)


def _cross_validate(
    made: ParcelFit, fold: Int[np.ndarray, " land_sales"], progress: Progress
) -> tuple[PriceForecast, np.ndarray, bool]:
    """The land sales' prices and land values from the other folds, and whether all converged."""
    folds = np.unique(fold)
    prices, land_value, converged = np.empty((4, len(fold))), np.empty(len(fold)), True
    for done, each in enumerate(folds):
        progress.update("Cross-validating", done, len(folds))
        own = fold == each
        again = made.with_land(resumable(progress, "Cross-validating", refit, made.land, ~own))
        prices[:, own], land_value[own] = validation.held_out(again, own, LEVEL)
        converged = converged and again.converged
    progress.update("Cross-validating", len(folds), len(folds))
    return PriceForecast(*prices), land_value, converged


def _scores(prices: PriceForecast, log_price: np.ndarray, rows: np.ndarray) -> dict[str, float]:
    if not rows.any():
        return {"sales": 0} | dict.fromkeys(("rmse", "mae", "coverage", "log_score"), np.nan)
    mean, sd, lower, upper, log_price = np.array([*prices, log_price])[:, rows]
    inside = (np.log(lower) < log_price) & (log_price < np.log(upper))
    return held_out_scores(log_price - mean, sd) | {"coverage": float(inside.mean())}
