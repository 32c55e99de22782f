"""Block-tridiagonal systems, solved in time and memory linear in the number of blocks."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxland.core.linalg.recurrences import affine_scan, by_backend, lagged, recur, riccati_at_once
from jaxland.core.linalg.small import SHORT, apply, inverse, product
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
    """Solve `lower[t-1] @ x[t-1] + diagonal[t] @ x[t] + upper[t] @ x[t+1] = right[t]`.

    Pivoting is within blocks only, which suits positive definite and block diagonally dominant
    systems. Derivatives of any order, in either mode, reuse the factors. `parallel` uses
    associative scans, which is the default for small blocks except on CPU. Those also invert the
    diagonal blocks themselves, all but the last.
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

    def solve(right: Vectors) -> Vectors:
        halfway = recur(apply, down, _applied(pivots, right), parallel=parallel)
        return recur(apply, up, halfway, reverse=True, parallel=parallel)

    return solve_linear(multiply, right, solve)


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
    """Factor the system that links forward-looking prices p to backward-looking states s:

        p[t]   = ahead[t] @ p[t+1] + on_state[t] @ s[t] + a[t]
        s[t+1] = persistence[t] @ s[t] + response[t] @ p[t+1] + b[t]

    with s[0] and the price after the last step both zero. It is block tridiagonal with half of
    each block empty, and this Riccati sweep skips those halves. The result maps (a, b) to
    (p[t], s[t+1]).
    """
    parallel = _if_small(ahead, parallel)
    blocks = ahead, on_state, persistence, response
    return partial(_follow, blocks, *_feedbacks(blocks, parallel), parallel=parallel)


@partial(jax.jit, static_argnames="parallel")
def _feedbacks(blocks: tuple[Blocks, ...], parallel: bool | None) -> tuple[Blocks, Blocks]:
    """Next year's prices are `slope @ state` plus an offset, and feed back through that state."""
    identity = jnp.eye(blocks[0].shape[1], dtype=blocks[0].dtype)

    def eliminate(slope: Array, year: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        ahead, on_state, persistence, response = year
        feedback = inverse(identity - product(slope, response))
        reaction = product(feedback, product(slope, persistence))
        return product(ahead, reaction) + on_state, (feedback, slope)

    def at_once() -> tuple[Blocks, Blocks]:
        ahead, on_state, persistence, response = blocks
        slopes = riccati_at_once(ahead, response, persistence, on_state, reverse=True)
        return jax.vmap(eliminate)(lagged(slopes, reverse=True), blocks)[1]

    return by_backend(
        lambda: jax.lax.scan(eliminate, 0 * identity, blocks, reverse=True)[1], at_once, parallel
    )


@partial(jax.jit, static_argnames="parallel")
def _follow(
    blocks: tuple[Blocks, ...],
    feedback: Blocks,
    slope: Blocks,
    a: Vectors,
    b: Vectors,
    parallel: bool | None,
) -> tuple[Vectors, Vectors]:
    def back(offset: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
        ahead, feedback, slope, a, b = year
        known = apply(slope, b) + offset
        return apply(ahead, apply(feedback, known)) + a, known

    def forth(state: Array, year: tuple) -> tuple[Array, tuple[Array, Array]]:
        (ahead, on_state, persistence, response), feedback, slope, known, a, b = year
        left = apply(persistence, state)
        later = apply(feedback, apply(slope, left) + known)
        following = left + apply(response, later) + b
        return following, (apply(ahead, later) + apply(on_state, state) + a, following)

    zero = jnp.zeros_like(a[0])
    known = affine_scan(
        back, zero, (blocks[0], feedback, slope, a, b), reverse=True, parallel=parallel
    )
    return affine_scan(forth, zero, (blocks, feedback, slope, known, a, b), parallel=parallel)


def _if_small(blocks: Blocks, parallel: bool | None) -> bool | None:
    """A step on large blocks is work enough, and doubling would repeat it in every round."""
    return False if parallel is None and blocks.shape[-1] > SHORT else parallel
