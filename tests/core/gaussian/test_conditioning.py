import jax
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from jaxland.core import kalman_update

update = jax.jit(kalman_update)


def problem(seed, missing, diagonal=False):
    rng = np.random.default_rng(seed)
    factor, observation = rng.normal(size=(4, 4)), np.where(missing, np.nan, rng.normal(size=4))
    loading = rng.normal(size=4 if diagonal else (4, 4))
    return rng.normal(size=4), factor @ factor.T, observation, loading, rng.uniform(0.1, 2, 4)


@given(st.integers(0, 10**6), st.tuples(*[st.booleans()] * 4), st.booleans())
@example(0, (True,) * 4, False)
def test_the_update_is_the_dense_conditional_on_what_was_seen(seed, missing, diagonal):
    mean, covariance, observation, loading, noise = arguments = problem(seed, missing, diagonal)
    seen = ~np.array(missing)
    rows = (np.diag(loading) if diagonal else loading)[seen]
    spread = rows @ covariance @ rows.T + np.diag(noise[seen])
    gain, surprise = covariance @ rows.T @ np.linalg.inv(spread), observation[seen] - rows @ mean
    found = update(*arguments)
    np.testing.assert_allclose(found.mean, mean + gain @ surprise, atol=1e-10)
    np.testing.assert_allclose(found.covariance, covariance - gain @ rows @ covariance, atol=1e-10)
    expected = multivariate_normal.logpdf(surprise, cov=spread) if seen.any() else 0
    assert found.log_likelihood == pytest.approx(expected)


def test_a_missing_observation_leaves_the_gradient_right():
    *others, noise = problem(0, [False, True, False, False])

    def likelihood(noise):
        return update(*others, noise).log_likelihood

    slopes = [(likelihood(noise + h) - likelihood(noise - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(jax.jit(jax.grad(likelihood))(noise), slopes, atol=1e-7)


def test_a_float32_batch_is_close():
    arguments = problem(0, [False, True, False, False])
    batch, kernel = [np.float32([each, each]) for each in arguments], jax.jit(jax.vmap(update))
    results = map(jax.tree.leaves, (kernel(*batch), update(*arguments)))
    for single, double in zip(*results, strict=True):
        assert single.dtype == np.float32
        np.testing.assert_allclose(single[1], double, atol=1e-5)
