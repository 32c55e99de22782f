"""Linear GMM across zones, for a response that an earlier stage estimated."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float
from scipy.special import stdtrit

LEVEL = 0.95
WEAK = 10.0
"""The usual first-stage F below which instruments are called weak."""

Matrix = Float[np.ndarray, "zones _"]


class Estimate(NamedTuple):
    estimate: float
    standard_error: float
    lower: float
    upper: float

    @staticmethod
    def around(value: float, error: float, freedom: float = np.inf) -> "Estimate":
        reach = float(stdtrit(freedom, (1 + LEVEL) / 2)) * error
        return Estimate(value, error, value - reach, value + reach)


class Regression(NamedTuple):
    coefficients: Float[np.ndarray, " terms"]
    """Those of the endogenous columns come first."""
    covariance: Float[np.ndarray, "terms terms"]
    freedom: int
    strength: float
    """Cragg and Donald's F, which for one endogenous column is the usual first-stage F."""


def regress(
    response: Float[np.ndarray, " zones"],
    carried: Matrix,
    endogenous: Matrix,
    exogenous: Matrix,
    instruments: Matrix | None,
) -> Regression:
    """Two-stage least squares, or ordinary without `instruments`, robust to unequal variances.

    The response has a further error, `carried` times independent standard normal draws.
    """
    columns = np.column_stack([endogenous, exogenous])
    fitted, strength = columns, np.inf
    if instruments is not None:
        fitted = projected(columns, np.column_stack([exogenous, instruments]))
        strength = instrument_strength(endogenous, exogenous, instruments)
    sizes = np.linalg.norm(fitted, axis=0)
    influence = np.linalg.pinv(fitted / sizes) / sizes[:, None]
    coefficients = influence @ response
    # HC3, as zones are few. A zone with a dummy of its own has no residual to inflate.
    leverage = np.minimum(np.sum(fitted * influence.T, axis=1), 0.99)
    residual = (response - columns @ coefficients) / (1 - leverage)
    root = np.column_stack([influence * residual, influence @ carried])
    return Regression(coefficients, root @ root.T, len(response) - len(coefficients), strength)


def projected(columns: np.ndarray, onto: Matrix) -> np.ndarray:
    basis = _basis(onto)
    return basis @ (basis.T @ columns)


def instrument_strength(endogenous: Matrix, exogenous: Matrix, instruments: Matrix) -> float:
    """The F of the combination of endogenous columns that the instruments explain least."""
    every = _basis(np.column_stack([exogenous, instruments]))
    excluded, freedom = every.shape[1] - exogenous.shape[1], len(every) - every.shape[1]
    if excluded < endogenous.shape[1] or freedom < 1:
        return 0.0
    own = _basis(endogenous - projected(endogenous, exogenous))
    least = min(float(np.linalg.svdvals(every.T @ own).min()) ** 2, 1 - 1e-12)
    return least / (1 - least) * freedom / excluded


def _basis(columns: Matrix) -> Matrix:
    sizes = np.linalg.norm(columns, axis=0)
    return scipy.linalg.orth(columns / np.where(sizes > 0, sizes, 1), rcond=1e-10)
