import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from jaxland.core.geography import DEGREE, EARTH_RADIUS, Projection, great_circle, wrapped


@pytest.mark.parametrize("origin", [(-78.5, 38), (180, -17), (10, 65)])
def test_a_map_keeps_a_towns_distances_and_can_be_undone(origin):
    points = origin + np.random.default_rng(0).uniform(-0.02, 0.02, (20, 2))
    points[:, 0] = wrapped(points[:, 0])
    projection = Projection.around(points, DEGREE["metric"])
    places = projection.to_plane(points)
    on_the_globe = great_circle(points, points, EARTH_RADIUS["metric"])
    assert_allclose(cdist(places, places), on_the_globe, rtol=1e-3)
    assert_allclose(projection.to_degrees(places), points, rtol=0, atol=1e-12)
