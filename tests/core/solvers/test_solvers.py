from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxland import core
from jaxland.core.linalg.small import inverse
from jaxland.core.linalg.tridiagonal import factor_saddle_path


def cube_root(a):
    return core.find_root(lambda x, a: x**3 / a - 1, jnp.ones_like(a), a)


def square_root(a):
    return core.find_fixed_point(lambda x, a: x + 0.1 * (a - x**2), jnp.ones_like(a), a)


@pytest.mark.parametrize(("solve", "power"), [(cube_root, 1 / 3), (square_root, 1 / 2)])
@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_match_the_closed_form(solve, power, outer, inner):
    a = jnp.array([0.5, 2.0, 7.0])
    second = jax.jit(jax.vmap(outer(inner(lambda a: solve(a).value))))(a)
    np.testing.assert_allclose(second, power * (power - 1) * a ** (power - 2), rtol=1e-8)


@pytest.mark.parametrize(
    "solve", [square_root, lambda a: core.find_root(lambda x, a: x**2 - a, 1.5, a)]
)
def test_a_failed_member_is_marked_and_spares_the_others(solve):
    a = jnp.array([4.0, -1.0, jnp.nan, 9.0])
    solved = jax.vmap(solve)(a)
    slopes = jax.vmap(jax.grad(lambda a: solve(a).value))(a)
    assert (solved.status != core.Status.CONVERGED).tolist() == [False, True, True, False]
    np.testing.assert_allclose(solved.value[::3], [2, 3], rtol=1e-9)
    np.testing.assert_allclose(slopes, [1 / 4, np.nan, np.nan, 1 / 6], rtol=1e-9)


@pytest.mark.parametrize(("solve", "power"), [(cube_root, 1 / 3), (square_root, 1 / 2)])
def test_float32_keeps_four_digits(solve, power):
    a = np.float32([0.5, 2, 7])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(lambda a: solve(a).value)))(a)
    np.testing.assert_allclose([value, slope], [a**power, power * a ** (power - 1)], rtol=2e-4)


def test_the_line_search_saves_newton_from_overshooting():
    assert abs(core.find_root(lambda x, _: jnp.arctan(x), 10.0).value) < 1e-10


def test_continuation_reaches_a_root_that_newton_cannot_see():
    def residual(x, centre):
        return jnp.tanh(x - centre)

    assert core.find_root(residual, 0.0, 40.0).status != core.Status.CONVERGED
    solved = core.find_root(residual, 0.0, jnp.array(40.0), homotopy=lambda c, share: c * share)
    assert solved.status == core.Status.CONVERGED
    np.testing.assert_allclose(solved.value, 40)


def test_max_steps_bounds_all_the_stages_of_a_continuation_together():
    def residual(x, centre):
        return jnp.tanh(x - centre)

    cut = core.find_root(residual, 0.0, 40.0, homotopy=lambda c, share: c * share, max_steps=12)
    assert cut.steps == 12 and not cut.converged


def test_anderson_beats_plain_iteration_on_a_slow_contraction():
    rates = jnp.linspace(0.5, 0.995, 6)
    solved = core.find_fixed_point(lambda x, rates: rates * x + 1, jnp.zeros(6), rates, memory=8)
    np.testing.assert_allclose(solved.value, 1 / (1 - rates), rtol=1e-8)
    assert solved.steps < np.log(1e-11) / np.log(0.995) / 50


@given(st.integers(0, 10**6), st.sampled_from([1, 2, 4, 11]))
def test_inverse_pivots(seed, size):
    matrices = np.random.default_rng(seed).normal(size=(size, size, 3))
    matrices[0, 0] *= size == 1
    expected = np.linalg.inv(np.moveaxis(matrices, -1, 0))
    np.testing.assert_allclose(np.moveaxis(jax.jit(inverse)(matrices), -1, 0), expected, atol=1e-7)


def dense_solve(lower, diagonal, upper, right):
    steps, size = right.shape
    at = jnp.arange(steps)
    matrix = jnp.zeros((steps, size, steps, size)).at[at, :, at].set(diagonal)
    matrix = matrix.at[at[1:], :, at[:-1]].set(lower).at[at[:-1], :, at[1:]].set(upper)
    return jnp.linalg.solve(matrix.reshape(right.size, -1), right.ravel()).reshape(right.shape)


@pytest.mark.parametrize(
    ("steps", "size", "parallel", "dtype"),
    [
        (1, 2, None, "f8"),
        (6, 3, None, "f8"),
        (3, 10, None, "f8"),
        (6, 2, True, "f8"),
        (6, 2, None, "f4"),
    ],
)
def test_block_tridiagonal_solve_and_gradient_match_dense(steps, size, parallel, dtype):
    rng = np.random.default_rng(steps)
    lower, upper = rng.normal(size=(2, steps - 1, size, size))
    diagonal = rng.normal(size=(steps, size, size)) + 3 * size * np.eye(size)
    system = lower, diagonal, upper, rng.normal(size=(steps, size))
    ours, dense = (
        jax.jit(jax.value_and_grad(lambda system, solve=solve: jnp.sin(solve(*system)).sum()))(
            [part.astype(kind) for part in system]
        )
        for solve, kind in (
            (partial(core.solve_block_tridiagonal, parallel=parallel), dtype),
            (dense_solve, "f8"),
        )
    )
    tolerance = 1e-12 if dtype == "f8" else 1e-6
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=tolerance), ours, dense)


@jax.jit
def saddle_path(blocks, a, b):
    return factor_saddle_path(*blocks)(a, b)


@given(st.integers(0, 10**6))
def test_saddle_path_satisfies_its_equations(seed):
    rng = np.random.default_rng(seed)
    blocks, (a, b) = 0.3 * rng.normal(size=(4, 7, 3, 3)), rng.normal(size=(2, 7, 3))
    price, following = saddle_path(blocks, a, b)
    later, state = np.pad(price[1:], ((0, 1), (0, 0))), np.pad(following[:-1], ((1, 0), (0, 0)))
    terms = np.einsum("btij,btj->bti", blocks, [later, state, state, later])
    np.testing.assert_allclose(price, terms[0] + terms[1] + a, atol=1e-8)
    np.testing.assert_allclose(following, terms[2] + terms[3] + b, atol=1e-8)


def test_the_saddle_paths_transpose_is_that_of_its_matrix():
    rng = np.random.default_rng(0)
    blocks, (right, left) = 0.3 * rng.normal(size=(4, 7, 3, 3)), rng.normal(size=(2, 2, 7, 3))
    found, pull = jax.vjp(lambda both: jnp.stack(saddle_path(blocks, *both)), right)
    np.testing.assert_allclose(np.vdot(pull(left)[0], right), np.vdot(left, found), rtol=1e-10)
