"""What `Parcels` and `fit` accept, and what they say of the rest."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxland import InputError, parcels
from jaxland.parcels.inputs import Encoding

GIVEN = {"place": [[0, 0], [1, 0], [0, 2], [3, 3]], "lot_size": [5, 6, 7, 8]}
SALES = parcels.Parcels(
    **GIVEN,
    improved=[1, 1, 0, 1],
    date=[2020, 2021, 2022, 2023],
    neighborhood=[7, 7, 12, 12],
    teardown=[0, 0, 0, 1],
    land={"zone": ["a", "b", "a", "a"], "slope": [1, 2, 3, 4]},
    building={"rooms": [3, 4, np.nan, 2]},
    sale={"auction": [True, False, False, False]},
)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"place": np.zeros((2, 4))}, r"place has shape \(2, 4\), .* shape \(parcels, 2\)"),
        ({"lot_size": np.ones((4, 1))}, r"lot_size has shape \(4, 1\), .* shape \(parcels=4\)"),
        ({"date": [2020, 2021]}, r"date has shape \(2,\), .* shape \(parcels=4\) or \(\)"),
        ({"neighborhood": ["a"]}, r"neighborhood has shape \(1,\)"),
        ({"land": {"slope": [1, 2]}}, r"land\['slope'\] has shape \(2,\), .* \(parcels=4\)"),
        ({"land": np.ones((4, 2))}, "land must be a dictionary"),
        ({"lot_size": [1, 0, 2, 3]}, "lot_size must be positive, and row 1"),
        ({"date": [2020, 2021, np.nan, 2020]}, "date is not finite in row 2"),
        ({"date": np.array(["2020", "NaT"] * 2, "datetime64[D]")}, "date is not finite in row 1"),
        ({"date": ["2020-01-01"] * 4}, "date holds something that is not a number"),
        ({"improved": [0, 1, 2, 1]}, "improved must hold only true and false"),
        ({"parcel_id": [1.5, 2, 3, 4]}, "parcel_id must hold text or whole numbers"),
        ({"building": {"rooms": [1, np.inf, 2, 3]}}, r"building\['rooms'\] is not finite"),
    ],
)
def test_a_wrong_field_is_named(change, message):
    with pytest.raises(InputError, match=message):
        parcels.Parcels(**GIVEN | change)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"log_price": np.ones((4, 1))}, r"log_price has shape \(4, 1\), .* \(sales=4\)"),
        ({"log_price": [1, 2, -np.inf, 3]}, "log_price is not finite in row 2"),
        ({"log_price": [2e5] * 4}, "Take the prices' logs"),
        ({"sales": GIVEN}, "sales must be Parcels"),
        ({"sales": SALES.subset([0]), "log_price": [1]}, "at least 3"),
        ({"sales": replace(SALES, place=np.ones((4, 2)))}, "one place"),
        ({"sales": replace(SALES, improved=False), "land_share": 0.3}, "no sale is improved"),
        ({"vary": ["trend"]}, "Did you mean 'trends'"),
        ({"land_share": 30}, "land_share must lie between 0 and 1"),
        ({"max_steps": 0}, "max_steps must be a whole number"),
    ],
)
def test_a_wrong_argument_of_the_fit_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        parcels.fit(**{"sales": SALES, "log_price": [11, 12, 10, 11]} | arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"neighborhood": None}, "need one too"),
        ({"land": {"zone": ["a"] * 4}}, "land.slope is missing"),
        ({"building": {}}, "building.rooms is missing"),
        ({"building": {"room": [1] * 4}}, "Did you mean 'building.rooms'"),
        ({"land": {"zone": [1] * 4, "slope": [1] * 4}}, "land.zone must hold text"),
    ],
)
def test_parcels_must_be_described_as_the_sales_were(change, message):
    with pytest.raises(InputError, match=message):
        Encoding.of(SALES, False).lots(replace(SALES, **change), sold=False)


def test_labels_match_whatever_their_type_and_new_ones_stay_apart():
    encoding = Encoding.of(SALES, False)
    sold = encoding.lots(SALES, sold=True)
    assert_array_equal(sold["improved"], [True, True, False, False])
    for labels in (["12", "7", "8", "99"], [12.0, 7.0, 8.0, 99.0]):
        lots = encoding.lots(replace(SALES, neighborhood=labels, date=None, sale={}), sold=False)
        assert_array_equal(lots["area"][:2], sold["area"][[2, 0]])
        assert lots["area"][2] != lots["area"][3] and (lots["area"][2:] < 0).all()
        assert_array_equal(lots["date"], 2023)


def test_long_identifiers_stay_distinct():
    assert len(set(parcels.Parcels(**GIVEN, parcel_id=10**18 + np.arange(4)).parcel_id)) == 4


def test_datetimes_become_years_and_new_years_day_is_in_its_own_year():
    days = np.array(["2016-01-01", "2017-01-01", "2019-12-31", "2020-07-02"], "datetime64[D]")
    sales = parcels.Parcels(**GIVEN, date=days)
    exact, yearly = (Encoding.of(sales, x).lots(sales, sold=True)["date"] for x in (False, True))
    assert_allclose(exact, [2016, 2017, 2020, 2020.5], atol=0.005)
    assert_array_equal(yearly, [2016, 2017, 2019, 2020])


def test_a_subset_keeps_every_column():
    some = SALES.subset([3, 1])
    assert len(some) == 2 and some.parcel_id is None
    assert_array_equal(some.land["zone"], ["a", "b"])
    assert_array_equal(some.date, [2023, 2021])
