"""Newton's method, safeguarded by a line search and, where that fails, by continuation."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxland.core.linalg.fusing import apart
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
from jaxland.core.solvers.stages import anywhere, is_eager

Homotopy = Callable[[PyTree, Float[Array, ""]], PyTree]
"""Takes the arguments and a share, and gives an easy problem's at 0 and those given at 1."""
Expansion = Callable[[PyTree, PyTree], tuple[PyTree, Callable[[PyTree], PyTree]]]
"""A `Residual` and a `Factor` in one, to share their work. The solver that it gives is called only
where a step is taken, so whatever the residual does not need belongs there."""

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
    """Solve `residual(x, args) = 0` by Newton's method, differentiably in `args`.

    Scale the residuals to be free of units: the solve has converged when all are within
    `tolerance`, or when rounding stops progress within a thousand times that. A backtracking line
    search shortens any step that does not reduce them, or that leads to where they are not finite.
    The derivative comes from the implicit function theorem.

    Args:
        residual: A function of its two arguments only, which returns a pytree shaped like x. Put
            every traced value in `args`.
        start: A first guess at x: an array, or any pytree of them.
        args: Any pytree.
        factor: `factor(x, args)` returns a function that applies the exact inverse of the
            Jacobian, using its structure. By default the Jacobian is dense.
        homotopy: `homotopy(args, share)` returns an easy problem's arguments at a share of 0, and
            `args` at 1. If Newton's method fails from the start, the easy problem is solved, and
            its solution is followed to the real one.
        admissible: `admissible(x, args)` says whether a root is one that the model allows.
        tolerance: The most that any residual may be. By default, about 1e-11 in float64 and 1e-5
            in float32.
        max_steps: The most Newton steps, over all stages. Zero only checks that the start is a
            root and attaches its derivative, which compiles far faster.

    Returns:
        The root as `value`, with the search's `status`. A failure raises no error.

    Examples:
        A square root, and its derivative:

        >>> import jax
        >>> from jaxland import core
        >>> def root(square):
        ...     return core.find_root(lambda x, square: x**2 - square, 1.0, square).value
        >>> round(float(root(4.0)), 3), round(float(jax.grad(root)(4.0)), 3)
        (2.0, 0.25)
    """
    factor = factor or partial(dense_factor, residual)

    def expand(x: PyTree, args: PyTree) -> tuple[PyTree, Callable[[PyTree], PyTree]]:
        # The barrier ties the factoring to the right side, or XLA would do it for every trial.
        def solve(right: PyTree) -> PyTree:
            tied, right = jax.lax.optimization_barrier((x, right))
            return factor(tied, args)(right)

        return residual(x, args), solve

    start, held = frozen((jax.tree.map(jnp.asarray, start), args))
    solution = search_root(expand, start, held, homotopy, admissible, tolerance, max_steps, when)
    return differentiable(solution, residual, factor, args)


def _branch(condition: Bool[Array, ""], change: Callable[[Array], Array], value: Array) -> Array:
    return jax.lax.cond(condition, change, lambda same: same, value)


def search_root(
    expand: Expansion,
    start: PyTree,
    args: PyTree,
    homotopy: Homotopy | None = None,
    admissible: Callable[[PyTree, PyTree], Bool[Array, ""]] | None = None,
    tolerance: float | None = None,
    max_steps: int = MAX_STEPS,
    only_if: Callable = _branch,
) -> Solution:
    """The search of `find_root`, on `frozen` inputs and with no derivative attached.

    `only_if` skips the solver at trials from which no step is taken. A branch compiles fastest,
    but unlike `when` it skips nothing under `vmap`.
    """
    tolerance = tolerance or default_tolerance(jax.tree.leaves(start)[0].dtype)
    newton = partial(_newton, expand, only_if, tolerance)
    if homotopy is None or max_steps == 0:
        solution = newton(start, args, max_steps)
    else:
        solution = _continue(newton, start, partial(homotopy, args), max_steps)
    if admissible is None:
        return solution
    ruled_out = (solution.status == Status.CONVERGED) & ~admissible(solution.value, args)
    status = jnp.where(ruled_out, Status.INADMISSIBLE, solution.status)
    return Solution(solution.value, status, solution.residual, solution.steps)


def rescue_if_needed(
    search: Callable[..., tuple[Solution, Bool[Array, ""]]], *args: PyTree, max_steps: int
) -> Solution:
    """`search(*args, max_steps=max_steps, rescue=True)`, a stage that uses a homotopy.

    An eager call first tries without the `rescue`, as the continuation itself would, and compiles
    that only if the search also returns that it is needed.
    """
    args = frozen(args)
    if is_eager():
        solution, is_needed = search(*args, max_steps=min(max_steps, _STEPS_A_STAGE), rescue=False)
        if not anywhere(is_needed):
            return solution
    return search(*args, max_steps=max_steps, rescue=True)[0]


def _flat(tree: PyTree) -> Float[Array, " n"]:
    return ravel_pytree(tree)[0]


class _Search(eqx.Module):
    x: Float[Array, " n"]
    """The best point so far."""
    move: Float[Array, " n"]
    norm: Float[Array, ""]
    worst: Float[Array, ""]
    length: Float[Array, ""]
    """The share of the Newton step to try next."""
    steps: Int[Array, ""]
    status: Int[Array, ""]
    """Negative until the search ends."""


def _newton(
    expand: Expansion,
    only_if: Callable,
    tolerance: float,
    start: PyTree,
    args: PyTree,
    steps: int | Int[Array, ""],
) -> Solution:
    """One loop serves the start, the steps and their shortening, so the residual compiles once."""
    flat, unravel = ravel_pytree(start)

    def attempt(old: _Search) -> _Search:
        x = old.x - old.length * old.move
        error, solve = expand(unravel(x), args)
        error = apart(_flat, error)
        norm = jnp.sqrt(jnp.sum(error**2))
        worst = jnp.where(jnp.isfinite(norm), jnp.max(jnp.abs(error)), jnp.inf)
        moved = (norm < (1 - 1e-2 * old.length) * old.norm) | (old.steps < 0)
        # Close to a root, a full step that does not help has met rounding error.
        stalled = ~moved & ((old.worst < 1000 * tolerance) | (old.length <= _SHORTEST_STEP))
        x, norm, worst = choose(moved, (x, norm, worst), (old.x, old.norm, old.worst))
        count = old.steps + (moved | stalled)
        status = jnp.where(moved & (count >= steps), Status.OUT_OF_STEPS, -1)
        status = jnp.where(stalled | only_checks, Status.STALLED, status)
        status = jnp.where(jnp.isfinite(worst), status, Status.NOT_FINITE)
        limit = jnp.where(stalled | only_checks, 1000 * tolerance, tolerance)
        status = jnp.where(worst <= limit, Status.CONVERGED, status).astype(int)
        move = jnp.where(moved, error, old.move)
        if not only_checks:
            move = only_if(moved & (status < 0), lambda e: apart(_flat, solve(unravel(e))), move)
        return _Search(x, move, norm, worst, jnp.where(moved, 1, old.length / 3), count, status)

    only_checks = isinstance(steps, int) and steps == 0
    zero, before = jnp.zeros((), flat.dtype), jnp.full((), -1, int)
    first = _Search(flat, jnp.zeros_like(flat), zero, zero, zero, before, before)
    last = (
        attempt(first)
        if only_checks
        else jax.lax.while_loop(lambda s: s.status < 0, attempt, first)
    )
    return Solution(unravel(last.x), last.status, last.worst, last.steps)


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
