"""The Kalman filter and smoother, step by step or as associative scans.

Covariances do not depend on the data, so they are found first and serve every series. The means
are then linear recurrences. A vector of observations is taken one entry at a time.
"""

from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.gaussian.conditioning import LOG_TWO_PI
from jaxland.core.linalg.dense import cholesky, log_determinant, solve_lower
from jaxland.core.linalg.recurrences import Matrices, by_backend, lagged, recur, riccati_at_once
from jaxland.core.linalg.small import inverse, product
from jaxland.core.shapes import check_shapes

_times = jax.vmap(product)


class StateSpace(eqx.Module):
    """y[t] = loading[t] @ x[t] + e[t], and x[t+1] = transition[t] @ x[t] + u[t].

    A part that does not change can leave out its axis of steps. The observation y[t] is a vector
    if `noise` is a matrix, and otherwise a number.

    Attributes:
        transition: (steps, state, state).
        state_noise: The covariance of u, (steps, state, state).
        loading: (steps, state), or for vectors (steps, observed, state).
        noise: The variance of e, (steps,), or its positive definite covariance,
            (steps, observed, observed).
        initial: The first state's covariance, (state, state). Without it the first state is
            diffuse: nothing is assumed of it.
        initial_mean: The first state's mean, (state,) or (state, series). It is zero by default.
    """

    transition: Float[ArrayLike, "*steps state state"]
    state_noise: Float[ArrayLike, "*steps state state"]
    loading: Float[ArrayLike, "*steps state"] | Float[ArrayLike, "*steps observed state"]
    noise: Float[ArrayLike, "*steps"] | Float[ArrayLike, "*steps observed observed"]
    initial: Float[ArrayLike, "state state"] | None = None
    initial_mean: Float[ArrayLike, "state *series"] | None = None


class Estimate(eqx.Module):
    """The states and the likelihood: the result of `kalman_filter` or `kalman_smoother`.

    Observations with no axis of series give none here. Below, Σ is the covariance of all the
    observations of one series, and Y has a column for each series, less its prior mean.

    Attributes:
        mean: Each step's state, (steps, state, series).
        covariance: Its covariance, (steps, state, state), which the series share.
        gram: YᵀΣ⁻¹Y, (series, series). It gives generalised least squares between the series.
        log_determinant: The log determinant of Σ, a scalar.
        log_likelihood: Each series' log density, (series,). After a diffuse start it is the
            diffuse likelihood, with the first state integrated out under a flat prior.
    """

    mean: Float[Array, "steps state series"]
    covariance: Float[Array, "steps state state"]
    gram: Float[Array, "series series"]
    log_determinant: Float[Array, ""]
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
    model: StateSpace,
    observations: Float[ArrayLike, "steps ..."],
    *,
    parallel: bool | None = None,
    separately: bool = False,
) -> Estimate:
    """Estimate each state from the observations up to it, by the Kalman filter.

    After a diffuse start, the variance is vast until the observations pin the state down.

    Args:
        model: What every series follows.
        observations: (steps,), or for vectors (steps, observed), with a last axis of independent
            series if there are several. NaN is missing, and the rest of its vector still counts.
        parallel: Whether to use associative scans, which is the default except on CPU.
        separately: Whether each series has gaps of its own. Every field of the result then ends
            in an axis of series, and `gram` is only the diagonal. Otherwise the series share one
            covariance, and what is missing in one is missing in all.

    Returns:
        The filtered states, and the likelihood of all the observations.
    """
    return _run(_filter, model, observations, parallel, separately)


def kalman_smoother(
    model: StateSpace,
    observations: Float[ArrayLike, "steps ..."],
    *,
    parallel: bool | None = None,
    separately: bool = False,
) -> Estimate:
    """Estimate each state from all the observations, earlier and later.

    Args:
        model: What every series follows.
        observations: (steps,), or for vectors (steps, observed), with a last axis of independent
            series if there are several. NaN is missing, and the rest of its vector still counts.
        parallel: Whether to use associative scans, which is the default except on CPU.
        separately: Whether each series has gaps of its own, as in `kalman_filter`.

    Returns:
        The smoothed states, and the likelihood of all the observations.

    Examples:
        A random walk, seen almost without error, with a gap in the middle:

        >>> import jax.numpy as jnp
        >>> from jaxland import core
        >>> walk = core.StateSpace(transition=1.0, state_noise=1.0, loading=1.0, noise=0.01)
        >>> smoothed = core.kalman_smoother(walk, jnp.array([1.0, jnp.nan, 3.0]))
        >>> round(float(smoothed.mean[1, 0]), 2)
        2.0
    """
    return _run(_smoother, model, observations, parallel, separately)


def _run(
    method: Callable[[StateSpace, Array, bool | None], Estimate],
    model: StateSpace,
    observations: ArrayLike,
    parallel: bool | None,
    separately: bool,
) -> Estimate:
    values = jnp.asarray(observations)
    if not jnp.issubdtype(values.dtype, jnp.floating):
        values = values.astype(jnp.result_type(float, *jax.tree.leaves(model)))
    model, is_single = _checked(model, values)
    has_vectors, start = jnp.ndim(model.noise) > 1, jnp.asarray(model.initial_mean)

    def together(values: Array, start: Array) -> Estimate:
        started = replace(model, initial_mean=start)
        if not has_vectors:
            return method(started, values, parallel)
        found, width = method(*_entry_by_entry(started, values), parallel), values.shape[1]
        last = slice(width - 1, None, width)
        return replace(found, mean=found.mean[last], covariance=found.covariance[last])

    def alone(values: Array, start: Array) -> Estimate:
        found = together(values[..., None], start[:, None])
        mean, gram, likelihood = found.mean[..., 0], found.gram[0, 0], found.log_likelihood[0]
        return replace(found, mean=mean, gram=gram, log_likelihood=likelihood)

    if is_single:
        return alone(values, start[:, 0])
    return jax.vmap(alone, -1, -1)(values, start) if separately else together(values, start)


def _checked(model: StateSpace, values: Array) -> tuple[StateSpace, bool]:
    """The model with every axis spelt out, and whether the values lack an axis of series."""
    parts = {
        name: None if part is None else jnp.asarray(part, values.dtype)
        for name, part in vars(model).items()
    }
    loading, has_vectors = jnp.asarray(model.loading), jnp.asarray(model.noise).ndim > 1
    size, observed = (loading.shape or (1,))[-1], "observed" * has_vectors
    number = " | 1 | " if size == 1 else ""  # It can stand for a matrix of one entry.

    def stepped(axes: str) -> str:
        return f"{axes} | steps {axes} | 1 {axes}"

    lengths = check_shapes(
        f"StateSpace whose noise is {'a' if has_vectors else 'no'} matrix",
        observations=(values, f"steps {observed} | steps {observed} series"),
        noise=(parts["noise"], stepped(f"{observed} {observed}")),
        loading=(loading, stepped(f"{observed} state") + ("" if has_vectors else number)),
        transition=(parts["transition"], stepped(f"{size} {size}") + number),
        state_noise=(parts["state_noise"], stepped(f"{size} {size}") + number),
        initial=(parts["initial"], f"{size} {size}{number}"),
        initial_mean=(
            parts["initial_mean"],
            f"{size}{number}" + (f" | {size} series" if values.ndim > 1 + has_vectors else ""),
        ),
    )
    steps, width = len(values), values.shape[1 : 1 + has_vectors]
    shapes = {
        "transition": (steps, size, size),
        "state_noise": (steps, size, size),
        "loading": (steps, *width, size),
        "noise": (steps, *width, *width),
        "initial": (size, size),
        "initial_mean": (size, lengths.get("series", 1)),
    }
    mean = parts["initial_mean"]
    parts["initial_mean"] = jnp.zeros((), values.dtype) if mean is None else mean.reshape(size, -1)
    whole = {name: jnp.broadcast_to(x, shapes[name]) for name, x in parts.items() if x is not None}
    return StateSpace(**whole), "series" not in lengths


def _entry_by_entry(
    model: StateSpace, values: Float[Array, "steps observed series"]
) -> tuple[StateSpace, Float[Array, "entries series"]]:
    """A step for each entry, less what earlier entries say of its noise. That keeps the density."""
    (_, width, series), size = values.shape, jnp.shape(model.loading)[-1]
    seen = ~jnp.isnan(values).any(axis=2, keepdims=True)
    noise = jnp.where(seen & seen.mT, model.noise, jnp.eye(width, dtype=values.dtype))
    root = jax.vmap(cholesky)(noise)
    scale = jnp.diagonal(root, axis1=1, axis2=2)[..., None]
    both = jnp.where(seen, jnp.concatenate([jnp.asarray(model.loading), values], axis=2), 0)
    both = scale * jax.vmap(solve_lower)(root, both)
    is_last = (jnp.arange(width) == width - 1)[:, None, None]

    def after_last(part: ArrayLike, otherwise: ArrayLike) -> Array:
        return jnp.where(is_last, jnp.asarray(part)[:, None], otherwise).reshape(-1, size, size)

    single = replace(
        model,
        transition=after_last(model.transition, jnp.eye(size, dtype=values.dtype)),
        state_noise=after_last(model.state_noise, 0),
        loading=both[..., :size].reshape(-1, size),
        noise=jnp.square(scale).ravel(),
    )
    return single, jnp.where(seen, both[..., size:], jnp.nan).reshape(-1, series)


def _filter(model: StateSpace, observations: Array, parallel: bool | None) -> Estimate:
    run = _forward(model, observations, parallel)
    spread = _times(run.covariance, run.loading.mT)
    mean = run.mean + spread * run.weight * run.surprise
    covariance = run.covariance - run.weight * spread * spread.mT
    return _estimate(model, run, mean, covariance, causal=True)


def _smoother(model: StateSpace, observations: Array, parallel: bool | None) -> Estimate:
    run = _forward(model, observations, parallel)
    back, weighted = run.carried.mT, run.loading.mT * run.weight
    pull = recur(product, back, weighted * run.surprise, reverse=True, parallel=parallel)
    stiffness = recur(_sandwich, back, weighted * run.loading, reverse=True, parallel=parallel)
    covariance = run.covariance - jax.vmap(_sandwich)(run.covariance, stiffness)
    return _estimate(model, run, run.mean + _times(run.covariance, pull), covariance, causal=False)


def _sandwich(outer: Array, inner: Array) -> Array:
    return product(product(outer, inner), outer.T)


def _forward(model: StateSpace, observations: Array, parallel: bool | None) -> _Pass:
    size, dtype = jnp.shape(model.loading)[-1], observations.dtype
    transition, state_noise = jnp.asarray(model.transition), jnp.asarray(model.state_noise)
    loading, noise = jnp.asarray(model.loading)[:, None], jnp.asarray(model.noise)[:, None, None]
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
    start = jnp.asarray(model.initial_mean)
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
        for _ in range(2):  # The ridge pulls the start to zero, by more the higher the series is.
            start -= start_variance @ (known[..., :-size] + known[..., -size:] @ start)
        mean = mean[..., :-size] + reach @ start
        covariance = covariance + reach @ start_variance @ reach.mT
        log_det += log_determinant(cholesky(gram[-size:, -size:]))
        # The start's effect comes off before squaring, or a high level would leave no digits.
        left = surprise[:, :-size] + surprise[:, -size:] @ start[-1]
        missed = surprise[:, -size:].T @ (weight * left)
        gram = left.T @ (weight * left) - missed.T @ start_variance[-1] @ missed
    constant = jnp.sum(weight > 0, dtype=gram.dtype) * LOG_TWO_PI
    return Estimate(mean, covariance, gram, log_det, -(jnp.diag(gram) + log_det + constant) / 2)
