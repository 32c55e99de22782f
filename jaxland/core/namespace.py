"""For kernels of plain arithmetic, which run on NumPy's arrays as they do on JAX's.

A job can then call one on a table of any length and compile nothing.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxland.errors import InputError


def namespace(*inputs: PyTree) -> Any:
    """`jax.numpy` if any input is a JAX array or a tracer, and otherwise `numpy`."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(inputs)) else np


def as_float(xp: Any, array: ArrayLike, dtype: Any = float) -> Float[Array, "..."]:
    """Arrays of floats keep their precision. Whole numbers and Python's floats become `dtype`."""
    found = xp.asarray(array, dtype if type(array) is float else None)
    return found if jnp.issubdtype(found.dtype, jnp.floating) else found.astype(dtype)


def as_index(xp: Any, array: ArrayLike, owner: str, name: str) -> Int[Array, "..."]:
    found = xp.asarray(array)
    if found.size and not jnp.issubdtype(found.dtype, jnp.integer):
        raise InputError(f"{owner}: {name} holds {found.dtype}, but must hold integers.")
    return found if found.size else found.astype(int)


def as_design(xp: Any, design: ArrayLike, dtype: Any = float) -> Float[Array, "rows terms"]:
    """A vector is a single covariate."""
    found = as_float(xp, design, dtype)
    return found[:, None] if found.ndim == 1 else found
