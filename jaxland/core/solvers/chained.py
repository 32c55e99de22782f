"""The Hessian of a problem whose unknowns form a chain, at a cost far below a product a column."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.linalg.small import inverse

_AT_ONCE = 6  # Products that share a pass. More would spill out of the processor's cache.


def reduced_hessian(
    function: Callable[[Array, Array], Float[Array, ""]],
    states: Float[Array, "steps n"],
    controls: Float[Array, "periods k"],
    absent: Float[Array, "steps n"],
) -> Float[Array, "periods*k periods*k"]:
    """The Hessian in `controls` of `function`, with `states` moving to keep it stationary.

    The function must be a sum over t of terms in `states[t]`, `states[t + 1]` and `controls[t]`,
    with fewer periods than steps. `absent` is one for the states that it ignores.
    """
    (steps, n), (periods, k) = states.shape, controls.shape
    joined = jnp.hstack([states, jnp.pad(controls, ((0, steps - periods), (0, 0)))])
    own, ahead = _bands(lambda both: function(both[:, :n], both[:periods, n:]), joined)
    diagonal = own[:, :n, :n] + absent[:, None] * jnp.eye(n, dtype=own.dtype)
    pivots, carried, later = _invert_chain(diagonal, ahead[:, :n, :n])

    def row(response: Array, period: tuple[Array, ...]) -> tuple[Array, Array]:
        """`response` is that of the next state to each later control, with its sign reversed."""
        at, pivot, carried, later, own, on_next = period
        on_state = own[:n, n:]
        net = on_next - carried.T @ on_state
        response = response.at[:, at].set(later @ net)
        entries = -jnp.tensordot(net.T, response, 1)
        entries = entries.at[:, at].add(own[n:, n:] - on_state.T @ pivot @ on_state)
        return jnp.tensordot(-carried, response, 1).at[:, at].add(pivot @ on_state), entries

    parts = jnp.arange(steps), pivots, carried, later, own, ahead[:, n:, :n].mT
    nothing = jnp.zeros((n, periods, k), own.dtype)
    rows = jax.lax.scan(row, nothing, tuple(x[:periods] for x in parts), reverse=True)[1]
    upper = rows.reshape(periods * k, -1)
    return jnp.triu(upper) + jnp.triu(upper, 1).T


def _bands(
    function: Callable[[Array], Array], point: Float[Array, "steps m"]
) -> tuple[Float[Array, "steps m m"], Float[Array, "steps m m"]]:
    """The blocks on and above the diagonal of a block-tridiagonal Hessian.

    Steps three apart touch no common row, so one product serves a third of them.
    """
    (steps, size), step = point.shape, np.arange(len(point))
    _, multiply = jax.linearize(jax.grad(function), point)

    def probe(number: Array) -> Array:
        chosen = (step[:, None] % 3 == number // size) & (np.arange(size) == number % size)
        return multiply(chosen.astype(point.dtype))

    # Whole batches only, since a remainder would be compiled again.
    numbers = jnp.arange(-(-3 * size // _AT_ONCE) * _AT_ONCE)
    found = jax.lax.map(probe, numbers, batch_size=_AT_ONCE)[: 3 * size]
    found = found.reshape(3, size, steps, size)
    return found[step % 3, :, step].mT, found[(step + 1) % 3, :, step].mT


def _invert_chain(diagonal: Array, upper: Array) -> tuple[Array, Array, Array]:
    """For a symmetric block-tridiagonal matrix: each inverse pivot, that times the block to its
    right, and the inverse's next diagonal block."""

    def eliminate(taken: Array, blocks: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        pivot = inverse(blocks[0] - taken)
        carried = pivot @ blocks[1]
        return blocks[1].T @ carried, (pivot, carried)

    def restore(later: Array, blocks: tuple[Array, Array]) -> tuple[Array, Array]:
        return blocks[0] + blocks[1] @ later @ blocks[1].T, later

    nothing = jnp.zeros_like(diagonal[0])
    _, factors = jax.lax.scan(eliminate, nothing, (diagonal, upper))
    return *factors, jax.lax.scan(restore, nothing, factors, reverse=True)[1]
