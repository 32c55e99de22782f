"""`jit` for a job's costly kernels: traced once for all runs, and compiled in half the time."""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxland.core import trace_cache
from jaxland.core.structures import Structure, describe, describe_structure, named

# These matter little where matrix products do the work, since those are library calls.
QUICK_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
# These take a fifth of the time, and the program runs two or three times as long.
_HASTY_COMPILE = QUICK_COMPILE | {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
}


@cache
def cached_jit(kernel: Callable[..., Any], *static_argnames: str) -> Callable[..., Any]:
    """`jax.jit(kernel)`, whose traced programs are kept on disk if the caches are on.

    That takes a function at the top level of one of our modules, jitted or not, whose static
    arguments and fields are numbers, text and pytrees of them. Any other call is a plain `jit`'s.
    """
    return CachedKernel(kernel, static_argnames, None)


@cache
def quick_jit(kernel: Callable[..., Any], *static_argnames: str) -> Callable[..., Any]:
    """`cached_jit` with less optimising, for the host only: JAX refuses it inside another `jit`."""
    return CachedKernel(kernel, static_argnames, _options())


@cache
def hasty_jit(kernel: Callable[..., Any], *static_argnames: str) -> Callable[..., Any]:
    """`quick_jit` with no optimising of machine code, for work that ends within a second."""
    return CachedKernel(kernel, static_argnames, _options(hasty=True))


def jit_for(is_brief: bool) -> Callable[..., Callable[..., Any]]:
    """`hasty_jit` for work too brief to repay any optimising, and otherwise `quick_jit`."""
    return hasty_jit if is_brief else quick_jit


class CachedKernel:
    """`cached_jit`, with any `options` for the compiler."""

    def __init__(
        self, kernel: Callable[..., Any], static: Sequence[str], options: dict[str, Any] | None
    ) -> None:
        update_wrapper(self, kernel, updated=())
        self._kernel, self._static, self._options = kernel, static, options
        self._plain = jax.jit(kernel, static_argnames=static, compiler_options=options)
        self._signature = inspect.signature(kernel)
        self._programs: dict[Any, Callable[..., Any] | None] = {}
        self.lower, self.trace = self._plain.lower, self._plain.trace

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        place = trace_cache.folder()
        if place is None:
            return self._plain(*args, **kwargs)
        given = self._signature.bind(*args, **kwargs).arguments
        static = tuple((name, given.pop(name)) for name in self._static if name in given)
        leaves, structure = jax.tree.flatten(given)
        if not all(map(_is_plain_array, leaves)):
            return self._plain(*args, **kwargs)
        key = place, static, structure, *map(_kind, leaves), trace_cache.settings()
        if key not in self._programs:
            try:
                self._programs[key] = self._program(place, dict(static), structure, leaves)
            except Exception:  # If the fault is the kernel's own, the plain call raises it again.
                self._programs[key] = None
        program = self._programs[key]
        return self._plain(*args, **kwargs) if program is None else program(*leaves)

    def _program(
        self, place: Path, static: dict[str, Any], structure: Structure, leaves: list[Any]
    ) -> Callable[..., Any]:
        # JAX 0.10.1 cannot hand a random key to a stored program of several devices, only its bits.
        kinds = [str(jax.random.key_impl(leaf)) if _is_key(leaf) else None for leaf in leaves]

        def of_leaves(*bits: Any) -> Any:
            leaves = [
                jax.random.wrap_key_data(leaf, impl=kind) if kind else leaf
                for leaf, kind in zip(bits, kinds, strict=True)
            ]
            bound = self._signature.bind_partial()
            bound.arguments.update(structure.unflatten(leaves) | static)
            return self._kernel(*bound.args, **bound.kwargs)

        name = f"{self._kernel.__module__}:{self._kernel.__qualname__}"
        # A stage gives a wrapper of its own. Any other, such as `vmap`'s, changes what is done.
        meant = getattr(self._kernel, "stands_for", self._kernel)
        is_known = meant in (named(name), getattr(named(name), "__wrapped__", None))
        if not (name.startswith("jaxland.") and is_known):
            raise TypeError(f"The package's source does not say what {name} does.")
        call = [name, describe(static), describe_structure(structure), kinds]
        exported, results = trace_cache.fetch(place, call, of_leaves, _bits(leaves))

        if any(x.dtype.kind not in "biufc" or (x.weak_type and x.ndim) for x in exported.out_avals):
            raise TypeError("A result would not survive the trip through NumPy.")

        def run(*leaves: Any) -> Any:
            return exported.call(*leaves)

        run.__name__ = self._kernel.__name__
        spread: dict[str, Any] = {}
        if exported.nr_devices > 1:
            mesh = Mesh(np.array(jax.devices()), "batch")
            spread["in_shardings"] = NamedSharding(mesh, PartitionSpec())
        program = jax.jit(run, compiler_options=self._options, **spread)
        program.lower(*_bits(leaves))  # Any refusal comes now, and the call reuses the work.
        return lambda *leaves: results.unflatten(_untied(program(*_bits(leaves))))


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _bits(leaves: Sequence[Any]) -> list[Any]:
    return [jax.random.key_data(leaf) if _is_key(leaf) else leaf for leaf in leaves]


def _untied(results: list[jax.Array]) -> list[jax.Array]:
    """A stored program ties its results to its devices, and the next kernel may need others."""
    return _placed([x.item() if x.weak_type else np.asarray(x) for x in results])


_placed = jax.jit(lambda arrays: arrays)  # Ten times as quick as `device_put`.


def _kind(leaf: Any) -> Any:
    """What `jax.typeof` says of an array, sooner."""
    if isinstance(leaf, int | float):
        leaf = jax.typeof(leaf)
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)


def _is_plain_array(leaf: Any) -> bool:
    """Neither a tracer, nor tied to some devices."""
    if isinstance(leaf, jax.Array):
        return not isinstance(leaf, jax.core.Tracer) and not leaf.committed  # pyright: ignore[reportAttributeAccessIssue]
    return isinstance(leaf, np.ndarray | np.generic | int | float)


@cache
def _options(hasty: bool = False) -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    options: dict[str, Any] = _HASTY_COMPILE if hasty else QUICK_COMPILE
    if _are_known(options):
        return options
    return {name: value for name, value in options.items() if _are_known({name: value})} or None


def _are_known(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:  # XLA's options come and go between releases.
        return False
    return True
