"""What each job makes of a table's columns when it is given no formula. Nothing is fitted."""

import numpy as np
import pandas as pd
import pytest

from jaxland.jobs._hedonic import inputs as hedonic_inputs
from jaxland.jobs._metro import inputs as metro_inputs
from jaxland.jobs._shared.terms import pick_terms
from jaxland.jobs._value.inputs import read_inputs
from jaxland.jobs._value.parcels.inputs import parcel_inputs
from jaxland.tables import Reading
from jaxland.tables.columns.sides import pick_roles

PICKED = dict.fromkeys(("land", "sale", "building"))


@pytest.fixture
def sales():
    """A quarter of the vacant sales carry the figures of the building that came later."""
    rng, vacant = np.random.default_rng(0), np.arange(500) < 100
    built = ~vacant | (rng.random(500) < 0.25)
    return pd.DataFrame(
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


def test_a_building_under_any_name_is_no_land_term(sales):
    roles = pick_roles(sales, [])
    assert roles == {"sqft": "building", "kind": "building", "slope": "land", "zoning": "land"}
    formulas = pick_terms(sales, None, [], "us")
    assert formulas == {"land": "log(lot_size) + zoning", "sale": "", "building": "sqft + kind"}


def test_no_job_regresses_price_on_itself_or_on_a_record_number(sales):
    sales = sales[["price", "lot_size", "slope"]].assign(
        ppsf=sales["price"] / sales["lot_size"], objectid=np.arange(500)
    )
    found = hedonic_inputs.read_inputs(sales, None, None, "fixed", {"located"}, Reading())
    assert found.regressors["located"].design.formula == "log(lot_size) + slope"
    cities = pd.DataFrame({"city": list("abcde"), "urban_area": [1, 2, 3, 4, 5]})
    sales = sales.assign(city=list("abcde") * 100, distance=1.0)
    found = metro_inputs.read_inputs(sales, cities, None, None, Reading())
    assert found.design.formula == "poly(log(lot_size), 3) + slope"


@pytest.mark.parametrize(("screen", "rules"), [("default", ["stray_date"] * 2), ("none", [])])
def test_a_few_early_sales_are_stray_only_if_screened(sales, screen, rules):
    dates = pd.Series(pd.date_range("2015", "2020", 500)).mask(sales.index < 2, "2005-06-01")
    sales = sales.drop(columns="sqft").assign(
        date=dates, longitude=10 + sales["slope"] / 1000, latitude=50.0
    )
    found = parcel_inputs(read_inputs("parcels", sales, None, PICKED, None, Reading(screen=screen)))
    assert found.sales.excluded["rule"].tolist() == rules
