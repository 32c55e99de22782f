"""Several files, joins, derived columns and filters."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

from jaxland import InputError
from jaxland.tables import Reading, limits, read_sales, read_table

NAN = np.nan
SALES = """PIN,Sale Price,Acres,class,zip,date,rooms,recorded
01,100,1,V1,02134,2019-12-31,,1/20/2020
02,200,2,a1,02135-1111,2020-01-01,3,1/21/2020
03,300,3,,09999,2021-06-30,5,2/22/2022
"""


def sales_from(source, required=("price",), **options):
    return read_sales(source, required=required, reading=Reading(**options))


def test_files_of_different_habits_are_one_table(write):
    write("2019/s.csv", "PIN,price,acres,grade\n01,1000,1,01\n02,,1,2\n")
    write(
        "2020/s.csv", "Sales\nSale Price;Lot Sqft;APN;grade;view\n2.000,50;7;03;1B;1\n0;7;4;B;1\n"
    )
    table = sales_from("20*/s.csv")
    assert table.frame.index.tolist() == [0, 2] and table.rows_read == 4
    columns = table.frame[["parcel_id", "price", "lot_size", "grade"]].to_numpy().tolist()
    assert columns == [["01", 1000, pytest.approx(43560), "01"], ["03", 2000.5, 7, "1B"]]
    assert "2019/s.csv has no view; its rows are blank there." in table.notes
    excluded = table.without([False, True], "odd", "odd").excluded[["file", "row", "parcel_id"]]
    expected = [["2019/s.csv", 3, "02"], ["2020/s.csv", 3, "03"], ["2020/s.csv", 4, "4"]]
    assert excluded.to_numpy().tolist() == expected


def test_a_sale_in_two_files_is_a_duplicate(write):
    table = sales_from([write("a.csv", "price\n1\n2\n"), pd.DataFrame({"price": [2]})])
    assert table.excluded[["file", "rule"]].to_numpy().tolist() == [["data frame 2", "duplicate"]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x*.csv", "No file matches"),
        (["a.csv", "./a.csv"], "given twice"),
        ([], "1 to 1,000 files"),
        (["a.csv", "b.csv"], "b.csv has no column 'price'"),
        (3, "a path, a frame or a dict"),
    ],
)
def test_a_faulty_list_of_files_is_refused(write, source, message):
    write("a.csv", "price\n1\n"), write("b.csv", "cost\n1\n")
    with pytest.raises(InputError, match=message):
        sales_from(source)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("startswith(class, 'v', 'Z')", [1, 0, NAN]),
        ("class.endswith('1') AND price > 100", [0, 1, NAN]),
        ("contains(class, '.')", [0, 0, NAN]),
        ("class != 'A1'", [1, 0, 1]),
        ("class in ('v1', '')", [1, 0, 1]),
        ("rooms not in [3, -1]", [NAN, 0, 1]),
        ("rooms > 3 or price = 100", [1, 0, 1]),
        ("(rooms > 3) & (price > 100)", [0, 0, 1]),
        ("not rooms > 3", [NAN, 1, 0]),
        ("100 < `Sale Price` <= 200", [0, 1, 0]),
        ("pin == '02'", [0, 1, 0]),
        ("parcel_id == 2", [0, 1, 0]),
        ("date >= '2020-01-01'", [0, 1, 1]),
        ("recorded < '2020-01-21'", [1, 0, 0]),
        ("year(date) + month(recorded) / 10", [2019.1, 2020.1, 2021.2]),
        ("acres", [1, 2, 3]),
        ("lot_size / 43560", [1, 2, 3]),
        ("0 if blank(rooms) else -rooms ** 2", [0, -9, -25]),
        ("log(price - 100)", [NAN, np.log(100), np.log(200)]),
        ("9 ** 9 ** 9 ** 9", [NAN] * 3),
        ("number(right(class, 1))", [1, 1, NAN]),
        ("concat(pin, '/', rooms)", [NAN, "02/3", "03/5"]),
        ("left(zip, 3)", ["021", "021", "099"]),
        ("'dear' if price > 150 else 'cheap'", ["cheap", "dear", "dear"]),
    ],
)
def test_a_derived_column(read, expression, expected):
    found = read(SALES, derive={"New": expression}).frame["new"]
    (assert_allclose if found.dtype == float else assert_equal)(found.tolist(), expected)


def test_a_derived_column_is_checked_like_any_other(read):
    derive = {"vacant": "startswith(class, 'V')", "price": "price - 200", "neighborhood": "zip"}
    table = read(SALES, ["vacant", "price", "neighborhood"], derive=derive)
    assert table.excluded["rule"].tolist() == ["invalid_price", "invalid_price", "missing_vacant"]
    assert "startswith(class, 'V')" in table.excluded["reason"][2]
    assert read("price,zip\n1,02134\n", derive={"neighborhood": "zip"}).frame.iloc[0, 2] == "02134"


def test_filtered_rows_are_listed(read):
    table = read(SALES, filters=["rooms < 9", "price != 200"])
    assert table.frame["parcel_id"].tolist() == ["03"]
    assert table.excluded[["row", "rule", "reason"]].to_numpy().tolist() == [
        [2, "filter", 'a blank or invalid cell leaves --filter "rooms < 9" undecided'],
        [3, "filter", 'the row fails --filter "price != 200"'],
    ]


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("prise > 1", "sales.csv.*Did you mean 'price'"),
        ("price", "not true or false"),
        ("class > 1", "holds no numbers"),
        ("date > 2020-10-10", "not a date"),
        ("date > 2020-01-01", "quotes"),
        ("date > '2020-13-45'", "not a date"),
        ("price > 1 & rooms < 4", "`and`"),
        ("left(class) == 'V'", r"left\(x, 3\)"),
        ("price in (rooms, 1)", "list of numbers"),
        ("-" * 30 + "price > 1", "20 deep"),
        ("price > 1 or " * 200 + "1", "2,000 characters"),
        (f"concat('{'a' * 600}', '{'a' * 600}') == ''", "1,000 characters"),
        ("open('made.txt', 'w')", "not one of the functions"),
        ("price.real > 1", "not allowed"),
        ("[x for x in price]", "cannot be read"),
    ],
    ids=range(15),
)
def test_a_faulty_filter_is_refused_with_the_cure(read, condition, message):
    with pytest.raises(InputError, match=message):
        read(SALES, filters=condition)


LEAVES = ["price", "class", "date", "rooms", "pin", "'V'", "''", "'2020-01-01'", "0", "1e308"]
FORMS = ["{} + {}", "{} % {}", "{} == {}", "{} < {}", "{} and {}", "not {}", "{} in ({})", "-{}"]
FORMS += ["{} if {} > 1 else {}", "year({})", "log({})", "left({}, 2)", "concat({}, {})"]
FORMS += ["contains({}, '(')", "number({})", "blank({})", "{}{}", "{} '", "`{}"]
EXPRESSIONS = st.recursive(
    st.sampled_from(LEAVES) | st.text(max_size=3),
    lambda inner: st.builds(
        lambda form, *parts: f"({form.format(*parts)})", st.sampled_from(FORMS), *[inner] * 3
    ),
    max_leaves=7,
)


@settings(max_examples=120)
@given(EXPRESSIONS, st.sampled_from(["new", "price", "date", "vacant", "parcel_id"]))
def test_any_expression_gives_a_column_or_our_error(read, expression, name):
    with contextlib.suppress(InputError):
        table = read(SALES, derive={name: expression})
        assert name in table.frame and len(table.frame) + len(table.excluded) == 3


def test_coordinates_by_parcel_and_then_by_postcode(read, write):
    parcels = write("lots.csv", "APN,lon,lat,price\n01,-71.5,42.5,9\n01,-71.5,42.5,8\n")
    postcodes = write("zip codes.csv", "ZIPCODE;Lng;Lat\n2134;-71,1;42,1\n2135;-71,2;42,2\n")
    table = read(SALES, ["price", "longitude"], joins=[parcels, postcodes])
    found = table.frame[["price", "longitude", "latitude"]].to_numpy().tolist()
    assert found == [[100, -71.5, 42.5], [200, -71.2, 42.2]]
    assert table.excluded["reason"].tolist() == ["zip codes.csv has no row for zip 9999"]


def test_a_join_never_guesses_between_rows(read, write):
    table = read(SALES, joins=write("x.csv", "pin,view\n01,sea\n01,wall\n2,hill\n03,lake\n"))
    assert table.frame["view"].fillna("").tolist() == ["", "", "lake"]
    assert "1 of 3 rows match. 1 more match rows that disagree" in " ".join(table.notes)


@given(
    *[st.lists(st.tuples(*[st.integers(1, 3)] * 2), min_size=1, unique=u) for u in (False, True)]
)
def test_a_join_on_two_keys_agrees_with_pandas(read, tmp_path_factory, ours, theirs):
    sales = pd.DataFrame([theirs[0], *ours], columns=["block", "lot"]).assign(price=1)
    lots = pd.DataFrame(theirs, columns=["b", "lot"]).assign(slope=range(len(theirs)))
    path = tmp_path_factory.mktemp("join") / "data on lots.csv"
    lots.to_csv(path, index=False)
    table = read(sales.to_csv(index=False), joins=f"{path} on block=b, lot")
    expected = sales.merge(lots.rename(columns={"b": "block"}), how="left")
    assert_allclose(table.frame["slope"], expected["slope"])


def test_a_key_is_derived_before_a_join_and_the_rest_after(read, write):
    derive = {"code": "left(class, 1)", "vacant": "startswith(kind, 'land')"}
    joins = write("codes.csv", "code,kind\nV,land\nA,house\n") + " on code"
    assert read(SALES, ["price", "vacant"], derive=derive, joins=joins).frame[
        "vacant"
    ].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("join", "message"),
    [
        ("absent.csv", "Cannot read absent.csv"),
        ("x.csv", "share neither"),
        ("x.csv on pin=acount", "in x.csv.*Did you mean 'account'"),
        ("x.csv on pin=account", "no parcel_id is in x.csv.*'1'.*'A-1'"),
    ],
)
def test_a_faulty_join_is_refused_with_the_cure(read, write, join, message):
    write("x.csv", "account,view\nA-1,sea\n")
    with pytest.raises(InputError, match=message):
        read(SALES, joins=join)


def test_steps_meant_for_the_sales_leave_the_roll_whole(write):
    reading = Reading(
        joins=[
            write("zips.csv", "zip,lon,lat\n02134,1,2\n"),
            write("c.csv", "class,x\nV1,1\n") + " on class",
        ],
        derive={"vacant": "startswith(class, 'V')", "neighborhood": "zip"},
        filters=["price > 100", "acres > 1"],
    )
    roll = write("roll.csv", "pin,acres,zip\n01,1,02134\n")
    table = read_table(roll, required=["lot_size"], reading=reading)
    assert table.frame[["neighborhood", "longitude"]].to_numpy().tolist() == [["02134", 1]]
    assert sum("did not apply" in note or "is for the sales" in note for note in table.notes) == 4
    with pytest.raises(InputError, match="no column 'class'"):
        read_table(roll, required=["lot_size"], reading=reading, main=True)


def test_a_step_that_names_a_file_applies_to_it_alone(read, write):
    options = {"filters": "roll.csv: exempt == 0", "derive": {"Roll*: rooms": "7"}}
    assert read(SALES, **options).frame["rooms"].tolist()[1:] == [3, 5]
    roll = write("roll.csv", "acres,exempt\n1,1\n2,0\n")
    table = read_table(roll, required=["lot_size"], reading=Reading(**options))
    assert table.frame["rooms"].to_dict() == {1: 7}
    with pytest.raises(InputError, match="no column 'use'"):
        read_table(roll, required=[], reading=Reading(filters="roll.csv: use == 1"))


def test_steps_are_limited():
    with pytest.raises(InputError, match="limited to 200"):
        Reading(filters=["price > 1"] * (limits.MAX_STEPS + 1))
