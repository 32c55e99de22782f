import jax
import numpy as np
import pytest

from jaxland.core import exponential_covariance, great_circle
from jaxland.core.gaussian.covariance import correlation_root

POINTS = np.array([[-78.5, 38.0], [-78.49, 38.01], [179.9, -10], [-179.9, -10], [0, 90], [0, 90]])


def total_covariance(points):
    return exponential_covariance(great_circle(points, points, 1.0), 2.0, 0.5).sum()


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-6)])
def test_distances_are_the_angles_between_unit_vectors(dtype, tolerance):
    east, north = np.radians(POINTS).T
    unit = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], 1)
    angles = np.arctan2(np.linalg.norm(np.cross(unit[:, None], unit), axis=-1), unit @ unit.T)
    found = great_circle(POINTS.astype(dtype), POINTS.astype(dtype), 1.0)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, angles, atol=tolerance)


def test_the_gradient_survives_each_points_distance_to_itself():
    points, total = POINTS[:4], jax.jit(total_covariance)
    steps = 1e-6 * np.eye(8).reshape(8, 4, 2)
    slopes = [(total(points + step) - total(points - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(jax.jit(jax.grad(total))(points).ravel(), slopes, atol=1e-7)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_coincident_points_have_a_root(dtype):
    root = np.asarray(jax.jit(correlation_root)(np.ones((5, 5), dtype)))
    np.testing.assert_allclose(root @ root.T, 1, atol=2 * np.finfo(dtype).eps ** (2 / 3))
