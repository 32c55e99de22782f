"""Block-tridiagonal systems, solved in time and memory linear in the number of blocks."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.linalg.fusing import as_one_kernel
from jaxland.core.linalg.recurrences import by_backend, lagged, recur, riccati_at_once
from jaxland.core.linalg.small import SHORT, apply, entry, inverse, product, solve
from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.implicit import solve_linear

Blocks = Float[Array, "steps n n"]
Vectors = Float[Array, "steps n"]
_times, _applied, _inverses = jax.vmap(product), jax.vmap(apply), jax.vmap(inverse)


def solve_block_tridiagonal(
    lower: Float[Array, "steps-1 n n"],
    diagonal: Blocks,
    upper: Float[Array, "steps-1 n n"],
    right: Vectors,
    *,
    parallel: bool | None = None,
) -> Vectors:
    """Solve `lower[t-1] @ x[t-1] + diagonal[t] @ x[t] + upper[t] @ x[t+1] = right[t]` for x.

    This is the block Thomas algorithm, whose cost is linear in the steps. Pivoting is within blocks
    only, which suits positive definite and block diagonally dominant systems. Derivatives of any
    order, in either mode, reuse the factors.

    Args:
        lower: The blocks below the diagonal, (steps - 1, n, n).
        diagonal: The blocks on it, (steps, n, n).
        upper: The blocks above it, (steps - 1, n, n).
        right: The right side, (steps, n).
        parallel: Whether to use associative scans, which is the default for small blocks except
            on CPU. Those also invert the diagonal blocks themselves, all but the last.

    Returns:
        x, (steps, n).
    """
    owner = "solve_block_tridiagonal"
    lengths = check_shapes(owner, diagonal=(diagonal, "steps n n"), right=(right, "steps n"))
    beside = f"{lengths['steps'] - 1} {lengths['n']} {lengths['n']}"
    check_shapes(owner, lower=(lower, beside), upper=(upper, beside))
    nothing = jnp.zeros_like(diagonal[:1])
    lower, upper = jnp.concatenate([nothing, lower]), jnp.concatenate([upper, nothing])

    def multiply(x: Vectors) -> Vectors:
        beside = _applied(lower, jnp.roll(x, 1, 0)) + _applied(upper, jnp.roll(x, -1, 0))
        return _applied(diagonal, x) + beside

    parallel = _if_small(diagonal, parallel)
    blocks = jax.lax.stop_gradient((lower, diagonal, upper))
    pivots = _pivots(*blocks, parallel)
    down, up = -_times(pivots, blocks[0]), -_times(pivots, blocks[2])

    def substitute(right: Vectors) -> Vectors:
        halfway = recur(apply, down, _applied(pivots, right), parallel=parallel)
        return recur(apply, up, halfway, reverse=True, parallel=parallel)

    return solve_linear(multiply, right, substitute)


def _pivots(lower: Blocks, diagonal: Blocks, upper: Blocks, parallel: bool | None) -> Blocks:
    """The inverse of each diagonal block, once the blocks before it are eliminated."""

    def eliminate(pivot: Array, blocks: Float[Array, "3 n n"]) -> tuple[Array, Array]:
        pivot = inverse(blocks[1] - product(blocks[0], product(pivot, blocks[2])))
        return pivot, pivot

    def stepwise() -> Blocks:
        # One array in and one out keep a tiny step small enough for XLA to make the loop one call.
        blocks = jnp.stack([lower, diagonal, lagged(upper)], axis=1)
        return jax.lax.scan(eliminate, jnp.zeros_like(diagonal[0]), blocks)[1]

    def at_once() -> Blocks:
        alone = _inverses(diagonal)
        down, up = _times(alone, lower), _times(alone, upper)
        return _inverses(diagonal - _times(lower, lagged(riccati_at_once(down, down, up, up))))

    return by_backend(stepwise, at_once, parallel)


def factor_saddle_path(
    ahead: Blocks,
    on_state: Blocks,
    persistence: Blocks,
    response: Blocks,
    *,
    parallel: bool | None = None,
) -> Callable[[Vectors, Vectors], tuple[Vectors, Vectors]]:
    """The solver of the system that links forward-looking prices p to backward-looking states s:

        p[t]   = ahead[t] @ p[t+1] + on_state[t] @ s[t] + a[t]
        s[t+1] = persistence[t] @ s[t] + response[t] @ p[t+1] + b[t]

    with s[0] and the price after the last step both zero. It is block tridiagonal with half of
    each block empty, and a Riccati sweep skips those halves. The result maps (a, b) to
    (p[t], s[t+1]). Its transpose is another such system, so no sweep is differentiated.
    """
    blocks = ahead, on_state, persistence, response

    def multiply(both: Array) -> Array:
        later, state = lagged(both[0], reverse=True), lagged(both[1])
        a = _applied(ahead, later) + _applied(on_state, state)
        return both - jnp.stack([a, _applied(persistence, state) + _applied(response, later)])

    def forward(_: Callable, right: Array) -> Array:
        return jnp.stack(solve_saddle_path(blocks, *right, parallel=parallel))

    def backward(_: Callable, left: Array) -> Array:
        turned = persistence.mT, on_state.mT, ahead.mT, response.mT
        a = _applied(turned[0], left[1]) + _applied(turned[1], left[0])
        b = _applied(turned[2], left[0]) + _applied(turned[3], left[1])
        price, state = solve_saddle_path(turned, a, b, parallel=parallel)
        return left + jnp.stack([lagged(state), lagged(price, reverse=True)])

    def solver(a: Vectors, b: Vectors) -> tuple[Vectors, Vectors]:
        both = jax.lax.custom_linear_solve(multiply, jnp.stack([a, b]), forward, backward)
        return both[0], both[1]

    return solver


@partial(jax.jit, static_argnames="parallel")
def solve_saddle_path(
    blocks: tuple[Blocks, ...], a: Vectors, b: Vectors, *, parallel: bool | None = None
) -> tuple[Vectors, Vectors]:
    """`factor_saddle_path(*blocks)(a, b)`, quicker to trace but not for derivatives."""

    def stepwise() -> tuple[Vectors, Vectors]:
        if a.shape[1] > SHORT:
            return _sweeps(blocks, a, b, 0)
        # Callers build small blocks with the steps last, and reading them so saves a transpose.
        years = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), (blocks, a, b))
        return as_one_kernel(partial(_sweeps, axis=-1), *years)

    return by_backend(stepwise, partial(_sweeps_at_once, blocks, a, b), _if_small(a, parallel))


def _rule(slope: Array, offset: Array, blocks: tuple[Array, ...], b: Array) -> tuple[Array, Array]:
    """Next year's prices are `slope @ state + offset`. This gives them from this year's state."""
    unit = np.eye(len(slope), dtype=slope.dtype)
    system = unit - product(slope, blocks[3])
    feedback = inverse(system) if len(slope) > SHORT else solve(system, jnp.asarray(unit))
    return product(feedback, product(slope, blocks[2])), apply(feedback, apply(slope, b) + offset)


def _follow(state: Array, rule: tuple, blocks: tuple, a: Array, b: Array) -> tuple[Array, tuple]:
    later = apply(rule[0], state) + rule[1]
    following = apply(blocks[2], state) + apply(blocks[3], later) + b
    return following, (apply(blocks[0], later) + apply(blocks[1], state) + a, following)


def _sweeps(blocks: tuple[Array, ...], a: Array, b: Array, axis: int) -> tuple[Vectors, Vectors]:
    def at(step: Array) -> tuple[tuple[Array, ...], Array, Array]:
        return jax.tree.map(lambda x: entry(x, step, axis % x.ndim), (blocks, a, b))

    def back(prices: tuple[Array, Array], step: Array) -> tuple[tuple, tuple]:
        blocks, a, b = at(step)
        rule = _rule(*prices, blocks, b)
        return (product(blocks[0], rule[0]) + blocks[1], apply(blocks[0], rule[1]) + a), rule

    steps, size = jnp.arange(a.shape[axis]), a.shape[axis + 1]
    nothing = jnp.zeros((size, size), a.dtype), jnp.zeros(size, a.dtype)
    rules = jax.lax.scan(back, nothing, steps, reverse=True)[1]
    return jax.lax.scan(lambda s, x: _follow(s, x[0], *at(x[1])), nothing[1], (rules, steps))[1]


def _sweeps_at_once(blocks: tuple[Blocks, ...], a: Vectors, b: Vectors) -> tuple[Vectors, Vectors]:
    ahead, on_state, persistence, response = blocks
    slope = lagged(
        riccati_at_once(ahead, response, persistence, on_state, reverse=True), reverse=True
    )
    feedback = _inverses(jnp.eye(a.shape[1], dtype=a.dtype) - _times(slope, response))
    reaction, back, pushed = (
        _times(feedback, _times(slope, persistence)),
        _times(ahead, feedback),
        _applied(slope, b),
    )
    offset = recur(apply, back, _applied(back, pushed) + a, reverse=True, parallel=True)
    known = _applied(feedback, pushed + lagged(offset, reverse=True))
    carried = persistence + _times(response, reaction)
    following = recur(apply, carried, _applied(response, known) + b, parallel=True)
    later = _applied(reaction, lagged(following)) + known
    return _applied(ahead, later) + _applied(on_state, lagged(following)) + a, following


def _if_small(blocks: Blocks, parallel: bool | None) -> bool | None:
    """A step on large blocks is work enough, and doubling would repeat it in every round."""
    return False if parallel is None and blocks.shape[-1] > SHORT else parallel
