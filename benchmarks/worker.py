"""The process in which cases run, so that a crash or a lack of memory ends only one of them."""

import contextlib
import functools
import gc
import importlib
import multiprocessing
import os
import platform
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata
from multiprocessing.connection import Connection
from pathlib import Path

import psutil
from records import Machine, Record

from jaxland.machine import cores

PACKAGES = "jaxland jax jaxlib numpy scipy pandas blackjax equinox"
PEERS = "assesspy gpboost lightgbm numpyro optimistix statsmodels"
_SECONDS_TO_LEAVE = 3


@dataclass(frozen=True)
class Ended:
    """A case's last message."""

    error: str | None


class Worker:
    """The runner's end of a process that runs cases one after another."""

    def __init__(self, quick: bool) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, quick))
        self.process.start()
        far_end.close()

    def begin(self, name: str) -> None:
        """Start `benchmark:case`. If the process has gone, `receive` says so."""
        with contextlib.suppress(ConnectionError):
            self.pipe.send(name)

    def receive(self) -> Record | Machine | Ended:
        try:
            return self.pipe.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            return Ended(f"Its process ended with status {self.process.exitcode}.")

    def stop(self) -> None:
        """An idle worker leaves by itself. A busy one is ended, with any command it started."""
        self.pipe.close()
        self.process.join(_SECONDS_TO_LEAVE)
        if self.process.is_alive():
            with contextlib.suppress(psutil.NoSuchProcess):
                for child in psutil.Process(self.process.pid).children(recursive=True):
                    child.kill()
            self.process.kill()
            self.process.join()


def _serve(pipe: Connection, quick: bool) -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    if quick:  # Tracing makes many lasting objects, which the collector keeps searching in vain.
        gc.set_threshold(100_000)
    with contextlib.suppress(EOFError, ConnectionError, KeyboardInterrupt):
        while True:
            for message in _messages(*pipe.recv().split(":"), quick):
                pipe.send(message)


def _messages(benchmark: str, case: str, quick: bool) -> Iterator[Record | Machine | Ended]:
    try:
        for index, record in enumerate(getattr(importlib.import_module(benchmark), case)(quick)):
            if not isinstance(record, Record):
                raise TypeError(f"A case yields a Timing, a Figure or a Skipped, not {record!r}.")
            if index == 0:  # Not before, since a case may choose its devices.
                yield machine()
            yield record
    except Exception:
        yield Ended(traceback.format_exc())
    else:
        yield Ended(None)


@functools.cache
def machine() -> Machine:
    import jax

    versions = {"python": platform.python_version()}
    for name in f"{PACKAGES} {PEERS}".split():
        for found in metadata.distributions(name=name):
            versions.setdefault(name, found.version)
    return Machine(
        device=jax.devices()[0].device_kind,
        devices=jax.device_count(),
        backend=jax.default_backend(),
        processor=processor(),
        cores=cores(),
        versions=versions,
        xla_flags=os.environ.get("XLA_FLAGS", ""),
    )


def processor() -> str:
    about = Path("/proc/cpuinfo")
    for line in about.read_text().splitlines() if about.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
