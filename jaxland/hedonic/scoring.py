"""The mode of a Besag model's hyperparameters, by average-information scoring.

Differences would factor the graph twenty times or more for each Newton step. Here two factors give
the exact slope, by selected inversion, and a curvature that needs only solves (Gilmour, Thompson
and Cullis, 1995).
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxland.core.linalg.dense import solve_lower
from jaxland.core.solvers.implicit import Status, choose, search_status
from jaxland.core.solvers.mode import Mode, find_mode, finite_or_worst
from jaxland.hedonic.fields import Besag, Factored, Smoothed
from jaxland.hedonic.model import Conditional, Data, Model, condition

_LONGEST_MOVE, _SHORTEST_MOVE = 3.0, 1e-4  # In the logs of the hyperparameters.
_ROUNDING = 0.1  # A promise this small that no move can keep has met the density's rounding error.


class Expansion(eqx.Module):
    """The log likelihood near a position, as a quadratic in the hyperparameters themselves.

    In their logs it would take a step for each factor of e by which a variance must shrink.
    """

    position: Float[Array, " dim"]
    value: Float[Array, ""]
    slope: Float[Array, " dim"]
    information: Float[Array, "dim dim"]

    def __call__(self, position: Float[Array, " dim"]) -> Float[Array, ""]:
        """The rise from here to there."""
        change = jnp.expm1(position - self.position)
        return change @ (self.slope - self.information @ change / 2)


class _Search(eqx.Module):
    best: Expansion
    mode: Mode
    """Where to look next, with the gain that the best expansion promises."""
    reach: Float[Array, ""]


def climb(
    local: Callable[[Array], Expansion],
    log_density: Callable[[Array, Array], Array],
    start: Float[Array, " dim"],
    *,
    tolerance: float,
    max_steps: int,
) -> tuple[Mode, Int[Array, ""]]:
    """Move to each expansion's mode, until that promises less than `tolerance`. Gives a status too.

    `log_density` takes a position and the log likelihood there, and is linear in the latter.
    """

    def height(at: Expansion) -> Array:
        return finite_or_worst(log_density(at.position, at.value))

    def step(old: _Search) -> _Search:
        trial = local(old.mode.position)
        better = (old.mode.steps == 0) | (height(trial) > height(old.best))
        best, tried = choose(better, trial, old.best), jnp.abs(trial.position - old.best.position)
        reach = jnp.where(better, jnp.minimum(2 * old.reach, _LONGEST_MOVE), tried.max() / 3)

        def promised(at: Array) -> Array:
            return log_density(at, best(at))

        peak = find_mode(promised, best.position, tolerance=tolerance / 100)
        gain = peak.log_density - log_density(best.position, 0 * best.value)
        position = _within(reach, promised, best.position, peak.position)
        mode = Mode(position, peak.root, height(best), gain, old.mode.steps + 1)
        return _Search(best, mode, reach)

    def unfinished(search: _Search) -> Array:
        promising = (search.mode.gain > tolerance) & (search.reach > _SHORTEST_MOVE)
        return promising & (search.mode.steps < max_steps)

    zero, square = jnp.zeros((), start.dtype), jnp.zeros((len(start),) * 2, start.dtype)
    mode = Mode(start, square, zero, zero + jnp.inf, jnp.zeros((), int))
    first = _Search(Expansion(start, zero, start, square), mode, zero + _LONGEST_MOVE)
    last = jax.lax.while_loop(unfinished, step, first)
    mode, stalled = last.mode, last.reach <= _SHORTEST_MOVE
    settled = (mode.gain <= tolerance) | (stalled & (mode.gain <= _ROUNDING))
    status = search_status(settled, jnp.isfinite(mode.gain) | (mode.steps == 0))
    return mode, jnp.where(stalled & (status == Status.OUT_OF_STEPS), Status.STALLED, status)


def _within(
    reach: Array, promised: Callable[[Array], Array], here: Array, peak: Array
) -> Float[Array, " dim"]:
    """A far peak may lie round a bend, so take whichever of three ways there promises most."""
    move, slope = peak - here, jax.grad(promised)(here)
    straight = move / jnp.maximum(jnp.abs(move).max() / reach, 1)
    change = jnp.expm1(move)  # Straight in the hyperparameters, and not in their logs.
    share = jnp.min(jnp.abs(jnp.expm1(jnp.where(move < 0, -reach, reach)) / change), initial=1)
    ways = jnp.stack([straight, jnp.log1p(share * change), reach * slope / jnp.abs(slope).max()])
    return here + ways[jnp.argmax(finite_or_worst(jax.vmap(promised)(here + ways)))]


def expand(
    model: Model, data: Data, position: Float[Array, " dim"], *, restricted: bool = True
) -> Expansion:
    assert isinstance(model.field, Besag)
    hyper = model.named(position)
    weight = data.count * model.exposed(hyper, data.count)
    factored = model.field.factored(hyper, weight)
    field, prior_trace = factored.smooth(data.mean), factored.prior.inverse_diagonal().sum()
    rest = data.mean - field.mean

    def to_first_order(at: Array) -> tuple[Array, Conditional]:
        """The field minimises a sum of squares, so its own movement adds nothing to the slope."""
        moved = model.named(at)
        heavier = data.count * model.exposed(moved, data.count) - weight
        looser, pull = moved["spatial"] / hyper["spatial"] - 1, moved["d"] - hyper["d"]
        gram = rest.T @ (heavier[:, None] * rest - looser * weight[:, None] * field.mean)
        gram += pull / hyper["spatial"] * field.mean.T @ field.mean
        log_det = field.variance @ (heavier + looser * weight + pull / hyper["spatial"])
        log_det += field.log_determinant - pull * prior_trace
        near = Smoothed(field.gram + gram, log_det, field.mean, field.variance)
        given = condition(model, data, at, restricted=restricted, field=near)
        return given.log_likelihood, given

    (value, given), slope = jax.value_and_grad(to_first_order, has_aux=True)(position)
    return Expansion(position, value, slope, _information(model, data, hyper, factored, given))


def _information(
    model: Model, data: Data, hyper: dict[str, Array], factored: Factored, given: Conditional
) -> Float[Array, "dim dim"]:
    """Half of Uᵀ P U over the noise, which is profiled out. P y is the residual, and U is ∂V P y.

    For a variance, that column of U is the estimate of the effects that it governs.
    """
    contrast, rest = jnp.append(-given.coefficients, 1), data.mean - given.field.mean
    spatial = given.field.mean @ contrast
    effects = {
        "parcel": (1 - given.exposed) * (rest @ contrast),
        "spatial": spatial,
        "d": -hyper["d"] * factored.prior.solve(spatial[:, None])[:, 0],
        "index": 0 * spatial,
    }
    columns = jnp.stack([effects[name] for name in model.names], axis=1)
    among, with_sales = factored.smooth(columns).gram, (factored.weight * columns.T) @ rest
    if model.index_steps is not None:  # Its effects are coefficients, so its prior does the work.
        spans = jnp.asarray(model.index_steps, contrast.dtype)
        pull = jnp.where(spans > 0, given.coefficients / (hyper["index"] * spans), 0)
        among = among.at[-1, -1].set(pull @ given.coefficients)
        with_sales = with_sales.at[-1, :-1].set(-pull)
    white, with_price = solve_lower(given.root, with_sales[:, :-1].T), with_sales @ contrast
    return (among - white.T @ white - jnp.outer(with_price, with_price) / given.squares) / (
        2 * given.noise
    )
