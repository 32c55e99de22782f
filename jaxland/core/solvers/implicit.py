"""The result of every solve, and its derivative by the implicit function theorem."""

import enum
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.core import Tracer
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxland.core.linalg.dense import invert

_COLUMNS_AT_ONCE = 128

Residual = Callable[[PyTree, PyTree], PyTree]
"""Takes the unknowns and the arguments, and gives a pytree shaped like the unknowns."""
Factor = Callable[[PyTree, PyTree], Callable[[PyTree], PyTree]]
"""Takes the same, and gives a function that applies the inverse of the residual's Jacobian."""


class Status(enum.IntEnum):
    """How a solve ended. A result holds it as an integer: `Status(int(result.status))` names it.

    Attributes:
        CONVERGED: 0, the only success.
        OUT_OF_STEPS: 1. The search was still going after `max_steps`.
        STALLED: 2. No step, however short, made progress.
        NOT_FINITE: 3. The search met a NaN or an infinity.
        INADMISSIBLE: 4. The equations hold, but at a point that the model rules out.
    """

    CONVERGED = 0
    OUT_OF_STEPS = 1
    STALLED = 2
    NOT_FINITE = 3
    INADMISSIBLE = 4


class Solved(eqx.Module):
    """What the result of every solve and fit has, for each member of a batch."""

    if not TYPE_CHECKING:  # A type checker would take these for the first fields of every result.
        status: eqx.AbstractVar[Int[Array, ""]]
        residual: eqx.AbstractVar[Float[Array, ""]]
        steps: eqx.AbstractVar[Int[Array, ""]]

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether `status` is 0, for each member of a batch. If not, this is no answer."""
        return self.status == Status.CONVERGED  # pyright: ignore[reportAttributeAccessIssue]


class Solution(Solved):
    """The result of a solve. Unless it has `converged`, its derivatives are NaN.

    Attributes:
        value: The solution, a pytree shaped like the first guess.
        status: How the search ended, as the integer of a `Status`: a scalar.
        residual: The largest absolute error in an equation, a scalar.
        steps: How many steps the search took, a scalar.
    """

    value: PyTree
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


def solve_linear(
    multiply: Callable[[PyTree], PyTree], right: PyTree, solve: Callable[[PyTree], PyTree]
) -> PyTree:
    """`solve(right)`, differentiated through `multiply` alone, which `solve` must invert."""

    # One vector, since JAX cannot transpose a solve when only some leaves of `right` vary.
    flat, unravel = ravel_pytree(right)

    def on_flat(function: Callable[[PyTree], PyTree]) -> Callable[[Array], Array]:
        return lambda vector: ravel_pytree(function(unravel(vector)))[0]

    def backward(_: Callable, left: Array) -> Array:
        return jax.vjp(on_flat(solve), jnp.zeros_like(left))[1](left)[0]

    def forward(_: Callable, vector: Array) -> Array:
        return on_flat(solve)(vector)

    return unravel(jax.lax.custom_linear_solve(on_flat(multiply), flat, forward, backward))


def jacobian(function: Callable[[Array], Array], x: Float[Array, " n"]) -> Float[Array, "m n"]:
    """`jax.jacfwd`, a few columns at a time when there are many, which bounds its memory."""
    if len(x) <= _COLUMNS_AT_ONCE:
        return jax.jacfwd(function)(x)
    _, linear = jax.linearize(function, x)
    rounds = -(-len(x) // _COLUMNS_AT_ONCE)
    width = -(-len(x) // rounds)
    directions = jnp.eye(rounds * width, len(x), dtype=x.dtype)
    return jax.lax.map(linear, directions, batch_size=width)[: len(x)].T


def dense_factor(residual: Residual, x: PyTree, args: PyTree) -> Callable[[PyTree], PyTree]:
    """The `Factor` of a system with no structure to use."""
    flat, unravel = ravel_pytree(x)
    matrix = jacobian(lambda at: ravel_pytree(residual(unravel(at), args))[0], flat)
    rows = 1 / jnp.max(jnp.abs(matrix), axis=1)  # So that no equation's units steer the pivots.
    inverse = invert(matrix * rows[:, None]) * rows
    return lambda right: unravel(inverse @ ravel_pytree(right)[0])


def frozen(tree: PyTree) -> PyTree:
    """The pytree with derivatives stopped at every array."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if isinstance(x, Tracer) else x, tree)


def choose(condition: Bool[Array, ""], chosen: PyTree, otherwise: PyTree) -> PyTree:
    return jax.tree.map(partial(jnp.where, condition), chosen, otherwise)


def when(condition: Bool[Array, ""], change: Callable[[PyTree], PyTree], value: PyTree) -> PyTree:
    """`change(value)`, or else `value`. Unlike `cond`, under `vmap` this still skips the work if
    no member needs it. XLA hoists whatever does not depend on `value` out of the condition."""

    def once(carry: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        # Without the barrier, a part of `value` that comes back unchanged would count as constant.
        return jnp.zeros_like(condition), change(jax.lax.optimization_barrier(carry)[1])

    return jax.lax.while_loop(lambda carry: carry[0], once, (condition, value))[1]


def search_status(converged: Bool[Array, ""], finite: Bool[Array, ""]) -> Int[Array, ""]:
    """Of a search that goes on until it converges, meets a NaN or runs out of steps."""
    ended = jnp.where(converged, Status.CONVERGED, Status.OUT_OF_STEPS)
    return jnp.where(finite, ended, Status.NOT_FINITE).astype(int)


def differentiable(
    solution: Solution, residual: Residual, factor: Factor, args: PyTree, smooth: bool = False
) -> Solution:
    """Attach the derivative with respect to `args`, which is NaN unless the solve converged.

    If the `factor` is `smooth`, so that JAX can differentiate and transpose it, far less is traced.
    """
    moving, fixed = eqx.partition(args, eqx.is_inexact_array)
    arrays, static = eqx.partition(fixed, eqx.is_array)

    def bound(function: Callable) -> Callable:
        return lambda x, moving, arrays: function(x, eqx.combine(moving, arrays, static))

    x, converged = solution.value, solution.converged
    value = _root(bound(residual), bound(factor), smooth, x, converged, moving, arrays)
    return Solution(value, solution.status, solution.residual, solution.steps)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _root(
    residual: Callable,
    factor: Callable,
    smooth: bool,
    x: PyTree,
    converged: Array,
    moving: PyTree,
    fixed: PyTree,
) -> PyTree:
    return x


@partial(_root.defjvp, symbolic_zeros=True)
def _root_jvp(
    residual: Callable, factor: Callable, smooth: bool, primals: tuple, tangents: tuple
) -> tuple[PyTree, PyTree]:
    _, converged, moving, fixed = primals
    x = _root(residual, factor, smooth, *primals)  # Through the rule again, for second derivatives.
    # XLA would not drop the products with zero that arguments at rest bring.
    moves = jax.tree.map(lambda change: not isinstance(change, SymbolicZero), tangents[2])
    (varied, at_rest), changes = eqx.partition(moving, moves), eqx.filter(tangents[2], moves)
    _, push = jax.jvp(
        lambda at: residual(x, eqx.combine(at, at_rest), fixed), (varied,), (changes,)
    )

    def multiply(change: PyTree) -> PyTree:
        return jax.jvp(lambda at: residual(at, moving, fixed), (x,), (change,))[1]

    if smooth:
        change = factor(x, moving, fixed)(push)
    else:
        change = solve_linear(multiply, push, factor(*frozen((x, moving, fixed))))
    return x, jax.tree.map(
        lambda leaf: leaf * jnp.where(converged, -1, jnp.nan).astype(leaf.dtype), change
    )
