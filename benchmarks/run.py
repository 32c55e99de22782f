"""Run benchmarks: run.py [--quick] [BENCHMARK[:CASE] ...]."""

import argparse
import os
import sys
import time
from pathlib import Path

from records import Machine
from worker import CaseFailed, Worker

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--quick", action="store_true")
    arguments, failed = parser.parse_args(), False
    if arguments.quick:
        os.environ["JAXLAND_BENCH_SIZE"] = "quick"
    else:
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    import ast

    worker = Worker(arguments.quick)
    for benchmark, _, wanted in (name.partition(":") for name in arguments.names):
        for node in ast.parse(Path(__file__).with_name(f"{benchmark}.py").read_text()).body:
            marks = {ast.unparse(m).split(".")[-1] for m in getattr(node, "decorator_list", [])}
            runs = "case" in marks or ("full_size_case" in marks and not arguments.quick)
            if not runs or wanted not in ("", node.name):
                continue
            print(f"{benchmark}:{node.name}", flush=True)
            began = time.perf_counter()
            try:
                for record in worker.run(f"{benchmark}:{node.name}"):
                    if not isinstance(record, Machine):
                        print(" ", record, flush=True)
            except CaseFailed as error:
                failed = True
                print(error, flush=True)
            print(f"  took {time.perf_counter() - began:.1f} s", flush=True)
            if not arguments.quick:
                worker.close()
                worker = Worker(arguments.quick)
    worker.close()
    sys.exit(failed)
