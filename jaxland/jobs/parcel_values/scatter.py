"""How prices scatter around a lot's value: their mean, their spread and their interval."""

from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.special import ndtr, ndtri

from jaxland.core.latent.tails import Noise

# Errors are cut at this many standard deviations, so that one mistyped price moves no other's.
_CUT = 5.0
_PRIOR_SALES = 20
_BISECTIONS = 30

Rows = Float[np.ndarray, " rows"]


@dataclass(frozen=True)
class Scatter:
    """The mean and the variance of the noise, in its scales, for vacant and for improved sales.

    Both come from leave-one-out errors. Student's t is symmetric, but real prices fall far below a
    lot's value more often than they rise far above it, and its variance hangs on its far tail.
    """

    mean: tuple[float, float]
    variance: tuple[float, float]

    @classmethod
    def of(
        cls, error: Rows, variance: Rows, noise: Noise, improved: Bool[np.ndarray, " rows"]
    ) -> Self:
        scale, dof = np.asarray(noise.scale), np.asarray(noise.dof)
        usual = ((dof + 2) / dof) ** 1.5  # The variance of t once its far tail is cut.
        total = variance + scale**2 * usual
        error = np.clip(error, -_CUT * np.sqrt(total), _CUT * np.sqrt(total))
        means, variances = [], []
        for own in (~improved, improved):
            weight = (scale**2 / total)[own]
            prior = _PRIOR_SALES * (weight.mean() if own.any() else 1)
            standard = error[own] / scale[own]
            means.append(weight @ standard / (weight.sum() + prior))
            squares = (standard - means[-1]) ** 2 - (variance / scale**2)[own]
            expected = np.median(usual[own] if own.any() else usual)
            variances.append(max((weight @ squares + prior * expected) / (weight.sum() + prior), 1))
        return cls((*means,), (*variances,))

    def moments(
        self, mean: Rows, variance: Rows, noise: Noise, improved: Bool[np.ndarray, " rows"]
    ) -> tuple[Rows, Rows]:
        """The mean and the standard deviation of each log price."""
        scale, kind = np.asarray(noise.scale), improved.astype(int)
        spread = np.sqrt(variance + np.array(self.variance)[kind] * scale**2)
        return mean + np.array(self.mean)[kind] * scale, spread


def reach(variance: Rows, noise: Noise, level: float) -> Rows:
    """Half the width of the interval of a normal error plus the noise.

    It depends on a row only through its kind and one ratio, so it is found on a grid of those.
    """
    scale, dof = np.asarray(noise.scale), np.asarray(noise.dof)
    total, grid, widths = variance + scale**2, np.linspace(0, 1, 65), np.empty(len(scale))
    for each in np.unique(dof):
        unit = Noise(*jax.numpy.array([[np.log1p(1 / each)], [each]]))
        log_weights, variances = map(np.asarray, unit.mixture())
        spread = np.sqrt(1 - grid + grid * variances)
        low, high = np.zeros(len(grid)), ndtri((1 + level) / 2) * spread.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            short = np.sum(np.exp(log_weights) * ndtr(middle / spread), axis=0) < (1 + level) / 2
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        widths[dof == each] = np.interp((scale**2 / total)[dof == each], grid, high)
    return widths * np.sqrt(total)
