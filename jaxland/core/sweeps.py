"""Block-tridiagonal systems, solved in time and memory linear in the number of blocks."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxland.core.implicit import solve_linear
from jaxland.core.small import apply, inverse, product

Blocks = Float[Array, "steps n n"]
Vectors = Float[Array, "steps n"]


def solve_block_tridiagonal(
    lower: Float[Array, "steps-1 n n"],
    diagonal: Blocks,
    upper: Float[Array, "steps-1 n n"],
    right: Vectors,
) -> Vectors:
    """Solve `lower[t-1] @ x[t-1] + diagonal[t] @ x[t] + upper[t] @ x[t+1] = right[t]`.

    Pivoting is within blocks only, which suits positive definite and block diagonally dominant
    systems. Derivatives of any order, in either mode, reuse the factors.
    """
    nothing = jnp.zeros_like(diagonal[:1])
    lower, upper = jnp.concatenate([nothing, lower]), jnp.concatenate([upper, nothing])

    def multiply(x: Vectors) -> Vectors:
        times = jax.vmap(apply)
        return (
            times(lower, jnp.roll(x, 1, 0)) + times(diagonal, x) + times(upper, jnp.roll(x, -1, 0))
        )

    def eliminate(carried: Array, blocks: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        pivot = inverse(blocks[1] - product(blocks[0], carried))
        carried = product(pivot, blocks[2])
        return carried, (pivot, carried)

    blocks = jax.lax.stop_gradient((lower, diagonal, upper))
    _, (pivots, carried) = jax.lax.scan(eliminate, nothing[0], blocks)

    def solve(right: Vectors) -> Vectors:
        down = jax.vmap(product)(pivots, blocks[0])
        partial = _recur(-down, jax.vmap(apply)(pivots, right))
        return _recur(-carried, partial, reverse=True)

    return solve_linear(multiply, right, solve)


def factor_saddle_path(
    ahead: Blocks, on_state: Blocks, persistence: Blocks, response: Blocks
) -> Callable[[Vectors, Vectors], tuple[Vectors, Vectors]]:
    """Factor the system that links forward-looking prices p to backward-looking states s:

        p[t]   = ahead[t] @ p[t+1] + on_state[t] @ s[t] + a[t]
        s[t+1] = persistence[t] @ s[t] + response[t] @ p[t+1] + b[t]

    with s[0] and the price after the last step both zero. It is block tridiagonal with half of
    each block empty, and this Riccati sweep skips those halves. The result maps (a, b) to
    (p[t], s[t+1]).
    """
    identity = jnp.eye(ahead.shape[1], dtype=ahead.dtype)

    def eliminate(slope: Array, blocks: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        # Next year's prices are `slope @ state` plus an offset.
        feedback = inverse(identity - product(slope, blocks[3]))
        reaction = product(feedback, product(slope, blocks[2]))
        return product(blocks[0], reaction) + blocks[1], (feedback, slope)

    blocks = ahead, on_state, persistence, response
    _, (feedback, slope) = jax.lax.scan(eliminate, 0 * identity, blocks, reverse=True)

    def solve(a: Vectors, b: Vectors) -> tuple[Vectors, Vectors]:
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
        _, known = jax.lax.scan(back, zero, (ahead, feedback, slope, a, b), reverse=True)
        return jax.lax.scan(forth, zero, (blocks, feedback, slope, known, a, b))[1]

    return solve


def _recur(matrices: Blocks, terms: Vectors, reverse: bool = False) -> Vectors:
    """x[t] = matrices[t] @ (the x before) + terms[t], from zero."""

    def step(before: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        following = apply(pair[0], before) + pair[1]
        return following, following

    return jax.lax.scan(step, jnp.zeros_like(terms[0]), (matrices, terms), reverse=reverse)[1]
