import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxland import joint
from jaxland.joint.posterior import VacantOnly

POSITIONS = np.random.default_rng(0).normal(-0.3, 0.7, (6, 7))


@eqx.filter_jit
def densities(log_density, positions):
    return jax.vmap(log_density)(positions)


@eqx.filter_jit
def values_and_jacobians(posterior, positions):
    def values(position):
        return jnp.stack(jax.tree.leaves(posterior.parameters(position)))

    return jax.vmap(values)(positions), jax.vmap(jax.jacfwd(values))(positions)


def prior_laws(name, town):
    """The priors of φ, of a standard deviation and of a range, as the manual states them."""
    if name == "paper":
        return stats.norm(0, 5), stats.t(2, scale=25), stats.norm(10, 25)
    centre = np.median(town.distance[town.distance > 0]) / 4
    return stats.norm(0.35, 0.5), stats.t(4), stats.lognorm(2, scale=centre)


@pytest.mark.parametrize("name", ["default", "paper"])
def test_the_density_is_likelihood_times_prior_times_the_jacobian_by_autodiff(town, name):
    posterior = town.posterior(priors=getattr(joint.Priors, name))
    values, jacobians = map(np.asarray, values_and_jacobians(posterior, POSITIONS))
    phi, sigma, length = prior_laws(name, town)
    expected = np.linalg.slogdet(jacobians)[1] + phi.logpdf(values[:, 0])
    expected += sigma.logpdf(values[:, [1, 2, 3, 5]]).sum(axis=1)
    expected += length.logpdf(values[:, [4, 6]]).sum(axis=1)
    expected += [
        stats.multivariate_normal.logpdf(town.prices, cov=town.covariance(v)) for v in values
    ]
    assert np.ptp(np.asarray(densities(posterior, POSITIONS)) - expected) < 1e-8


def test_the_vacant_only_density_is_that_of_the_vacant_rows(town, posterior):
    model, free, count = VacantOnly.of(posterior), POSITIONS[:, :3], len(town.vacant.area)
    values, jacobians = map(np.asarray, values_and_jacobians(posterior, model.complete(free)))
    _, sigma, length = prior_laws("default", town)
    own = [1, 3, 4]
    expected = np.linalg.slogdet(jacobians[:, own][:, :, own])[1] + length.logpdf(values[:, 4])
    expected += sigma.logpdf(values[:, [1, 3]]).sum(axis=1)
    expected += [
        stats.multivariate_normal.logpdf(
            town.prices[:count], cov=town.covariance(v)[:count, :count]
        )
        for v in values
    ]
    assert np.ptp(np.asarray(densities(model, free)) - expected) < 1e-8


def test_position_undoes_parameters(posterior):
    again = jax.jit(lambda x: posterior.position(posterior.parameters(x)))(POSITIONS)
    np.testing.assert_allclose(again, POSITIONS, atol=1e-12)


def test_gradient_and_hessian_match_finite_differences(posterior):
    position, step = POSITIONS[0], 1e-5
    value_and_gradient = jax.jit(jax.vmap(jax.value_and_grad(posterior)))
    ahead, behind = (value_and_gradient(position + s * np.eye(7)) for s in (step, -step))
    slope, curvature = ((a - b) / (2 * step) for a, b in zip(ahead, behind, strict=True))
    gradient = value_and_gradient(np.tile(position, (7, 1)))[1][0]
    np.testing.assert_allclose(gradient, slope, atol=1e-6)
    np.testing.assert_allclose(jax.jit(jax.hessian(posterior))(position), curvature, atol=1e-6)


def test_float32_stays_float32_and_close(town, truth):
    @eqx.filter_jit
    def answers(posterior, position):
        parameters = posterior.parameters(position)
        pair = joint.draw_effects(
            jax.random.key(0), parameters, posterior.data, posterior.priors, count=2
        )
        return *jax.value_and_grad(posterior)(position), pair.land.mean(axis=0)

    position = np.asarray(town.posterior().position(truth))
    single, double = (
        answers(town.posterior(dtype), position.astype(dtype)) for dtype in (np.float32, np.float64)
    )
    for found, expected, tolerance in zip(single, double, (2e-3, 5e-3, 1e-4), strict=True):
        assert found.dtype == np.float32
        np.testing.assert_allclose(found, expected, atol=tolerance, rtol=0)
