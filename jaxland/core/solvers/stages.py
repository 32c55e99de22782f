"""Solves made of separately compiled stages, so that a call from Python compiles only what it runs.

Inside `jit` a stage is an ordinary function, and the whole solve is one program. Outside it, Python
joins the stages: one that is used twice compiles once, a rescue that is not needed never does, and
each takes options for XLA that JAX allows only at the top level.
"""

from collections.abc import Callable
from functools import cache, lru_cache, update_wrapper
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray, Tracer
from jax.custom_batching import custom_vmap
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool, PyTree

from jaxland.core.compiling import QUICK_COMPILE

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
Flat = Callable[..., list[Array]]
"""A function from arrays to a list of arrays."""

# A small program takes longer to split among the compiler's threads than they save.
_OPTIONS = QUICK_COMPILE | {"xla_cpu_parallel_codegen_split_count": 1}
_remembered = lru_cache(maxsize=512)


def is_eager() -> bool:
    """Whether operations run as they are called. They do under a bare `vmap` or `grad`."""
    return not isinstance(jax.device_put(np.False_), Tracer)


def is_concrete(tree: PyTree) -> bool:
    return not any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def stage(*static_argnames: str) -> Callable[[Kernel], Kernel]:
    """`jax.jit`, quick to compile when called eagerly. Pass just the static arguments by name."""

    def decorate(kernel: Callable[..., Any]) -> Any:
        nested = jax.jit(kernel, static_argnames=static_argnames)

        def call(*args: Any, **static: Any) -> Any:
            if not is_eager():
                return nested(*args, **static)
            if is_concrete(args):
                return _quick(nested, static_argnames)(*args, **static)
            leaves, inputs = jax.tree.flatten(args)
            shapes, outputs = jax.tree.flatten(nested.eval_shape(*args, **static))
            types = tuple(ShapedArray(x.shape, x.dtype, weak_type=x.weak_type) for x in shapes)
            flat = _flattened(nested, inputs, tuple(static.items()))
            return outputs.unflatten(_stage_p.bind(*leaves, flat=flat, types=types))

        return _with_methods(update_wrapper(call, kernel), nested)

    return decorate


def in_stages(*static_argnames: str) -> Callable[[Kernel], Kernel]:
    """`jax.jit`, except that an eager call runs the function, which should only join stages."""

    def decorate(kernel: Callable[..., Any]) -> Any:
        whole = jax.jit(kernel, static_argnames=static_argnames)

        def call(*args: Any, **kwargs: Any) -> Any:
            return (kernel if is_eager() else whole)(*args, **kwargs)

        return _with_methods(update_wrapper(call, kernel), whole)

    return decorate


def repeat(unfinished: Callable[[Any], Any], step: Callable[[Any], Any], carry: PyTree) -> PyTree:
    """`jax.lax.while_loop`, in Python if it can be. `unfinished` should only read a flag."""
    if not (is_eager() and is_concrete(carry)):
        return jax.lax.while_loop(unfinished, step, carry)
    while unfinished(carry):
        carry = step(carry)
    return carry


def anywhere(flag: Bool[Array, ""]) -> bool:
    """Whether an eager flag is set, for any member of any `vmap` around it."""
    return bool(_any(flag)) if isinstance(flag, Tracer) else bool(np.any(flag))


_any = custom_vmap(lambda flags: jnp.any(flags))
_any.def_vmap(lambda _size, _batched, flags: (np.bool_(anywhere(flags)), False))


def _with_methods(call: Any, jitted: Any) -> Any:
    for name in ("lower", "trace", "eval_shape", "clear_cache"):
        setattr(call, name, getattr(jitted, name))
    return call


@_remembered
def _quick(kernel: Callable[..., Any], static_argnames: tuple[str, ...] = ()) -> Callable[..., Any]:
    return jax.jit(kernel, static_argnames=static_argnames, compiler_options=_options())


@cache
def _options() -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: None).lower().compile(cast(Any, _OPTIONS))
    except jax.errors.JaxRuntimeError:  # XLA's options come and go between releases.
        return None
    return _OPTIONS


# JAX cannot differentiate a `jit` that has options in reverse. This primitive stands in for one:
# its derivatives, transposes and batches are stages too.
_stage_p = Primitive("stage")
_stage_p.multiple_results = True
_stage_p.def_impl(lambda *leaves, flat, types: _quick(flat)(*leaves))
_stage_p.def_abstract_eval(lambda *_, flat, types: types)
mlir.register_lowering(_stage_p, mlir.lower_fun(lambda *leaves, flat, types: flat(*leaves)))


@_remembered
def _flattened(kernel: Callable[..., Any], inputs: Any, static: tuple) -> Flat:
    return lambda *leaves: jax.tree.leaves(kernel(*inputs.unflatten(leaves), **dict(static)))


def _restricted(flat: Flat, leaves: Any, free: tuple[int, ...], kept: tuple[int, ...]) -> Flat:
    """The outputs numbered in `kept`, as a function of the inputs numbered in `free`."""

    def part(*given: Array) -> list[Array]:
        changed = dict(zip(free, given, strict=True))
        found = flat(*(changed.get(at, leaf) for at, leaf in enumerate(leaves)))
        return [found[at] for at in kept]

    return part


@_remembered
def _pushed(flat: Flat, free: tuple[int, ...], kept: tuple[int, ...]) -> Flat:
    def push(*both: Array) -> list[Array]:
        leaves, changes = both[: -len(free)], both[-len(free) :]
        moving = tuple(leaves[at] for at in free)
        return jax.jvp(_restricted(flat, leaves, free, kept), moving, changes)[1]

    return push


def _jvp(leaves: Any, changes: Any, *, flat: Flat, types: tuple) -> tuple[list, list]:
    free = tuple(at for at, change in enumerate(changes) if not isinstance(change, ad.Zero))
    kept = tuple(at for at, each in enumerate(types) if jnp.issubdtype(each.dtype, jnp.inexact))
    found = _stage_p.bind(*leaves, flat=flat, types=types)
    pushed = _stage_p.bind(
        *leaves,
        *(changes[at] for at in free),
        flat=_pushed(flat, free, kept),
        types=tuple(types[at] for at in kept),
    )
    moved = dict(zip(kept, pushed, strict=True))
    return found, [moved.get(at, ad.Zero(each.to_tangent_aval())) for at, each in enumerate(types)]


@_remembered
def _pulled(flat: Flat, free: tuple[int, ...], kept: tuple[int, ...], types: tuple) -> Flat:
    def pull(*both: Array) -> list[Array]:
        leaves: list[Any] = list(both[: -len(kept)])
        for at in free:
            leaves.insert(at, None)
        transposed = jax.linear_transpose(_restricted(flat, leaves, free, kept), *types)
        return list(transposed(list(both[-len(kept) :])))

    return pull


def _transpose(weights: Any, *leaves: Any, flat: Flat, types: tuple) -> list:
    free = tuple(at for at, leaf in enumerate(leaves) if ad.is_undefined_primal(leaf))
    kept = tuple(at for at, weight in enumerate(weights) if not isinstance(weight, ad.Zero))
    if not kept:
        return [None] * len(leaves)
    types = tuple(leaves[at].aval for at in free)
    pulled = _stage_p.bind(
        *(leaf for at, leaf in enumerate(leaves) if at not in free),
        *(weights[at] for at in kept),
        flat=_pulled(flat, free, kept, types),
        types=types,
    )
    return list(map(dict(zip(free, pulled, strict=True)).get, range(len(leaves))))


@_remembered
def _mapped(flat: Flat, axes: tuple[int | None, ...]) -> Flat:
    return jax.vmap(flat, axes)


def _batch(leaves: Any, axes: Any, *, flat: Flat, types: tuple) -> tuple[list, list[int]]:
    size = next(x.shape[axis] for x, axis in zip(leaves, axes, strict=True) if axis is not None)
    types = tuple(each.update(shape=(size, *each.shape)) for each in types)
    return _stage_p.bind(*leaves, flat=_mapped(flat, tuple(axes)), types=types), [0] * len(types)


ad.primitive_jvps[_stage_p] = _jvp
ad.primitive_transposes[_stage_p] = _transpose
batching.primitive_batchers[_stage_p] = _batch
