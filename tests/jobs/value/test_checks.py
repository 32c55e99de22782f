"""Each check passes the truth of a made-up town, and fails values that are wrong in its way."""

import numpy as np
import pandas as pd
import pytest

from jaxland.jobs._value.checks.held_out import held_out_checks
from jaxland.jobs._value.checks.practice import practice_checks
from jaxland.jobs._value.checks.probes import probe

pytestmark = pytest.mark.filterwarnings("error")


def land(rows):
    return 1e5 * np.exp(40 * rows["longitude"]) * (rows["lot_size"] / 8000) ** 0.4


def building(rows):
    return 150 * rows["floor_area"]


def truth(rows):
    values = pd.DataFrame({"land_value": land(rows), "building_value": building(rows)})
    return values.assign(log_price_mean=np.log(values.sum(axis=1)), log_price_sd=0.2)


def town(count=3000):
    rng = np.random.default_rng(0)
    east, north = rng.uniform(-0.015, 0.015, (2, count))
    kind = rng.choice(3, count, p=[0.8, 0.1, 0.1])
    sales = pd.DataFrame(
        {
            "parcel_id": np.arange(count).astype(str),
            "longitude": east,
            "latitude": north + 40,
            "neighborhood": (north // 0.005).astype(int).astype(str),
            "lot_size": rng.lognormal(9, 0.4, count),
            "floor_area": rng.uniform(1000, 2000, count) * (kind == 0),
            "vacant": 1.0 * (kind > 0),
            "teardown": 1.0 * (kind == 2),
            "date": pd.Timestamp(2020, 1, 1) + pd.to_timedelta(rng.integers(0, 1500, count), "D"),
        }
    )
    noise = rng.lognormal(0.15 * (kind == 2), 0.2)
    return sales.assign(price=(land(sales) + building(sales)) * noise)


def checked(factor=lambda rows: 1, sales=None, share=None, predict=truth, held_out=lambda rows: 1):
    sales, rng = town() if sales is None else sales, np.random.default_rng(0)

    def predictor(rows):
        return predict(rows).assign(land_value=land(rows) * factor(rows))

    bare = sales[sales["vacant"] == 1]
    checks = practice_checks(probe(predictor, sales, None, rng), share)
    checks += held_out_checks(sales, (land(bare) * held_out(bare)).to_numpy(), share, rng)
    return {each.check: each for each in checks}


def scattered(rows):
    return np.exp(np.sin(1e7 * rows["latitude"]))


WRONG = {
    "positive": lambda rows: np.where(rows["longitude"] > 0.014, -1, 1),
    "below_expected_price": lambda rows: np.where(rows["longitude"] > 0.012, 3, 1),
    "adds_up": lambda rows: 1.6,
    "below_price_paid": lambda rows: np.where(rows["longitude"] > 0.01, 3, 1),
    "land_share": lambda rows: 0.2,
    "vacant_is_land": lambda rows: 0.8,
    "building_ignored": lambda rows: 1 + 0.02 * rows["vacant"],
    "rises_with_size": lambda rows: np.where(rows["lot_size"] > 30_000, 0.5, 1),
    "unit_value_falls": lambda rows: (rows["lot_size"] / 8000) ** 0.6,
    "like_neighbours": scattered,
    "boundaries": lambda rows: 1 + 0.5 * (rows["neighborhood"].astype(int) % 2),
}
WRONG_HELD_OUT = {
    "vacant_error": lambda rows: 2 - rows["teardown"],
    "vacant_level": lambda rows: 1.3,
    "vacant_spread": scattered,
    "teardown_error": lambda rows: 1 - rows["teardown"] / 2,
    "teardown_level": lambda rows: 1.3,
    "teardown_spread": scattered,
    "clustering": lambda rows: np.exp(0.3 * np.sin(400 * rows["latitude"])),
}


def test_the_truth_passes_every_check():
    verdicts = {name: each.verdict for name, each in checked().items()}
    assert verdicts == dict.fromkeys([*WRONG, *WRONG_HELD_OUT, "land_sales"], "passed")


@pytest.mark.parametrize("count", [1, 12, 150])
def test_the_truth_fails_in_a_small_town_only_for_want_of_land_sales(count):
    checks = checked(sales=town(count).drop(columns=["date", "parcel_id", "neighborhood"]))
    assert {name for name, each in checks.items() if each.verdict == "failed"} <= {"land_sales"}
    assert checks["boundaries"].verdict == "not applicable"
    assert not any("nan" in each.finding for each in checks.values())


@pytest.mark.parametrize("name", WRONG)
def test_wrong_values_fail(name):
    assert checked(WRONG[name])[name].verdict == "failed"


@pytest.mark.parametrize("name", WRONG_HELD_OUT)
def test_wrong_held_out_values_fail(name):
    assert checked(held_out=WRONG_HELD_OUT[name])[name].verdict == "failed"


def test_the_scores_are_those_of_the_log_ratios():
    checks, vacant = checked(), town().query("vacant == 1 and teardown == 0")
    errors = np.log(vacant["price"] / land(vacant))
    expected = [np.mean(errors**2) ** 0.5, errors.median()]
    expected.append(np.mean((errors - errors.median()) ** 2) ** 0.5)
    found = [checks[f"vacant_{score}"].figure for score in ("error", "level", "spread")]
    assert found == pytest.approx(expected)


def test_with_no_land_sale_the_level_needs_a_stated_share():
    homes = town().query("vacant == 0")
    checks = checked(sales=homes)
    assert checks["land_sales"].verdict == "failed"
    assert checks["vacant_error"].verdict == "not applicable"
    assert "the run has none" in checks["vacant_error"].finding
    assert checked(sales=homes, share=0.3)["land_sales"].verdict == "passed"


def test_with_no_improved_sale_the_error_is_given_and_not_judged():
    error = checked(sales=town().query("vacant == 1"))["vacant_error"]
    assert error.verdict == "not applicable"
    assert error.figure == pytest.approx(0.2, abs=0.03)


def test_a_stated_share_is_plausible():
    assert checked(WRONG["land_share"], share=0.08)["land_share"].verdict == "passed"


def test_one_call_predicts_a_bounded_number_of_rows():
    calls = []
    checked(sales=town(60_000), predict=lambda rows: calls.append(len(rows)) or truth(rows))
    assert calls == [2000 + 3 * 1000 + 4 * 400]
