"""The land under buildings, in a county whose prices are land plus building."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxland import jobs, report
from jaxland.jobs._value.inputs import read_inputs
from jaxland.jobs._value.parcels.inputs import parcel_inputs
from jaxland.parcels import simulate
from jaxland.tables import Reading

COUNTY = simulate(
    0, parcels=1500, vacant=200, improved=800, areas=8, years=3, form="additive", teardowns=40
)
SALES, ROLL = pd.DataFrame(COUNTY.sales), pd.DataFrame(COUNTY.parcels)
HOMES = SALES.query("vacant == 0 and teardown == 0")
BUILT = (ROLL["vacant"] == 0).to_numpy()
TRUE_SHARE = np.median((COUNTY.land_value / (COUNTY.land_value + COUNTY.building_value))[BUILT])


@pytest.fixture(scope="module")
def run():
    return jobs.value(SALES, parcels=ROLL, screen="none")


@pytest.fixture(scope="module")
def run_on_homes():
    return jobs.value(HOMES.drop(columns=["vacant", "teardown"]), parcels=ROLL, screen="none")


def inputs_of(sales, roll=None):
    return parcel_inputs(read_inputs("parcels", sales, roll, {}, None, Reading()))


def test_land_and_buildings_follow_the_truth(run):
    values = run.tables["parcels"][BUILT]
    for name, truth in ("land_value", COUNTY.land_value), ("building_value", COUNTY.building_value):
        error = np.log(values[name].clip(1) / truth[BUILT])
        assert abs(error.median()) < 0.2
        assert error.abs().median() < np.log(truth[BUILT]).std()
    share = run.summary["parameters"]["phi"]
    assert abs(share["mean"] - TRUE_SHARE) < 3 * share["sd"]


def test_land_and_building_add_up_to_the_worth(run):
    found = jobs.predict(run, ROLL)
    worth = found["land_value"] + found["building_value"]
    assert (found["building_value"] >= 0).all()
    assert (found["building_value"][~BUILT] == 0).all()
    np.testing.assert_allclose(found["land_share"], found["land_value"] / worth)
    np.testing.assert_allclose(np.log(worth[BUILT]), found["log_price_mean"][BUILT], atol=0.1)
    unsaid = jobs.predict(run, ROLL.drop(columns=["vacant", "floor_area", "year_built"]))
    assert unsaid["building_value"].isna().all()


def test_shares_by_neighborhood_are_sums_over_the_roll(run):
    sums = (
        run.tables["parcels"][BUILT].groupby("neighborhood")[["land_value", "building_value"]].sum()
    )
    found = run.tables["land_shares"].set_index("neighborhood")["land_share"]
    np.testing.assert_allclose(found[sums.index], sums["land_value"] / sums.sum(axis=1))
    assert found["all"] == pytest.approx(sums["land_value"].sum() / sums.sum(axis=None))


def test_leftover_lots_are_cheap_and_leave_their_neighbours_alone(run):
    error = np.log(run.tables["parcels"]["land_value"] / COUNTY.land_value)
    leftover = (ROLL["buildable"] == 0) | (~BUILT & (ROLL["lot_size"] < 1500))
    # Left unmarked, they would be valued five times too high.
    assert abs(error[leftover].median()) < np.log(5) / 2
    place = ROLL[["longitude", "latitude"]].to_numpy()
    distance = np.linalg.norm(place[:, None] - place[leftover], axis=2).min(axis=1)
    beside = BUILT & (distance < np.quantile(distance, 0.2))
    assert abs(error[beside].mean() - error[BUILT & ~beside].mean()) < 0.1


@settings(max_examples=4)
@given(st.floats(1.001, 30), st.floats(-7, 7))
def test_a_larger_lot_is_never_worth_less(run, factor, log_scale):
    lots = ROLL[:200].assign(lot_size=ROLL["lot_size"] * np.exp(log_scale))
    small, large = (
        jobs.predict(run, lots.assign(lot_size=lots["lot_size"] * x))["land_value"]
        for x in (1, factor)
    )
    assert small.notna().any() and not (large <= small).any()


def test_what_stands_on_a_lot_changes_no_land_value(run):
    changes = [
        {"vacant": 1, "floor_area": np.nan},
        {"vacant": 0, "floor_area": 9e3},
        {"teardown": 1},
    ]
    found = [jobs.predict(run, ROLL[:200].assign(**each)) for each in changes]
    for each in found:
        np.testing.assert_allclose(each["land_value"], run.tables["parcels"]["land_value"][:200])
    premium = run.summary["parameters"]["teardown_premium"]
    assert abs(premium["mean"] - 0.15) < 3 * premium["sd"]
    assert (found[2]["log_price_mean"] - np.log(found[2]["land_value"])).median() > 0


def test_with_no_land_sale_the_level_is_the_priors_and_says_so(run, run_on_homes):
    share, notes = run_on_homes.summary["parameters"]["phi"], run_on_homes.summary["notes"]
    assert share["lower"] < TRUE_SHARE < share["upper"]
    assert share["sd"] > 2 * run.summary["parameters"]["phi"]["sd"]
    assert any("rests wholly on an assumed share" in note for note in notes)
    values = run_on_homes.tables["parcels"]["land_value"]
    assert np.corrcoef(np.log(values[BUILT]), np.log(COUNTY.land_value[BUILT]))[0, 1] > 0.7
    assert "rests wholly" in report.render(run_on_homes)
    weights = jobs.explain(run_on_homes, ROLL["parcel_id"][3]).tables["sales"]
    assert set(weights["vacant"]) == {0}


def test_a_stated_share_sets_the_level_and_narrows_it(run_on_homes):
    stated = jobs.value(HOMES, parcels=ROLL.assign(use="swamp"), screen="none", land_share=0.2)
    assert any("roll's use is no term" in note for note in stated.summary["notes"])
    share, assumed = (each.summary["parameters"]["phi"] for each in (stated, run_on_homes))
    assert share["mean"] == pytest.approx(0.2, rel=0.1)
    assert share["upper"] / share["lower"] < (assumed["upper"] / assumed["lower"]) ** 0.6


def test_a_new_run_shifts_a_tax(run):
    roll = ROLL.assign(total_value=COUNTY.land_value + COUNTY.building_value)
    found = jobs.shift(roll, run=replace(run), rate=0.01, ratio=4, draws=50).tables["parcels"]
    truth = jobs.shift(roll.assign(land_value=COUNTY.land_value), rate=0.01, ratio=4)
    assert np.corrcoef(found["change"], truth.tables["parcels"]["change"])[0, 1] > 0.7


def test_a_teardown_is_a_land_sale_even_if_its_next_building_is_on_record():
    sales = SALES.assign(year_built=SALES["year_built"].mask(SALES["teardown"] == 1, 2019))
    lots = inputs_of(sales).lots
    assert lots["teardown"].sum() == 40
    assert not lots["improved"][lots["teardown"]].any()


def test_a_use_code_marks_leftovers_and_no_other_lot():
    use = np.where(SALES["vacant"], np.where(SALES["buildable"], "vacant", "swamp"), "house")
    use[-100:] = "duplex"
    coding = inputs_of(SALES.drop(columns="buildable").assign(use=use)).coding
    lots = ROLL[:5].assign(use=["swamp", "vacant", "house", "duplex", None])
    assert coding.lots(lots, False, False)["land.use"].ravel().tolist() == [1, 0, 0, 0, 0]


@pytest.mark.parametrize("spelling", [{0: 0, 1: 1}, {0: "no access", 1: "fine"}])
def test_a_mark_on_leftovers_stays_in_the_fit_when_the_roll_lacks_it(spelling):
    sales = SALES.assign(buildable=SALES["buildable"].map(spelling))
    inputs = inputs_of(sales, ROLL.drop(columns="buildable"))
    assert len(np.unique(inputs.lots["land.buildable"])) == 2
    unsaid = inputs.coding.lots(ROLL.drop(columns="buildable"), False, False)["land.buildable"]
    assert not np.nan_to_num(unsaid).any()


@pytest.mark.parametrize("vacant_sales", [5, 200])
def test_a_column_that_mostly_restates_vacancy_is_no_land_term(vacant_sales):
    """Today's roll, joined to old sales, gives some vacant ones a later building's columns."""
    sales = SALES[200 - vacant_sales :]
    is_built = (sales["vacant"] == 0) | (np.arange(len(sales)) % 4 == 0)
    columns = {"has_meter": is_built * 1, "land_use": np.where(is_built, "house", "vacant")}
    assert not columns.keys() & inputs_of(sales.assign(**columns)).coding.land_variables


def test_a_formula_cannot_add_a_second_line_in_lot_size():
    given = read_inputs(
        "parcels", SALES, None, {"land": "log(lot_size) + buildable"}, None, Reading()
    )
    assert [name for name in parcel_inputs(given).lots if "land." in name] == ["land.buildable"]
