from dataclasses import replace

import jax
import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from jaxland import InputError
from jaxland.core import StateSpace, kalman_filter, kalman_smoother

STEPS = 25
RNG = np.random.default_rng(0)
TRANSITION, STATE_NOISE = np.array([[1.0, 1.0], [0.0, 0.9]]), np.array([[0.3, 0.05], [0.05, 0.1]])
LOADING, NOISE = RNG.normal(1, 0.3, (STEPS, 2)), RNG.uniform(0.2, 1, STEPS)
SERIES = RNG.normal(size=(STEPS, 3)).cumsum(axis=0)
SERIES[[1, 7, 8, -1]] = np.nan


def by_statsmodels(values, initial):
    peer = KalmanSmoother(k_endog=1, k_states=2)
    peer.bind(values.copy())
    peer["design"], peer["obs_cov"] = LOADING.T[None].copy(), NOISE[None, None]
    peer["transition"], peer["selection"], peer["state_cov"] = TRANSITION, np.eye(2), STATE_NOISE
    peer.initialize_diffuse() if initial is None else peer.initialize_known(np.zeros(2), initial)
    return peer.smooth()


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("initial", [None, np.diag([2.0, 0.5])])
def test_filter_and_smoother_match_statsmodels(parallel, initial):
    model = StateSpace(TRANSITION, STATE_NOISE, LOADING, NOISE, initial)
    both = jax.jit(
        lambda y: [run(model, y, parallel=parallel) for run in (kalman_filter, kalman_smoother)]
    )
    filtered, smoothed = both(SERIES)
    for at, values in enumerate(SERIES.T):
        peer = by_statsmodels(values, initial)
        np.testing.assert_allclose(smoothed.mean[..., at], peer.smoothed_state.T, atol=1e-8)
        np.testing.assert_allclose(smoothed.covariance, peer.smoothed_state_cov.T, atol=1e-8)
        np.testing.assert_allclose(filtered.mean[2:, :, at], peer.filtered_state.T[2:], atol=1e-8)
        np.testing.assert_allclose(
            filtered.covariance[2:], peer.filtered_state_cov.T[2:], atol=1e-8
        )
        np.testing.assert_allclose(smoothed.log_likelihood[at], peer.llf_obs.sum(), atol=1e-8)


@pytest.mark.parametrize("parallel", [False, True])
def test_gradients_under_vmap_and_float32(parallel):
    def likelihood(variance):
        model = StateSpace(np.eye(1), variance.reshape(1, 1), np.ones(1), 0.5)
        return kalman_filter(
            model, SERIES.astype(variance.dtype), parallel=parallel
        ).log_likelihood.sum()

    variances = 0.7 + np.array([0, -1e-5, 1e-5])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(likelihood)))(variances)
    np.testing.assert_allclose(slopes[0], (values[2] - values[1]) / 2e-5, rtol=1e-6)
    single = jax.jit(likelihood)(np.float32(0.7))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, values[0], rtol=1e-4)


@pytest.mark.parametrize("parallel", [False, True])
def test_the_smoother_in_float32(parallel):
    @jax.jit
    def smoothed(series):
        parts = (part.astype(np.float32) for part in (TRANSITION, STATE_NOISE, LOADING, NOISE))
        found = kalman_smoother(StateSpace(*parts), series, parallel=parallel)
        return found.mean[..., 0], found.covariance

    series, peer = SERIES.astype(np.float32), by_statsmodels(SERIES[:, 0], None)
    expected = peer.smoothed_state.T, peer.smoothed_state_cov.T
    for ours, theirs in zip(smoothed(series), expected, strict=True):
        assert ours.dtype == np.float32
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize(("parallel", "initial"), [(False, None), (True, np.diag([2.0, 0.5]))])
def test_vectors_with_their_own_gaps_match_statsmodels(parallel, initial):
    rng = np.random.default_rng(1)
    loading, noise = rng.normal(size=(3, 2)), 0.3 + np.diag([0.2, 0.5, 0.9])
    values, start = rng.normal(size=(STEPS, 3, 2)).cumsum(axis=0), np.array([3.0, -1.0])
    values[1:][rng.random((STEPS - 1, 3, 2)) < 0.3] = np.nan
    values[5] = np.nan
    model = StateSpace(TRANSITION, STATE_NOISE, loading, noise, initial, start)
    runs, options = (kalman_filter, kalman_smoother), {"parallel": parallel, "separately": True}
    filtered, smoothed = jax.jit(lambda y: [run(model, y, **options) for run in runs])(values)
    for at in range(2):
        peer = KalmanSmoother(k_endog=3, k_states=2)
        peer.bind(values[..., at].copy())
        peer["design"], peer["obs_cov"], peer["selection"] = loading, noise, np.eye(2)
        peer["transition"], peer["state_cov"] = TRANSITION, STATE_NOISE
        peer.initialize_diffuse() if initial is None else peer.initialize_known(start, initial)
        peer = peer.smooth()
        for ours, theirs in [
            (filtered.mean, peer.filtered_state.T),
            (filtered.covariance, peer.filtered_state_cov.T),
            (smoothed.mean, peer.smoothed_state.T),
            (smoothed.covariance, peer.smoothed_state_cov.T),
            (smoothed.log_likelihood, peer.llf_obs.sum()),
        ]:
            np.testing.assert_allclose(ours[..., at], theirs, atol=1e-7)


@pytest.mark.parametrize("run", [kalman_filter, kalman_smoother])
def test_the_diffuse_likelihood_ignores_the_level_in_float32(run):
    """Numbers near 10,000 are rounded to 0.001, which the bounds allow for."""
    model = StateSpace(TRANSITION, STATE_NOISE, np.array([1.0, 0.0]), 0.5)
    walk = np.random.default_rng(2).normal(size=(120, 1)).cumsum(axis=0)
    found = jax.jit(run)(model, (walk + np.array([0, 10_000])).astype(np.float32))
    assert found.log_likelihood.dtype == np.float32
    np.testing.assert_allclose(*found.log_likelihood, atol=0.05)
    np.testing.assert_allclose(found.mean[2:, 0, 0] + 10_000, found.mean[2:, 0, 1], atol=0.02)


def test_one_series_of_integers():
    model, counts = StateSpace(0.9, 0.3, 1.0, 0.5), np.array([3, 1, 4, 1, 5])
    found, whole = (jax.jit(kalman_smoother)(model, y) for y in (counts, counts[:, None] * 1.0))
    assert found.log_likelihood.shape == ()
    np.testing.assert_allclose(found.mean, whole.mean[..., 0])


@pytest.mark.parametrize(
    ("field", "shape"),
    [("state_noise", (2,)), ("state_noise", ()), ("initial", (2,)), ("noise", (3,))],
)
def test_a_wrong_shape_is_named(field, shape):
    model = replace(StateSpace(TRANSITION, STATE_NOISE, LOADING, NOISE), **{field: np.ones(shape)})
    with pytest.raises(InputError, match=f"{field} has shape"):
        kalman_filter(model, SERIES)
