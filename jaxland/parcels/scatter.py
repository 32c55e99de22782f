"""How prices scatter around a lot's value: their mean, their spread and their interval."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from jaxland.core.latent.tails import Noise
from jaxland.parcels.values import IMPROVED, TEARDOWN, VACANT, Prices, Rows

# Errors are cut at this many standard deviations, so that one mistyped price moves no other's.
_CUT = 5.0
_PRIOR_SALES, _PRIOR_MISSES, _PRIOR_SKEW = 20, 8, 100
# About this many hyperparameters are fitted to one kind of sale, so even held-out errors flatter.
_FITTED = 8
_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
_BISECTIONS = 30

_mixture = jax.jit(Noise.mixture)


class PriceForecast(NamedTuple):
    log_price_mean: Rows
    log_price_sd: Rows
    price_lower: Rows
    price_upper: Rows


@dataclass(frozen=True)
class Scatter:
    """Corrections to Student's t, for each kind of sale, from held-out errors.

    Real prices fall far below a lot's value more often than they rise far above it. Each
    correction is shrunk toward none when sales are few. None touches a land value.
    """

    shift: list[float]
    """The mean error, in standard deviations."""
    spread: list[float]
    stretch: list[list[list[float]]]
    """Of each end of the interval, at each of the levels."""
    skew: list[float] | None = None
    """The slopes of `shift` in the traits of improved sales. Old houses more often go cheap."""

    @classmethod
    def of(cls, held_out: Prices, log_price: Rows) -> Self:
        error, variance, noise = log_price - held_out.mean, held_out.variance, held_out.noise
        sd = _nominal_sd(variance, noise)
        standard = np.clip(error / sd, -_CUT, _CUT)
        reached = [error / _reach(variance, noise, level) for level in _LEVELS]
        shift, spread, stretch = [], [], []
        for own in (held_out.kind == kind for kind in (VACANT, IMPROVED, TEARDOWN)):
            count = own.sum() + _PRIOR_SALES
            shift.append(standard[own].sum() / count)
            spread.append(
                np.sqrt((np.sum((standard[own] - shift[-1]) ** 2) + _PRIOR_SALES) / count)
            )
            optimism = np.sqrt(1 + 2 * _FITTED / (own.sum() + _FITTED))  # Akaike's correction.
            spread[-1] *= optimism
            ends = [
                _stretch(each[own], level) for each, level in zip(reached, _LEVELS, strict=True)
            ]
            stretch.append((optimism * np.transpose(ends)).tolist())
        traits, rest = held_out.traits, standard - np.array(shift)[held_out.kind]
        skew = np.linalg.solve(
            traits.T @ traits + _PRIOR_SKEW * np.eye(len(traits.T)), rest @ traits
        )
        return cls(shift, spread, stretch, skew.tolist())

    def forecast(self, prices: Prices, level: float) -> PriceForecast:
        centre, variance, noise, kind, traits, _ = prices
        sd = _nominal_sd(variance, noise)
        stretch = np.array([[np.interp(level, _LEVELS, end) for end in x] for x in self.stretch])
        lower, upper = np.exp(
            centre + stretch[kind].T * [[-1], [1]] * _reach(variance, noise, level)
        )
        mean = centre + sd * (np.array(self.shift)[kind] + traits @ (self.skew or []))
        return PriceForecast(mean, np.array(self.spread)[kind] * sd, lower, upper)


def _nominal_sd(variance: Rows, noise: Noise) -> Rows:
    """Student's t has no useful variance until its far tail is cut, and then it has about this."""
    scale, dof = np.asarray(noise.scale), np.asarray(noise.dof)
    return np.sqrt(variance + scale**2 * ((dof + 2) / dof) ** 1.5)


def _stretch(reached: Rows, level: float) -> Float[np.ndarray, " 2"]:
    misses = len(reached) * (1 - level)
    ends = np.quantile(reached, [(1 - level) / 2, (1 + level) / 2]) * [-1, 1] if misses else 1
    return (misses * np.clip(ends, 0.3, 3) + np.full(2, _PRIOR_MISSES)) / (misses + _PRIOR_MISSES)


def _reach(variance: Rows, noise: Noise, level: float) -> Rows:
    """Half the width of the interval of a normal error plus the noise.

    It depends on a row only through its kind and one ratio, so it is found on a grid of those.
    """
    scale, dof = np.asarray(noise.scale), np.asarray(noise.dof)
    total, grid, widths = variance + scale**2, np.linspace(0, 1, 65), np.empty(len(scale))
    for each in np.unique(dof):
        unit = Noise(*np.array([[np.log1p(1 / each)], [each]]))
        log_weights, variances = map(np.asarray, _mixture(unit))
        spread = np.sqrt(1 - grid + grid * variances)
        low, high = np.zeros(len(grid)), ndtri((1 + level) / 2) * spread.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            short = np.sum(np.exp(log_weights) * ndtr(middle / spread), axis=0) < (1 + level) / 2
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        widths[dof == each] = np.interp((scale**2 / total)[dof == each], grid, high)
    return widths * np.sqrt(total)
