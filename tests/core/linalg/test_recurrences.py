"""The algorithms that a GPU is given, run here against those of a CPU and plain loops."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxland import dynamic, sorting
from jaxland.core.linalg import recurrences, tridiagonal
from jaxland.core.linalg.recurrences import recur, riccati_at_once
from jaxland.core.linalg.small import apply

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("steps", "reverse"), [(1, False), (8, True), (9, False)])
def test_doubling_equals_a_plain_loop(steps, reverse):
    blocks, terms = 0.4 * RNG.normal(size=(4, steps, 2, 2)), RNG.normal(size=(steps, 2))
    vectors, matrices = jax.jit(
        lambda blocks, terms: (
            recur(apply, blocks[0], terms, reverse=reverse, parallel=True),
            riccati_at_once(*blocks, reverse=reverse),
        )
    )(blocks, terms)
    vector, matrix = np.zeros(2), np.zeros((2, 2))
    for at in range(steps)[:: -1 if reverse else 1]:
        left, bend, right, shift = blocks[:, at]
        vector = left @ vector + terms[at]
        matrix = left @ np.linalg.solve(np.eye(2) - matrix @ bend, matrix) @ right + shift
        assert_allclose(np.asarray(vectors)[at], vector, atol=1e-12)
        assert_allclose(np.asarray(matrices)[at], matrix, atol=1e-12)


def test_both_saddle_path_sweeps_agree_and_so_do_their_transposes():
    blocks, right = 0.3 * RNG.normal(size=(4, 11, 2, 2)), RNG.normal(size=(2, 11, 2))

    @partial(jax.jit, static_argnums=0)
    def both_ways(parallel, blocks, right):
        solved, pull = jax.vjp(tridiagonal.factor_saddle_path(*blocks, parallel=parallel), *right)
        return solved, pull(tuple(right))

    assert_allclose(both_ways(True, blocks, right), both_ways(False, blocks, right), atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_whole_equilibria_agree_by_either_algorithm(monkeypatch, dtype, tolerance):
    market, drawn = dynamic.Market.from_dict(dynamic.simulate(0)), sorting.simulate(parcels=20_000)
    inputs = market, np.array(0.02), drawn.region, drawn.start

    def solve(market, rate, region, start):
        path, zones = dynamic.transition(market, rate), sorting.equilibrium(region, start, region)
        assert path.converged and zones.converged
        return np.concatenate([path.value.ravel(), path.stock.ravel(), zones.price])

    stepwise, taken = solve(*inputs), []
    for module in recurrences, tridiagonal:
        monkeypatch.setattr(
            module, "by_backend", lambda _, at_once, __: taken.append(1) or at_once()
        )
    jax.clear_caches()
    at_once = solve(*jax.tree.map(lambda leaf: np.asarray(leaf, dtype), inputs))
    jax.clear_caches()
    assert taken
    assert_allclose(at_once, stepwise, rtol=tolerance)
