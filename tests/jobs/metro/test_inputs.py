"""How `jaxland metro` reads its tables, and what it says of them. Nothing here is fitted."""

import numpy as np
import pandas as pd
import pytest

from jaxland.jobs._metro.findings import input_notes
from jaxland.jobs._metro.fitting import choose_terms
from jaxland.jobs._metro.inputs import read_inputs
from jaxland.jobs._metro.sites import place_sites
from jaxland.tables import Reading

CITIES = pd.DataFrame({"city": list("abcd"), "urban_area": [1.0, 2, 3, 4]})
TRACTS = CITIES.assign(distance=1.0)
NUMBERS = np.random.default_rng(0).uniform(1, 9, (3, 20))
SALES = pd.DataFrame(dict(zip(["price", "lot_size", "distance"], NUMBERS, strict=True))).assign(
    city=list("abcd") * 5, use=["home", "shop"] * 10
)


def read(sales=SALES, tracts=TRACTS):
    inputs = read_inputs(sales, CITIES, tracts, "log(lot_size) + use", Reading(screen="none"))
    sites = place_sites(inputs)["tracts"]
    return inputs, sites, " ".join(input_notes(inputs, choose_terms(inputs.sold, 1), 1, sites))


@pytest.mark.parametrize("header", ["land_area", "Land Size", "ACRES", "hectares", "land_sqft"])
def test_a_tracts_own_area_is_not_its_lot_size(header):
    _, sites, notes = read(tracts=TRACTS.assign(**{header: 640.0}))
    assert sites.blank.all() and "lot_size in 4" in notes and "typical lot" not in notes


@pytest.mark.parametrize("header", ["lot_size", "lot_acres"])
def test_a_tracts_lot_size_is_used_with_a_note(header):
    _, sites, notes = read(tracts=TRACTS.assign(**{header: 2.0}))
    assert not sites.blank[:, 0].any() and "typical lot" in notes


def test_a_blank_category_is_imputed_and_a_new_one_is_noted():
    _, sites, notes = read(tracts=TRACTS.assign(use=["home", None, "farm", "shop"]))
    assert list(sites.blank[:, 1]) == [False, True, False, False]
    assert "use in 1." in notes and "categories: 1. The first is in data frame, row 4" in notes


def test_a_year_column_dates_the_sales():
    inputs, _, notes = read(SALES.assign(year=[2010] * 10 + [2012] * 9 + [None]))
    assert inputs.periods.numbers == (2010, 2012) and "year gives the time" in notes
    assert list(inputs.sold.year[:, 0]) == [0] * 10 + [1] * 9
    assert list(inputs.tables["sales"].excluded["rule"]) == ["missing_date"]


@pytest.mark.parametrize("columns", [{}, {"year": "FY10"}, {"year": 3}])
def test_undated_sales_get_a_note_with_the_cure(columns):
    inputs, _, notes = read(SALES.assign(**columns))
    assert not inputs.periods.numbers and "--column date=year" in notes
