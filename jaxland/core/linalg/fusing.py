"""Hints on which operations XLA should compile together. They change no result."""

from collections.abc import Callable
from typing import TypeVar, cast

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import PyTree

Result = TypeVar("Result")


def as_one_kernel(function: Callable[..., Result], *args: PyTree) -> Result:
    """`function(*args)`, which the CPU's backend is asked to compile whole, loops included.

    Otherwise it starts each operation of a tiny step apart, which takes longer than doing it.
    The function must hold no scatter, sort or call to a library.
    """
    result = jax.jit(function)(*args)
    return cast(Result, set_xla_metadata(result, xla_cpu_small_call=True, inlineable=False))


def apart(function: Callable[..., Result], *args: PyTree) -> Result:
    """`function(*args)`, fused with nothing before or after it.

    XLA copies a chain of cheap operations into each of its users, however long it is, and an
    `optimization_barrier` does not stop that on a CPU.
    """
    return cast(Result, set_xla_metadata(jax.jit(function)(*args), inlineable=False))
