"""Minimise over a box, under one equation, by Newton's method with an interior-point barrier.

The unknowns are a table of periods by items, each between 0 and 1. A faint penalty on roughness
picks the smoothest of equally good answers. It starts strong and fades with the barrier, so the
search follows one smooth curve instead of wandering along a flat valley.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxland.core.linalg.dense import cholesky
from jaxland.core.solvers import barrier
from jaxland.core.solvers.barrier import Point, Program
from jaxland.core.solvers.box import Box
from jaxland.core.solvers.implicit import (
    Solution,
    Solved,
    Status,
    dense_factor,
    differentiable,
    frozen,
)
from jaxland.core.solvers.stages import repeat, stage


class Minimum(Solved):
    point: Point
    multiplier: Float[Array, ""]
    """λ in the Lagrangian, objective + λ * constraint."""
    solved: Any
    objective: Float[Array, ""]
    binding: Bool[Array, "4 periods items"]
    """In the order of `Box.slacks`."""
    unique: Bool[Array, ""]
    """False if some direction was settled only by the penalty on roughness."""
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


def minimise(
    program: Program, box: Box, start: Point, warm: Any, *, max_steps: int = 250
) -> Minimum:
    """The point and multiplier are differentiable with respect to `program` and `box`.

    A constraint that is zero everywhere is ignored. A step at which the inner solve fails is
    shortened.
    """
    held, fixed, start, warm = frozen((program, box, start, warm))
    last = repeat(
        lambda it: _is_unfinished(it.status, it.steps, max_steps),
        partial(barrier.step, held, fixed),
        barrier.init(fixed, start, warm),
    )
    return _conclude(program, box, last)


@stage()
def _is_unfinished(status: Array, steps: Array, max_steps: int) -> Bool[Array, ""]:
    return (status == Status.OUT_OF_STEPS) & (steps < max_steps)


@stage(optimised_from=100_000)
def _conclude(program: Program, box: Box, last: barrier.Iterate) -> Minimum:
    fixed = frozen(box)
    slacks = fixed.slacks(last.point)
    pressed = slacks * fixed.slack_weights < last.duals
    binding = (pressed | fixed.touches(last.point)) & (fixed.slack_weights > 0)
    sharp = barrier.curvature(fixed, last, last.hessian, jnp.where(pressed, last.duals / slacks, 0))
    sharp += jnp.diag(jnp.tile(fixed.idle, len(last.point)))
    unique = jnp.isfinite(cholesky(sharp - fixed.smoothing * jnp.diag(fixed.flat_weights))[-1, -1])
    solution = Solution((last.point, last.multiplier), last.status, last.error, last.steps)
    args = program, box, last.solved, last.duals, slacks, last.slopes[1].any()
    point, multiplier = differentiable(
        solution, _optimality, partial(dense_factor, _optimality), args
    ).value
    return Minimum(
        point,
        multiplier,
        last.solved,
        last.values[0],
        binding,
        unique,
        last.status,
        last.error,
        last.steps,
    )


def _optimality(unknowns: tuple[Point, Array], args: tuple) -> tuple[Point, Array]:
    """The first-order conditions, with each bound's multiplier linear in its slack."""
    (point, multiplier), (program, box, solved, duals, slacks, constrained) = unknowns, args
    forces = duals * (2 - box.slacks(point) / slacks)

    def lagrangian(at: Point) -> tuple[Array, Array]:
        objective, constraint = program.measure(at, solved)
        penalties = box.smoothing * box.roughness(at) - jnp.sum(forces * box.slacks(at))
        return objective + multiplier * constraint + penalties, constraint

    slope, constraint = jax.grad(lagrangian, has_aux=True)(point)
    return slope, jnp.where(constrained, constraint, multiplier)
