"""Several processes on one job, through `jax.distributed`. See docs/scaling.md.

Every process runs the whole job on the same inputs, and `core.batch_map` shares out its batches.
So all must take the same steps in the same order: none may act on its own clock or disk.
"""

import os
import re
import socket
import sys
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, UInt8

from jaxland.core import batch_map
from jaxland.errors import InputError

SILENT_SECONDS = 30
"""A process that has sent no heartbeat for this long is lost."""

_BLOCK = 2**18  # Bytes in one exchange, so that any content needs one compiled program.
_BY_HAND = re.compile(r"(\d{1,6})/(\d{1,6})@(\[[\da-fA-F:]+\]|[\w.-]+):(\d{1,5})", re.ASCII)
_SLURM = ("SLURM_JOB_ID", "SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID")
# XLA has one error type for every failure, so only the text tells a broken connection.
_BROKEN = re.compile(r"gloo|nccl|coordination|connection", re.IGNORECASE)


def join(distributed: str) -> None:
    """Meet the other processes, unless this one already has."""
    meeting = _meeting(distributed)
    if jax.distributed.is_initialized():
        return
    if meeting.get("process_id") == 0:
        _check_free(meeting["coordinator_bind_address"])
    # That service swallows SIGTERM, so that a cancelled job would run on.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(**meeting, heartbeat_timeout_seconds=SILENT_SECONDS)
    except RuntimeError as error:
        raise InputError(f"Cannot start --distributed {distributed}: {error}") from error
    # The first exchange opens the connections, and waits only briefly for a slower process.
    with noticing_losses(), _no_output():
        from_first(b"")


def is_shared() -> bool:
    """Whether other processes work on the job too."""
    return jax.distributed.is_initialized() and jax.process_count() > 1


def is_first() -> bool:
    """Whether this is the process that speaks and writes."""
    return not is_shared() or jax.process_index() == 0


def from_first(content: bytes) -> bytes:
    """The first process's `content`. Every process must ask at the same point."""
    if not is_shared():
        return content
    size = int.from_bytes(_from_each(len(content).to_bytes(8))[0])
    blocks = (content[at : at + _BLOCK].ljust(_BLOCK) for at in range(0, size, _BLOCK))
    return b"".join(_from_each(block)[0] for block in blocks)[:size]


def all_agree(digest: bytes) -> bool:
    """Whether every process has the same `digest`, which has one length on all."""
    return len(set(_from_each(digest))) == 1


@contextmanager
def noticing_losses() -> Generator[None]:
    """Turn a failed exchange with another process into an error that says what to do."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if isinstance(error, InputError) or not (is_shared() and _BROKEN.search(str(error))):
            raise
        raise ConnectionAbortedError(
            "Another process of this job was lost: its own output may say why. Start all of them "
            "again with the same options, and the job resumes from its checkpoint."
        ) from error


def threads(count: int) -> Executor:
    """A pool for a job's side work. Among several processes it keeps to one order, by waiting."""
    return _InOrder() if is_shared() else _Pool(count)


class _Pool(ThreadPoolExecutor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        x64 = jax.dtypes.canonicalize_dtype(float).itemsize == 8

        def in_callers_precision() -> Any:
            with jax.enable_x64(x64):  # The setting is each thread's own.
                return fn(*args, **kwargs)

        return super().submit(in_callers_precision)


class _InOrder(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        done = Future()
        done.set_result(fn(*args, **kwargs))
        return done


def _from_each(own: bytes) -> list[bytes]:
    """What each process gave, in order: a device reads its row of its own process's batch."""
    batch = np.tile(np.frombuffer(own, np.uint8), (jax.device_count(), 1))
    rows = zip(jax.devices(), np.asarray(_exchange(batch)), strict=True)
    by_process = {device.process_index: row.tobytes() for device, row in rows}
    return [by_process[index] for index in sorted(by_process)]


@jax.jit
def _exchange(batch: UInt8[np.ndarray, "devices size"]) -> UInt8[Array, "devices size"]:
    return batch_map(lambda row: row, batch)


@contextmanager
def _no_output() -> Generator[None]:
    """Gloo greets on standard output, which is for answers."""
    sys.stdout.flush()
    kept = os.dup(1)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _meeting(distributed: str) -> dict[str, Any]:
    """JAX's arguments. Left to guess, it would probe for cloud services and listen everywhere."""
    if distributed == "slurm":
        if missing := [name for name in _SLURM if name not in os.environ]:
            raise InputError(f"--distributed slurm needs {missing[0]}. Start the job with srun.")
        return {"cluster_detection_method": "slurm"}
    found = _BY_HAND.fullmatch(str(distributed))
    if not found or int(found[1]) >= int(found[2]) or not 0 < int(found[4]) < 2**16:
        raise InputError(
            f"--distributed cannot be {distributed!r}. Give slurm, or INDEX/COUNT@HOST:PORT such "
            "as 0/4@node1:7070, where INDEX counts from 0 and HOST runs process 0."
        )
    address = f"{found[3]}:{found[4]}"
    return {
        "process_id": int(found[1]),
        "num_processes": int(found[2]),
        "coordinator_address": address,
        "coordinator_bind_address": os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", address),
        "cluster_detection_method": "deactivate",
    }


def _check_free(address: str) -> None:
    """JAX crashes on an address that it cannot listen at."""
    host, _, port = address.rpartition(":")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        socket.create_server((host.strip("[]"), int(port)), family=family).close()
    except (OSError, ValueError) as error:
        raise InputError(
            f"Process 0 cannot listen at {address}: {error}. Give --distributed the name of its "
            "own machine, and a free port."
        ) from error
