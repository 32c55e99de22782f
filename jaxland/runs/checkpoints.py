"""Stages of a fit that an interruption does not lose. See docs/runs.md.

A checkpoint is named by a hash of all that its stage depends on, so other data, options or
software never meet it. It is only ever a saving of time: one that cannot be read or written is
passed over. Among several processes the first alone keeps them, and tells the others what it finds.

A GPU's scatter-add does not repeat to the bit, so no name may hash what a device would compute
again. Either that was itself a stage, all of which a GPU keeps, or `Stages` hashes its sources.
"""

import itertools
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import jax
import numpy as np

from jaxland.core.batching import on_one_device
from jaxland.core.mcmc.chains import Chains, Draws, Kernel, chunks_of, concatenate, no_draws
from jaxland.errors import InputError
from jaxland.runs import atomic, cluster, snapshots, store
from jaxland.runs.progress import Progress
from jaxland.runs.run import installed_versions

SHORTEST_SECONDS = 1.0
"""On a CPU, work that took less is not worth a checkpoint."""

_WORK_PER_SAVE = 20  # Saving takes at most about a twentieth of the time.
_UNREADABLE = (OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError, zipfile.error)

Result = TypeVar("Result")


def resumable(
    progress: Progress, task: str, function: Callable[..., Result], /, *args: Any, **kwargs: Any
) -> Result:
    """`function(*args, **kwargs)`, or its result from an interrupted run. It must be pure."""
    checkpoint = _Checkpoint(progress, task, (function, args, kwargs))
    return checkpoint.result_of(lambda: function(*args, **kwargs))


class Stages:
    """`resumable` for calls in a fixed order, whose arguments were computed on a device.

    A call is known by its place in the order and by `sources`, which must determine its arguments.
    """

    def __init__(self, progress: Progress, task: str, *sources: Any) -> None:
        self._progress, self._task, self._sources = progress, task, sources
        self._places = itertools.count()

    def __call__(self, function: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Result:
        identity = function, next(self._places), self._sources
        checkpoint = _Checkpoint(self._progress, self._task, identity)
        return checkpoint.result_of(lambda: function(*args, **kwargs))


def resumable_chains(
    progress: Progress,
    task: str,
    kernel: Kernel,
    chains: Chains,
    steps: int,
    *,
    adapt: bool = False,
    chunk: int | None = None,
    before: int = 0,
) -> tuple[Chains, Draws]:
    """As `core.run_chains`, from wherever an interrupted run had got to.

    `progress` hears of the steps under the name `task`, counting on from `before`.
    """
    # Before any step, the rest of a state is only what a device made of its position.
    origin = chains if int(chains.steps) else (chains.state.position, chains.seeds)
    checkpoint = _Checkpoint(progress, task, (kernel, origin, steps, adapt, chunk))
    parts, done = [no_draws(chains)], 0
    if (found := checkpoint.load()) is not None:
        chains, parts = jax.tree.unflatten(jax.tree.structure(chains), found[0]), [found[1]]
        done = np.shape(found[1].acceptance)[1]
    for latest, draws in chunks_of(kernel, chains, steps - done, adapt=adapt, chunk=chunk):
        chains, done = latest, done + draws.acceptance.shape[1]
        parts.append(draws)
        checkpoint.save_if_due(
            lambda now=latest: [jax.tree.leaves(now), concatenate(parts)], done == steps
        )
        progress.update(task, before + done, before + steps)
    return chains, concatenate(parts)


class _Checkpoint:
    def __init__(self, progress: Progress, task: str, inputs: Any) -> None:
        self._progress, self._task, self._path = progress, task, None
        self._began = time.perf_counter()
        self._due = self._began + SHORTEST_SECONDS
        if progress.checkpoints is None or not cluster.is_first():
            return
        setting = installed_versions(), [device.device_kind for device in jax.devices()]
        try:
            name = snapshots.fingerprint((setting, jax.dtypes.result_type(float), inputs))
            self._path = progress.checkpoints / store.CHECKPOINTS / f"{name[:32]}.npz"
        except (TypeError, ValueError, RecursionError) as error:
            self._give_up(error)

    def result_of(self, work: Callable[[], Result]) -> Result:
        if (found := self.load()) is not None:
            return found[0]
        result = on_one_device(jax.block_until_ready(work()))
        self.save_if_due(lambda: [result])
        return result

    def load(self) -> Any:
        content = b""
        with suppress(OSError):
            content = self._path.read_bytes() if self._path else b""
        if not (content := cluster.from_first(content)):
            return None
        try:
            found = snapshots.load(content)
        except _UNREADABLE:
            return None
        self._progress.note(f"{self._task}: resumed from an interrupted run.")
        self._began -= SHORTEST_SECONDS  # The stage was long, however little is left of it.
        return found

    def save_if_due(self, content: Callable[[], Any], is_last: bool = True) -> None:
        now = time.perf_counter()
        shortest = SHORTEST_SECONDS if _repeats_exactly() else 0
        if self._path is None or now < (self._began + shortest if is_last else self._due):
            return
        try:
            with atomic.replacing_file(self._path) as scratch:
                snapshots.save(content(), scratch)
        except (InputError, TypeError, ValueError) as error:
            self._give_up(error)
        spent = time.perf_counter() - now
        self._due = now + SHORTEST_SECONDS * max(1, _WORK_PER_SAVE * spent)

    def _give_up(self, error: Exception) -> None:
        self._progress.note(f"{self._task}: going on without a checkpoint. {error}")
        self._path = None


def _repeats_exactly() -> bool:
    """If not, even a brief stage is kept, since the names of later ones may hash its result."""
    return jax.default_backend() == "cpu"
