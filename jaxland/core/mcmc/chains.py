"""Run many Markov chains at once, in compiled chunks that can stop and resume anywhere."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree, UInt32

from jaxland.core.batching import batch_map
from jaxland.core.linalg.recurrences import by_backend

_LONGEST_CHUNK = 256
_SHARED_CHUNK = 32
_CHUNK_SECONDS = 1.0


class Info(eqx.Module):
    """What one step of a `Kernel` reports.

    Attributes:
        acceptance: The chance that each of the step's moves had of being accepted, from 0 to 1:
            a scalar, or (moves,).
    """

    acceptance: Float[Array, "*moves"]


class Kernel(Protocol):
    """A sampler in blackjax's style, as a pytree. Its state has a `position`.

    One whose `ahead` is above one also has `foresee(key)`: the part of a step that does not depend
    on the state. A GPU does that for so many steps at once, and hands each to `step`.
    """

    def init(self, position: Float[Array, " dim"], /) -> Any:
        """Start one chain.

        Args:
            position: Where it starts, (dim,).

        Returns:
            Its state: a pytree with a `position`, and whatever else the sampler carries.
        """
        ...

    def step(self, key: PRNGKeyArray, state: Any, /) -> tuple[Any, Info]:
        """Move one chain once.

        Args:
            key: A JAX random key, for this step alone.
            state: The chain's state, from `init` or the last step.

        Returns:
            The new state, and the step's `Info`.
        """
        ...

    def adapt(self, state: Any, info: Info, index: Array, /) -> Any:
        """Retune the sampler after a step of warm-up.

        Args:
            state: The state that the step returned.
            info: What the step reported.
            index: The step's number, from 0: an integer scalar.

        Returns:
            The state, with its tuning changed.
        """


class Chains(eqx.Module):
    """All that is needed to carry on sampling. `eqx.tree_serialise_leaves` can store it.

    Attributes:
        state: The kernel's state, with a leading axis of chains on every leaf.
        seeds: The raw data of each chain's random key, (chains, key).
        steps: How many steps each chain has taken, warm-up included: an integer scalar.
    """

    state: PyTree
    seeds: UInt32[Array, "chains key"]
    steps: Int[Array, ""]


class Draws(eqx.Module):
    """What `run_chains` drew, as NumPy arrays.

    Attributes:
        positions: Each chain's position after each step, (chains, draws, dim).
        acceptance: Each step's chance of acceptance, averaged over its moves, (chains, draws).
    """

    positions: Float[np.ndarray, "chains draws dim"]
    acceptance: Float[np.ndarray, "chains draws"]


def tuned(size: Array, acceptance: Array, target: float, index: Array) -> Array:
    """A Robbins-Monro update of a step size, toward a target acceptance rate."""
    return size * jnp.exp((acceptance - target) * 2 / (index.astype(size.dtype) + 4) ** 0.6)


@eqx.filter_jit
def start_chains(
    key: PRNGKeyArray,
    kernel: Kernel,
    positions: Float[Array, "chains dim"],
    *,
    chunk: int | None = None,
) -> Chains:
    """Start one Markov chain at each position, each with its own stream of random numbers.

    Args:
        key: A JAX random key.
        kernel: The sampler.
        positions: Where the chains start, (chains, dim).
        chunk: The most chains that a device starts at once. By default, all of its share.

    Returns:
        The chains, to give to `run_chains`.
    """
    seeds = jax.random.key_data(jax.random.split(key, len(positions)))
    return Chains(batch_map(kernel.init, positions, chunk=chunk), seeds, jnp.zeros((), int))


def run_chains(
    kernel: Kernel,
    chains: Chains,
    steps: int,
    *,
    adapt: bool = False,
    chunk: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> tuple[Chains, Draws]:
    """Take more steps on every chain. This loops on the host, so call it outside `jit`.

    A step's random numbers depend only on its chain and its number, so the draws are the same
    however a run is cut up.

    Args:
        kernel: The sampler.
        chains: From `start_chains`, or from an earlier call.
        steps: How many more steps each chain takes.
        adapt: Whether these steps are warm-up, in which the kernel retunes itself.
        chunk: The most chains that a device runs at once. By default, all of its share.
        progress: A function that hears the number of steps done, about once a second.

    Returns:
        The chains after these steps, and the draws of these steps.
    """
    parts, done = [no_draws(chains)], 0
    for latest, draws in chunks_of(kernel, chains, steps, adapt=adapt, chunk=chunk):
        chains, done = latest, done + draws.acceptance.shape[1]
        parts.append(draws)
        if progress is not None:
            progress(done)
    return chains, concatenate(parts)


def chunks_of(
    kernel: Kernel, chains: Chains, steps: int, *, adapt: bool = False, chunk: int | None = None
) -> Iterator[tuple[Chains, Draws]]:
    """`run_chains`, about a second at a time: the chains so far, and the draws since the last."""
    done, length = 0, 1
    while done < steps:
        length, began = min(length, steps - done), time.perf_counter()
        chains, trace = _advance(kernel, chains, jnp.asarray(length), jnp.asarray(adapt), chunk)
        draws = Draws(*(np.asarray(each)[:, :length] for each in trace))
        done, pace = done + length, length / (time.perf_counter() - began)
        length = int(np.clip(pace * _CHUNK_SECONDS, 1, _LONGEST_CHUNK))
        if jax.process_count() > 1:  # Processes must agree on the length, and their clocks do not.
            length = min(done, _SHARED_CHUNK)
        yield chains, draws


def no_draws(chains: Chains) -> Draws:
    none = np.asarray(chains.state.position)[:, None][:, :0]
    return Draws(none, none[..., 0])


def concatenate(parts: Sequence[Draws]) -> Draws:
    return jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=1), *parts)


@eqx.filter_jit
def _advance(
    kernel: Any,
    chains: Chains,
    length: Array,
    adapt: Array,
    chunk: int | None,
    parallel: bool | None = None,
) -> tuple[Chains, tuple[Array, Array]]:
    """`length` and `adapt` are traced, so one compilation serves a whole run."""
    ahead = getattr(kernel, "ahead", 1)

    def one_chain(member: tuple[PyTree, Array]) -> tuple[PyTree, Array, Array]:
        state, seed = member
        key = jax.random.wrap_key_data(seed)

        def step(offset: Array, carry: tuple, *foreseen: PyTree) -> tuple[PyTree, Array, Array]:
            state, positions, acceptance = carry
            index = chains.steps + offset
            state, info = kernel.step(jax.random.fold_in(key, index), state, *foreseen)
            state = jax.lax.cond(adapt, lambda: kernel.adapt(state, info, index), lambda: state)
            rate = jnp.mean(info.acceptance)
            return state, positions.at[offset].set(state.position), acceptance.at[offset].set(rate)

        def block(number: Array, carry: tuple) -> tuple[PyTree, Array, Array]:
            offsets = number * ahead + jnp.arange(ahead)
            keys = jax.vmap(jax.random.fold_in, (None, 0))(key, chains.steps + offsets)
            foreseen = jax.vmap(kernel.foresee)(keys)

            def one(at: Array, carry: tuple) -> tuple[PyTree, Array, Array]:
                return step(offsets[at], carry, jax.tree.map(lambda leaf: leaf[at], foreseen))

            return jax.lax.fori_loop(0, jnp.sum(offsets < length), one, carry)

        positions = jnp.zeros((_LONGEST_CHUNK, *state.position.shape), state.position.dtype)
        start = state, positions, positions[:, 0]
        return by_backend(
            lambda: jax.lax.fori_loop(0, length, step, start),
            lambda: jax.lax.fori_loop(0, -(-length // ahead), block, start),
            parallel if ahead > 1 else False,
        )

    state, *trace = batch_map(one_chain, (chains.state, chains.seeds), chunk=chunk)
    return Chains(state, chains.seeds, chains.steps + length), (trace[0], trace[1])
