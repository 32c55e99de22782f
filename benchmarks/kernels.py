"""Each main kernel's growth, and how close it runs to this machine's limits.

The problems, their checks and their counts of operations are in the two `kernels_*` files.
"""

import os

import jax
import kernels_markets as markets
import kernels_prices as prices
import numpy as np
import scaling
from harness import Figure, Skipped, Timing, case, slow_case
from roof import bandwidth, multiply_rates, study

from jaxland.machine import cores


@case
def roof(quick):
    """The float64 matrix-multiply rate and the memory bandwidth."""
    for name, rate in multiply_rates(quick).items():
        yield Figure(f"{name}'s matrix product, GFLOP/s", rate / 1e9)
    yield Figure("bandwidth, GB/s", bandwidth(quick) / 1e9)


@case
def joint_density(quick):
    """The joint model's marginal density."""
    yield from study(prices.joint_density, "cells", [20] if quick else [896, 1792], quick)


@slow_case
def parcel_step(quick):
    """One step of the parcel model's search."""
    yield from study(prices.parcel_step, "sales", [300] if quick else [10_000, 40_000], quick)


@case
def walk_likelihood(quick):
    """The hedonic likelihood with a walk, random effects and 10 covariates."""
    sizes = [60] if quick else [250_000, 1_000_000]
    yield from study(prices.walk_likelihood, "parcels", sizes, quick)


@case
def besag_likelihood(quick):
    """The same with Besag's field on six neighbours."""
    sizes = [60] if quick else [20_000, 80_000]
    yield from study(prices.besag_likelihood, "parcels", sizes, quick)


@case
def kalman_filter(quick):
    """The Kalman filter on one series, with a level and a slope."""
    yield from study(prices.kalman_filter, "steps", [50] if quick else [250_000, 1_000_000], quick)


@case
def metro_likelihood(quick):
    """The metro likelihood with its slope and curvature, with the paper's numbers of terms."""
    yield from study(prices.metro_likelihood, "cities", [8] if quick else [324, 1296], quick)


@case
def stationary(quick):
    """The dynamic market's stationary state, from a cold start."""
    yield from study(markets.stationary, "assets", [4] if quick else [20, 40], quick)


@case
def transition(quick):
    """A transition of the dynamic market, with 20 assets."""
    assets, sizes = (4, [200]) if quick else (20, [200, 800])
    yield from study(lambda years: markets.transition(assets, years), "years", sizes, quick)


@slow_case
def sorting_solve(quick):
    """The sorting equilibrium, from rough prices."""
    yield from study(markets.sorting_solve, "zones", [12] if quick else [250, 1000], quick)


@case
def tax_levy(quick):
    """The revenue-neutral rate, with a credit and a ceiling on each bill."""
    sizes = [100] if quick else [2_000_000, 8_000_000]
    yield from study(markets.tax_levy, "parcels", sizes, quick)


@case
def ratio_statistics(quick):
    """The five statistics of a ratio study."""
    sizes = [100] if quick else [100_000, 400_000]
    yield from study(markets.ratio_statistics, "sales", sizes, quick)


@slow_case
def two_cores(quick):
    """Batched work on two cores as two devices, against one core. The target is 1.7."""
    if jax.default_backend() != "cpu" or not hasattr(os, "sched_setaffinity") or cores() < 2:
        yield Skipped("two cores", "needs two CPU cores under Linux")
        return
    left, right = sorted(os.sched_getaffinity(0))[:2]
    with scaling.held([left]) as single, scaling.held([left, right]) as double:
        for work in scaling.scenarios, scaling.chains, scaling.refits:
            one, two = scaling.in_turns(work, (single, double), quick)
            np.testing.assert_allclose(two.answer, one.answer, rtol=1e-7, atol=1e-9)
            timing = Timing(work.__doc__[:-1], two.seconds, two.compile_seconds, two.peak_gb)
            yield timing.against("one core", one.seconds)
        with scaling.held([right]) as other:
            most = scaling.ceiling((single, other), quick)
    yield Figure("the ceiling: two processes that only multiply matrices", most)
