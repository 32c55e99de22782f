import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from jaxland import InputError, joint
from jaxland.joint.unseen import krige

log_marginal = jax.jit(joint.log_marginal)
sigmas, ranges = st.floats(0.05, 3), st.floats(0.05, 100)


@given(
    seed=st.integers(0, 10**6),
    sizes=st.tuples(st.integers(5, 16), st.integers(1, 30), st.integers(0, 60)),
    empty=st.integers(0, 4),
    coincident=st.integers(0, 2),
    values=st.tuples(st.floats(-2, 2), sigmas, sigmas, sigmas, ranges, sigmas, ranges),
)
@example(seed=1, sizes=(5, 1, 0), empty=4, coincident=2, values=(0, 1, 1, 1, 1, 1, 1))
@example(seed=2, sizes=(16, 150, 150), empty=0, coincident=0, values=(1, 1, 1, 1, 9, 1, 1))
def test_the_marginal_is_the_dense_gaussian_of_the_rows(
    towns, seed, sizes, empty, coincident, values
):
    town = towns(seed, *sizes, empty, coincident)
    posterior, parameters = town.posterior(), joint.Parameters(*np.array(values, float))
    expected = multivariate_normal(cov=town.covariance(values)).logpdf(town.prices)
    found = log_marginal(parameters, posterior.data, posterior.priors)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_effects_follow_the_dense_conditional(town, posterior, truth):
    values, count, areas = np.array(jax.tree.leaves(truth)), 40_000, len(town.distance)
    loading, prior, _ = town.dense(values)
    gain = np.linalg.solve(town.covariance(values), loading @ prior).T
    covariance = prior - gain @ loading @ prior

    draw = jax.jit(joint.draw_effects, static_argnames="count")
    effects = draw(jax.random.key(0), truth, posterior.data, posterior.priors, count=count)
    vacant, improved, land, extra = map(np.asarray, jax.tree.leaves(effects))
    draws = np.hstack([vacant[:, :2], improved[:, :3], land[:, :areas], extra[:, :areas]])
    # The draws are mirrored, so their mean is exact and half of them are independent.
    np.testing.assert_allclose(draws.mean(axis=0), gain @ town.prices, atol=1e-9)
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    np.testing.assert_allclose(np.cov(draws.T) / scale, covariance / scale, atol=4 * 2 / count**0.5)


def test_kriging_is_the_dense_conditional(town):
    covariance = 0.7**2 * np.exp(-town.distance / 4)
    weights = np.linalg.solve(covariance[:8, :8], covariance[:8, 8:])
    effects = np.random.default_rng(0).normal(size=(3, 8))
    mean, sd = jax.jit(krige)(effects, 0.7, 4.0, town.distance[:8, :8], town.distance[:8, 8:])
    variance = np.diag(covariance[8:, 8:] - covariance[8:, :8] @ weights)
    np.testing.assert_allclose(mean, effects @ weights, atol=1e-8)
    np.testing.assert_allclose(np.square(sd), variance, atol=1e-8)


def test_whole_number_distances_do_not_round_the_prices(town):
    data = joint.summarise(town.vacant, town.improved, np.ceil(town.distance).astype(int))
    total = jnp.dot(data.vacant.count, data.vacant.mean[:, -1])
    assert total == pytest.approx(town.vacant.log_price.sum())


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [("area", 12, "in area 12"), ("area", -1, "in area -1"), ("log_price", np.nan, "not finite")],
)
def test_an_unusable_sale_is_refused(town, field, value, message):
    column = getattr(town.vacant, field).copy()
    column[3] = value
    with pytest.raises(InputError, match=f"vacant sale at index 3 .*{message}"):
        joint.summarise(town.vacant._replace(**{field: column}), town.improved, town.distance)


def test_areas_all_at_one_point_are_refused(town):
    with pytest.raises(InputError, match="one point"):
        joint.summarise(town.vacant, town.improved, 0 * town.distance)
