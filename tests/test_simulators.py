"""What the simulators of all the models have in common."""

import numpy as np
import pandas as pd
import pytest

from jaxland import InputError, dynamic, hedonic, joint, metro, parcels, sorting, tables


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (hedonic, {"parcels": 5000}, "sales must be at least 5,000"),
        (metro, {"sales": 200}, "sales must be at least 324"),
        (sorting, {"parcels": 1000}, "parcels must be at least 2,275"),
        (parcels, {"parcels": 10}, "parcels must be at least 30"),
        (joint, {"years": 0}, "years must be at least 1"),
        (dynamic, {"lands": 4}, "buildings must be at least 4"),
        (dynamic, {"graph": "qualty"}, "Did you mean 'quality'"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(model, options, message):
    with pytest.raises(InputError, match=message):
        model.simulate(**options)


def test_a_nations_lots_hold_the_terms_behind_its_prices():
    """By least squares, with each city's own line in log distance and its own year effect."""
    nation = metro.simulate(cities=5, sales=400, years=2, degree=1, sigma_error=1e-9)
    lots, member = nation.lots, np.eye(5)[nation.city]
    own = [member * term[:, None] for term in (np.log1p(lots.distance), lots.year[:, 0])]
    design = np.hstack([lots.covariates, member, *own])
    slopes = np.linalg.lstsq(design, nation.log_price)[0]
    np.testing.assert_allclose(design @ slopes, nation.log_price, atol=1e-3)
    truth = [each for name, each in nation.coefficients.items() if name != "other"]
    np.testing.assert_allclose(slopes[: len(truth)], truth, atol=1e-3)


def test_a_dictionary_of_columns_is_a_table():
    sales = joint.simulate(0, areas=4, vacant=9, improved=20, parcels=5).sales
    read = (tables.read_table(each, required=["price"]) for each in (sales, pd.DataFrame(sales)))
    pd.testing.assert_frame_equal(*(each.frame for each in read))
    with pytest.raises(InputError, match="one length"):
        tables.read_table(sales | {"price": sales["price"][1:]}, required=["price"])
