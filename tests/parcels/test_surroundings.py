import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxland.parcels.surroundings import BlockBuildings, NearestBuildings, surroundings_of

COUNT = 400


def street():
    """Buildings every 20 metres along a line, whose floor area grows along it."""
    east = 0.02 * np.arange(COUNT)
    lots = {"place": np.column_stack([east, 0 * east]), "improved": np.ones(COUNT, bool)}
    return lots | {"size": np.full(COUNT, 9.0), "building.floor_area": 7 + east / 10}


def around(sales, lot):
    land = {"place": sales["place"][[lot]], "improved": np.zeros(1, bool)}
    return NearestBuildings.among(sales).columns(land)


def test_an_even_street_gives_its_spacing_and_its_own_traits():
    found = around(street(), 200)
    np.testing.assert_allclose(np.exp(found["spacing"]), 15 * 0.02, atol=0.006)
    np.testing.assert_allclose(found["next door"][0, 1:], [9, 7.4])


@given(st.integers(20, COUNT - 20), st.floats(0.001, 0.01))
def test_a_building_counts_next_door_and_never_on_its_own_lot(lot, growth):
    before, after = street(), street()
    after["building.floor_area"][lot] += growth
    own, beside = (
        around(after, at)["next door"] - around(before, at)["next door"] for at in (lot, lot + 1)
    )
    np.testing.assert_allclose(own, 0, atol=1e-12)
    assert 0 < beside[0, -1] < growth


def test_a_few_places_have_no_surroundings():
    assert surroundings_of(street() | {"improved": np.arange(COUNT) < 50}) is None


def test_blocks_stand_in_for_coarse_coordinates():
    """Every block has two buildings, of which the first sold twice."""
    parcel = np.repeat(np.arange(2 * COUNT), np.tile([2, 1], COUNT))
    sales = {"place": np.zeros((len(parcel), 2)), "improved": np.ones(len(parcel), bool)}
    found = surroundings_of(
        sales | {"parcel": parcel, "block": parcel // 2, "size": 8.0 + parcel % 2}
    )
    assert isinstance(found, BlockBuildings)
    usual = 8 + 1 / 3
    size = found.columns({"block": np.array([5, -7])})["next door"][:, 1]
    np.testing.assert_allclose(size, [(8 + 9 + usual) / 3, usual])
