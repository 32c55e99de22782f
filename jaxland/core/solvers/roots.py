"""Newton's method, safeguarded by a line search and, where that fails, by continuation."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxland.core.solvers.implicit import (
    Factor,
    Residual,
    Solution,
    Status,
    choose,
    dense_factor,
    differentiable,
    frozen,
    when,
)

Homotopy = Callable[[PyTree, Float[Array, ""]], PyTree]
"""Takes the arguments and a share, and gives an easy problem's at 0 and those given at 1."""

MAX_STEPS = 500
_SHORTEST_STEP = 1e-4
_STEPS_A_STAGE = 60
_SHORTEST_STAGE = 1e-5


def default_tolerance(dtype: jnp.dtype) -> float:
    """The dtype's epsilon to the power 0.7: 1e-11 in float64 and 1e-5 in float32."""
    return float(jnp.finfo(dtype).eps) ** 0.7


def find_root(
    residual: Residual,
    start: PyTree,
    args: PyTree = None,
    *,
    factor: Factor | None = None,
    homotopy: Homotopy | None = None,
    admissible: Callable[[PyTree, PyTree], Bool[Array, ""]] | None = None,
    tolerance: float | None = None,
    max_steps: int = MAX_STEPS,
) -> Solution:
    """Solve `residual(x, args) = 0`, differentiably with respect to `args`.

    Scale the residuals to be free of units: the solve has converged when all are within
    `tolerance`, or when rounding stops progress within a thousand times that. A step to where
    the residual is not finite is shortened.

    Args:
        residual: A function of its two arguments only; put every traced value in `args`.
        start: A first guess.
        args: Any pytree.
        factor: A solver for the Jacobian that uses its structure. It must be exact.
        homotopy: If Newton's method fails from the start, solve the easy problem from it, and
            follow that solution to the real one.
        admissible: Whether a root is one that the model allows.
        tolerance: By default, see `default_tolerance`.
        max_steps: The most Newton steps, over all stages. Zero only checks that the start is a
            root and attaches its derivative, which compiles far faster.
    """
    factor = factor or partial(dense_factor, residual)
    start, held = frozen((jax.tree.map(jnp.asarray, start), args))
    tolerance = tolerance or default_tolerance(jax.tree.leaves(start)[0].dtype)
    newton = partial(_newton, residual, factor, tolerance)
    if homotopy is None or max_steps == 0:
        solution = newton(start, held, max_steps)
    else:
        solution = _continue(newton, start, partial(homotopy, held), max_steps)
    if admissible is not None:
        ruled_out = (solution.status == Status.CONVERGED) & ~admissible(solution.value, held)
        status = jnp.where(ruled_out, Status.INADMISSIBLE, solution.status)
        solution = Solution(solution.value, status, solution.residual, solution.steps)
    return differentiable(solution, residual, factor, args)


class _Trial(eqx.Module):
    x: PyTree
    error: PyTree
    norm: Float[Array, ""]
    worst: Float[Array, ""]
    length: Float[Array, ""]
    """The share of the Newton step that led here."""


def _newton(
    residual: Residual,
    factor: Factor,
    tolerance: float,
    start: PyTree,
    args: PyTree,
    steps: int | Int[Array, ""],
) -> Solution:
    still = jax.tree.map(jnp.zeros_like, start)

    def evaluate(x: PyTree, length: Array) -> _Trial:
        error = residual(x, args)
        leaves = jax.tree.leaves(error)
        norm = jnp.sqrt(sum(jnp.sum(leaf**2) for leaf in leaves))
        worst = jnp.stack([jnp.max(jnp.abs(leaf)) for leaf in leaves]).max()
        return _Trial(x, error, norm, jnp.where(jnp.isfinite(norm), worst, jnp.inf), length)

    def unfinished(here: _Trial, count: Array, stalled: Array) -> Array:
        return (here.worst > tolerance) & jnp.isfinite(here.worst) & (count < steps) & ~stalled

    def step(carry: tuple[_Trial, Array, Array]) -> tuple[_Trial, Array, Array]:
        here, count, _ = carry
        begun = count >= 0
        move = choose(begun, when(begun, lambda x: factor(x, args)(here.error), here.x), still)

        def is_better(trial: _Trial) -> Array:
            return trial.norm < (1 - 1e-2 * trial.length) * here.norm

        def shorter(trial: _Trial) -> _Trial:
            length = trial.length / 3
            return evaluate(jax.tree.map(lambda x, d: x - length * d, here.x, move), length)

        # Close to a root, a full step that does not help has met rounding error.
        shortest = jnp.where(here.worst < 1000 * tolerance, 2, _SHORTEST_STEP)
        untried = _Trial(here.x, here.error, here.norm, here.worst, jnp.full_like(here.norm, 3))
        trial = jax.lax.while_loop(
            lambda t: ~is_better(t) & (t.length > shortest), shorter, untried
        )
        moved = is_better(trial) | ~begun
        return choose(moved, trial, here), count + 1, ~moved

    one, none = jnp.ones((), jax.tree.leaves(start)[0].dtype), jnp.zeros((), int)
    if isinstance(steps, int) and steps == 0:
        last, count, stalled = evaluate(start, one), none, jnp.ones((), bool)
    else:
        # The first pass does not move and only evaluates the start, so the residual compiles once.
        first = _Trial(start, still, 0 * one, 0 * one, one), none - 1, jnp.zeros((), bool)
        last, count, stalled = jax.lax.while_loop(
            lambda carry: (carry[1] < 0) | unfinished(*carry), step, first
        )
    converged = last.worst <= jnp.where(stalled, 1000, 1) * tolerance
    status = jnp.select(
        [converged, ~jnp.isfinite(last.worst), stalled],
        [Status.CONVERGED, Status.NOT_FINITE, Status.STALLED],
        Status.OUT_OF_STEPS,
    )
    return Solution(last.x, status.astype(int), last.worst, count)


class _Stage(eqx.Module):
    anchor: PyTree
    """The solution at the share `reached`, or the start while that is negative."""
    reached: Float[Array, ""]
    share: Float[Array, ""]
    outcome: Solution
    finished: Bool[Array, ""]


def _continue(
    newton: Callable[[PyTree, PyTree, Int[Array, ""]], Solution],
    start: PyTree,
    problem: Callable[[Array], PyTree],
    max_steps: int,
) -> Solution:
    """Try the real problem, then the easy one, then strides between that grow with success."""

    def attempt(stage: _Stage) -> _Stage:
        allowed = jnp.minimum(_STEPS_A_STAGE, max_steps - stage.outcome.steps)
        solved = newton(stage.anchor, problem(stage.share), allowed)
        success, steps = solved.status == Status.CONVERGED, stage.outcome.steps + solved.steps
        reached = jnp.where(success, stage.share, stage.reached)
        stride = jnp.where(success, 2, 0.25) * (stage.share - stage.reached)
        stride = jnp.where(stage.reached < 0, 0.25, stride)
        share = jnp.where(reached < 0, 0, jnp.minimum(reached + stride, 1))
        hopeless = ~success & ((stage.share == 0) | (stride < _SHORTEST_STAGE))
        # What is reported is always an attempt at the real problem.
        outcome = choose(stage.share == 1, solved, stage.outcome)
        outcome = Solution(outcome.value, outcome.status, outcome.residual, steps)
        anchor = choose(success, solved.value, stage.anchor)
        return _Stage(
            anchor, reached, share, outcome, (reached == 1) | hopeless | (steps >= max_steps)
        )

    one = jnp.ones((), jax.tree.leaves(start)[0].dtype)
    count: Int[Array, ""] = jnp.zeros((), int)
    first = _Stage(start, -one, one, Solution(start, count, one, count), jnp.zeros((), bool))
    return jax.lax.while_loop(lambda stage: ~stage.finished, attempt, first).outcome
