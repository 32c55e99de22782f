"""What every benchmark shares: timing, memory, and one way to print figures."""

import argparse
import os
import platform
import subprocess
import time

import jax
import numpy as np


def main(description, cases):
    """Run the cases named on the command line, or all. Each takes `quick` and returns figures."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", help=f"any of: {', '.join(cases)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    device = jax.devices()[0].device_kind
    print(f"{platform.machine()}, {os.cpu_count()} cores, jax {jax.__version__} on {device}")
    for name in arguments.cases or cases:
        print(f"\n{name}: {cases[name].__doc__.splitlines()[0]}", flush=True)
        for label, figure in cases[name](arguments.quick).items():
            shown = figure if isinstance(figure, str) else f"{float(f'{figure:.3g}'):,g}"
            print(f"  {label:<62}{shown:>12}", flush=True)


def timed(function, *arguments):
    """The result, and the seconds until it was ready."""
    began = time.perf_counter()
    result = jax.block_until_ready(function(*arguments))
    return result, time.perf_counter() - began


def compiled(function, *arguments, repeats=3):
    """The result, the median seconds once compiled, and what the first call took beyond that."""
    result, first = timed(function, *arguments)
    seconds = float(np.median([timed(function, *arguments)[1] for _ in range(repeats)]))
    return result, seconds, max(first - seconds, 0)


def whole_process(command):
    """Seconds and peak gigabytes of a command that starts with no compiled code."""
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    began = time.perf_counter()
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} ended with status {os.waitstatus_to_exitcode(status)}")
    return time.perf_counter() - began, usage.ru_maxrss / 2**20
