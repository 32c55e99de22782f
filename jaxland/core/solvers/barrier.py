"""One Newton step of `interior.minimise`: a line search, a weaker barrier, and the next move."""

import dataclasses
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxland.core.linalg.dense import cholesky, solve_lower
from jaxland.core.solvers.box import Box
from jaxland.core.solvers.implicit import Status, choose
from jaxland.core.solvers.roots import default_tolerance
from jaxland.core.solvers.stages import repeat, stage

Point = Float[Array, "periods items"]

_FIRST_BARRIER, _PENALTY = 1e-2, 10.0
_CHEAP_HESSIAN = 32  # Beyond this many unknowns, a Hessian is kept while it still predicts well.
_SHORTEST_STEP = 1e-6
_light = stage(optimised_from=100_000)  # Most of what these stages take, they only pass on.


class Program(Protocol):
    """An objective and a constraint that rest on an inner solve, as a pytree."""

    def solve(self, point: Point, warm: Any, /) -> Any:
        """The inner solution, which has a `status`, starting from that of a nearby point."""

    def measure(self, point: Point, solved: Any, /) -> Float[Array, "2"]:
        """The objective and the constraint, of order one and differentiable, given the solution."""
        ...

    def hessian(self, point: Point, solved: Any, mix: Array, /) -> Float[Array, "size size"]:
        """Of `mix @ measure`."""
        ...


class Iterate(eqx.Module):
    point: Point
    multiplier: Float[Array, ""]
    duals: Float[Array, "4 periods items"]
    barrier: Float[Array, ""]
    solved: Any
    values: Float[Array, "2"]
    slopes: Float[Array, "2 periods items"]
    hessian: Float[Array, "size size"]
    root: Float[Array, "size size"]
    """The factor of the matrix that gave `move`."""
    move: Point
    next_multiplier: Float[Array, ""]
    error: Float[Array, ""]
    status: Int[Array, ""]
    steps: Int[Array, ""]


class _Trial(eqx.Module):
    """The state of a line search."""

    length: Float[Array, ""]
    """The share of the move that was taken if it has `moved`, or else is to be tried next."""
    point: Point
    ceiling: Float[Array, ""]
    solved: Any
    values: Float[Array, "2"]
    moved: Bool[Array, ""]
    unfinished: Bool[Array, ""]


@_light
def init(box: Box, start: Point, warm: Any) -> Iterate:
    zero, square = jnp.zeros((), start.dtype), jnp.zeros((start.size,) * 2, start.dtype)
    return Iterate(
        point=start,
        multiplier=zero,
        duals=_FIRST_BARRIER * box.slack_weights / box.slacks(start),
        barrier=zero + _FIRST_BARRIER,
        solved=warm,
        values=jnp.zeros(2, start.dtype),
        slopes=jnp.zeros((2, *start.shape), start.dtype),
        hessian=square,
        root=square,
        move=0 * start,
        next_multiplier=zero,
        error=zero + jnp.inf,
        status=jnp.asarray(Status.OUT_OF_STEPS, int),
        steps=jnp.zeros((), int),
    )


def step(program: Program, box: Box, old: Iterate) -> Iterate:
    """Step along the move, staying inside the box, until an augmented Lagrangian falls.

    The inner solve lies between the stages, so that an eager search shares its compiled code.
    """

    def attempt(trial: _Trial) -> _Trial:
        return _judge(program, box, old, trial, program.solve(trial.point, old.solved))

    trial = repeat(lambda trial: trial.unfinished, attempt, _first_trial(box, old))
    new = _take(box, old, trial)
    return _turn(box, new, trial.moved, *_expand(program, old, new))


@_light
def _turn(box: Box, new: Iterate, moved: Bool[Array, ""], slopes: Array, hessian: Array) -> Iterate:
    """Weaken the barrier if its problem is nearly solved, and find the next move."""
    new = dataclasses.replace(new, slopes=slopes)
    tolerance = default_tolerance(new.point.dtype)
    least = tolerance / 10

    def error_at(barrier: Array) -> Array:
        pull = jax.grad(lambda at: jnp.sum(new.duals * box.slacks(at)))(new.point)
        slope = _smooth_slope(box, new, barrier) + new.multiplier * new.slopes[1] - pull
        gaps = new.duals * box.slacks(new.point) - barrier * box.slack_weights
        relative = jnp.concatenate([slope[None], gaps]) / box.weights[:, None]
        # The equation is held tighter than the slopes, whose rounding error is larger.
        return jnp.maximum(jnp.abs(relative).max(), 100 * jnp.abs(new.values[1]))

    error = error_at(new.barrier)
    eased = (error < jnp.maximum(100 * new.barrier, 1000 * tolerance)) | ~moved
    barrier = jnp.where(eased, jnp.maximum(new.barrier / 10, least), new.barrier)
    status = jnp.select(
        [
            new.solved.status != 0,
            (new.barrier <= least) & (error < 1000 * tolerance),
            (new.barrier <= least) & ~moved,
        ],
        [new.solved.status, Status.CONVERGED, Status.STALLED],
        Status.OUT_OF_STEPS,
    )
    new = dataclasses.replace(new, barrier=barrier, error=error, status=status, steps=new.steps + 1)
    return _with_move(box, new, hessian)


def _smoothing(box: Box, barrier: Array) -> Array:
    """Over several periods it must outweigh the barrier, or that picks the point in the valley."""
    return jnp.clip((1e5 if len(box.weights) > 1 else 30) * barrier, box.smoothing, 1)


def _smooth_slope(box: Box, it: Iterate, barrier: Array) -> Point:
    return it.slopes[0] + _smoothing(box, barrier) * jax.grad(box.roughness)(it.point)


def _merit(box: Box, old: Iterate, point: Point, values: Array) -> Float[Array, ""]:
    barrier = old.barrier * jnp.sum(box.slack_weights * jnp.log(box.slacks(point)))
    smooth = values[0] + _smoothing(box, old.barrier) * box.roughness(point) - barrier
    return smooth + (old.next_multiplier + _PENALTY / 2 * values[1]) * values[1]


def _longest(level: Array, change: Array) -> Float[Array, ""]:
    return 1 / jnp.maximum(jnp.max(jnp.where(level > 0, -change / level, 0)) / 0.995, 1)


@_light
def _first_trial(box: Box, old: Iterate) -> _Trial:
    length = _longest(*jax.jvp(box.slacks, (old.point,), (old.move,)))
    noise = 10 * default_tolerance(length.dtype)
    ceiling = jnp.where(old.steps == 0, jnp.inf, _merit(box, old, old.point, old.values) + noise)
    point, unfinished = old.point + length * old.move, 3 * length > _SHORTEST_STEP
    return _Trial(length, point, ceiling, old.solved, old.values, jnp.zeros((), bool), unfinished)


@_light
def _judge(program: Program, box: Box, old: Iterate, trial: _Trial, solved: Any) -> _Trial:
    values = program.measure(trial.point, solved)
    moved = (solved.status == 0) & (_merit(box, old, trial.point, values) < trial.ceiling)
    unfinished = ~moved & (old.steps > 0) & (trial.length > _SHORTEST_STEP)
    length = jnp.where(moved, trial.length, trial.length / 3)
    point = old.point + length * old.move
    return _Trial(length, point, trial.ceiling, solved, values, moved, unfinished)


@_light
def _take(box: Box, old: Iterate, trial: _Trial) -> Iterate:
    slacks, change = jax.jvp(box.slacks, (old.point,), (old.move,))
    length, is_new = jnp.where(trial.moved, trial.length, 0), trial.moved | (old.steps == 0)
    solved, values = choose(is_new, (trial.solved, trial.values), (old.solved, old.values))
    dual_move = (old.barrier * box.slack_weights - old.duals * change) / slacks - old.duals
    return dataclasses.replace(
        old,
        point=old.point + length * old.move,
        multiplier=old.multiplier + length * (old.next_multiplier - old.multiplier),
        duals=old.duals + _longest(old.duals, dual_move) * dual_move,
        solved=solved,
        values=values,
    )


@stage(optimised_from=0)
def _expand(
    program: Program, old: Iterate, new: Iterate
) -> tuple[Float[Array, "2 periods items"], Float[Array, "size size"]]:
    """The slopes of the objective and the constraint, and the Hessian of the Lagrangian."""
    mix, size = jnp.stack([jnp.ones_like(new.multiplier), new.multiplier]), new.point.size

    def lagrangian(at: Point) -> tuple[Array, Array]:
        values = program.measure(at, new.solved)
        return mix @ values, values

    if size <= _CHEAP_HESSIAN:  # The slopes come with it, which saves compiling a pass for them.
        hessian, slopes = jax.jacfwd(jax.grad(lagrangian, has_aux=True))(new.point)
        return slopes, (hessian.reshape(size, size) + hessian.reshape(size, size).T) / 2
    slopes, taken = (
        jax.jacrev(program.measure)(new.point, new.solved),
        (new.point - old.point).ravel(),
    )
    surprise = jnp.tensordot(mix, slopes - old.slopes, 1).ravel() - old.hessian @ taken
    # How much of the last step the old Hessian got wrong, in the metric of that step's matrix.
    missed = jnp.linalg.norm(solve_lower(old.root, surprise)) / jnp.linalg.norm(taken @ old.root)
    return slopes, jax.lax.cond(
        missed < 0.5, lambda: old.hessian, lambda: program.hessian(new.point, new.solved, mix)
    )


def curvature(box: Box, it: Iterate, hessian: Array, stiffness: Array) -> Array:
    normal = it.slopes[1].ravel()
    return hessian + _PENALTY * jnp.outer(normal, normal) + box.slack_curvature(stiffness)


def _with_move(box: Box, it: Iterate, hessian: Float[Array, "size size"]) -> Iterate:
    """The Newton step on the barrier problem, damped until its matrix is positive definite."""
    slacks = box.slacks(it.point)
    matrix = curvature(box, it, hessian, it.duals / slacks)
    matrix += _smoothing(box, it.barrier) * box.roughness_curvature()

    def damped(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        root = cholesky(matrix + jnp.diag(carry[0] * box.flat_weights))
        return jnp.maximum(8 * carry[0], box.smoothing), root

    _, root = jax.lax.while_loop(
        lambda carry: ~jnp.isfinite(carry[1][-1, -1]) & (carry[0] < 1e8),
        damped,
        (jnp.zeros_like(it.barrier), jnp.full_like(matrix, jnp.nan)),
    )
    push = jax.grad(lambda at: jnp.sum(box.slack_weights * jnp.log(box.slacks(at))))(it.point)
    slope = _smooth_slope(box, it, it.barrier) - it.barrier * push
    slope += (it.multiplier + _PENALTY * it.values[1]) * it.slopes[1]
    white, normal = solve_lower(root, jnp.stack([slope.ravel(), it.slopes[1].ravel()], 1)).T
    shift = jnp.where(normal.any(), (it.values[1] - normal @ white) / (normal @ normal), 0)
    move = -solve_lower(root, white + shift * normal, transposed=True).reshape(it.point.shape)
    return dataclasses.replace(
        it, hessian=hessian, root=root, move=move, next_multiplier=it.multiplier + shift
    )
