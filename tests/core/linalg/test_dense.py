import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxland.core import fit_proposal
from jaxland.core.gaussian.conditioning import weighted_gram
from jaxland.core.linalg.dense import (
    cholesky,
    log_determinant,
    principal_axes,
    solve_lower,
    whitener,
)

RNG = np.random.default_rng(0)
FACTOR, RIGHT, POINTS = RNG.normal(size=(4, 4)), RNG.normal(size=(4, 2)), RNG.normal(size=(3, 4))


def system(x):
    return FACTOR @ FACTOR.T + jnp.outer(x, x) + jnp.eye(4), RIGHT * x[:, None]


def by_solves(x):
    matrix, right = system(x)
    root = cholesky(matrix)
    solved = solve_lower(root, solve_lower(root, right), transposed=True)
    return jnp.sum(right.T @ solved) + log_determinant(root)


def by_gram(x):
    gram, log_det = weighted_gram(*system(x))
    return gram.sum() + log_det


def by_jax(x):
    matrix, right = system(x)
    return jnp.sum(right.T @ jnp.linalg.solve(matrix, right)) + jnp.linalg.slogdet(matrix)[1]


def forward(function):
    return lambda x: jax.jvp(function, (x,), (POINTS[0],))[1]


def reverse(function):
    return lambda x: jax.grad(function)(x) @ POINTS[0]


def batched_lapack_calls(function, *arguments):
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cpu",)).as_text()
    calls = [line for line in text.splitlines() if "@lapack_" in line]
    assert calls
    return [line for line in calls if re.search(r"tensor<\d+x\d+x\d+x", line)]


@pytest.mark.parametrize("ours", [by_solves, by_gram])
@pytest.mark.parametrize("outer", [forward, reverse])
@pytest.mark.parametrize("inner", [forward, reverse])
def test_second_derivatives_compose_under_vmap(ours, outer, inner, curvatures):
    function = jax.vmap(outer(inner(ours)))
    np.testing.assert_allclose(jax.jit(function)(POINTS), curvatures, rtol=1e-9)


@pytest.fixture(scope="module")
def curvatures():
    one = jax.jit(forward(forward(by_jax)))
    return [one(point) for point in POINTS]


def test_the_gradient_of_a_batch():
    found = jax.jit(jax.grad(lambda points: jax.vmap(by_solves)(points).sum()))(POINTS)
    one = jax.jit(jax.grad(by_jax))
    np.testing.assert_allclose(found, [one(point) for point in POINTS], rtol=1e-9)


def test_the_whitener_and_its_derivative_match_an_inverse_factor():
    def both(x):
        matrix = system(x)[0]
        return whitener(matrix), jnp.linalg.inv(jnp.linalg.cholesky(matrix))

    for ours, theirs in jax.jit(lambda x: jax.jvp(both, (x,), (POINTS[1],)))(POINTS[0]):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_nested_batches_of_factors_and_right_hand_sides():
    roots, rights = (
        np.tril(RNG.normal(size=(3, 4, 4))) + 3 * np.eye(4),
        RNG.normal(size=(2, 3, 4, 5)),
    )
    found = jax.jit(jax.vmap(jax.vmap(solve_lower), (None, 0)))(roots, rights)
    np.testing.assert_allclose(found, np.linalg.solve(roots, rights))


def test_principal_axes_rebuild_the_matrix():
    matrices = np.stack([FACTOR + FACTOR.T, FACTOR @ FACTOR.T])
    sizes, axes = map(np.asarray, jax.jit(jax.vmap(principal_axes))(matrices))
    np.testing.assert_allclose(sizes, np.linalg.eigvalsh(matrices))
    np.testing.assert_allclose(axes * sizes[:, None] @ axes.mT, matrices)


def test_a_matrix_that_is_not_positive_gives_nan_to_itself_alone():
    roots = np.asarray(jax.vmap(cholesky)(np.stack([-np.eye(2), 4 * np.eye(2)])))
    assert np.isnan(np.diag(roots[0])).all()
    np.testing.assert_array_equal(roots[1], 2 * np.eye(2))


@pytest.mark.parametrize(
    "function",
    [
        jax.hessian(by_solves),
        jax.grad(by_gram),
        lambda x: fit_proposal(jax.random.key(0), by_gram, x),
    ],
    ids=["solves", "gram", "fit_proposal"],
)
def test_no_lapack_call_is_batched_on_cpu(function):
    assert not batched_lapack_calls(jax.vmap(function), POINTS)


def test_a_batched_lapack_call_would_be_noticed():
    assert batched_lapack_calls(jax.vmap(by_jax), POINTS)
