"""Stages of a fit that an interruption does not lose. See docs/runs.md.

A checkpoint is named by a hash of all that its stage depends on, so other data, options or
software never meet it. It is only ever a saving of time: one that cannot be read or written is
passed over. Among several processes the first alone keeps them, and tells the others what it finds.
"""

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
"""Work that took less is not worth a checkpoint."""

_WORK_PER_SAVE = 20  # Saving takes at most about a twentieth of the time.
_UNREADABLE = (OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError, zipfile.error)

Result = TypeVar("Result")


def resumable(
    progress: Progress, task: str, function: Callable[..., Result], /, *args: Any, **kwargs: Any
) -> Result:
    """`function(*args, **kwargs)`, or its result from an interrupted run. It must be pure."""
    checkpoint = _Checkpoint(progress, task, (function, args, kwargs))
    if (found := checkpoint.load()) is not None:
        return found[0]
    result = on_one_device(jax.block_until_ready(function(*args, **kwargs)))
    checkpoint.save_if_due(lambda: [result])
    return result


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
    checkpoint = _Checkpoint(progress, task, (kernel, chains, steps, adapt, chunk))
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
        if self._path is None or now < (self._began + SHORTEST_SECONDS if is_last else self._due):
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
