"""Each input of ../shared/cases gives the answer that its README holds to be right."""

import numpy as np
import pandas as pd
import pytest

from jaxland import InputError, jobs
from jaxland.tables import Reading, read_sales

REGISTRY = {"price": "valeur_fonciere", "lot_size": "surface_terrain", "date": "date_mutation"}
REGISTRY |= {"parcel_id": "id_parcelle", "neighborhood": "code_commune"}
DEAL = {"columns": REGISTRY, "derive": {"vacant": "blank(type_local)"}, "deal": "id_mutation"}


@pytest.fixture
def cases(shared, monkeypatch):
    monkeypatch.chdir(shared / "cases")


pytestmark = pytest.mark.usefixtures("cases")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "row_per_building",
        "recorded_twice",
        "flag_or_blank",
        "zero_floor_area",
        "year_column",
        "mistyped_year",
    ],
)
def test_homes(name):
    index = "walk" if name == "year_column" else "fixed"
    run = jobs.hedonic(f"homes_{name}.csv", model="random", index=index)
    slope = run.tables["coefficients"].set_index("term").loc["log(floor_area)", "mean"]
    assert 0.65 < slope < 0.8 and run.summary["models"]["random"]["loo_mae"] < 0.13
    assert run.tables["index"]["index"].tolist() == pytest.approx([100, 110, 121, 135], rel=0.04)
    predicted = np.exp(jobs.predict(run, "homes_to_predict.csv")["log_price_mean"])
    sold = pd.read_csv("homes.csv", parse_dates=["date"]).head(50)
    today = sold["price"] * np.exp(0.1 * (2024 - sold["date"].dt.year))
    assert (predicted / today).median() == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_terms_of_a_suburb():
    run = jobs.hedonic("suburb_postcode.csv", model="standard")
    assert run.summary["models"]["standard"]["loo_mae"] == pytest.approx(0.14, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sales", "roll", "within"),
    [
        ("sales", "roll_row_per_building", 1e-9),
        ("sales", "roll_yes_no", 1e-9),
        ("bulk_deal", "roll", 0.05),
        ("houses_marked_vacant", "roll", 0.05),
    ],
)
def test_the_towns_total(sales, roll, within):
    clean = jobs.value("town_sales.csv", parcels="town_roll.csv").summary["parcels"]
    found = jobs.value(f"town_{sales}.csv", parcels=f"town_{roll}.csv").summary["parcels"]
    assert found["valued"] == 600
    assert found["land_value"] == pytest.approx(clean["land_value"], rel=within)


def test_rows_and_columns_are_read_rightly():
    def read(name, **how):
        return read_sales(name, required=["price"], optional=["parcel_id"], reading=Reading(**how))

    rows = pd.read_csv("deal_over_rows.csv").groupby("id_mutation")["type_local"].count()
    assert read("deal_over_rows.csv", **DEAL).frame["vacant"].tolist().count(1) == (rows == 0).sum()
    merged, whole = (read(f"homes_{name}.csv").frame for name in ("row_per_building", "resold"))
    pd.testing.assert_frame_equal(merged.reset_index(drop=True), whole)
    for name, aside in {
        "homes_recorded_twice": "recorded_twice 100",
        "homes_mistyped_year": "stray_date 1",
        "town_bulk_deal": "multi_parcel_deal 12",
        "town_houses_marked_vacant": "vacant_with_building 23",
    }.items():
        assert f"({aside})" in read(f"{name}.csv").account
    columns = {"lot_size": "area_m2", "date": "tx_period"}
    first = read("square_metres_and_quarters.csv", columns=columns).frame.loc[0]
    assert (round(first["lot_size"]), first["date"]) == (2250, pd.Timestamp(2023, 1, 1))
    assert len(read("parcels_shp.zip").frame) == len(read("sales.dta").frame) == 5
    for name, cause in ("no_header", "no header row"), ("homes_mangled_ids", "has rounded"):
        with pytest.raises(InputError, match=cause):
            read(f"{name}.csv")


def test_exemptions():
    assert jobs.shift("roll_exemptions.csv", rate=0.02, ratio=4).summary["revenue"] == 11_202


def test_ratio_headlines():
    def study(name):
        return jobs.ratios(f"ratios_{name}.csv", resamples=0).summary

    assert "By PRD and MKI, cheap properties are assessed more" in study("regressive")["headline"]
    assert study("tied_prices")["mki"] == pytest.approx(0.925, abs=5e-4)
    assert any("invalid_price 50" in note for note in study("zero_prices")["notes"])
