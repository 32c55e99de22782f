"""Amenity as a function of open space and other traits, by GMM: equation 13."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxland.sorting.first_stage import FirstStage
from jaxland.sorting.region import Curve, curve_terms
from jaxland.sorting.regression import Estimate, Matrix, instrument_strength, projected, regress


class Shape(NamedTuple):
    """A polynomial in open space, which is a spline if it has knots."""

    degree: int = 2
    knots: tuple[float, ...] = ()

    @property
    def names(self) -> list[str]:
        powers = [f"open_space^{power}" for power in range(2, self.degree + 1)]
        bends = [f"(open_space - {knot:g})+^{self.degree}" for knot in self.knots]
        return ["open_space", *powers, *bends]

    def columns(self, open_space: Float[np.ndarray, " zones"]) -> Matrix:
        return np.column_stack(curve_terms(open_space, self.degree, self.knots))


class SecondStage(NamedTuple):
    estimates: dict[str, Estimate]
    """Those of table 5: each term relative to open space, `log_g1`, and K as `taste_scale`."""
    curve: Curve
    """Its first coefficient is 1, or -1 if amenity falls with the first open space."""
    log_amenity: Float[np.ndarray, " zones"]
    strength: float
    """The instruments' F. Without any, it is infinite."""


def second_stage(
    first: FirstStage,
    open_space: Float[np.ndarray, " zones"],
    shape: Shape,
    controls: Mapping[str, Float[np.ndarray, " zones"]],
    instruments: Matrix | None = None,
) -> SecondStage:
    """A.24 is linear in K times each coefficient, so fit those products and divide."""
    exogenous = np.column_stack([*controls.values(), np.ones(len(open_space))])
    strength = np.inf
    if instruments is not None:
        strength = instrument_strength(open_space[:, None], exogenous, instruments)
        # The terms of predicted open space serve as instruments for a curve of any size.
        predicted = projected(open_space, np.column_stack([exogenous, instruments]))
        instruments = np.column_stack([instruments, shape.columns(predicted)[:, 1:]])
    scaled, terms = np.asarray(first.inversion.log_amenity), shape.columns(open_space)
    fit = regress(scaled, first.amenity_error, terms, exogenous, instruments)

    scale, sign = abs(fit.coefficients[0]), np.sign(fit.coefficients[0])
    ratios = fit.coefficients / scale
    change = (np.eye(len(ratios)) - np.outer(ratios, sign * np.eye(len(ratios))[0])) / scale
    errors = np.sqrt(np.abs(np.diag(change @ fit.covariance @ change.T)))
    rows = zip([*shape.names, *controls], ratios, errors, strict=False)
    estimates = {name: Estimate.around(x, error, fit.freedom) for name, x, error in list(rows)[1:]}
    estimates["log_g1"] = Estimate.around(-ratios[-1], errors[-1], fit.freedom)
    # The first stage's error in K is a factor, so its interval is found in logs.
    error = math.sqrt(fit.covariance[0, 0])
    in_logs = Estimate.around(math.log(scale), min(error / scale, 100), fit.freedom)
    estimates["taste_scale"] = Estimate(scale, error, *np.exp(in_logs[2:]))
    curve = Curve(ratios[: terms.shape[1]], shape.knots)  # pyright: ignore[reportArgumentType]
    return SecondStage(estimates, curve, scaled / scale - ratios[-1], min(strength, fit.strength))
