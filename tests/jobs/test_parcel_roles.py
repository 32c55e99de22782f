import numpy as np
import pandas as pd

from jaxland.jobs.parcel_values.roles import pick_roles


def test_a_building_under_any_name_is_no_land_term():
    """A quarter of the vacant sales carry the figures of the building that came later."""
    rng, vacant = np.random.default_rng(0), np.arange(500) < 100
    built = ~vacant | (rng.random(500) < 0.25)
    sales = pd.DataFrame(
        {
            "price": rng.lognormal(11, 1, 500),
            "lot_size": rng.lognormal(9, 1, 500),
            "vacant": vacant.astype(float),
            "sqft": built * rng.uniform(800, 3000, 500),
            "kind": np.where(built, rng.choice(["house", "duplex"], 500), "lot"),
            "slope": rng.uniform(0, 20, 500),
            "zoning": rng.choice(["R", "C"], 500),
        }
    )
    roles = pick_roles(sales, [])
    assert roles == {"sqft": "building", "kind": "building", "slope": "land", "zoning": "land"}
