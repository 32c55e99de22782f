"""The process in which cases run, so that a crash or a lack of memory ends only one of them."""

import importlib
import multiprocessing
import os
import platform
import traceback
from collections.abc import Iterator
from importlib import metadata
from multiprocessing.connection import Connection
from pathlib import Path

from records import Machine, Record

PACKAGES = "jaxland jax jaxlib numpy scipy pandas blackjax equinox"
PEERS = "assesspy gpboost lightgbm numpyro optimistix statsmodels"


class CaseFailed(Exception):
    """A wrong answer, an error or the end of the worker's process."""


class Worker:
    """The runner's end of a process that runs cases one after another."""

    def __init__(self, quick: bool) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=serve, args=(far_end, quick))
        self.process.start()
        far_end.close()

    def run(self, name: str) -> Iterator[Record | Machine]:
        """The records of `benchmark:case`, as they come."""
        try:
            self.pipe.send(name)
            while (message := self.pipe.recv()) is not None:
                if isinstance(message, CaseFailed):
                    raise message
                yield message
        except (EOFError, ConnectionError):
            self.process.join()
            raise CaseFailed(f"Its process ended with status {self.process.exitcode}.") from None

    def close(self) -> None:
        self.pipe.close()
        self.process.join()


def serve(pipe: Connection, quick: bool) -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    while True:
        try:
            benchmark, case = pipe.recv().split(":")
        except EOFError:
            return
        try:
            for record in getattr(importlib.import_module(benchmark), case)(quick):
                pipe.send(record)
            pipe.send(machine())  # Not before, since a case may still choose its devices.
            pipe.send(None)
        except Exception:
            pipe.send(CaseFailed(traceback.format_exc()))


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


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
