"""Fits of one small county. All pad to the same shapes, so the job compiles once."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxland import InputError, jobs, joint, report

LAND = ["land_value", "land_value_lower", "land_value_upper"]
PRICE = ["log_price_mean", "log_price_sd", "price_lower", "price_upper"]

value_by_areas = partial(jobs.value, model="areas")


@pytest.fixture(scope="module")
def county():
    sizes = {"areas": 14, "vacant": 150, "improved": 900, "parcels": 200, "years": 3}
    return jobs.simulate("county", seed=1, **sizes).files


def zoned(frame):
    """With a category of land, and so few building terms that both equations pad alike."""
    zone = np.array(["east", "north", "west"])[np.arange(len(frame)) % 3]
    return frame.drop(columns=["age", "grade"]).assign(zone=zone)


@pytest.fixture(scope="module")
def sales(county):
    """Neighborhood 0000 is on the roll, but has no sale."""
    return zoned(county["sales.csv"]).query("neighborhood != '0000'").reset_index(drop=True)


@pytest.fixture(scope="module")
def roll(county):
    return zoned(county["parcels.csv"])


@pytest.fixture(scope="module")
def run(sales, roll):
    return value_by_areas(sales, parcels=roll, folds=4)


@pytest.fixture(scope="module")
def lot(roll):
    return roll.query("neighborhood != '0000' and vacant == 0").iloc[[0]]


def assert_sound(run):
    areas = run.tables["areas"][["index_lower", "index", "index_upper"]].to_numpy()
    assert run.converged and np.isfinite(areas).all() and (np.diff(areas) > 0).all()
    assert all(None not in figures.values() for figures in run.summary["parameters"].values())


def relative_width(values):
    return (values["land_value_upper"] / values["land_value_lower"]).to_numpy()


def test_the_truth_is_recovered(run, county):
    assert_sound(run)
    truth = json.loads(county["truth.json"])["parameters"]
    for name in ("phi", "sigma_vacant"):  # sigma_improved also absorbs the dropped age and grade.
        figures = run.summary["parameters"][name]
        assert abs(figures["mean"] - truth[name]) < 3 * figures["sd"]
    error = np.log(run.tables["parcels"].land_value / county["true_land_values.csv"].land_value)
    assert error.abs().median() < 0.3


def test_the_simulators_columns_go_straight_into_the_job():
    county = joint.simulate(1, areas=14, vacant=150, improved=900, parcels=200, years=3)
    sales, roll = pd.DataFrame(county.sales), pd.DataFrame(county.parcels)
    # These terms pad as the other fits' do.
    run = value_by_areas(sales, parcels=roll, building="log(floor_area) + age")
    error = np.log(run.tables["parcels"].land_value / county.land_value)
    assert run.converged and error.abs().median() < 0.3


def test_terms_are_picked_from_the_columns(run):
    formulas = run.summary["formulas"]
    assert formulas["land"].startswith("log(lot_size) + log1p(distance) + corner")
    assert (formulas["sale"], formulas["building"]) == ("multiparcel", "log(floor_area)")
    assert run.summary["value_year"] == 2018 and run.tables["years"].land_index.iloc[-1] == 1


def test_the_total_is_the_sum_of_the_parcels(run, roll):
    parcels = run.tables["parcels"]
    assert parcels.parcel_id.tolist() == roll.parcel_id.tolist()
    assert_allclose(run.summary["parcels"]["land_value"], parcels.land_value.sum())


def test_an_area_with_no_sale_is_valued_less_surely(run):
    areas = run.tables["areas"].set_index("neighborhood")
    assert areas.loc["0000", ["vacant_sales", "improved_sales"]].sum() == 0
    assert areas.land_effect_sd["0000"] > areas.land_effect_sd.median()
    assert run.tables["parcels"].query("neighborhood == '0000'").land_value.min() > 0


def test_held_out_sales_are_covered_but_predicted_less_well(run):
    table, scores = run.tables["sales"], run.summary["cross_validation"]
    error = np.log(table.price) - table.held_out_mean
    assert sorted(set(table.fold)) == [0, 1, 2, 3]
    assert_allclose(scores["rmse"], np.sqrt(np.mean(error**2)))
    assert scores["rmse"] > (np.log(table.price) - table.log_price_mean).std()
    assert 0.82 < scores["coverage"] < 0.98


def test_arviz_agrees_with_the_summary(run):
    arviz = pytest.importorskip("arviz")
    chains, phi = jobs.to_arviz(run), run.summary["parameters"]["phi"]
    assert chains.posterior["phi"].shape == (4, run.summary["sampling"]["draws"])
    assert_allclose(chains.posterior["phi"].mean(), phi["mean"])
    assert_allclose(arviz.rhat(chains)["phi"], phi["rhat"], atol=0.005)


def test_units_do_not_change_the_default_posterior(run, sales, roll):
    def metric(frame):
        return frame.assign(lot_size=frame.lot_size * 0.3048**2, floor_area=frame.floor_area / 10)

    thousands = metric(sales).assign(price=sales.price / 1000)
    other = value_by_areas(thousands, parcels=metric(roll), units="metric")
    for name, figures in run.summary["parameters"].items():
        mean = other.summary["parameters"][name]["mean"] / (1.609344 if "range" in name else 1)
        assert abs(mean - figures["mean"]) < 0.15 * figures["sd"]
    assert_allclose(other.tables["parcels"][LAND] * 1000, run.tables["parcels"][LAND], rtol=0.05)


def test_bad_rows_collinear_terms_and_coinciding_areas_are_handled(sales, roll):
    sales, roll = sales.assign(twin=sales.corner), roll.assign(twin=roll.corner)
    sales.loc[sales.neighborhood.isin(["0001", "0002"]), ["longitude", "latitude"]] = -112.1, 33.4
    faults = [("price", 0), ("price", -5), ("lot_size", 0), ("longitude", 200), ("latitude", -91)]
    for row, (column, cell) in enumerate(faults):
        sales.loc[row, column] = cell
    roll.loc[0, "lot_size"], roll.loc[1, "corner"] = -1, 10**6
    run = value_by_areas(sales, parcels=roll)
    assert_sound(run)
    rules = [f"invalid_{column}" for column, _ in faults] + ["invalid_lot_size", "extreme_terms"]
    assert run.tables["excluded"].rule.tolist() == rules
    assert run.summary["rows"]["used"] == len(sales) - len(faults)
    assert any("determine them: twin" in note for note in run.summary["notes"])
    assert run.tables["parcels"].land_value.isna().tolist() == [True] * 2 + [False] * 198
    assert run.summary["parcels"]["land_value_upper"] < 1e9


def test_vacant_sales_alone_value_land_but_price_no_building(sales, lot):
    run = value_by_areas(sales.query("vacant == 1"), parcels=lot)
    assert_sound(run)
    assert "no improved sales" in report.render(run)
    row = jobs.predict(run, lot).iloc[0]
    assert row.land_value > 0 and row[PRICE].isna().all() and "no improved sales" in row.note


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        *[
            (lambda sales, name=name: sales.drop(columns=name), name)
            for name in ("price", "lot_size", "vacant", "neighborhood", "longitude", "latitude")
        ],
        (lambda sales: sales.assign(price=0), "price"),
        (lambda sales: sales.assign(lot_size=-1), "lot_size"),
        (lambda sales: sales.assign(longitude=650_000.0), "longitude"),
        (lambda sales: sales.query("vacant == 0"), "no vacant sales"),
        (lambda sales: sales.assign(neighborhood="all"), "one area only"),
        (lambda sales: sales.assign(longitude=-112.0, latitude=33.0), "one point"),
        (lambda sales: sales.assign(price=sales.lot_size * 3), "same price"),
    ],
)
def test_hopeless_sales_are_refused_with_the_cause(sales, spoil, cause):
    with pytest.raises(InputError, match=cause):
        value_by_areas(spoil(sales))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda roll: roll.drop(columns="parcel_id"), "parcel_id"),
        (lambda roll: roll.drop(columns=["neighborhood", "latitude"]), "neighborhood"),
        (lambda roll: roll.assign(lot_size=0), "lot_size"),
    ],
)
def test_a_hopeless_roll_is_refused_with_the_cause(sales, roll, spoil, cause):
    with pytest.raises(InputError, match=cause):
        value_by_areas(sales, parcels=spoil(roll))


@given(st.lists(st.integers(0, 199), min_size=1, max_size=20, unique=True))
def test_any_rows_in_any_order_are_predicted_as_on_the_roll(run, roll, rows):
    predicted, valued = jobs.predict(run, roll.iloc[rows]), run.tables["parcels"].iloc[rows]
    assert predicted.parcel_id.tolist() == valued.parcel_id.tolist()
    assert_allclose(predicted[LAND], valued[LAND])


def test_predictions_survive_saving(run, roll, tmp_path):
    run.save(tmp_path)
    pd.testing.assert_frame_equal(jobs.predict(tmp_path, roll), jobs.predict(run, roll))


@pytest.mark.parametrize(
    ("novelty", "note"),
    [
        ({"neighborhood": "new", "longitude": -111.5}, "neighborhood outside the fit"),
        ({"date": "2024-06-01"}, "year with no sales"),
        ({"zone": "south"}, "category that no sale had"),
    ],
)
def test_something_new_gets_a_wider_prediction_and_a_note(run, lot, novelty, note):
    lot = lot.assign(zone="east")
    known, new = jobs.predict(run, lot), jobs.predict(run, lot.assign(**novelty))
    assert note in new.note[0] and not known.note[0]
    assert new.log_price_sd[0] > known.log_price_sd[0]
    assert relative_width(new) > relative_width(known)


def test_an_earlier_date_follows_the_land_index(run, lot):
    then, now = (jobs.predict(run, lot.assign(date=f"{year}-06-01")) for year in (2016, 2018))
    assert_allclose(then.land_value / now.land_value, run.tables["years"].land_index[0], rtol=0.05)


def test_a_bad_row_is_left_empty_and_changes_no_other(run, roll):
    table = roll.iloc[:5].copy()
    table.loc[1, "lot_size"], table.loc[2, "paved"] = 0, 10**9
    table.loc[3, ["neighborhood", "longitude"]] = None
    predicted, bad = jobs.predict(run, table), [1, 2, 3]
    assert predicted.parcel_id.tolist() == table.parcel_id.tolist()
    assert predicted.loc[bad, LAND + PRICE].isna().all(axis=None) and predicted.note[bad].all()
    assert_allclose(predicted.loc[[0, 4], LAND], run.tables["parcels"].loc[[0, 4], LAND])


def test_a_table_with_no_good_row_is_all_notes(run, lot):
    predicted = jobs.predict(run, lot.assign(lot_size=0))
    assert predicted[LAND + PRICE].isna().all(axis=None) and "lot_size" in predicted.note[0]


def test_missing_columns_are_noted_or_refused(run, lot):
    bare = jobs.predict(run, lot[["lot_size", "longitude", "latitude"]])
    assert bare.land_value[0] > 0 and "nearest" in bare.note[0] and "no corner" in bare.note[0]
    with pytest.raises(InputError, match="lot_size"):
        jobs.predict(run, lot.drop(columns="lot_size"))
