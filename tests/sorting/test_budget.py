import numpy as np
from numpy.testing import assert_allclose

from jaxland.sorting.budget import Menu, Queue
from jaxland.sorting.geometry import Homes


def test_the_first_park_in_a_region_gives_the_access_that_geometry_does(landscape):
    roll, farthest = landscape.parcels, 20_000.0
    lived, free = roll["use"] == "residential", roll["use"] == "developable"
    homes = Homes(roll["zone"][lived], roll["place"][lived], np.full(lived.sum(), np.inf))
    parcels, place = landscape.developable, roll["place"][free]
    park = np.flatnonzero(parcels.zone == 0)[:1]
    queues = [
        Queue(parcels.take(own), place[own], parcels.area[own], np.ones(len(own)))
        for own in [park, *[park[:0]] * 11]
    ]
    menu = Menu.of(landscape.region, queues, homes, farthest)
    expected = homes.beside(place[park], parcels.area[park]).access(farthest)
    assert expected.max() > 0.5
    assert_allclose(menu.apply(np.eye(12)[0]).access, expected, atol=1e-9)
    assert_allclose(menu.apply(np.zeros(12)).access, 0, atol=1e-9)
