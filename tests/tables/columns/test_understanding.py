"""Flags, placeholders, units, dates and restatements mean the same in every table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxland import InputError
from jaxland.tables import Design, Reading, read_sales, read_table
from jaxland.tables.columns.covariates import is_code, why_unusable
from jaxland.tables.reader import read_like

SPELLINGS = [(1, 0), ("Y", "N"), ("yes", "No"), ("TRUE", "false"), ("T", "F"), (-1, 0)]
SPELLINGS += [("X", None), ("Y", None), (1, None), ("Waterfront", None), ("Yes", "0")]


def flagged(yes, no):
    return pd.DataFrame({"price": [1.0, 2, 3, 4], "waterfront": [yes, no, no, yes]})


def like(sales, table):
    fitted = read_table(sales, required=[]).as_fitted(list(sales))
    return read_like(table, fitted, required=[], reading=Reading()).frame


@pytest.mark.parametrize("theirs", SPELLINGS)
def test_a_flag_is_a_flag_however_either_table_spells_it(theirs):
    for ours in SPELLINGS[0], SPELLINGS[1], SPELLINGS[6]:
        assert like(flagged(*ours), flagged(*theirs))["waterfront"].tolist() == [1, 0, 0, 1]
    for condition in "waterfront == 1", "waterfront == 'Y'", "waterfront":
        table = read_table(flagged(*theirs), required=["price"], reading=Reading(filters=condition))
        assert table.frame["price"].tolist() == [1, 4]
    frame = table.frame.reindex(range(4)).fillna(0)
    assert Design.fit("I(waterfront == 'Y')", frame).matrix(frame).values.sum() == 2


def test_a_blank_is_no_only_where_the_flag_is_a_mark():
    blanks = flagged(None, None)
    assert like(flagged("X", None), blanks)["waterfront"].tolist() == [0] * 4
    assert like(flagged("Y", "N"), blanks)["waterfront"].isna().all()
    mixed = flagged("Y", "N").assign(waterfront=["Y", "N", None, "Y"])
    assert like(flagged("X", None), mixed)["waterfront"].isna().tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("letters", ["NS", "NF", "XA"])
def test_letters_of_a_category_are_no_flag(letters):
    assert read_table(flagged(*letters), required=[]).frame["waterfront"].dtype == "str"


@pytest.mark.parametrize(
    ("sold", "other"),
    [((1, 0), ("lake", "none at all")), ((1, 0), (1, 2)), (("lake", "river"), (1, 0))],
)
def test_a_column_of_the_fit_that_cannot_be_read_is_refused(sold, other):
    with pytest.raises(InputError, match=r"waterfront.*The fit uses that column"):
        like(flagged(*sold), pd.concat([flagged(*other)] * 5))


@pytest.mark.parametrize(
    ("name", "usual", "placeholder"),
    [
        ("floor_area", (800, 4000), 0),
        ("floor_area", (800, 4000), -1),
        ("floor_area", (800, 14_000), 9999),
        ("gla", (800, 4000), 0),
        ("year_built", (1900, 2000), 0),
        ("year_built", (1900, 2000), 9999),
        ("remodelled", (1900, 2000), 0),
        ("beds", (0, 6), 99),
        ("slope", (0, 40), -999),
    ],
)
def test_placeholders_are_unknown(name, usual, placeholder):
    values = np.linspace(*usual, 60).round()
    sales = pd.DataFrame({"price": 1e5 + np.arange(70), name: [*values, *[placeholder] * 10]})
    table = read_sales(sales, required=["price"])
    assert_allclose(table.frame[name], [*values, *[np.nan] * 10])
    assert any(f"{name} is {placeholder} in 10 rows" in note for note in table.notes)
    found = read_sales(
        sales, required=["price"], reading=Reading(filters=f"{name} == {placeholder}")
    )
    assert len(found.frame) == 10


def test_a_true_zero_or_ninety_nine_stays():
    sales = pd.DataFrame({"price": 1e5 + np.arange(100), "age": np.arange(100.0)})
    sales = sales.assign(basement=sales["age"] // 50 * 600, vacant=sales["age"] < 9)
    sales["floor_area"] = 1500.0 * ~sales["vacant"]
    assert not read_sales(sales, required=["price"]).frame.isna().any(axis=None)


@pytest.mark.parametrize(
    ("name", "header", "factor"),
    [
        ("lot_size", "area_m2", 10.7639),
        ("lot_size", "Area (m²)", 10.7639),
        ("lot_size", "ParcelSqM", 10.7639),
        ("lot_size", "GIS_AC", 43_560),
        ("lot_size", "size in hectares", 107_639),
        ("lot_size", "item2", 1),
        ("lot_size", "Area SF", 1),
        ("floor_area", "living_sq_m", 10.7639),
        ("distance", "cbd_km", 0.621371),
        ("urban_area", "area_km2", 0.386102),
        ("price", "Price ($000s)", 1000),
    ],
)
def test_a_unit_is_read_in_a_mapped_header(name, header, factor):
    table = read_table(
        pd.DataFrame({header: [2]}), required=[name], reading=Reading(columns={name: header})
    )
    assert_allclose(table.frame[name], 2 * factor, rtol=1e-5)


@pytest.mark.parametrize(
    "spelling",
    [
        *("2020-Q4", "2020q4", "Q4 2020", "4Q20", "4th quarter 2020", "2020年第4四半期"),
        *("1601510400000", "1601528400000.0", "1601510400", "/Date(1601510400000)/"),
        *("01OCT2020:00:00:00", "01OCT20:00:00:00", "01oct2020", "20201001120000", "202010011200"),
    ],
)
def test_dates_in_the_forms_of_publishers(read, spelling):
    dates = read(f"price,date\n1,{spelling}\n2,\n").frame["date"]
    assert dates[0] == pd.Timestamp(2020, 10, 1) and pd.isna(dates[1])


def test_a_named_date_with_no_readable_cell_is_refused(read):
    with pytest.raises(InputError, match=r"no cell of 'when'.*'spring'"):
        read("price,when\n1,spring\n2,autumn\n", columns={"date": "when"})


def test_rounded_identifiers_are_refused_where_they_matter_and_can_be_waived():
    sales = pd.DataFrame({"parcel_id": ["1.703E+13"] * 2, "price": [1, 2]})
    with pytest.raises(InputError, match="spreadsheet has rounded"):
        read_sales(sales, required=["price"], optional=["parcel_id"])
    assert not read_sales(sales, required=["price"]).frame["parcel_id"].count()
    waived = Reading(derive={"parcel_id": "''"})
    assert (
        len(read_sales(sales, required=["price"], optional=["parcel_id"], reading=waived).frame)
        == 2
    )


def test_all_that_is_missing_is_named_with_every_header(read):
    headers = [f"h{n}" for n in range(30)]
    with pytest.raises(InputError, match=r"'price', no 'lot_size'.*" + ", ".join(headers)):
        read(",".join(headers) + "\n" + ",".join("1" * 30), ["price", "lot_size"])


def test_restatements_are_told_from_seasons_and_from_real_terms():
    rng = np.random.default_rng(0)
    date = pd.Series(pd.Timestamp(2020, 1, 1) + pd.to_timedelta(rng.integers(730, size=500), "D"))
    area = pd.Series(rng.integers(20, size=500))
    sales = pd.DataFrame({"price": rng.lognormal(12, 1, 500), "date": date})
    sales = sales.assign(
        neighborhood=area.astype("str"),
        zip=10_000.0 + area,
        beds=area % 3 + rng.integers(2, size=500) * 1.0,
    )
    sales = sales.assign(
        fiscal=(date + pd.DateOffset(months=6)).dt.year * 1.0, month=date.dt.month * 1.0
    )
    sales["period"] = date.dt.to_period("Q").astype("str")
    found = {
        name: why_unusable(name, sales) for name in ("fiscal", "period", "zip", "month", "beds")
    }
    dated, placed = "restates the date", "restates the neighborhood"
    assert list(found.values()) == [dated, dated, placed, "", ""]
    assert is_code("zip", sales["zip"]) and not is_code("distance_to_district", sales["zip"])
