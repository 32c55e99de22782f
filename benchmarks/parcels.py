"""The parcel model: its speed beside GPBoost, and its cost at scale."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import (
    Figure,
    Timing,
    absent,
    case,
    command,
    full_size_case,
    measure,
    peak_gb,
    slow_case,
    use_every_core,
)

from jaxland import jobs, parcels
from jaxland.jobs._value.inputs import read_inputs
from jaxland.jobs._value.parcels.inputs import parcel_inputs
from jaxland.parcels.estimation import EXTENSIONS, fit
from jaxland.tables import Reading


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def gpboost_inputs(frame):
    built, size = 1 - frame["vacant"].to_numpy(), np.log(frame["lot_size"] / 8000)
    building = [np.log(frame["floor_area"] / 1800), (frame["year_built"] - 1960) / 25]
    years = frame["date"].dt.year.to_numpy() == np.arange(2016, 2023)[:, None]
    design = [np.ones(len(frame)), built, size, size * built, *np.nan_to_num(building), *years]
    return frame[["longitude", "latitude"]].to_numpy() * [85.2, 111.2], np.column_stack(design)


def vecchia(train):
    import gpboost

    place, design = gpboost_inputs(train)
    model = gpboost.GPModel(gp_coords=place, cov_function="exponential", gp_approx="vecchia")
    model.fit(y=np.log(train["price"]).to_numpy(), X=design)
    return model


def processor_seconds(work, *arguments):
    began = time.process_time()
    return work(*arguments), time.process_time() - began


@slow_case
def against_gpboost(quick):
    """100,000 simulated sales at distinct points, and 10,000 more held out.

    Our whole job, from a cold start, stands against GPBoost's fit alone, in processor time.
    """
    count = 2000 if quick else 100_000
    use_every_core(quick)
    county = parcels.simulate(
        0, parcels=4 * count, vacant=count // 20, improved=3 * count // 2, areas=count // 500
    )
    sales = pd.DataFrame(county.sales).sample(frac=1, random_state=0).drop_duplicates("parcel_id")
    train, test = sales[:count], sales[count : count + count // 10]

    def errors(who, predicted):
        error = np.log(test["price"]).to_numpy() - predicted
        for kind, own in ("vacant", test["vacant"] == 1), ("improved", test["vacant"] == 0):
            yield Figure(f"error on {kind} sales, {who}", f"{rmse(error[own]):.4f}")

    run, whole = processor_seconds(lambda: jobs.value(train, screen="none"))
    timing = Timing("the whole job, with its compiling", whole, None, peak_gb())
    ours = jobs.predict(run, test)["log_price_mean"].to_numpy()
    assert rmse(np.log(test["price"]) - ours) < 0.35
    yield from errors("ours", ours)
    yield Figure("steps", run.summary["search"]["steps"])
    if missing := absent("gpboost"):
        yield from (timing, missing)
        return
    (model, seconds), (place, design) = processor_seconds(vecchia, train), gpboost_inputs(test)
    yield from errors("GPBoost", model.predict(gp_coords_pred=place, X_pred=design)["mu"])
    yield timing.against("GPBoost's Vecchia fit", seconds)


@slow_case
def extensions(quick):
    """The time of a fit with each extension, whose effect is present, over that of a plain fit."""
    truth = parcels.Parameters(
        gradients=2, trends=0.3, share_place=0.2, share_age=0.05, share_value=0.1, share_time=0.1
    )
    sizes = {"parcels": 600, "vacant": 100, "improved": 400, "areas": 5} if quick else {}
    sales = pd.DataFrame(parcels.simulate(0, **sizes, parameters=truth).sales)
    inputs = parcel_inputs(read_inputs("parcels", sales, None, {}, None, Reading()))

    def seconds(vary):
        def work():
            return fit(inputs.lots, inputs.log_price, vary=vary).converged

        return measure("a fit", work, check=bool, repeats=1)[1].seconds

    plain = seconds([])
    yield Figure("seconds of a plain fit, compiling apart", plain)
    for name in () if quick else EXTENSIONS:
        yield Figure(name, seconds([name]) / plain)
    yield Figure("all six", seconds(EXTENSIONS) / plain)

    def adds_up(page):
        parts = page.summary["contributions"].values()
        return np.isclose(sum(parts), page.summary["log_land_value"])

    run, parcel = jobs.value(sales), sales["parcel_id"][0]
    yield measure("explaining a parcel", jobs.explain, run, parcel, check=adds_up)[1]


def whole_command(count):
    sizes = {"vacant": max(count // 20, 100), "improved": count - count // 20}
    county = parcels.simulate(0, parcels=2 * count, areas=min(count // 100, 200), **sizes)
    with tempfile.TemporaryDirectory() as folder:
        sales, roll, out = (Path(folder, x) for x in ("sales.parquet", "roll.parquet", "run"))
        pd.DataFrame(county.sales).to_parquet(sales)
        pd.DataFrame(county.parcels).to_parquet(roll)
        timing = command("jaxland value", "value", sales, "--parcels", roll, "--out", out)
        ends = ["land_value_lower", "land_value_upper"]
        lower, upper = pd.read_csv(out / "parcels.csv", usecols=ends).to_numpy().T
    inside = np.mean((lower < county.land_value) & (county.land_value < upper))
    assert 0.75 < inside < 0.99, f"{inside:.0%} of true land values lie inside their intervals"
    yield from (timing, Figure("percent of true land values inside", 100 * inside))


@case
def county(quick):
    """The whole command on 100,000 sales and 200,000 parcels."""
    yield from whole_command(600 if quick else 100_000)


@full_size_case
def million_sales(quick):
    """The whole command on a million sales and two million parcels."""
    yield from whole_command(1_000_000)
