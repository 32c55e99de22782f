"""Land's share of each parcel's total, in every draw: docs/shift.md, 5 and 6."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.special import expit

from jaxland.jobs._shared.draws import LandDraws
from jaxland.jobs._shift.equalisation import evenly

Parcels = Float[np.ndarray, " parcels"]

_ROUNDS, _NEWTON_STEPS = 15, 12
_LEAST_VARIANCE = 1e-4
_CERTAIN = 40.0  # The logit of a share of one.


class Shares(eqx.Module):
    """A line in a lot's error for the logit of land's share of its total, or else for the log."""

    centre: Parcels
    slope: Parcels
    pull: Float[np.ndarray, "parcels 2"]
    """How the logit moves with each of `Split.refits`."""


class Split(eqx.Module):
    """How every draw divides the totals into land and building."""

    shares: Shares
    refits: Float[np.ndarray, "2 draws"]
    """How far the level and the slope of the buildings' line fall in each draw."""
    uses_totals: Bool[np.ndarray, ""]

    def at(self, errors: Float[Array, "parcels draws"]) -> Float[Array, "parcels draws"]:
        own = self.shares
        score = own.centre[:, None] + own.slope[:, None] * errors
        score += own.pull[:, :1] * self.refits[0] + own.pull[:, 1:] * self.refits[1]
        return 1 / jnp.maximum(self.uses_totals + jnp.exp(-score), 1)


def split_by_run(draws: LandDraws, total: Parcels, level: float) -> Split:
    """The run's own draws, capped at the total."""
    with np.errstate(divide="ignore"):
        centre = np.nan_to_num(draws.moments.mean + np.log(level / total), posinf=_CERTAIN)
    shares = centre, np.ones(len(total)), np.zeros((len(total), 2))
    return _split(*shares, np.zeros((2, draws.count)), uses_totals=False)


def split_by_totals(
    draws: LandDraws, total: Parcels, level: float, empty: Bool[np.ndarray, " parcels"]
) -> Split:
    """Each parcel's land, given that its building is the rest of its total and is like others."""
    mean, variance = draws.moments
    built = np.isfinite(mean) & (total > 0) & ~empty
    sample = evenly(built)

    def lots(rows: np.ndarray) -> _Lots:
        design = np.column_stack([np.ones_like(mean[rows]), mean[rows] - mean[sample].mean()])
        logit_variance = np.maximum(variance[rows], _LEAST_VARIANCE**2)
        return _Lots(np.log(total[rows]), mean[rows] + np.log(level), logit_variance, design)

    line, scatter = _fit_buildings(sampled := lots(sample))
    share = expit(_logits(sampled, line, scatter)[0])
    weight = 1 / np.sqrt(share**2 * sampled.variance + (1 - share) ** 2 * scatter)
    refit = np.linalg.pinv(sampled.design * (weight * (1 - share))[:, None]) * weight * share

    centre, slope = np.full(len(total), _CERTAIN), np.zeros(len(total))
    pull, every = np.zeros((len(total), 2)), lots(built)
    centre[built], logit_variance = _logits(every, line, scatter)
    share, slope[built] = expit(centre[built]), np.sqrt(logit_variance / every.variance)
    pull[built] = every.design * (logit_variance * share / scatter)[:, None]
    return _split(centre, slope, pull, refit @ draws.errors(sample), uses_totals=True)


class _Lots(NamedTuple):
    log_total: Parcels
    log_land: Parcels
    variance: Parcels
    design: Float[np.ndarray, "parcels 2"]


def _fit_buildings(lots: _Lots) -> tuple[Float[np.ndarray, " 2"], float]:
    """The line of log building value in log land value, and the variance around it, by EM."""
    share = np.minimum(np.exp(lots.log_land - lots.log_total), 0.8)  # Only a start.
    building, unsure = lots.log_total + np.log1p(-share), 0.0
    regress, line, scatter = np.linalg.pinv(lots.design), np.zeros(2), 1.0
    for _ in range(_ROUNDS):
        line = regress @ building
        scatter = float(np.mean((building - lots.design @ line) ** 2 + unsure)) + _LEAST_VARIANCE
        logit, logit_variance = _logits(lots, line, scatter)
        building = lots.log_total - np.logaddexp(0, logit)
        unsure = expit(logit) ** 2 * logit_variance
    return line, scatter


def _logits(lots: _Lots, line: Float[np.ndarray, " 2"], scatter: float) -> tuple[Parcels, Parcels]:
    """Equation 6: the mode of the logit of land's share, and Laplace's variance."""
    land, building = lots.log_land - lots.log_total, lots.design @ line - lots.log_total
    logit, curvature = land - building, np.ones(len(land))
    for _ in range(_NEWTON_STEPS):
        log_rest = -np.logaddexp(0, logit)
        share, rest = np.exp(logit + log_rest), np.exp(log_rest)
        on_land = (land - logit - log_rest) / lots.variance
        on_building = (building - log_rest) / scatter
        # A total above both expectations can have two modes, and there Gauss-Newton is safe.
        bend = share * rest * np.maximum(on_land + on_building, 0)
        curvature = rest**2 / lots.variance + share**2 / scatter + bend
        logit += np.clip((rest * on_land - share * on_building) / curvature, -1, 1)
    return logit, 1 / curvature


def _split(*arrays: np.ndarray, uses_totals: bool) -> Split:
    centre, slope, pull, refits = (each.astype(np.float32) for each in arrays)
    return Split(Shares(centre, slope, pull), refits, np.array(uses_totals))
