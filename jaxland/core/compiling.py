"""Compile in half the time, for jobs that spend longer on that than on running."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

# These matter little where matrix products do the work, since those are library calls.
QUICK_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


@cache
def quick_jit(kernel: Callable[..., Any], *static_argnames: str) -> Callable[..., Any]:
    """`jax.jit(kernel)`, for calls from the host only: JAX refuses it inside another `jit`."""
    return jax.jit(kernel, static_argnames=static_argnames, compiler_options=_options())


@cache
def _options() -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: None).lower().compile(QUICK_COMPILE)
    except jax.errors.JaxRuntimeError:  # XLA's options come and go between releases.
        return None
    return QUICK_COMPILE
