import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from jaxland.assessment import Relief, bills, neutral_rate
from jaxland.core import Status


def roll(seed, size=50):
    rng = np.random.default_rng(seed)
    total = rng.lognormal(12.5, 0.8, size)
    relief = Relief(
        abatement=rng.choice([0, 0, 1e5], size),
        abated_share=rng.choice([0, 0.5], size),
        exemption=rng.choice([0, 5e4], size),
        credit=rng.choice([0, 800.0], size),
        ceiling=total * rng.choice([0.012, 0.02, np.inf], size),
    )
    return total * rng.beta(2, 4, size), total, relief


def by_hand(rate, land, total, weight, relief):
    owed = []
    for site, whole, *forgiven in zip(land, total, *jax.tree.leaves(relief), strict=True):
        abatement, share, exemption, credit, ceiling = forgiven
        building = whole - site - abatement
        site, building = max(site + min(building, 0), 0), max(building, 0) * (1 - share)
        kept = 1 - exemption / (site + building) if site + building > exemption else 0
        owed.append(min(max(kept * rate * (site + weight * building) - credit, 0), ceiling))
    return np.array(owed)


@given(st.integers(0, 1000), st.sampled_from([0.0, 0.25, 1.0, 3.0]), st.floats(1e-4, 0.1))
def test_the_rate_is_the_one_that_bisection_finds(seed, weight, today):
    land, total, relief = roll(seed)
    revenue, parcels = today * total.sum(), (land, total, weight, relief)
    solution = neutral_rate(revenue, *parcels)
    expected = brentq(lambda rate: by_hand(rate, *parcels).sum() - revenue, 0, 1e3, xtol=1e-16)
    assert solution.status == Status.CONVERGED
    assert_allclose(solution.value, expected, rtol=1e-11)
    assert_allclose(bills(expected, *parcels), by_hand(expected, *parcels), atol=1e-7)


def test_without_relief_it_is_a_division():
    land, total, _ = roll(0)
    solution = neutral_rate(1e5, land, total, 0.0)
    assert_allclose(solution.value, 1e5 / land.sum())
    assert solution.steps == 1


def test_an_unreachable_revenue_fails_alone_and_has_no_derivative():
    land, total, _ = roll(0)

    def rate(revenue):
        solution = neutral_rate(revenue, land, total, 0.25, Relief(ceiling=1000.0))
        return solution.value, solution.status

    slope, status = jax.vmap(jax.grad(rate, has_aux=True))(np.array([100.0, 50_001.0]))
    assert list(status) == [Status.CONVERGED, Status.INADMISSIBLE]
    assert_allclose(slope, [1 / (0.75 * land + 0.25 * total).sum(), np.nan])


def test_derivatives_match_finite_differences():
    land, total, relief = roll(3)

    def rate(scale):
        return neutral_rate(2e5, scale * land, total, 0.25 * scale, relief).value

    down, here, up = (rate(1 + step) for step in (-1e-4, 0.0, 1e-4))
    first, second = jax.jit(lambda at: jax.jvp(jax.grad(rate), (at,), (1.0,)))(1.0)
    assert_allclose(first, (up - down) / 2e-4, rtol=1e-6)
    assert_allclose(second, (up - 2 * here + down) / 1e-8, rtol=1e-4)


def test_float32_keeps_five_digits():
    land, total, relief = roll(0, 20_000)
    problem = 0.013 * total.sum(), land, total, 0.25, relief
    single = jax.tree.map(np.float32, problem)
    solution = neutral_rate(*single)
    assert solution.value.dtype == "float32" and solution.status == Status.CONVERGED
    assert_allclose(by_hand(float(solution.value), *problem[1:]).sum(), problem[0], rtol=1e-5)
