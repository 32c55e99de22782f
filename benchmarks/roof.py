"""The most that this machine can do in a second, and a kernel's share of that."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from harness import Figure, measure, timed

WORD = 8


@dataclass(frozen=True)
class Cost:
    """What a kernel's method cannot avoid, padding left out. Lower-order terms are dropped.

    These are counted from the mathematics. XLA's own analysis would leave out LAPACK's work and
    count a loop's body once. A multiplication or an addition is one operation, a special function
    such as exp is `SPECIAL`, and bytes are those of inputs and outputs, once for each pass needed.
    """

    operations: float
    bytes: float


SPECIAL = 20


@dataclass(frozen=True)
class Problem:
    """A kernel at one size. `check` and `cost` are given its answer."""

    size: int
    kernel: Callable[..., Any]
    arguments: tuple
    check: Callable[[Any], object]
    cost: Callable[[Any], Cost]


def fastest(function, *arguments, repeats=5):
    """A ceiling is the best that was seen, not the typical."""
    return min(timed(function, *arguments)[1] for _ in range(repeats))


@functools.cache
def multiply_rates(quick):
    """Float64 operations a second in a large matrix product, by library."""
    order = 128 if quick else 2048 if jax.default_backend() == "cpu" else 8192
    host = np.random.default_rng(0).normal(size=(2, order, order))
    multiply, (left, right) = jax.jit(jnp.matmul), map(jnp.asarray, host)
    np.testing.assert_allclose(multiply(left, right)[0], host[0, 0] @ host[1], atol=1e-9)
    seconds = {"XLA": fastest(multiply, left, right)}
    if jax.default_backend() == "cpu":
        seconds["NumPy"] = fastest(np.matmul, *host)
    return {name: 2 * order**3 / each for name, each in seconds.items()}


@functools.cache
def bandwidth(quick):
    """Bytes a second in y += 2x, on arrays far larger than any cache: two reads and a write."""
    length, times = 2**12 if quick else 2**25, []
    update = jax.jit(lambda y, x: y + 2 * x, donate_argnums=0)  # In place: new pages are slow.
    y, x = jnp.zeros(length), jnp.ones(length)
    for _ in range(8):
        y, seconds = timed(update, y, x)
        times.append(seconds)
    assert y[0] == y[-1] == 2 * len(times)
    return 3 * WORD * length / min(times)


def study(build, unit, sizes, quick):
    """Time `build(size)` at each size, and hold the last against the roof, measured just after."""
    measured = []
    for size in sizes:
        problem = build(size)
        label, arguments = f"{problem.size:,} {unit}", jax.device_put(problem.arguments)
        answer, timing = measure(label, problem.kernel, *arguments, check=problem.check, repeats=9)
        measured.append((problem.size, timing.seconds))
        yield timing
    if len(measured) > 1:
        longer, slower = np.log(measured[-1]) - np.log(measured[0])
        yield Figure(f"time grows as {unit} to the power", slower / longer)
    cost, seconds = problem.cost(answer), timing.seconds
    assert math.isfinite(cost.operations) and cost.operations > 0 < cost.bytes
    rate, flow = cost.operations / seconds, cost.bytes / seconds
    top_rate, top_flow = max(multiply_rates(quick).values()), bandwidth(quick)
    yield Figure("GFLOP/s", rate / 1e9)
    yield Figure("the matrix product's", top_rate / 1e9)
    yield Figure("percent of that rate", 100 * rate / top_rate)
    yield Figure("GB/s", flow / 1e9)
    yield Figure("the bandwidth", top_flow / 1e9)
    yield Figure("percent of that bandwidth", 100 * flow / top_flow)
