"""Batched work in processes that are held to some cores, each core being one of JAX's devices."""

import contextlib
import multiprocessing
import os
import statistics
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from dynamic import batch_of, converged, example
from harness import peak_gb, timed
from kernels_prices import county, nation

from jaxland import core, joint, metro
from jaxland.cli.process import use_host_devices
from jaxland.core.mcmc.proposal import Proposal
from jaxland.metro.inference import estimate

_ROUNDS = 5
_prepared = {}


class Measured(NamedTuple):
    answer: Any
    seconds: float
    compile_seconds: float
    peak_gb: float


def scenarios(quick):
    """1,024 tax scenarios over 200 years."""
    (market, rates), solve = example(), batch_of(20 if quick else 200)

    def run():
        paths = solve(market, rates[:4] if quick else np.tile(rates, (4, 1)))
        assert converged(paths)
        return paths.revenue

    return run


def chains(quick):
    """Four of the joint model's chains at the paper's size, for 16 steps."""
    data = joint.summarise(*county(20 if quick else 896))
    posterior, key = joint.Posterior(data, joint.Priors.default(data)), jax.random.key(0)
    start = posterior.start()
    kernel = joint.collapsed(posterior, Proposal(jnp.zeros(1), start[None], 50 * jnp.eye(7)[None]))
    begun = core.start_chains(key, kernel, jnp.tile(start, (4, 1)), chunk=1)
    return lambda: core.run_chains(kernel, begun, 4 if quick else 16, chunk=1)[1].positions


def refits(quick):
    """64 fits of the metro model to 324 cities, each with other prices."""
    cities = 30 if quick else 324
    each = [
        metro.summarise(*nation(cities, seed), cities=cities, gradient=5)
        for seed in range(2 if quick else 64)
    ]
    batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), *each)
    fit = jax.jit(lambda batch: core.batch_map(estimate, batch, chunk=1))

    def run():
        found = fit(batch)
        assert not found.status.any()
        return found.value @ found.value

    return run


def products(quick):
    matrix = np.ones((64, 64) if quick else (1024, 1024))
    return lambda: [(matrix @ matrix)[0, 0] for _ in range(5)]


def in_turns(work, pools, quick):
    """The work measured in each process, in turns, so that all meet the same noise."""
    firsts = [pool.submit(_prepare, work, quick).result() for pool in pools]
    rounds = [[pool.submit(_again).result() for pool in pools] for _ in range(_ROUNDS)]
    medians = map(statistics.median, zip(*rounds, strict=True))
    return [
        first._replace(seconds=seconds, compile_seconds=max(first.seconds - seconds, 0))
        for first, seconds in zip(firsts, medians, strict=True)
    ]


def ceiling(pools, quick):
    """How much more two independent processes multiply than one does."""
    for pool in pools:
        pool.submit(_prepare, products, quick).result()
    ratios = []
    for _ in range(_ROUNDS):
        alone = pools[0].submit(_again).result()
        together = [pool.submit(_again) for pool in pools]
        ratios.append(sum(alone / each.result() for each in together))
    return statistics.median(ratios)


@contextlib.contextmanager
def held(cores):
    """A process that inherits these cores, and sets itself up as the command does."""
    allowed, context = os.sched_getaffinity(0), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as pool:
        with mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1", JAX_ENABLE_X64="true"):
            os.sched_setaffinity(0, cores)
            try:
                os.environ["JAX_NUM_CPU_DEVICES"] = str(len(cores))
                use_host_devices(len(cores))
                started = pool.submit(_extent)
            finally:
                os.sched_setaffinity(0, allowed)
        assert started.result() == (set(cores), len(cores))
        yield pool


def _extent():
    return os.sched_getaffinity(0), jax.device_count()


def _prepare(work, quick):
    _prepared["run"] = work(quick)
    answer, seconds = timed(_prepared["run"])
    return Measured(jax.device_get(answer), seconds, 0, peak_gb())


def _again():
    return timed(_prepared["run"])[1]
