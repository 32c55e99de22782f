"""Solves made of separately compiled stages, so that a call from Python compiles only what it runs.

Inside `jit` a stage is an ordinary function, and the whole solve is one program. Outside it, Python
joins the stages: one that is used twice compiles once, a rescue that is not needed never does, and
each takes options for XLA that JAX allows only at the top level.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache, update_wrapper
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.custom_batching import custom_vmap
from jax.extend.core import Primitive, Var, take_current_trace
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool, PyTree

from jaxland.core.compiling import QUICK_COMPILE

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
Flat = Callable[..., list[Array]]
"""A function from arrays to a list of arrays."""

# A small program takes longer to split among the compiler's threads than they save.
_OPTIONS = QUICK_COMPILE | {"xla_cpu_parallel_codegen_split_count": 1}
_remembered = lru_cache(maxsize=512)
_unoptimised, _within_stage = (
    ContextVar("unoptimised", default=False),
    ContextVar("stage", default=False),
)


def is_eager() -> bool:
    """Whether operations run as they are called. They do under a bare `vmap` or `grad`."""
    with take_current_trace() as trace:
        while type(trace).__name__ in ("JVPTrace", "LinearizeTrace", "BatchTrace"):
            trace = trace.parent_trace
        return type(trace).__name__ == "EvalTrace"


def is_for_cpu() -> bool:
    """Whether what is called now is sure to run on a CPU, and need not be traced for others."""
    return (is_eager() or _within_stage.get()) and jax.default_backend() == "cpu"


def briefly(is_brief: bool = True) -> AbstractContextManager[None]:
    """A context for work too short to repay optimising any of its stages."""
    return _set(_unoptimised, is_brief)


@contextmanager
def _set(flag: ContextVar[bool], value: bool) -> Iterator[None]:
    before = flag.set(value)
    try:
        yield
    finally:
        flag.reset(before)


def is_concrete(tree: PyTree) -> bool:
    return not any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def stage(
    *static_argnames: str, optimised_from: int = 6000, in_turn: bool = False
) -> Callable[[Kernel], Kernel]:
    """`jax.jit`, quick to compile when called eagerly. Pass the static arguments by name.

    Args:
        static_argnames: As in `jax.jit`.
        optimised_from: With fewer numbers than this in its arguments, an eager call on a CPU is
            left unoptimised. It then compiles in a third of the time, and runs a few times slower.
        in_turn: Whether a CPU runs the members of an eager `vmap` one after another.
    """

    def decorate(kernel: Callable[..., Any]) -> Any:
        nested = jax.jit(kernel, static_argnames=static_argnames)

        def call(*args: Any, **kwargs: Any) -> Any:
            if not is_eager():
                return nested(*args, **kwargs)
            static = tuple((name, kwargs.pop(name)) for name in static_argnames if name in kwargs)
            leaves, inputs = jax.tree.flatten((args, kwargs))
            program = _flattened(kernel, inputs, static, optimised_from, in_turn)
            if is_concrete(leaves):
                found = program(*leaves)
            else:
                found = _stage_p.bind(*leaves, program=program)
            return program.outputs.unflatten(found)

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
    """`jax.lax.while_loop`, in Python if eager, where nothing may be batched or differentiated.

    `unfinished` should only read a flag.
    """
    if not is_eager():
        return jax.lax.while_loop(unfinished, step, carry)
    while unfinished(carry):
        carry = step(carry)
    return carry


def anywhere(flag: Bool[Array, ""]) -> bool:
    """Whether an eager flag is set, for any member of any `vmap` around it."""
    return bool(_any(flag) if isinstance(flag, Tracer) else np.asarray(flag).any())


_any = custom_vmap(lambda flags: jnp.any(flags))
_any.def_vmap(lambda _size, _batched, flags: (np.bool_(anywhere(flags)), False))


def _with_methods(call: Any, jitted: Any) -> Any:
    for name in ("lower", "trace", "eval_shape", "clear_cache"):
        setattr(call, name, getattr(jitted, name))
    return call


@cache
def _options(level: int) -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    options: Any = _OPTIONS | {"xla_backend_optimization_level": level}
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:  # XLA's options come and go between releases.
        return None
    return options


class _Program:
    """A function from arrays to a list of arrays, with its compiled code."""

    outputs: Any
    """The tree that a kernel's results make, once it has been traced."""

    def __init__(
        self, flat: Flat, optimised_from: int, types: tuple | None = None, in_turn: bool = False
    ) -> None:
        self.flat, self.optimised_from, self.in_turn = jax.jit(flat), optimised_from, in_turn
        self._compiled = cache(lambda level: jax.jit(flat, compiler_options=_options(level)))
        self._types = types

    def __call__(self, *leaves: Any) -> list[Array]:
        size = sum(getattr(leaf, "size", 1) for leaf in leaves)
        return self._compiled(int(size >= self.optimised_from and not _unoptimised.get()))(*leaves)

    def types(self, given: tuple) -> tuple:
        """Those of the results. A derivative's are known without tracing it."""
        return self._types or tuple(_jaxpr(self, given).out_avals)

    def reached(self, given: tuple, free: tuple[int, ...]) -> tuple[int, ...]:
        """The results that may depend on the inputs numbered in `free`."""
        if self._types:
            return tuple(range(len(self._types)))
        jaxpr = _jaxpr(self, given).jaxpr
        touched = {jaxpr.invars[at] for at in free}
        for each in jaxpr.eqns:
            if any(isinstance(x, Var) and x in touched for x in each.invars):
                touched.update(each.outvars)
        return tuple(
            at for at, x in enumerate(jaxpr.outvars) if isinstance(x, Var) and x in touched
        )


@_remembered
def _jaxpr(program: _Program, given: tuple) -> Any:
    return program.flat.trace(*given).jaxpr


@_remembered
def _flattened(
    kernel: Callable[..., Any], inputs: Any, static: tuple, optimised_from: int, in_turn: bool
) -> _Program:
    def flat(*leaves: Array) -> list[Array]:
        args, kwargs = inputs.unflatten(leaves)
        with _set(_within_stage, True):
            found, program.outputs = jax.tree.flatten(kernel(*args, **kwargs, **dict(static)))
        return found

    flat.__name__ = kernel.__name__
    program = _Program(flat, optimised_from, in_turn=in_turn)
    return program


def _restricted(flat: Flat, leaves: Any, free: tuple[int, ...], kept: tuple[int, ...]) -> Flat:
    """The outputs numbered in `kept`, as a function of the inputs numbered in `free`."""

    def part(*given: Array) -> list[Array]:
        changed = dict(zip(free, given, strict=True))
        found = flat(*(changed.get(at, leaf) for at, leaf in enumerate(leaves)))
        return [found[at] for at in kept]

    return part


@_remembered
def _pushed(program: _Program, given: tuple, free: tuple[int, ...]) -> tuple[_Program, tuple]:
    types = program.types(given)
    kept = tuple(at for at in program.reached(given, free) if types[at].dtype.kind == "f")

    def push(*both: Array) -> list[Array]:
        leaves, changes = both[: -len(free)], both[-len(free) :]
        moving = tuple(leaves[at] for at in free)
        return jax.jvp(_restricted(program.flat, leaves, free, kept), moving, changes)[1]

    return _Program(push, program.optimised_from, tuple(types[at] for at in kept)), kept


def _jvp(leaves: Any, changes: Any, *, program: _Program) -> tuple[list, list]:
    free = tuple(at for at, change in enumerate(changes) if not isinstance(change, ad.Zero))
    push, kept = _pushed(program, tuple(map(jax.typeof, leaves)), free)
    found = _stage_p.bind(*leaves, program=program)
    pushed = _stage_p.bind(*leaves, *(changes[at] for at in free), program=push) if kept else ()
    moved = dict(zip(kept, pushed, strict=True))
    still = (ad.Zero(jax.typeof(each).to_tangent_aval()) for each in found)
    return found, [moved.get(at, zero) for at, zero in enumerate(still)]


@_remembered
def _pulled(
    program: _Program, free: tuple[int, ...], kept: tuple[int, ...], types: tuple
) -> _Program:
    def pull(*both: Array) -> list[Array]:
        leaves: list[Any] = list(both[: -len(kept)])
        for at in free:
            leaves.insert(at, None)
        transposed = jax.linear_transpose(_restricted(program.flat, leaves, free, kept), *types)
        return list(transposed(list(both[-len(kept) :])))

    return _Program(pull, program.optimised_from, types)


def _transpose(weights: Any, *leaves: Any, program: _Program) -> list:
    free = tuple(at for at, leaf in enumerate(leaves) if ad.is_undefined_primal(leaf))
    kept = tuple(at for at, weight in enumerate(weights) if not isinstance(weight, ad.Zero))
    if not kept:
        return [None] * len(leaves)
    pull = _pulled(program, free, kept, tuple(leaves[at].aval for at in free))
    known = (leaf for at, leaf in enumerate(leaves) if at not in free)
    pulled = _stage_p.bind(*known, *(weights[at] for at in kept), program=pull)
    return list(map(dict(zip(free, pulled, strict=True)).get, range(len(leaves))))


@_remembered
def _mapped(
    program: _Program, given: tuple, free: tuple[int, ...], size: int
) -> tuple[_Program, list]:
    types, kept = program.types(given), program.reached(given, free)
    axes = [0 if at in kept else None for at in range(len(types))]

    def batch(*leaves: Array) -> list[Array]:
        one = _restricted(program.flat, leaves, free, tuple(range(len(types))))
        members = [leaves[at] for at in free]
        if not (program.in_turn and size and jax.default_backend() == "cpu"):
            return jax.vmap(one, out_axes=axes)(*members)
        found = jax.lax.map(lambda member: one(*member), members)
        return [x if at in kept else x[0] for at, x in enumerate(found)]

    batched = (x.update(shape=(size, *x.shape)) if at in kept else x for at, x in enumerate(types))
    return _Program(batch, program.optimised_from, tuple(batched)), axes


def _batch(leaves: Any, axes: Any, *, program: _Program) -> tuple[list, list]:
    free = tuple(at for at, axis in enumerate(axes) if axis is not None)
    leaves = [jnp.moveaxis(x, axis, 0) if axis else x for x, axis in zip(leaves, axes, strict=True)]
    types = enumerate(map(jax.typeof, leaves))
    given = tuple(x.update(shape=x.shape[1:]) if at in free else x for at, x in types)
    mapped, found_axes = _mapped(program, given, free, len(leaves[free[0]]))
    return _stage_p.bind(*leaves, program=mapped), found_axes


# JAX cannot differentiate a `jit` that has options in reverse. This primitive stands in for one:
# its derivatives, transposes and batches are stages too.
_stage_p = Primitive("stage")
_stage_p.multiple_results = True
_stage_p.def_impl(lambda *leaves, program: program(*leaves))
_stage_p.def_abstract_eval(lambda *given, program: program.types(given))
mlir.register_lowering(_stage_p, mlir.lower_fun(lambda *leaves, program: program.flat(*leaves)))
ad.primitive_jvps[_stage_p] = _jvp
ad.primitive_transposes[_stage_p] = _transpose
batching.primitive_batchers[_stage_p] = _batch
