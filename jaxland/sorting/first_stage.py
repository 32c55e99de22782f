"""Preferences by minimum distance on the quartiles of lot size: equation 12."""

import dataclasses
import math
from collections.abc import Callable

import jax
import numpy as np
import scipy  # It loads `optimize` and `stats` on first use, and only estimation uses them.
from jaxtyping import ArrayLike, Float
from scipy.special import expit, logit

from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.implicit import Solved, Status
from jaxland.errors import InputError, check_at_least
from jaxland.sorting.checks import preference_fields
from jaxland.sorting.distance import quartile_errors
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

_OWNER = "sorting.fit_preferences"
# Zones change rank as λ moves, so its difference is taken across many such small jumps.
_STEPS = np.array([1e-4, 0.05, 1e-4, 1e-4, 1e-4, 1e-2, 1e-2])
_BOUNDS = np.array([[-6, -2, -np.inf, -5, -10, -4, -4], [6, 6, np.inf, 2, 10, 4, 2]])


class PreferenceFit(Solved):
    """The first stage's result: preferences, and the amenities that they imply.

    Attributes:
        preferences: The fitted `Preferences`, with a mean log taste of zero. `fit_amenity` finds
            the true mean.
        estimates: The `Estimate` of each of the seven fitted fields of `Preferences`, by name.
        log_amenity: Shape (zones,). ln G at those preferences, with 0 in the zone of lowest
            augmented price.
        amenity_error: Shape (zones, 7). The change in `log_amenity` that each of seven independent
            standard errors brings.
        misfit: The least distance over its degrees of freedom: near 1 if the model is true.
        precision_from_data: For each anchored parameter, the share of its precision that the data
            supplied, and not the prior.
        status: A `core.Status`. `converged` says whether it is 0. It is `INADMISSIBLE` if the
            search ended at the edge of the range that the model allows.
        residual: The largest slope of half the distance at the end, scaled for the bounds.
        steps: The trials of the second and final search.
    """

    preferences: Preferences
    estimates: dict[str, Estimate]
    log_amenity: Float[np.ndarray, " zones"]
    amenity_error: Float[np.ndarray, "zones 7"]
    misfit: float
    precision_from_data: dict[str, float]
    status: int
    residual: float
    steps: int


def fit_preferences(
    start: Preferences,
    price: Float[ArrayLike, " zones"],
    access: Float[ArrayLike, " zones"],
    share: Float[ArrayLike, " zones"],
    lots: Float[ArrayLike, " zones"],
    quartiles: Float[ArrayLike, "zones 3"],
    *,
    anchored: bool = True,
    max_steps: int = 200,
) -> PreferenceFit:
    """The first stage: minimum distance on quartiles of lot size, equation 12 of docs/sorting.md.

    It fits once with the weights of a normal, and again with the model's own, as in Walsh's
    equations A.15 to A.21. The distance jumps as zones change rank, so this is a search on the
    host: call it outside `jit`, and in float64. Inside `jit`, use `quartile_errors`.

    Args:
        start: The first guess. It also fixes `households`, `min_income` and mean income, and
            centres the anchors.
        price: Shape (zones,). The yearly rent of a square foot.
        access: Shape (zones,). Nearness to protected land, from 0 to 1.
        share: Shape (zones,). Each zone's share of households, or their number.
        lots: Shape (zones,). How many lots each zone's quartiles come from. A zone with none is
            ignored, and at least three must have some.
        quartiles: Shape (zones, 3). The observed quartiles of lot size, in square feet.
        anchored: Whether normal priors tie `income_elasticity` and `var_log_taste` to `start`.
            Lot sizes barely identify those two.
        max_steps: The most trials in each of the two searches.

    Returns:
        A `PreferenceFit`. Its `log_amenity` and `amenity_error` go into `fit_amenity`.
    """
    check_at_least(max_steps=(max_steps, 1))
    *market, count, observed = _checked(start, price, access, share, lots, quartiles)
    used, origin = count > 0, _coordinates(start)
    freedom = 3 * used.sum() - 7
    pull = np.eye(7)[5:] / np.array([*ANCHORS.values()])[:, None] * anchored

    def invert(point: Point) -> Inversion:
        return jax.tree.map(np.asarray, invert_shares(_preferences(point, start), *market))

    def errors(point: Point, density: np.ndarray) -> np.ndarray:
        white = quartile_errors(invert(point), count, observed, density)[used]
        return np.concatenate([white.ravel(), pull @ (point - origin)])

    def fit(point: Point, density: np.ndarray) -> scipy.optimize.OptimizeResult:
        def slopes(at: Point, density: np.ndarray) -> np.ndarray:
            return np.nan_to_num(_differences(lambda moved: errors(moved, density), at))

        inside = np.clip(point, _BOUNDS[0] + 0.1, _BOUNDS[1] - 0.1)
        if not np.isfinite(errors(inside, density)).all():
            raise InputError(
                f"{_OWNER}: no amenities explain the shares at the start. Check that price is the "
                "yearly rent of a square foot, that no input is NaN, and the preferences in start."
            )
        options = {"jac": slopes, "bounds": _BOUNDS, "xtol": 1e-7, "max_nfev": max_steps}
        return scipy.optimize.least_squares(errors, inside, args=(density,), **options)

    def misfit(found: scipy.optimize.OptimizeResult) -> float:
        return float(np.sum(found.fun[:-2] ** 2) / freedom)

    logs = np.log(observed[used])
    spread = np.mean(logs[:, 2] - logs[:, 0]) / (2 * scipy.stats.norm.ppf(0.75))
    rough = fit(origin, scipy.stats.norm.pdf(scipy.stats.norm.ppf(QUARTILES)) / spread)
    density = np.asarray(invert(rough.x).density)
    # A model that misses by more than sampling error is trusted that much less.
    excess = max(np.sum(errors(rough.x, density)[:-2] ** 2) / freedom, 1)
    density = density / math.sqrt(excess)
    best = fit(rough.x, density)

    _, sizes, axes = np.linalg.svd(best.jac, full_matrices=False)
    root = axes.T / np.maximum(sizes, 1e-6)
    from_data = 1 - np.sum((pull @ root) ** 2, axis=1)
    augmentation = _augmentation(lambda at: errors(at, density), best.x, best.jac, root)
    status = Status.CONVERGED if best.success else Status.OUT_OF_STEPS
    return PreferenceFit(
        preferences=_preferences(best.x, start),
        estimates=_estimates(best.x, root, start) | {"augmentation": augmentation},
        log_amenity=np.asarray(invert(best.x).log_amenity),
        amenity_error=_differences(lambda at: np.asarray(invert(at).log_amenity), best.x) @ root,
        misfit=misfit(best) * excess,
        precision_from_data=dict(zip(ANCHORS, from_data.tolist(), strict=True)),
        status=int(Status.INADMISSIBLE if _at_bounds(best.x) else status),
        residual=float(best.optimality),
        steps=int(best.nfev),
    )


def _checked(start: Preferences, *columns: ArrayLike) -> list[np.ndarray]:
    price, access, share, lots, quartiles = arrays = [np.asarray(each, float) for each in columns]
    check_shapes(
        _OWNER,
        **preference_fields("start", start),
        price=(price, "zones"),
        access=(access, "zones"),
        share=(share, "zones"),
        lots=(lots, "zones"),
        quartiles=(quartiles, "zones 3"),
    )
    if np.sum(lots > 0) < 3:
        raise InputError(f"{_OWNER}: seven parameters need lots in at least 3 zones.")
    if not np.all(quartiles[lots > 0] > 0):
        raise InputError(f"{_OWNER}: quartiles must be positive in every zone that has lots.")
    return arrays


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
