"""A logit of conversions with a constant for each zone: the first step of equation 14."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Bool, Float, Int

from jaxland.core.namespaces import group_sums, loop_while, namespace
from jaxland.core.solvers.implicit import Solution, Status, differentiable, frozen
from jaxland.sorting.projections import pseudo_inverse

MAX_STEPS = 100
_WILDEST_ODDS = 100

Unknowns = tuple[Float[Any, " zones"], Float[Any, " terms"]]


class Conversions(NamedTuple):
    """The parcels that could have been built on, and whether they were. Zone -1 is padding."""

    zone: Int[Any, " parcels"]
    traits: Float[Any, "parcels terms"]
    converted: Float[Any, " parcels"]


class Logit(NamedTuple):
    constants: Float[Any, " zones"]
    """Each zone's log odds at its own price, for a parcel whose traits are zero."""
    coefficients: Float[Any, " terms"]
    covariance: Float[Any, "terms terms"]
    typical: Float[Any, "zones terms"]
    """How far each constant falls as each coefficient rises."""
    seen: Bool[Any, " zones"]
    status: Int[Any, ""]
    residual: Float[Any, ""]
    """The most that the last step moved any parcel's log odds."""
    steps: Int[Any, ""]


class _Sample(NamedTuple):
    """The parcels, and then one for each zone that is average and half converted."""

    zone: Int[Any, " rows"]
    traits: Float[Any, "terms rows"]
    converted: Float[Any, " rows"]
    offset: Float[Any, " rows"]
    counts: Bool[Any, " rows"]

    def change(self, unknowns: Unknowns) -> Float[Any, " rows"]:
        return unknowns[0][self.zone] + unknowns[1] @ self.traits


class _Information(NamedTuple):
    """The likelihood's curvature, with the zones' constants eliminated."""

    precision: Float[Any, " zones"]
    typical: Float[Any, "terms zones"]
    within: Float[Any, "terms rows"]
    covariance: Float[Any, "terms terms"]
    is_identified: Bool[Any, ""]

    def solve(self, by_zone: Any, within_zones: Any) -> Unknowns:
        move = self.covariance @ within_zones
        return by_zone / self.precision - move @ self.typical, move


def fit_logit(
    data: Conversions, zones: int, offset: Any = 0.0, max_steps: int = MAX_STEPS
) -> Logit:
    """Newton's method with step halving, in NumPy or JAX as the `data` are.

    Each zone gets one more parcel, average and half converted. That is Firth's correction for a
    constant, and keeps it finite where every parcel or none was built on.
    """
    xp, (sample, seen) = namespace(data, offset), _augmented(data, zones, offset)
    tolerance = max(1e-9, 1000 * float(np.finfo(sample.traits.dtype).eps))
    found, longest, steps = _search(frozen(sample), zones, tolerance, max_steps)
    at = _information(frozen(sample), frozen(sample).offset + frozen(sample).change(found), zones)
    # Odds that no sample could support mean that a trait splits the built from the unbuilt.
    is_sound = at.is_identified & xp.all(abs(found[1] @ at.within) < _WILDEST_ODDS)
    status = xp.where(longest < tolerance, int(Status.CONVERGED), int(Status.OUT_OF_STEPS))
    status = xp.where(is_sound, status, int(Status.INADMISSIBLE))
    status = xp.where(xp.isnan(longest), int(Status.NOT_FINITE), status)
    if xp is jnp:
        solution = Solution(found, status, longest, steps)
        found = differentiable(solution, _score, _factor, sample).value
        at = _information(sample, sample.offset + sample.change(found), zones)
    return Logit(found[0], found[1], at.covariance, at.typical.T, seen, status, longest, steps)


def _augmented(data: Conversions, zones: int, offset: Any) -> tuple[_Sample, Bool[Any, " zones"]]:
    xp, dtype = namespace(data, offset), data.traits.dtype
    counts = (data.zone >= 0) & (data.zone < zones)
    zone = xp.where(counts, data.zone, 0)
    count = group_sums(counts.astype(dtype), zone, zones)

    def with_average(rows: Any) -> Any:
        rows = xp.where(counts, rows, 0).astype(dtype)
        return xp.concatenate([rows, group_sums(rows, zone, zones) / xp.maximum(count, 1)], axis=-1)

    converted = xp.where(counts, data.converted, 0).astype(dtype)
    converted = xp.where((data.zone >= zones) | (abs(converted - 0.5) > 0.5), xp.nan, converted)
    sample = _Sample(
        xp.append(zone, xp.arange(zones)),
        with_average(data.traits.T.copy()),
        xp.append(converted, xp.full(zones, 0.5, dtype)),
        with_average(offset),
        xp.append(counts, xp.ones(zones, bool)),
    )
    return sample, count > 0


def _search(
    sample: _Sample, zones: int, tolerance: float, max_steps: int
) -> tuple[Unknowns, Float[Any, ""], Int[Any, ""]]:
    xp, dtype = namespace(sample), sample.traits.dtype
    log_expit = jax.nn.log_sigmoid if xp is jnp else scipy.special.log_expit

    def likelihood(odds: Any) -> Any:
        return xp.sum(log_expit(odds) * sample.counts) - (sample.counts - sample.converted) @ odds

    def step(state: tuple) -> tuple:
        (constants, coefficients), _, steps = state
        odds = sample.offset + sample.change((constants, coefficients))
        at, miss = _information(sample, odds, zones), _miss(sample, odds)
        shift, move = at.solve(group_sums(miss, sample.zone, zones), at.within @ miss)
        change, reached = sample.change((shift, move)), likelihood(odds)
        floor = reached - xp.maximum(1e-6, 100 * np.finfo(dtype).eps * abs(reached))
        length = loop_while(
            xp,
            lambda length: (likelihood(odds + length * change) < floor) & (length > 0),
            lambda length: length / 2,
            xp.ones((), dtype),
        )
        longest = xp.where(xp.isfinite(change).all(), abs(change).max(), xp.nan)
        return (constants + length * shift, coefficients + length * move), longest, steps + 1

    def unfinished(state: tuple) -> Any:
        return (state[1] >= tolerance) & (state[2] < max_steps)

    start = -sample.offset[-zones:], xp.zeros(len(sample.traits), dtype)
    return loop_while(xp, unfinished, step, (start, xp.full((), xp.inf, dtype), xp.zeros((), int)))


def _expit(odds: Any) -> Any:
    return jax.nn.sigmoid(odds) if namespace(odds) is jnp else scipy.special.expit(odds)


def _miss(sample: _Sample, odds: Float[Any, " rows"]) -> Float[Any, " rows"]:
    return (sample.converted - _expit(odds)) * sample.counts


def _information(sample: _Sample, odds: Float[Any, " rows"], zones: int) -> _Information:
    xp, weight = namespace(odds), _expit(odds) * _expit(-odds) * sample.counts
    precision = group_sums(weight, sample.zone, zones)
    typical = group_sums(weight * sample.traits, sample.zone, zones) / precision
    within = sample.traits - typical[:, sample.zone]
    matrix = (within * weight) @ within.T
    # What is left of a trait that is constant in each zone is only the rounding of its means.
    varies = xp.diag(matrix) > (100 * np.finfo(odds.dtype).eps) ** 2 * (typical**2 @ precision)
    scale = varies / xp.sqrt(xp.where(varies, xp.diag(matrix), 1))
    scaled = scale[:, None] * matrix * scale
    inverse = pseudo_inverse(scaled)
    is_identified = xp.sum(inverse * scaled) > len(matrix) - 0.5
    covariance = scale[:, None] * inverse * scale
    return _Information(precision, typical, within, covariance, is_identified)


def _score(unknowns: Unknowns, sample: _Sample) -> Unknowns:
    """Minus the likelihood's slope, whose Jacobian is then the information."""
    miss = _miss(sample, sample.offset + sample.change(unknowns))
    return -group_sums(miss, sample.zone, len(unknowns[0])), -sample.traits @ miss


def _factor(unknowns: Unknowns, sample: _Sample) -> Callable[[Unknowns], Unknowns]:
    at = _information(sample, sample.offset + sample.change(unknowns), len(unknowns[0]))
    return lambda right: at.solve(right[0], right[1] - at.typical @ right[0])
