"""The Kalman filter and smoother, step by step or as associative scans.

Covariances do not depend on the data, so they are found first and serve every series. The means
are then linear recurrences.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.gaussian.conditioning import LOG_TWO_PI
from jaxland.core.linalg.dense import cholesky, log_determinant
from jaxland.core.linalg.recurrences import Matrices, by_backend, lagged, recur, riccati_at_once
from jaxland.core.linalg.small import inverse, product

_times = jax.vmap(product)


class StateSpace(eqx.Module):
    """y[t] = loading[t] @ x[t] + e[t], and x[t+1] = transition[t] @ x[t] + u[t].

    A part that does not change can leave out its axis of steps. The first state has mean zero,
    and with no `initial` covariance it is diffuse: nothing is assumed of it.
    """

    transition: Float[ArrayLike, "*steps state state"]
    state_noise: Float[ArrayLike, "*steps state state"]
    loading: Float[ArrayLike, "*steps state"]
    noise: Float[ArrayLike, "*steps"]
    initial: Float[ArrayLike, "state state"] | None = None


class Estimate(eqx.Module):
    mean: Float[Array, "steps state series"]
    covariance: Float[Array, "steps state state"]
    gram: Float[Array, "series series"]
    """YᵀΣ⁻¹Y, where Σ is the covariance of one series. It gives regressions between series."""
    log_determinant: Float[Array, ""]
    """Of Σ."""
    log_likelihood: Float[Array, " series"]


class _Pass(eqx.Module):
    """Each step's prediction, and how its observation corrects it. Missing steps weigh nothing."""

    mean: Matrices
    covariance: Matrices
    loading: Matrices
    carried: Matrices
    """What the next prediction keeps of this one."""
    surprise: Matrices
    weight: Matrices


def kalman_filter(
    model: StateSpace, observations: Float[Array, "steps series"], *, parallel: bool | None = None
) -> Estimate:
    """Each state given the observations up to it. A step with any NaN is missing in all series.

    `parallel` uses associative scans, which is the default except on CPU. After a diffuse start,
    the variance is vast until the observations pin the state down.
    """
    run = _forward(model, observations, parallel)
    spread = _times(run.covariance, run.loading.mT)
    mean = run.mean + spread * run.weight * run.surprise
    covariance = run.covariance - run.weight * spread * spread.mT
    return _estimate(model, run, mean, covariance, causal=True)


def kalman_smoother(
    model: StateSpace, observations: Float[Array, "steps series"], *, parallel: bool | None = None
) -> Estimate:
    """Each state given all the observations. The arguments are those of `kalman_filter`."""
    run = _forward(model, observations, parallel)
    back, weighted = run.carried.mT, run.loading.mT * run.weight
    pull = recur(product, back, weighted * run.surprise, reverse=True, parallel=parallel)
    stiffness = recur(_sandwich, back, weighted * run.loading, reverse=True, parallel=parallel)
    covariance = run.covariance - jax.vmap(_sandwich)(run.covariance, stiffness)
    return _estimate(model, run, run.mean + _times(run.covariance, pull), covariance, causal=False)


def _sandwich(outer: Array, inner: Array) -> Array:
    return product(product(outer, inner), outer.T)


def _forward(model: StateSpace, observations: Array, parallel: bool | None) -> _Pass:
    steps, size, dtype = len(observations), jnp.shape(model.loading)[-1], observations.dtype

    def each_step(part: ArrayLike, *shape: int) -> Array:
        return jnp.broadcast_to(jnp.asarray(part, dtype), (steps, *shape))

    transition, state_noise = (
        each_step(x, size, size) for x in (model.transition, model.state_noise)
    )
    loading, noise = each_step(model.loading, size)[:, None], each_step(model.noise)[:, None, None]
    seen = ~jnp.isnan(observations).any(axis=1)[:, None, None]
    noise, values = jnp.where(seen, noise, 1), jnp.where(seen, observations[:, None], 0)
    first = (
        jnp.zeros((size, size), dtype)
        if model.initial is None
        else jnp.asarray(model.initial, dtype)
    )
    covariance = _predicted(first, transition, state_noise, loading * seen, noise, parallel)
    spread = _times(covariance, loading.mT)
    weight = seen / (_times(loading, spread) + noise)
    gain = _times(transition, spread) * weight
    carried = transition - gain * loading
    start = jnp.zeros((size, values.shape[-1]), dtype)
    if model.initial is None:  # De Jong: extra series that trace the unknown first state's effect.
        values = jnp.pad(values, ((0, 0), (0, 0), (0, size)))
        start = jnp.concatenate([start, jnp.eye(size, dtype=dtype)], axis=1)
    pushes = jnp.concatenate([start[None], (gain * values)[:-1]])
    mean = recur(product, jnp.roll(carried, 1, axis=0), pushes, parallel=parallel)
    return _Pass(mean, covariance, loading, carried, values - _times(loading, mean), weight)


def _predicted(
    first: Array,
    transition: Array,
    state_noise: Array,
    loading: Array,
    noise: Array,
    parallel: bool | None,
) -> Matrices:
    """Each state's covariance before its observation."""

    def step(covariance: Array, parts: tuple[Array, ...]) -> tuple[Array, Array]:
        transition, state_noise, loading, noise = parts
        spread = product(covariance, loading.T)
        updated = covariance - spread * spread.T / (product(loading, spread) + noise)
        return _sandwich(transition, updated) + state_noise, covariance

    def stepwise() -> Matrices:
        return jax.lax.scan(step, first, (transition, state_noise, loading, noise))[1]

    def at_once() -> Matrices:
        ahead, information = lagged(transition), lagged(loading.mT * loading / noise)
        return riccati_at_once(ahead, -information, ahead.mT, lagged(state_noise).at[0].set(first))

    return by_backend(stepwise, at_once, parallel)


def _estimate(
    model: StateSpace, run: _Pass, mean: Array, covariance: Array, causal: bool
) -> Estimate:
    weight, surprise = run.weight[:, 0], run.surprise[:, 0]
    gram = surprise.T @ (weight * surprise)
    log_det = -jnp.sum(jnp.log(jnp.where(weight > 0, weight, 1)))
    if model.initial is None:
        size = covariance.shape[-1]
        known = gram[None, -size:]
        if causal:
            known = jnp.cumsum(run.surprise[..., -size:].mT * run.weight * run.surprise, axis=0)
        diagonal = jnp.diagonal(known, axis1=1, axis2=2)[:, None]
        ridge = (
            100
            * jnp.finfo(gram.dtype).eps
            * jnp.where(diagonal > 0, diagonal, 1)
            * jnp.eye(size, dtype=gram.dtype)
        )
        start_variance = jax.vmap(inverse)(known[..., -size:] + ridge)
        start, reach = -start_variance @ known[..., :-size], mean[..., -size:]
        mean = mean[..., :-size] + reach @ start
        covariance = covariance + reach @ start_variance @ reach.mT
        log_det += log_determinant(cholesky(gram[-size:, -size:]))
        gram = gram[:-size, :-size] + gram[:-size, -size:] @ start[-1]
    constant = jnp.sum(weight > 0, dtype=gram.dtype) * LOG_TWO_PI
    return Estimate(mean, covariance, gram, log_det, -(jnp.diag(gram) + log_det + constant) / 2)
