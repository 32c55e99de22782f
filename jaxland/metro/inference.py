"""Empirical Bayes: estimate how cities differ, and then each city given that."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxland.core.linalg.dense import principal_axes
from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.implicit import (
    Solution,
    Solved,
    choose,
    dense_factor,
    differentiable,
    frozen,
    search_status,
)
from jaxland.metro.data import Data, check_data
from jaxland.metro.likelihood import Expansion, directions, expand, marginal

_START = 0.2  # Each effect's standard deviation, relative to the noise's.
_FIRST_REACH = 0.25


class CityPosterior(eqx.Module):
    """The coefficients given the covariance: equations 4 and 5. `Fit` describes the fields."""

    log_likelihood: Float[Array, ""]
    sigma_error: Float[Array, ""]
    city_covariance: Float[Array, "own own"]
    coefficients: Float[Array, " shared"]
    covariance: Float[Array, "shared shared"]
    effects: Float[Array, "cities own"]
    effect_covariance: Float[Array, "cities own own"]
    sensitivity: Float[Array, "cities own shared"]


class Fit(CityPosterior, Solved):
    """The posterior at the estimated covariance, and how the search for that ended.

    Coefficients and effects are in log price, for the columns that were given to `summarise`.

    Attributes:
        log_likelihood: A scalar. The restricted log likelihood, equation 3 of docs/metro.md.
        sigma_error: A scalar. The standard deviation of a sale's noise, in log price.
        city_covariance: Shape (own, own). Σ, the covariance of cities about the meta-city.
        coefficients: Shape (shared,). The mean of b in equation 4 of docs/metro.md.
        covariance: Shape (shared, shared). Its covariance, C.
        effects: Shape (cities, own). How each city departs from the meta-city: the mean of u in
            equation 5 of docs/metro.md.
        effect_covariance: Shape (cities, own, own). Its covariance W, with b taken as known.
        sensitivity: Shape (cities, own, shared). The derivative of `effects` with respect to b.
        root: Shape (own, own). The symmetric square root of Σ over the noise's variance.
        status: A scalar `core.Status`. `converged` says whether it is 0.
        residual: A scalar. The fall in deviance that one more step promises.
        steps: A scalar. The Newton steps taken.
    """

    root: Float[Array, "own own"]
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


class _Search(NamedTuple):
    root: Float[Array, "own own"]
    at: Expansion
    trial: Float[Array, "own own"]
    length: Float[Array, ""]
    """Of the move to `trial`."""
    reach: Float[Array, ""]
    gain: Float[Array, ""]
    """The fall in deviance that the move promises."""
    steps: Int[Array, ""]


@jax.jit
def fit(
    data: Data,
    start: Float[ArrayLike, "own own"] | None = None,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 200,
) -> Fit:
    """Estimate how cities differ by restricted maximum likelihood, and each city given that.

    These are equations 3 to 5 of docs/metro.md, solved by Newton's method in a trust region. It
    works under `jit`, `vmap` and `grad`, and its derivatives are NaN unless it converged.

    Args:
        data: The sales, from `summarise`.
        start: Shape (own, own). The `root` of a fit to similar data. By default each effect
            starts with a fifth of the noise's standard deviation.
        tolerance: The search ends when one more step promises a fall in deviance below this, or
            below the deviance's rounding error.
        max_steps: The most Newton steps.

    Returns:
        A `Fit`. Check its `converged`, and pass it to `land_values`.

    Examples:
        >>> from jaxland import metro
        >>> nation = metro.simulate(0, cities=12, sales=900, years=2, degree=1)
        >>> terms = metro.Terms.fit(nation.lots, degree=1)
        >>> own, shared = terms.own(nation.lots), terms.shared(nation.lots)
        >>> data = metro.summarise(
        ...     nation.log_price, own, shared, nation.city, cities=12, gradient=terms.gradient
        ... )
        >>> fit = metro.fit(data)
        >>> bool(fit.converged), fit.effects.shape
        (True, (12, 3))
    """
    own = check_data("metro.fit", data)["own"]
    check_shapes(
        "metro.fit",
        start=(None if start is None else jnp.asarray(start), f"{own} {own}"),
        tolerance=(tolerance, ""),
        max_steps=(max_steps, ""),
    )
    found = estimate(data, start, tolerance=tolerance, max_steps=max_steps)
    return Fit(
        **vars(condition(data, found.value)),
        root=found.value,
        status=found.status,
        residual=found.residual,
        steps=found.steps,
    )


@jax.jit
def estimate(
    data: Data,
    start: Float[ArrayLike, "own own"] | None = None,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 200,
) -> Solution:
    """The `root` of a `fit`, by Newton steps in a trust region."""
    dtype, basis = data.own.dtype, directions(data)
    start = first_guess(data) if start is None else jnp.asarray(start, dtype)
    enough = jnp.maximum(tolerance, 8 * jnp.finfo(dtype).eps * data.count)
    end = _search(frozen(data), frozen(start), frozen(enough), max_steps)
    status = search_status(end.gain <= enough, jnp.isfinite(end.at.deviance + end.gain))

    def slope(position: Float[Array, " free"], data: Data) -> Float[Array, " free"]:
        return expand(data, jnp.tensordot(position, basis, 1)).slope

    found = Solution(jnp.tensordot(basis, end.root), status, end.gain, end.steps)
    position = differentiable(found, slope, partial(dense_factor, slope), data).value
    return Solution(jnp.tensordot(position, basis, 1), status, end.gain, end.steps)


@jax.jit
def condition(data: Data, root: Float[ArrayLike, "own own"]) -> CityPosterior:
    """The posterior at a `root` such as `estimate` finds. Cities with no sales keep the prior."""
    root = jnp.asarray(root)
    at, relative = marginal(data, root), root @ root.T
    residual = at.whitener[-1] / at.whitener[-1, -1]  # Minus the coefficients, and then 1.
    noise = 1 / (at.whitener[-1, -1] ** 2 * at.freedom)
    effects, precise = relative @ at.scores, at.whitener[:-1, :-1]
    return CityPosterior(
        log_likelihood=-at.deviance / 2,
        sigma_error=jnp.sqrt(noise),
        city_covariance=noise * relative,
        coefficients=-residual[:-1],
        covariance=noise * precise.T @ precise,
        effects=effects @ residual,
        effect_covariance=noise * (relative - relative @ at.information @ relative),
        sensitivity=-effects[..., :-1],
    )


def first_guess(data: Data) -> Float[ArrayLike, "own own"]:
    basis = directions(data)
    return _START * (basis * (basis == 1)).sum(axis=0)


def _search(data: Data, start: Array, enough: Array, max_steps: int) -> _Search:
    basis = directions(data)

    def step(last: _Search) -> _Search:
        trial = _positive(last.trial)
        tried = expand(data, trial)
        better = tried.deviance < last.at.deviance
        root, at = choose(better, (trial, tried), (last.root, last.at))
        as_promised = last.at.deviance - tried.deviance > last.gain / 4
        reach = jnp.where(as_promised, jnp.maximum(last.reach, 2 * last.length), last.length / 3)
        move, length, gain = _newton_move(at, reach, enough)
        trial = root + jnp.tensordot(move, basis, 1)
        return _Search(root, at, trial, length, reach, gain, last.steps + 1)

    def unfinished(last: _Search) -> Array:
        return (last.gain > enough) & (last.steps < max_steps)

    # The first pass takes no step and only evaluates the start, so the likelihood compiles once.
    zero, flat = jnp.zeros_like(enough), jnp.zeros((len(basis), len(basis)), start.dtype)
    unknown = Expansion(zero + jnp.inf, flat[0], flat)
    first = _Search(start, unknown, start, zero, zero + _FIRST_REACH, 2 * enough, jnp.int32(-1))
    return jax.lax.while_loop(unfinished, step, first)


def _newton_move(
    at: Expansion, reach: Float[Array, ""], enough: Float[Array, ""]
) -> tuple[Float[Array, " free"], Float[Array, ""], Float[Array, ""]]:
    """The best move within `reach` along each axis of the curvature, its length and its promise."""
    sizes, axes = principal_axes(at.curvature)
    slope = axes.T @ at.slope
    # A variance of zero has no slope, even if it should grow. Only its curvature says so.
    escape = jnp.where(sizes < 0, jnp.sqrt(jnp.abs(sizes)), 0)
    lengths = jnp.fmin(jnp.maximum(jnp.abs(slope), escape) / jnp.abs(sizes), reach)
    gains = jnp.abs(slope) * lengths - sizes * lengths**2 / 2
    # Along an axis that the data leave flat, a long move would only spoil the others.
    lengths = jnp.where(gains > enough * 1e-3, lengths, 0)
    return axes @ jnp.where(slope > 0, -lengths, lengths), lengths.max(), gains.sum()


def _positive(root: Float[Array, "own own"]) -> Float[Array, "own own"]:
    """The same covariance's other root. Between eigenvalues of opposite sign a search can stick."""
    sizes, axes = principal_axes(root)
    return (axes * jnp.abs(sizes)) @ axes.T
