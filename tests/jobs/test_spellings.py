"""However a table is spelled, ordered or spread over rows, each command gives one result."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxland import jobs

FLAGS = [(1, 0), ("Y", "N"), ("Yes", "No"), ("true", "false"), ("X", None)]
DATES = [
    lambda dates: dates.dt.strftime("%m/%d/%Y"),
    lambda dates: dates.dt.strftime("%d%b%Y:00:00:00").str.upper(),
    lambda dates: dates.astype("datetime64[ms]").astype("int64"),
]
COLUMNS = {"lot_size": "area_m2"}


def town(rows=240):
    rng = np.random.default_rng(0)
    place, vacant = rng.uniform(0, 0.05, (2, rows)), np.arange(rows) % 4 == 0
    frame = pd.DataFrame({"parcel_id": [f"P{n:03}" for n in range(rows)], "vacant": 1 * vacant})
    frame["neighborhood"] = (place[0] // 0.0125 + 4 * (place[1] // 0.025)).astype(int)
    frame["longitude"], frame["latitude"] = place + np.array([[-90], [40]])
    frame["date"] = pd.Timestamp(2021, 1, 1) + pd.to_timedelta(rng.integers(1000, size=rows), "D")
    frame["lot_size"], frame["water"] = rng.lognormal(9, 0.3, rows), 1 * (rng.random(rows) < 0.3)
    frame["floor_area"] = rng.integers(900, 3000, rows) * ~vacant
    land = 700 * frame["lot_size"] ** 0.5 * np.exp(0.4 * frame["water"] + 8 * place[0])
    whole = land + 140 * frame["floor_area"]
    frame["price"] = (whole * rng.lognormal(0, 0.1, rows)).round()
    return frame.assign(land_value=land.round(), total_value=whole.round())


def respelled(frame, seed):
    rng = np.random.default_rng(seed)
    frame = frame.assign(card=1)
    split = (frame["floor_area"] > 0) & (rng.random(len(frame)) < 0.2)
    annex = frame[split].assign(card=2, floor_area=rng.integers(100, 400, split.sum()))
    frame.loc[split, "floor_area"] -= annex["floor_area"]
    frame = pd.concat([frame, annex]).sample(frac=1, random_state=seed, ignore_index=True)
    for name in "vacant", "water":
        yes, no = FLAGS[rng.integers(len(FLAGS))]
        frame[name] = pd.Series([yes if each else no for each in frame[name]], dtype=object)
    frame["date"] = DATES[rng.integers(len(DATES))](frame["date"])
    return frame.assign(area_m2=frame.pop("lot_size") * 0.3048**2)


def by_parcel(table, rows, columns):
    table = table.assign(parcel_id=rows["parcel_id"].to_numpy())
    return table.drop_duplicates("parcel_id").sort_values("parcel_id")[columns].to_numpy(float)


def ratios(sales, _, **how):
    found = jobs.ratios(sales, resamples=16, **how).summary
    return [found[name] for name in ("median", "cod", "prd", "prb", "mki", "mki_lower")]


def shift(_, roll, **how):
    run = jobs.shift(roll, rate=0.01, ratio=4, **how)
    assert run.tables["parcels"]["bill_after"].sum() == pytest.approx(run.summary["revenue"])
    return by_parcel(run.tables["parcels"], roll, ["bill_before", "bill_after"])


def hedonic(sales, roll, **how):
    run = jobs.hedonic(sales, model="standard", **how)
    found = jobs.predict(run, roll.assign(floor_area=1500), **how)
    return by_parcel(found, roll, ["log_price_mean", "log_price_sd"])


def value(sales, roll, **how):
    run = jobs.value(sales, parcels=roll, **how)
    values = by_parcel(
        run.tables["parcels"], roll, ["land_value", "land_value_lower", "building_value"]
    )
    assert run.summary["parcels"]["land_value"] == pytest.approx(values[:, 0].sum())
    return values


# Bills are shared out to the cent, and a fit stops within its own tolerance.
TOLERANCES = {ratios: (1e-9, 0), shift: (0, 0.0101), hedonic: (1e-5, 0), value: (1e-3, 0)}


@pytest.mark.parametrize("job", TOLERANCES)
def test_respelling_shuffling_and_rows_for_each_building_change_nothing(job):
    clean = job(town(), town())

    @settings(max_examples=2 if job is value else 5)
    @given(st.integers(0, 1000))
    def check(seed):
        found = job(respelled(town(), seed), respelled(town(), seed + 1), columns=COLUMNS)
        assert_allclose(found, clean, *TOLERANCES[job])

    check()


@pytest.mark.parametrize(
    ("fit", "blank", "widened"),
    [
        (lambda sales: jobs.hedonic(sales, model="standard"), "floor_area", ["price"]),
        (jobs.value, "floor_area", ["price"]),
        (jobs.value, "water", ["price", "land_value"]),
    ],
)
def test_a_blank_widens_the_interval_and_gets_a_note(fit, blank, widened):
    rows = town().iloc[[1, 1, 1]].drop(columns="parcel_id").assign(water=[0, 0, 1])
    rows[blank] = rows[blank].astype(float).mask(np.arange(3) == 1)
    found = jobs.predict(fit(town()), rows)
    assert [f"no {blank} given" in note for note in found["note"]] == [False, True, False]
    for name in widened:
        width = np.log(found[f"{name}_upper"] / found[f"{name}_lower"])
        assert width[1] > 1.05 * width[0]
