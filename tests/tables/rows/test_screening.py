import numpy as np
import pandas as pd
import pytest

from jaxland import InputError
from jaxland.tables import Reading, read_sales
from jaxland.tables.rows.screening import RULES


def market(rows=300, days=1000):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "parcel_id": np.arange(rows).astype(str),
            "date": pd.Timestamp(2015, 1, 1) + pd.to_timedelta(rng.integers(days, size=rows), "D"),
            "price": rng.lognormal(12.5, 0.4, rows).round(-3),
            "lot_size": 5000.0,
            "vacant": np.arange(rows) % 5 == 0,
            "neighborhood": rng.integers(10, size=rows),
            "longitude": rng.normal(-78.5, 0.1, rows),
            "latitude": rng.normal(38, 0.1, rows),
            "year_built": 1990,
        }
    )


def removed(sales, **options):
    return (
        read_sales(sales, required=["price"], reading=Reading(**options)).excluded["rule"].to_dict()
    )


def planted():
    sales = market()
    sales.loc[2] = sales.loc[1]
    sales.loc[[3, 5], "price"] = 10, 100
    sales.loc[4, ["longitude", "latitude"]] = 0
    sales.loc[6, ["longitude", "latitude"]] = 38, -78.5
    sales.loc[[7, 8], ["date", "price", "neighborhood"]] = pd.Timestamp(2016, 5, 5), 912_000, 1
    sales.loc[[9, 10], "year_built"] = 2019  # Row 10 is vacant, so it may be built on later.
    sales.loc[15, ["price", "lot_size"]] = 500, 100  # A sliver at a low but real price.
    sales["floor_area"] = np.where(sales["vacant"], 0, 1500)
    sales.loc[12], sales.loc[14] = sales.loc[11], sales.loc[13]
    sales.loc[12, "floor_area"] = 400
    sales.loc[14, "date"] += pd.Timedelta(days=3)
    sales.loc[16, "date"] = pd.Timestamp(2116, 1, 1)
    sales.loc[20, "floor_area"] = 1500
    return sales


@pytest.mark.parametrize("currency", [1, 1e-3, 150])
def test_each_rule_finds_its_planted_rows_in_any_currency(currency):
    sales = planted()
    sales["price"] *= currency
    assert removed(sales) == {
        2: "duplicate",
        3: "nominal_price",
        4: "zero_coordinates",
        5: "nominal_price",
        6: "swapped_coordinates",
        7: "multi_parcel_deal",
        8: "multi_parcel_deal",
        9: "sold_before_built",
        12: "row_per_building",
        14: "recorded_twice",
        16: "stray_date",
        20: "vacant_with_building",
    }
    assert removed(sales, screen="none") == {}


def test_nominal_prices_are_found_when_they_are_the_majority():
    sales = market()
    sales.loc[:179, "price"] = 1
    assert removed(sales) == dict.fromkeys(range(180), "nominal_price")


def test_round_prices_that_coincide_in_a_busy_market_stay():
    sales = market(rows=20_000, days=250)
    assert sales.duplicated(["date", "price", "neighborhood"], keep=False).sum() > 300
    assert len(removed(sales)) <= 20


@pytest.mark.parametrize("period", ["Y", "M"])
def test_coarse_dates_say_nothing_of_deals(period):
    sales = market(rows=3000)
    assert removed(sales.assign(date=sales["date"].dt.to_period(period).dt.start_time)) == {}


def test_a_table_swapped_throughout_is_caught():
    sales = market().rename(columns={"longitude": "latitude", "latitude": "longitude"})
    assert removed(sales) == dict.fromkeys(range(300), "swapped_coordinates")


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("nyc_sales", 0.002),
        ("seattle_sales", 0.005),
        ("charlottesville_sales", 0.01),
        ("japan_land", 0),
    ],
)
def test_real_sales_are_mostly_kept(shared, name, share):
    table = read_sales(shared / f"data/{name}.csv.gz", required=["price"], reading=Reading())
    is_repeat = table.excluded["rule"] == "recorded_twice"
    assert (~is_repeat).sum() <= share * table.rows_read
    if "parcel_id" in (sales := pd.read_csv(shared / f"data/{name}.csv.gz", parse_dates=["date"])):
        gaps = sales.sort_values("date").groupby(["parcel_id", "price"])["date"].diff()
        assert is_repeat.sum() == (gaps.dt.days <= 90).sum()


@pytest.mark.parametrize("rule", RULES)
def test_one_rule_can_be_turned_off(rule):
    found = removed(planted())
    assert rule in found.values()
    assert removed(planted(), skip_rules=[rule]) == {k: v for k, v in found.items() if v != rule}


def test_an_unknown_rule_is_refused():
    with pytest.raises(InputError, match="Did you mean 'nominal_price'"):
        Reading(skip_rules="nominal")


def test_every_duplicate_is_found_in_a_large_table():
    sales = market(rows=20_000).assign(lot_size=np.where(np.arange(20_000) % 2, np.nan, 1))
    sales = sales.sample(30_000, replace=True, random_state=0, ignore_index=True)
    found = [row for row, rule in removed(sales).items() if rule == "duplicate"]
    assert found == np.flatnonzero(sales.duplicated()).tolist()


def test_swapped_points_are_found_when_most_are_at_the_origin():
    sales = market()
    sales.loc[100:, ["longitude", "latitude"]] = 0
    sales.loc[6, ["longitude", "latitude"]] = 38, -78.5
    assert removed(sales)[6] == "swapped_coordinates"


@pytest.mark.parametrize(
    "lacking", [[], ["parcel_id"], ["neighborhood"], ["parcel_id", "neighborhood"]]
)
def test_a_deal_is_found_with_or_without_identifiers_and_across_neighborhoods(lacking):
    sales = market()
    sales.loc[:5, ["date", "price"]] = pd.Timestamp(2016, 5, 5), 2_912_000
    sales.loc[:5, "neighborhood"] = range(6)
    assert removed(sales.drop(columns=lacking)) == dict.fromkeys(range(6), "multi_parcel_deal")


@pytest.mark.parametrize(
    ("date", "rows"), [("1900-01-01", 90), ("1970-01-01", 30), ("1916-03-04", 12)]
)
def test_a_batch_of_wrong_dates_is_stray(date, rows):
    sales = market().assign(year_built=1850, price=200_000 + np.arange(300))
    sales.loc[: rows - 1, "date"] = pd.Timestamp(date)
    assert removed(sales) == dict.fromkeys(range(rows), "stray_date")


def test_a_later_building_or_the_price_of_land_excuses_a_vacant_sales_floor_area():
    sales = market().assign(sqft=lambda x: np.where(x["vacant"], 0, 1500))
    sales.loc[sales["vacant"], "price"] /= 5
    sales.loc[[0, 5, 10], "sqft"] = 1500
    sales.loc[[0, 5], "price"] = 300_001, 300_002
    sales.loc[5, "year_built"] = 2019
    assert removed(sales) == {0: "vacant_with_building"}


def test_rules_that_cannot_be_applied_are_named():
    notes = read_sales(market().drop(columns="date"), required=["price"]).notes
    assert any("multi_parcel_deal, stray_date, sold_before_built (no date)" in x for x in notes)
