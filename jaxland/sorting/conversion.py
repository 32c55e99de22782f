"""The supply logit in two steps, since price varies only by zone: equation 14."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit, log_expit

from jaxland.sorting.regression import Estimate, Matrix, regress

_MOST_STEPS = 100


class Conversions(NamedTuple):
    """The parcels that could have been built on, and whether they were."""

    zone: Int[np.ndarray, " parcels"]
    traits: Float[np.ndarray, "parcels terms"]
    converted: Float[np.ndarray, " parcels"]


class Logit(NamedTuple):
    constants: Float[np.ndarray, " zones"]
    """Each zone's log odds at its own price, for a parcel whose traits are zero."""
    coefficients: Float[np.ndarray, " terms"]
    error_root: Float[np.ndarray, "terms terms"]
    """Times its transpose, the coefficients' covariance."""
    typical: Float[np.ndarray, "zones terms"]
    """How far each constant falls as each coefficient rises."""
    seen: Bool[np.ndarray, " zones"]
    converged: bool


def fit_logit(data: Conversions, zones: int, offset: np.ndarray | float = 0.0) -> Logit:
    """Newton's method, with the zones' constants eliminated from each step.

    Each zone gets one more parcel, average and half converted. That is Firth's correction for a
    constant, and keeps it finite where every parcel or none was built on.
    """
    count = np.bincount(data.zone, minlength=zones)

    def with_average(column: np.ndarray) -> np.ndarray:
        return np.append(column, np.bincount(data.zone, column, zones) / np.maximum(count, 1))

    zone = np.append(data.zone, np.arange(zones))
    traits = np.array([with_average(column) for column in data.traits.T]).reshape(-1, len(zone))
    converted = np.append(data.converted, np.full(zones, 0.5))
    offset = with_average(offset + np.zeros(len(data.zone)))

    def likelihood(odds: np.ndarray) -> float:
        return float(log_expit(odds).sum() - (1 - converted) @ odds)

    constants, coefficients = -offset[-zones:], np.zeros(len(traits))
    steps, longest = 0, np.inf
    while True:
        odds = offset + constants[zone] + coefficients @ traits
        weight, miss = expit(odds) * expit(-odds), converted - expit(odds)
        precision = np.bincount(zone, weight, zones)
        typical = np.array([np.bincount(zone, weight * row, zones) for row in traits])
        typical = typical.reshape(-1, zones) / precision
        within = traits - typical[:, zone]
        covariance = np.linalg.pinv((within * weight) @ within.T, hermitian=True)
        if longest < 1e-9 or steps == _MOST_STEPS:
            break
        move = covariance @ (within @ miss)
        shift = np.bincount(zone, miss, zones) / precision - move @ typical
        change, length, floor = shift[zone] + move @ traits, 1.0, likelihood(odds) - 1e-6
        while likelihood(odds + length * change) < floor:
            length /= 2
        constants, coefficients = constants + length * shift, coefficients + length * move
        steps, longest = steps + 1, np.abs(change).max()
    sizes, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.abs(sizes))
    # Odds that no sample could support mean that a trait splits the built from the unbuilt.
    converged = bool(longest < 1e-9 and np.abs(coefficients @ within).max(initial=0) < 100)
    return Logit(constants, coefficients, root, typical.T, count > 0, converged)


def fit_slope(
    logit: Logit, price: Float[np.ndarray, " zones"], exogenous: Matrix, instruments: Matrix | None
) -> tuple[Estimate, float]:
    """The constants' slope in log price, and the instruments' F, over the zones with parcels."""
    seen = logit.seen
    fit = regress(
        logit.constants[seen],
        (logit.typical @ logit.error_root)[seen],
        np.log(price)[seen, None],
        exogenous[seen],
        None if instruments is None else instruments[seen],
    )
    error = float(np.sqrt(fit.covariance[0, 0]))
    return Estimate.around(fit.coefficients[0], error, fit.freedom), fit.strength
