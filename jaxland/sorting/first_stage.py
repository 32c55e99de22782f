"""Preferences by minimum distance on the quartiles of lot size: equation 12."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # It loads `optimize` and `stats` on first use, and only estimation uses them.
from jaxtyping import Float
from scipy.special import expit, logit

from jaxland.sorting.inversion import QUARTILES, Inversion, invert_shares
from jaxland.sorting.preferences import Preferences
from jaxland.sorting.profile import Profile
from jaxland.sorting.regression import LEVEL, Estimate

ESTIMATED = (
    "price_elasticity",
    "income_elasticity",
    "demand_scale",
    "augmentation",
    "var_log_income",
    "var_log_taste",
    "correlation",
)
ANCHORS = {"income_elasticity": 0.5, "var_log_taste": 0.35}
"""Quartiles barely tell these two from the rest. Each is tied to its starting value by a normal
prior on its coordinate, with this standard deviation."""

Point = Float[np.ndarray, " 7"]

_LEVELS = np.array(QUARTILES)
# Equation A.19 without its densities, as a map to independent errors.
_WHITEN = np.linalg.inv(
    np.linalg.cholesky(np.minimum.outer(_LEVELS, _LEVELS) - np.outer(_LEVELS, _LEVELS))
)
# Zones change rank as λ moves, so its difference is taken across many such small jumps.
_STEPS = np.array([1e-4, 0.05, 1e-4, 1e-4, 1e-4, 1e-2, 1e-2])
_BOUNDS = np.array([[-6, -2, -np.inf, -5, -10, -4, -4], [6, 6, np.inf, 2, 10, 4, 2]])


class Sample(NamedTuple):
    price: Float[np.ndarray, " zones"]
    access: Float[np.ndarray, " zones"]
    share: Float[np.ndarray, " zones"]
    lots: Float[np.ndarray, " zones"]
    """How many lots each zone's quartiles come from. With none they are ignored."""
    quartiles: Float[np.ndarray, "zones 3"]


class FirstStage(NamedTuple):
    preferences: Preferences
    """With a mean log taste of zero."""
    estimates: dict[str, Estimate]
    inversion: Inversion
    amenity_error: Float[np.ndarray, "zones 7"]
    """The error in ln G that each of seven independent standard errors brings."""
    misfit: float
    """The minimised distance over its degrees of freedom: near one if the model is true."""
    from_data: dict[str, float]
    """For each anchored parameter, the share of its precision that the data supplied."""
    converged: bool


def first_stage(sample: Sample, start: Preferences, *, anchored: bool = True) -> FirstStage:
    """Fit with the densities of a normal, then again with the model's own, as in A.15 to A.21."""
    used = sample.lots > 0
    observed, origin = np.log(sample.quartiles[used]), _coordinates(start)
    pull = np.eye(7)[5:] / np.array([*ANCHORS.values()])[:, None] * anchored

    def invert(point: Point) -> Inversion:
        return invert_shares(_preferences(point, start), sample.price, sample.access, sample.share)

    def errors(point: Point, density: np.ndarray) -> np.ndarray:
        predicted = invert(point)
        gap = np.log(np.asarray(predicted.lot_quartiles)[used]) - observed
        white = (np.sqrt(sample.lots[used, None]) * density * gap) @ _WHITEN.T
        failure = np.nan if predicted.status else 0
        return np.concatenate([white.ravel() + failure, pull @ (point - origin)])

    def fit(point: Point, density: np.ndarray) -> scipy.optimize.OptimizeResult:
        def slopes(at: Point, density: np.ndarray) -> np.ndarray:
            return np.nan_to_num(_differences(lambda moved: errors(moved, density), at))

        inside = np.clip(point, _BOUNDS[0] + 0.1, _BOUNDS[1] - 0.1)
        options = {"jac": slopes, "bounds": _BOUNDS, "xtol": 1e-7, "max_nfev": 200}
        return scipy.optimize.least_squares(errors, inside, args=(density,), **options)

    def misfit(found: scipy.optimize.OptimizeResult) -> float:
        return float(np.sum(found.fun[:-2] ** 2) / (observed.size - 7))

    spread = np.mean(observed[:, 2] - observed[:, 0]) / (2 * scipy.stats.norm.ppf(0.75))
    rough = fit(origin, scipy.stats.norm.pdf(scipy.stats.norm.ppf(_LEVELS)) / spread)
    density = np.asarray(invert(rough.x).density)[used]
    # A model that misses by more than sampling error is trusted that much less.
    excess = max(np.sum(errors(rough.x, density)[:-2] ** 2) / (observed.size - 7), 1)
    density = density / math.sqrt(excess)
    best = fit(rough.x, density)

    _, sizes, axes = np.linalg.svd(best.jac, full_matrices=False)
    root = axes.T / np.maximum(sizes, 1e-6)
    from_data = 1 - np.sum((pull @ root) ** 2, axis=1)
    augmentation = _augmentation(lambda at: errors(at, density), best.x, best.jac, root)
    return FirstStage(
        preferences=_preferences(best.x, start),
        estimates=_estimates(best.x, root, start) | {"augmentation": augmentation},
        inversion=invert(best.x),
        amenity_error=_differences(lambda at: np.asarray(invert(at).log_amenity), best.x) @ root,
        misfit=misfit(best) * excess,
        from_data=dict(zip(ANCHORS, from_data.tolist(), strict=True)),
        converged=bool(best.success and not _at_bounds(best.x)),
    )


def _at_bounds(point: Point) -> bool:
    return bool(np.any(np.abs(point - _BOUNDS) < 1e-3))


def _differences(function: Callable[[Point], np.ndarray], point: Point) -> np.ndarray:
    changes = [function(point + step) - function(point - step) for step in np.diag(_STEPS)]
    return np.column_stack(changes) / (2 * _STEPS)


def _estimates(point: Point, root: np.ndarray, start: Preferences) -> dict[str, Estimate]:
    """Intervals are carried through the change of coordinates, which is far from linear."""

    def values(at: Point) -> np.ndarray:
        found = _preferences(np.clip(at, *_BOUNDS), start)
        return np.array([getattr(found, name) for name in ESTIMATED])

    errors = np.linalg.norm(_differences(values, point) @ root, axis=1)
    scores = scipy.stats.qmc.MultivariateNormalQMC(np.zeros(7), rng=0).random(2048)
    draws = np.array([values(point + root @ score) for score in scores])
    ends = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    rows = np.column_stack([values(point), errors, *ends]).tolist()
    return {name: Estimate(*row) for name, row in zip(ESTIMATED, rows, strict=True)}


def _augmentation(
    errors: Callable[[Point], np.ndarray], point: Point, slopes: np.ndarray, root: np.ndarray
) -> Estimate:
    """The distance jumps as zones change rank with λ, so its slope misjudges λ's error."""

    def errors_at(log_augmentation: float) -> np.ndarray:
        return errors(np.array([point[0], log_augmentation, *point[2:]]))

    others, by_slope = np.delete(slopes, 1, axis=1), float(np.linalg.norm(root[1]))
    profile = Profile.of(errors_at, others, point[1], by_slope, _BOUNDS[:, 1])
    return profile.estimate(point[1], np.exp)


def _coordinates(p: Preferences) -> Point:
    """Five things that the quartiles show, and then the two that they barely do.

    The five are the price elasticity, λ, the level and spread of log lot size, and how much
    income counts beside taste in a household's rank.
    """
    sd, taste_sd = math.sqrt(p.var_log_income), math.sqrt(p.var_log_taste)
    own_taste = taste_sd * math.sqrt(1 - p.correlation**2)
    with_income = p.correlation * taste_sd + (1 - p.income_elasticity) * sd
    level = math.log(p.demand_scale) + p.income_elasticity * p.mean_log_income
    shown = logit(-p.price_elasticity), math.log(p.augmentation), level
    shown += math.log(p.income_elasticity * sd), with_income / own_taste
    return np.array([*shown, logit(p.income_elasticity), math.log(own_taste)], float)


def _preferences(point: Point, start: Preferences) -> Preferences:
    """The inverse of `_coordinates`, holding mean income at that of `start`."""
    price, augmentation, level, spread, ratio, elasticity, own_taste = point.tolist()
    elasticity, own_taste = float(expit(elasticity)), math.exp(own_taste)
    sd = math.exp(spread) / elasticity
    mean = float(start.mean_log_income + (start.var_log_income - sd**2) / 2)
    shared = ratio * own_taste - (1 - elasticity) * sd
    return dataclasses.replace(
        start,
        price_elasticity=-float(expit(price)),
        income_elasticity=elasticity,
        demand_scale=math.exp(min(level - elasticity * mean, 700)),
        augmentation=math.exp(augmentation),
        mean_log_income=mean,
        var_log_income=sd**2,
        mean_log_taste=0.0,
        var_log_taste=shared**2 + own_taste**2,
        correlation=shared / math.hypot(shared, own_taste),
    )
