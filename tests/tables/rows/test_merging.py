import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxland.tables import read_sales, read_table
from jaxland.tables.rows.repeats import one_row_a_parcel
from jaxland.tables.rows.sifting import may_repeat

REGISTRY = """deed,parcel_id,price,kind,built_area,lot_size,total_value
1,A,100,,,700,50
2,B,400,,,222,30
2,B,400,shed,,518,30
2,B,400,house,93,518,30
3,C,900,house,80,300,40
3,C,900,house,80,200,40
3,D,900,,,300,40
,E,70,,,100,9
,F,80,,,100,9
4,G,10,,,100,9
4,H,20,,,100,9
"""


@pytest.mark.parametrize("step", [1, -1])
def test_a_deal_is_one_sale_in_any_order(read, step):
    header, *rows = REGISTRY.splitlines()
    table = read("\n".join([header, *rows[::step]]), deal="deed", derive={"vacant": "blank(kind)"})
    frame = table.frame.set_index("parcel_id").sort_index().fillna({"built_area": 0})
    assert frame[["price", "lot_size", "built_area", "total_value", "vacant"]].T.to_dict(
        "list"
    ) == {
        "A": [100, 700, 0, 50, 1],
        "B": [400, 740, 93, 30, 0],
        "C + D": [900, 800, 80, 80, 0],
        "E": [70, 100, 0, 9, 1],
        "F": [80, 100, 0, 9, 1],
        "G + H": [30, 200, 0, 18, 1],
    }
    assert "11 rows read, 6 used, 5 merged (same_deal 5)" in table.account


def test_a_row_that_lacks_a_value_still_joins_its_deal(read):
    text = "deed,price,lot_size,vacant\n1,5,,0\n1,5,300,1\n"
    assert read(text, ["price", "lot_size"], deal="deed").frame.to_numpy().tolist() == [[5, 300, 0]]


@pytest.mark.parametrize(("second", "whole"), [(300, 1800), (1500, 1500)])
@pytest.mark.parametrize("named", [True, False])
def test_buildings_add_up_unless_each_row_has_the_total(second, whole, named):
    sale = {"date": "2020-01-05", "price": 9, "longitude": 1, "latitude": 2, "lot_size": 5}
    rows = (
        sale
        | {"card": [2, 1], "floor_area": [second, 1500]}
        | ({"parcel_id": "A"} if named else {})
    )
    frame = read_sales(pd.DataFrame(rows), required=["price"]).frame
    assert frame[["card", "floor_area", "lot_size"]].to_numpy().tolist() == [[1, whole, 5]]


def test_only_a_parcels_true_repeats_are_merged():
    roll = pd.DataFrame({"parcel_id": list("AABB00"), "lot_size": [1, 1, 2, 3, 4, 4]})
    table = one_row_a_parcel(read_table(roll, required=[]), ("lot_size",))
    assert table.repeats.to_dict() == {1: 0} and len(table.frame) == 5


@given(st.lists(st.none() | st.text("ab\u00e9", min_size=1, max_size=20), min_size=1, max_size=30))
def test_sifting_misses_no_repeated_text(cells):
    text = pd.Series(cells + cells[:3], dtype="str")
    assert np.all(may_repeat([text], len(text))[text.duplicated(keep=False)])
