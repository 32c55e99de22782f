"""Recurrences over small matrices: step by step on a CPU, and as associative scans elsewhere.

A GPU spends longer starting a tiny step than running it, so it does better with a few rounds
over all steps at once. Everything here starts from zero.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxland.core.linalg.small import inverse, product

Matrices = Float[Array, "steps rows columns"]
Parts = tuple[Array, ...]
Result = TypeVar("Result")


def by_backend(
    stepwise: Callable[[], Result], at_once: Callable[[], Result], parallel: bool | None = None
) -> Result:
    """Unless `parallel` says which, the platform that the program is lowered for decides."""
    if parallel is None:
        return jax.lax.platform_dependent(cpu=stepwise, default=at_once)
    return at_once() if parallel else stepwise()


def recur(
    act: Callable[[Array, Array], Array],
    maps: Matrices,
    terms: Float[Array, "steps ..."],
    *,
    reverse: bool = False,
    parallel: bool | None = None,
) -> Float[Array, "steps ..."]:
    """x[t] = act(maps[t], the x before) + terms[t]. Acting twice must be acting by the product."""

    def step(before: Array, pair: Parts) -> tuple[Array, Array]:
        following = act(pair[0], before) + pair[1]
        return following, following

    def join(early: Parts, late: Parts) -> Parts:
        return product(late[0], early[0]), step(early[1], late)[0]

    return by_backend(
        lambda: jax.lax.scan(step, jnp.zeros_like(terms[0]), (maps, terms), reverse=reverse)[1],
        lambda: _by_doubling(join, (maps, terms), reverse)[1],
        parallel,
    )


@partial(jax.jit, static_argnames="reverse")
def riccati_at_once(
    left: Matrices, bend: Matrices, right: Matrices, shift: Matrices, *, reverse: bool = False
) -> Matrices:
    """X[t] = left[t] (I - X bend[t])⁻¹ X right[t] + shift[t], where X is the one before.

    A stretch of such steps is again one such step (Särkkä and García-Fernández, 2021).
    """
    identity = jnp.eye(shift.shape[-1], dtype=shift.dtype)

    def join(early: Parts, late: Parts) -> Parts:
        (left1, bend1, right1, shift1), (left2, bend2, right2, shift2) = early, late
        mixing = inverse(identity - product(shift1, bend2))
        through, reached = product(mixing, left1), product(product(mixing, shift1), right2)
        bent = product(right1, bend2)
        return (
            product(left2, through),
            product(bent, through) + bend1,
            product(right1, right2) + product(bent, reached),
            product(left2, reached) + shift2,
        )

    return _by_doubling(join, (left, bend, right, shift), reverse)[3]


@partial(jax.jit, static_argnames="reverse")
def lagged(series: Array, by: Array | int = 1, *, reverse: bool = False) -> Array:
    """At each step, the entry that many steps before it, or zero if there is none."""
    place = jnp.arange(len(series)).reshape(-1, *[1] * (series.ndim - 1))
    exists = place < len(series) - by if reverse else place >= by
    return jnp.where(exists, jnp.roll(series, -by if reverse else by, axis=0), 0)


def _by_doubling(join: Callable[[Parts, Parts], Parts], steps: Parts, reverse: bool) -> Parts:
    """Each step joined with all before it, in rounds that double the stretch (Hillis and Steele).

    `jax.lax.associative_scan` does less work, but spells out every round, which a CPU would then
    trace and differentiate for nothing.
    """

    def double(stretches: Parts, length: Array) -> tuple[Parts, None]:
        earlier = tuple(lagged(part, length, reverse=reverse) for part in stretches)
        return jax.vmap(join)(earlier, stretches), None

    return jax.lax.scan(double, steps, 2 ** jnp.arange((len(steps[0]) - 1).bit_length()))[0]
