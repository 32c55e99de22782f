"""The mean and variance of one lot's log price, with the error in the shared coefficients."""

import numpy as np
from jaxtyping import Float, Int

from jaxland.metro.inference import CityPosterior
from jaxland.metro.sites import rows_by_city
from jaxland.metro.terms import Lots, Terms


def log_price_moments(
    posterior: CityPosterior, terms: Terms, lots: Lots, city: Int[np.ndarray, " lots"]
) -> tuple[Float[np.ndarray, " lots"], Float[np.ndarray, " lots"]]:
    """Per unit of area. A city of -1 is a new one, and keeps the prior."""
    own, exposure = terms.own(lots), terms.shared(lots)
    mean = exposure @ np.asarray(posterior.coefficients)
    variance = np.sum(own @ posterior.city_covariance * own, axis=1)
    for number, rows in rows_by_city(city).items():
        mean[rows] += own[rows] @ posterior.effects[number]
        variance[rows] = np.sum(own[rows] @ posterior.effect_covariance[number] * own[rows], axis=1)
        exposure[rows] += own[rows] @ posterior.sensitivity[number]
    variance += np.sum(exposure @ posterior.covariance * exposure, axis=1)
    return mean, variance + np.asarray(posterior.sigma_error) ** 2


def size_variance(
    posterior: CityPosterior, terms: Terms, lots: Lots, sd: float
) -> Float[np.ndarray, " lots"]:
    """What is added if the city's log urban area is known only to within `sd`."""
    every = terms.restored(np.asarray(posterior.coefficients))
    by_size = every[terms.years.stop : terms.covariates.start] * sd / terms.scale[0]
    return (terms.own(lots)[:, : terms.gradient] @ by_size) ** 2


def yearly_variance(posterior: CityPosterior, terms: Terms, span: float) -> float:
    """Of a year's change in a city, as the years with sales show it over their `span`."""
    steps = np.diff(terms.restored(np.asarray(posterior.coefficients))[terms.years], prepend=0)
    local = np.diag(posterior.city_covariance)[terms.years]
    return float(np.sum(steps**2 + local) / max(span, 1))
