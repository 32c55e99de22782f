"""Check and time jaxland against its peers, on whatever device JAX finds."""

import argparse
import itertools
import os
import signal
import sys
import time
from collections import deque
from datetime import UTC, datetime
from multiprocessing.connection import wait
from pathlib import Path

import catalogue
from records import Machine, Outcome, Skipped
from results import Results, section
from worker import Ended, Worker

from jaxland.cli.process import prefer_quick_compilation, use_quicker_compiler
from jaxland.machine import cores
from jaxland.settings import hush_false_alarms

_MOST_WORKERS = 4


def main(folder: Path = catalogue.HERE) -> int:
    """Run the benchmarks in a folder that is on the path. The status is 1 if any case fails."""
    parser, known = _parser(), catalogue.entries(folder)
    options = parser.parse_intermixed_args()
    try:
        chosen = catalogue.choose(known, options.names)
        if options.list:
            print("\n".join(f"{entry.name:<36}{entry.about}" for entry in chosen))
            return 0
        results = _planned(chosen, options.quick, bool(options.names))
        options.out.mkdir(parents=True, exist_ok=True)
        results.save(options.out)
    except LookupError as error:
        parser.error(str(error))
    except OSError as error:
        parser.error(f"cannot write to {options.out}: {error.strerror}. Choose another --out.")
    _set_environment(options.quick)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _run(results, options.quick, options.out)
        status = int(any(outcome.status == "failed" for outcome in results.cases))
    except KeyboardInterrupt:
        status = 130
    results.save(options.out)
    print(results.heading(), end="\n\n")
    for outcome in results.cases:
        if outcome.status == "failed":
            print(f"Failed: {outcome.case}")
    print(f"Results are in {options.out / 'results.md'} and results.json.\n{results.tally()}")
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("scripts/bench", description=__doc__, allow_abbrev=False)
    parser.add_argument("names", nargs="*", metavar="BENCHMARK[:CASE]", help="by default, all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check the answers")
    parser.add_argument("--list", action="store_true", help="show the cases, and run none")
    parser.add_argument(
        "--out", type=Path, default="jaxland-bench", metavar="DIR", help="by default, %(default)s"
    )
    return parser


def _planned(chosen: list[catalogue.Entry], quick: bool, named: bool) -> Results:
    cases = [Outcome(entry.name, entry.about) for entry in chosen]
    for entry, outcome in zip(chosen, cases, strict=True):
        if excuse := entry.excuse(quick, named):
            outcome.add(Skipped("the case", excuse))
            outcome.end(0)
    began = datetime.now(UTC).isoformat(timespec="seconds")
    return Results("quick" if quick else "full", began, None, cases)


def _set_environment(quick: bool) -> None:
    os.environ["JAXLAND_BENCH_SIZE"] = "quick" if quick else "full"
    # Otherwise the first process takes most of a GPU, and the commands that it starts get none.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    use_quicker_compiler()  # As the command does. Peers that use JAX get it too.
    if not quick:
        os.environ.setdefault("JAX_ENABLE_COMPILATION_CACHE", "false")
        return
    # The tests' settings and cache, so that what they compiled is not compiled again.
    prefer_quick_compilation()
    cache = catalogue.HERE.parent / ".pytest_cache" / "jax"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    hush_false_alarms()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _run(results: Results, quick: bool, out: Path) -> None:
    """At full size, a case at a time in a new process. At quick size, a benchmark on each core."""
    waiting = [outcome for outcome in results.cases if outcome.status == "unfinished"]
    together = itertools.groupby(waiting, lambda o: o.case.partition(":")[0] if quick else o.case)
    batches = deque(deque(batch) for _, batch in together)
    lanes = [_Lane(batches, quick) for _ in range(min(cores(), _MOST_WORKERS) if quick else 1)]
    try:
        while busy := {lane.worker.pipe: lane for lane in lanes if lane.keep_busy()}:
            for pipe in wait(list(busy)):
                busy[pipe].listen(results)
                results.save(out)
    finally:
        for lane in lanes:
            if lane.worker:
                lane.worker.stop()


class _Lane:
    """One worker after another, taking batches of cases from a queue that other lanes share."""

    def __init__(self, batches: deque[deque[Outcome]], quick: bool) -> None:
        self.batches, self.quick = batches, quick
        self.batch: deque[Outcome] = deque()
        self.worker: Worker | None = None
        self.running: Outcome | None = None
        self.began = 0.0

    def keep_busy(self) -> bool:
        """Start the next case if none is running. False once there is nothing left."""
        if self.running:
            return True
        if not self.batch and not self.batches:
            return False
        self.batch = self.batch or self.batches.popleft()
        self.worker = self.worker or Worker(self.quick)
        self.running, self.began = self.batch.popleft(), time.perf_counter()
        self.worker.begin(self.running.case)
        return True

    def listen(self, results: Results) -> None:
        match self.worker.receive():
            case Machine() as machine:
                results.machine = results.machine or machine
            case Ended(error):
                self.running.end(time.perf_counter() - self.began, error)
                print(section(self.running), end="\n\n", flush=True)
                self.running = None
                if error or not self.quick:
                    self.worker.stop()
                    self.worker = None
            case record:
                self.running.add(record)


if __name__ == "__main__":
    sys.exit(main())
