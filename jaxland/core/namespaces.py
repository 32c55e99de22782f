"""One piece of code for both NumPy and JAX, for kernels that take less time than their compiling.

Such a kernel asks `namespace` which library its inputs belong to. A job passes NumPy arrays and
compiles nothing. A user's arrays or tracers get JAX, and with it `jit`, `vmap` and `grad`.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxland.errors import InputError


def namespace(*trees: PyTree) -> Any:
    """`jax.numpy` if any leaf is a JAX array or tracer, and otherwise NumPy."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def float_type(*trees: PyTree) -> np.dtype:
    """The widest float among the arrays, or the library's default if all hold integers."""
    leaves = [leaf for leaf in jax.tree.leaves(trees) if hasattr(leaf, "dtype")]
    floats = [leaf for leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.floating)]
    return namespace(trees).result_type(*floats or [float])


def as_float(xp: Any, array: ArrayLike, dtype: Any = float) -> Float[Array, "..."]:
    """Arrays of floats keep their precision. Whole numbers and Python's floats become `dtype`."""
    found = xp.asarray(array, dtype if type(array) is float else None)
    return found if jnp.issubdtype(found.dtype, jnp.floating) else found.astype(dtype)


def as_design(xp: Any, design: ArrayLike, dtype: Any = float) -> Float[Array, "rows terms"]:
    return as_columns(as_float(xp, design, dtype))


def as_columns(array: Any) -> Any:
    """A vector as a matrix of one column. Anything else is left as it is."""
    return array[:, None] if array.ndim == 1 else array


def as_indices(owner: str, name: str, indices: ArrayLike, xp: Any) -> Any:
    """An array that numbers groups, which must hold integers."""
    array = xp.asarray(indices)
    if array.size and array.dtype.kind not in "iu":
        raise InputError(
            f"{owner}: {name} has dtype {array.dtype}, but must hold integers that count from 0."
        )
    return array if array.dtype.kind == "i" else array.astype(int)


def group_sums(values: Any, group: Any, groups: int) -> Any:
    """Sums along the last axis within each group. Every `group` is from 0 to `groups` - 1."""
    if namespace(values, group) is jnp:
        return jnp.zeros((*values.shape[:-1], groups), values.dtype).at[..., group].add(values)
    sums = [np.bincount(group, values[row], groups) for row in np.ndindex(values.shape[:-1])]
    return np.array(sums, values.dtype).reshape(*values.shape[:-1], groups)


def loop_while(
    xp: Any, unfinished: Callable[[PyTree], Any], step: Callable[[PyTree], PyTree], state: PyTree
) -> PyTree:
    """`jax.lax.while_loop`, or for NumPy the same loop in Python."""
    if xp is jnp:
        return jax.lax.while_loop(unfinished, step, state)
    while unfinished(state):
        state = step(state)
    return state
