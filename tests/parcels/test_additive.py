"""Price as land plus building, and the ceiling, against direct calculation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from jaxland import InputError
from jaxland.parcels import Parameters, additive, simulate


@given(st.floats(0.02, 0.98), st.floats(-6, 6))
def test_the_implied_land_and_its_building_add_up_to_the_price(share, log_price):
    land, above = additive.implied_land(log_price + np.array([0, 1e-6]), share)
    whole = share * np.exp(land) + (1 - share) * np.exp(additive.SPILLOVER * land)
    assert np.log(whole) == pytest.approx(log_price, abs=1e-9)
    assert additive.price_slope(land, share) == pytest.approx(1e-6 / (above - land), rel=1e-4)


@given(st.floats(-3, 3), st.floats(0.05, 1), st.floats(0, 0.3), st.floats(0, 0.6), st.floats(-1, 2))
def test_the_ceiling_gives_the_moments_of_the_truncated_density(room, sd, own_sd, tie, openness):
    """The ceiling's error is `tie` times the land's, and one of its own."""
    land = np.linspace(-12, 12, 60001)
    softness = np.hypot(own_sd, additive.SLACK * np.exp(max(openness, 0)))
    density = stats.norm.pdf(land, 0, sd) * stats.norm.cdf(room + (tie - 1) * land, 0, softness)
    mean, square = (integrate.trapezoid(density * land**k) / density.sum() for k in (1, 2))
    moments = room, sd**2, (tie * sd) ** 2 + own_sd**2, tie * sd**2, openness
    shift, factor = additive.below_ceiling(*np.array(moments))
    assert shift == pytest.approx(mean, abs=1e-6)
    assert factor * sd**2 == pytest.approx(square - mean**2, abs=1e-6)


def test_a_simulated_price_is_land_plus_building():
    quiet = Parameters(walk=0, noise_vacant=0, noise_improved=0, noise_teardown=0)
    county = simulate(1, parcels=900, form="additive", teardowns=50, parameters=quiet)
    sales, at = county.sales, county.sales["parcel_id"].astype(int)
    land, building = county.land_value[at], county.building_value[at]
    expected = np.where(sales["teardown"], land * np.exp(0.15), land + building)
    np.testing.assert_allclose(sales["price"], expected)
    assert (building[sales["vacant"] == 1] == 0).all()
    assert set(sales["vacant"][sales["buildable"] == 0]) == {1}


def test_only_the_additive_county_has_teardowns():
    with pytest.raises(InputError, match="additive"):
        simulate(teardowns=5)
