"""Fixed points by Anderson acceleration."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PyTree

from jaxland.core.linalg.small import inverse
from jaxland.core.solvers.implicit import (
    Solution,
    choose,
    dense_factor,
    differentiable,
    frozen,
    search_status,
)
from jaxland.core.solvers.roots import default_tolerance


class _History(eqx.Module):
    image: Float[Array, " size"]
    """The map at the latest accepted point."""
    gap: Float[Array, " size"]
    """That image less the point."""
    image_changes: Float[Array, "memory size"]
    gap_changes: Float[Array, "memory size"]
    steps: Int[Array, ""]


def find_fixed_point(
    mapping: Callable[[PyTree, PyTree], PyTree],
    start: PyTree,
    args: PyTree = None,
    *,
    memory: int = 5,
    tolerance: float | None = None,
    max_steps: int = 1000,
) -> Solution:
    """Solve `mapping(x, args) = x` by Anderson acceleration, differentiably in `args`.

    Each step mixes the latest images so as to cancel their errors. A mixed point that doubles the
    error is thrown away with the history, so the next step is a plain one. The derivative comes
    from the implicit function theorem, and forms the dense Jacobian.

    Args:
        mapping: A function of its two arguments only, which returns a pytree shaped like x. Put
            every traced value in `args`.
        start: A first guess at x: an array, or any pytree of them.
        args: Any pytree.
        memory: How many past steps are mixed.
        tolerance: The most that any entry of `mapping(x, args) - x` may be, in x's own units. By
            default, about 1e-11 in float64 and 1e-5 in float32.
        max_steps: The most steps, each of which calls `mapping` once.

    Returns:
        The fixed point as `value`, with the search's `status`. A failure raises no error.
    """
    start, held = frozen((jax.tree.map(jnp.asarray, start), args))
    flat, unravel = ravel_pytree(start)
    tolerance = tolerance or default_tolerance(flat.dtype)

    def image_of(point: Array) -> Array:
        return ravel_pytree(mapping(unravel(point), held))[0]

    def step(old: _History) -> _History:
        sizes = jnp.linalg.norm(old.gap_changes, axis=1, keepdims=True)
        unit = jnp.where(sizes > 0, 1 / sizes, 0)
        basis = unit * old.gap_changes
        ridge = 100 * jnp.finfo(flat.dtype).eps * jnp.eye(memory, dtype=flat.dtype)
        weights = inverse(basis @ basis.T + ridge, pivot=False) @ (basis @ old.gap)
        point = old.image - weights @ (unit * old.image_changes)
        image = image_of(point)
        gap, slot = image - point, old.steps % memory
        new = _History(
            image,
            gap,
            old.image_changes.at[slot].set(image - old.image),
            old.gap_changes.at[slot].set(gap - old.gap),
            old.steps + 1,
        )
        keep = ~sizes.any() | (jnp.linalg.norm(gap) < 2 * jnp.linalg.norm(old.gap))
        restart = _History(old.image, old.gap, empty, empty, old.steps + 1)
        begin = _History(image, gap, empty, empty, old.steps + 1)
        return choose(old.steps < 0, begin, choose(keep, new, restart))

    def unfinished(history: _History) -> Array:
        error = jnp.max(jnp.abs(history.gap))
        more = (error > tolerance) & jnp.isfinite(error) & (history.steps < max_steps)
        return more | (history.steps < 0)

    # The first pass only maps the start, so that the mapping compiles once.
    empty = jnp.zeros((memory, len(flat)), flat.dtype)
    first = _History(flat, empty[0], empty, empty, jnp.full((), -1, int))
    last = jax.lax.while_loop(unfinished, step, first)
    error = jnp.max(jnp.abs(last.gap))
    status = search_status(error <= tolerance, jnp.isfinite(error))

    def residual(x: PyTree, args: PyTree) -> PyTree:
        return jax.tree.map(jnp.subtract, mapping(x, args), x)

    solution = Solution(unravel(last.image - last.gap), status, error, last.steps)
    return differentiable(solution, residual, partial(dense_factor, residual), args)
