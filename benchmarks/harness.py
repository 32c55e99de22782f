"""What a benchmark is written with. `scripts/bench` finds and runs every function marked `@case`.

A case takes `quick` and yields records as it goes: a `Timing` of our side with its peers, a
`Figure`, or a `Skipped`. It raises if an answer is wrong. Yield a timing only after its check.

    @case
    def solving(quick):
        '''One line that says what is measured.'''
        ours, timing = measure("a solve", solve, problem, check=converged)
        if missing := absent("peer"):
            yield missing
        else:
            theirs, seconds = timed(peer_solve, problem)
            np.testing.assert_allclose(theirs, ours)
            timing = timing.against("peer", seconds)
        yield timing

At full size each case has a process of its own and no stored compiled code. At quick size, which
only checks answers, cases share processes and compiled code. Shapes that the tests also use are
then the cheapest, since their programs are already in the cache.
"""

import contextlib
import io
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

import jax
from records import Figure, Record, Skipped, Timing

from jaxland.cli import main
from jaxland.cli.process import use_host_devices
from jaxland.machine import cores

__all__ = [
    "DATA",
    "HERE",
    "Figure",
    "Skipped",
    "Timing",
    "absent",
    "case",
    "command",
    "full_size_case",
    "measure",
    "once",
    "peak_gb",
    "process_seconds",
    "slow_case",
    "timed",
    "use_every_core",
]

HERE = Path(__file__).resolve().parent
DATA = HERE.parents[1] / "shared" / "data"
QUICK = os.environ.get("JAXLAND_BENCH_SIZE") == "quick"

Case = Callable[[bool], Iterator[Record]]


def case(function: Case) -> Case:
    """Mark a case. The runner reads the mark from the source, so write it as a decorator."""
    return function


def slow_case(function: Case) -> Case:
    """Mark a case too slow for CI. At quick size, it runs if it or its benchmark is named."""
    return function


def full_size_case(function: Case) -> Case:
    """Mark a case that the quick size leaves out, since another runs the same code."""
    return function


def absent(*needs: str | Path) -> Skipped | None:
    """The record for the first of these modules or files that is missing, if any is."""
    for need in needs:
        if isinstance(need, Path) and not need.exists():
            return Skipped(need.name, "not in ../shared")
        if isinstance(need, str) and not find_spec(need):
            return Skipped(need, "not installed")
    return None


def use_every_core(quick: bool) -> None:
    """As the command does: a device and one thread of BLAS on each. Call it before JAX computes."""
    if quick:
        return
    use_host_devices(cores())
    jax.config.update("jax_num_cpu_devices", cores())
    with contextlib.suppress(ImportError):
        import scipy.linalg  # noqa: F401 (its BLAS is JAX's, and only a loaded one can be limited)
        from threadpoolctl import threadpool_limits

        threadpool_limits(1, "blas")


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result, and the seconds until it was ready."""
    began = time.perf_counter()
    result = jax.block_until_ready(function(*arguments))
    return result, time.perf_counter() - began


def measure(
    label: str,
    function: Callable[..., Any],
    *arguments: Any,
    check: Callable[[Any], object],
    repeats: int = 3,
) -> tuple[Any, Timing]:
    """Call once and check the result, then take the median of `repeats` further calls.

    `check` raises, or returns False, at a wrong answer. What the first call took beyond the
    median counts as compiling.
    """
    result, first = once(label, function, *arguments, check=check)
    times = [timed(function, *arguments)[1] for _ in range(1 if QUICK else repeats)]
    seconds = statistics.median(times)
    return result, Timing(label, seconds, max(first.seconds - seconds, 0), peak_gb())


def once(
    label: str, function: Callable[..., Any], *arguments: Any, check: Callable[[Any], object]
) -> tuple[Any, Timing]:
    """As `measure`, for work too long to repeat: one call, checked, with its compiling."""
    result, seconds = timed(function, *arguments)
    verdict = check(result)
    if verdict is not None and not verdict:
        raise AssertionError(f"{label}: the answer is wrong")
    return result, Timing(label, seconds, None, peak_gb())


def command(label: str, *arguments: str | int | float | Path) -> Timing:
    """`jaxland ARGUMENTS` from a cold start. Check what it wrote before yielding the timing.

    The quick size runs it in this process, which has already loaded and traced much of it.
    """
    if QUICK:
        said = io.StringIO()
        # It may set XLA flags, which would hide the cache from the cases that follow.
        with redirect_stdout(said), redirect_stderr(said), mock.patch.dict(os.environ):
            status, seconds = timed(main, list(map(str, arguments)))
        assert status == 0, f"The command ended with status {status}:\n{said.getvalue()}"
        return Timing(label, seconds, None, peak_gb())
    with tempfile.NamedTemporaryFile("r") as peak:
        line = [sys.executable, HERE / "metered.py", peak.name, *map(str, arguments)]
        seconds = process_seconds(line)
        return Timing(label, seconds, None, float(peak.read()))


def process_seconds(line: list[str | Path]) -> float:
    """How long another program takes, which must succeed."""
    ran, seconds = timed(lambda: subprocess.run(line, capture_output=True, text=True))
    assert ran.returncode == 0, f"{line} ended with status {ran.returncode}:\n{ran.stderr}"
    return seconds


def peak_gb() -> float:
    """The most memory that this process has held: on the device, unless that is the CPU."""
    if jax.default_backend() != "cpu":
        stats = [device.memory_stats() or {} for device in jax.local_devices()]
        return max(each.get("peak_bytes_in_use", 0) for each in stats) / 2**30
    if sys.platform == "linux":  # Where getrusage would start from the parent's peak.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30
