"""The fitted coefficients, for the powers of D and the covariates as the user wrote them."""

from typing import Any

import numpy as np
import pandas as pd

from jaxland.jobs._metro.inputs import Inputs
from jaxland.jobs._metro.values import Valuer
from jaxland.jobs._shared.summaries import normal_columns
from jaxland.metro.gradients import gradients

_NEGLIGIBLE = 1e-3  # Of the noise's standard deviation.


def coefficient_table(inputs: Inputs, valuer: Valuer) -> pd.DataFrame:
    """The meta-city, and the paper's table A1."""
    terms, posterior = valuer.terms, valuer.fitted.posterior
    own, change = _own_names(inputs, valuer), terms.to_raw()
    by_size = [f"{name}:log(urban_area)".removeprefix("intercept:") for name in own]
    names = [*own, *by_size[: terms.gradient], *inputs.design.names]
    sd = np.sqrt(np.sum(change @ posterior.covariance * change, axis=1))
    table = pd.DataFrame({"term": names, **normal_columns(change @ posterior.coefficients, sd)})
    return table[terms.kept].reset_index(drop=True)


def gradient_table(inputs: Inputs, valuer: Valuer) -> pd.DataFrame:
    """Each city's own coefficients, for a lot with the mean covariates of all the sales."""
    names, effects = _own_names(inputs, valuer), valuer.unshrunken().effects[: valuer.cities]
    alone = np.where(inputs.counts[:, None] > 0, effects, np.nan)
    found = gradients(valuer.fitted.posterior, valuer.terms, inputs.cities.urban_area, alone)
    columns = found._asdict()
    labels = {"city": inputs.cities.ids.repeat(len(names)), "term": names * valuer.cities}
    return pd.DataFrame(labels | {name: column.ravel() for name, column in columns.items()})


def variance_summary(inputs: Inputs, valuer: Valuer) -> dict[str, Any]:
    terms, posterior = valuer.terms, valuer.fitted.posterior
    gradient, covariance = slice(terms.gradient), np.asarray(posterior.city_covariance)
    years = np.sqrt(np.diag(covariance)[terms.years])
    in_powers = terms.polynomials @ covariance[gradient, gradient] @ terms.polynomials.T
    sizes = np.abs(np.linalg.eigvalsh(valuer.fitted.root))
    return {
        "parameters": {
            "sigma_error": {"mean": posterior.sigma_error, "sd": valuer.draws.sigma_error.std()},
            **{
                f"sigma_year_{year}": {"mean": sigma}
                for year, sigma in zip(inputs.periods.numbers[1:], years, strict=True)
            },
        },
        "gradient_covariance": in_powers,
        "directions_without_variance": int(np.sum(sizes < _NEGLIGIBLE)),
        "log_likelihood": posterior.log_likelihood,
    }


def _own_names(inputs: Inputs, valuer: Valuer) -> list[str]:
    gradient = ["intercept", "D", *(f"D^{power}" for power in range(2, valuer.terms.gradient))]
    years = [f"year {year}" for year in inputs.periods.numbers[1:]]
    return gradient[: valuer.terms.gradient] + years
