"""The paper's tables, from fitted models."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from jaxland.hedonic import Fit
from jaxland.jobs._hedonic.properties import Properties
from jaxland.jobs._hedonic.regressors import Regressors
from jaxland.jobs._shared.summaries import LEVEL, normal_columns

_MOST_SALES = 4  # Properties that sold this often or more share a row.


def error_summary(residuals: Float[np.ndarray, " sales"], prefix: str) -> dict[str, float]:
    figures = {
        "sd": residuals.std(ddof=1),
        "mae": np.abs(residuals).mean(),
        "mean": residuals.mean(),
    }
    figures |= {"min": residuals.min(), "max": residuals.max()}
    return {f"{prefix}_{name}": float(figure) for name, figure in figures.items()}


def coefficient_table(fit: Fit, regressors: Regressors, log_price: float) -> pd.DataFrame:
    """Tables 3 and 4. The intercept holds the mean spatial effect, and is for the latest period."""
    change = regressors.to_raw()
    mean, sd = change @ fit.coefficients, np.sqrt(np.diag(change @ fit.covariance @ change.T))
    mean[0] += log_price + np.mean(fit.spatial_effects.mean)
    if np.any(fit.spatial_effects.sd):
        sd[0] = np.nan  # It trades off with the field's level, so its own spread means little.
    table = pd.DataFrame({"term": regressors.names, **normal_columns(mean, sd)})
    return table[regressors.unit > 0]


def index_table(fit: Fit, regressors: Regressors, frame: pd.DataFrame) -> pd.DataFrame:
    """The first period is 100. Only an index that follows a walk has a value in an empty period."""
    periods, steps = regressors.periods, regressors.steps
    every = (
        np.arange(periods.numbers[0], periods.numbers[-1] + 1)
        if periods.numbers
        else np.zeros(0, int)
    )
    contrast = periods.matrix(every.astype(float)) - periods.matrix(every[:1].astype(float))
    level = contrast @ fit.coefficients[steps]
    variance = np.sum(contrast @ fit.covariance[steps, steps] * contrast, axis=1)
    sales = pd.Series(periods.of(frame)).value_counts().reindex(every, fill_value=0).to_numpy()
    if "sigma_index" in fit.parameters:
        variance += np.square(fit.parameters["sigma_index"].mean) * periods.wandering(
            every.astype(float)
        )
    else:
        level = np.where(sales > 0, level, np.nan)
    reach = ndtri((1 + LEVEL) / 2) * np.sqrt(variance)
    index, lower, upper = 100 * np.exp([level, level - reach, level + reach])
    labels = pd.array([periods.label(int(number)) for number in every], dtype="str")
    return pd.DataFrame(
        {"period": labels, "sales": sales, "index": index, "lower": lower, "upper": upper}
    )


def effect_table(fit: Fit, properties: Properties, route: np.ndarray | None) -> pd.DataFrame:
    """Each property's two effects. The spatial ones sum to zero."""
    spatial = fit.spatial_effects
    return pd.DataFrame(
        {
            "parcel_id": properties.ids,
            "sales": properties.sales,
            "longitude": properties.coordinates[:, 0],
            "latitude": properties.coordinates[:, 1],
            "route_position": np.nan if route is None else np.argsort(route),
            "parcel_effect": fit.parcel_effects.mean,
            "parcel_effect_sd": fit.parcel_effects.sd,
            "spatial_effect": spatial.mean - spatial.mean.mean(),
            "spatial_effect_sd": spatial.sd,
        }
    )


def by_number_of_sales(fit: Fit, properties: Properties) -> pd.DataFrame:
    """Table 6. The last row takes in properties that sold more often still."""
    sold = np.minimum(properties.sales, _MOST_SALES)
    errors = pd.Series(np.asarray(fit.loo_residuals)).groupby(sold[properties.of_sale])
    columns = {"properties": pd.Series(sold).value_counts(), "loo_sd": errors.std()}
    table = pd.DataFrame(columns | {"loo_mae": errors.agg(lambda each: each.abs().mean())})
    return table.sort_index().rename_axis("sales_per_property").reset_index()


def correlations(fits: Mapping[str, Fit]) -> dict[str, dict[str, float]]:
    """Table 7: how alike the spatial models' effects are."""
    spatial = {
        name: fit.spatial_effects.mean
        for name, fit in fits.items()
        if "sigma_spatial" in fit.parameters
    }
    return {str(name): row.to_dict() for name, row in pd.DataFrame(spatial).corr().iterrows()}  # pyright: ignore[reportReturnType]
