"""One side of `sorting:against_numba`, in a new process on one core: sorting_cold.py SIDE FILE.

FILE holds that side's arguments for each policy. It prints the processor seconds until the first
answer, imports included, those for a policy once compiled, and the prices.
"""

import json
import os
import pickle
import statistics
import sys
import time
from pathlib import Path


def solver(side):
    if side == "numba":
        from sorting_numba import solve

        return lambda problem: solve(*problem)[0]

    import jaxland

    jaxland.configure(cache=False)
    import jax

    from jaxland.core.compiling import hasty_jit
    from jaxland.sorting import solver

    jax.config.update("jax_enable_x64", True)
    kernel = solver.equilibrium if side == "kernel" else hasty_jit(solver.unskipped_equilibrium)
    return lambda problem: kernel(*problem).price.block_until_ready()


if __name__ == "__main__":
    if sys.platform == "linux":
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    solve, problems = solver(sys.argv[1]), pickle.loads(Path(sys.argv[2]).read_bytes())
    solve(problems[0])
    first, rounds = time.process_time(), []
    for _ in range(21):
        began = time.process_time()
        prices = [solve(problem) for problem in problems]
        rounds.append((time.process_time() - began) / len(problems))
    print(json.dumps([first, statistics.median(rounds), [each.tolist() for each in prices]]))
