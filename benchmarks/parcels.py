"""The parcel model: held-out error beside LightGBM and GPBoost, and cost at scale."""

import multiprocessing
import sys
import tempfile
import time
import zlib
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from scipy.stats import norm

from jaxland import jobs, parcels
from jaxland.jobs.parcel_values.inputs import read_inputs
from jaxland.parcels import fitting
from jaxland.parcels.choice import EXTENSIONS, choose_terms
from jaxland.parcels.simulator import Effects
from jaxland.tables import Reading

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def boosted(train, test):
    import lightgbm

    both = pd.concat([train, test]).drop(columns=["parcel_id", "price"])
    both["date"] = pd.to_datetime(both["date"]).dt.year
    both = both.astype(dict.fromkeys(both.select_dtypes("str"), "category"))
    data = lightgbm.Dataset(both[: len(train)], np.log(train["price"] / train["lot_size"]))
    trees = lightgbm.train({"learning_rate": 0.05, "verbose": -1}, data, 400)
    return trees.predict(both[len(train) :]) + np.log(test["lot_size"].to_numpy())


def accuracy(city, quick):
    if not (path := DATA / f"{city}_sales.csv.gz").exists() or not find_spec("lightgbm"):
        return {"skipped": "needs lightgbm and ../shared"}
    sales = pd.read_csv(path, dtype={"parcel_id": str, "neighborhood": str})
    sales = sales[~sales.duplicated(["date", "price", "neighborhood"], keep=False)]
    if quick:
        sales = sales[(sales["vacant"] == 1) | (np.arange(len(sales)) % 50 == 0)]
    fold = np.array([zlib.crc32(parcel.encode()) % 5 for parcel in sales["parcel_id"]])
    found = []
    for each in range(1 if quick else 5):
        held = (fold == each) & (sales["vacant"] == 1)
        train, test = sales[~held], sales[held]
        ours = jobs.predict(jobs.value(train), test.drop(columns="price"))
        found.append(ours.assign(price=test["price"].to_numpy(), trees=boosted(train, test)))
    found = pd.concat(found)
    actual = np.log(found["price"])
    ours, trees = (np.mean((actual - found[x]) ** 2) ** 0.5 for x in ("log_price_mean", "trees"))
    score = norm.logpdf(actual, found["log_price_mean"], found["log_price_sd"]).mean()
    # The paper's model is refitted on the same folds, which it deals in the same way.
    paper = jobs.value(sales, model="areas", folds=5, screen="none", draws=100 if quick else None)
    return {
        "vacant sales held out": f"{len(found)}",
        "root mean squared error": f"{ours:.3f}",
        "LightGBM's": f"{trees:.3f}",
        "percent below LightGBM": 100 * (1 - ours / trees),
        "percent inside 90% intervals": 100
        * found["price"].between(found["price_lower"], found["price_upper"]).mean(),
        "log score, of a normal with our mean and deviation": f"{score:.3f}",
        "the paper's model: error": f"{paper.summary['cross_validation']['rmse']:.3f}",
        "the paper's model: log score": f"{paper.summary['cross_validation']['log_score']:.3f}",
    }


def new_york(quick):
    """Held-out vacant sales in New York, with everything fitted inside each of five folds."""
    return accuracy("nyc", quick)


def charlottesville(quick):
    """The same in Charlottesville."""
    return accuracy("charlottesville", quick)


def easthampton(quick):
    """The same in Easthampton."""
    return accuracy("easthampton", quick)


def against_gpboost(quick):
    """100,000 simulated sales at distinct points, and 10,000 more held out."""
    if not find_spec("gpboost"):
        return {"skipped": "needs gpboost"}
    import gpboost

    count = 2000 if quick else 100_000
    county = parcels.simulate(
        0, parcels=4 * count, vacant=count // 20, improved=3 * count // 2, areas=count // 500
    )
    sales = pd.DataFrame(county.sales).sample(frac=1, random_state=0).drop_duplicates("parcel_id")
    train, test = sales[:count], sales[count : count + count // 10]
    run, seconds = harness.timed(lambda: jobs.value(train, screen="none"))
    ours = jobs.predict(run, test)["log_price_mean"].to_numpy()

    def inputs(frame):
        built, size = 1 - frame["vacant"].to_numpy(), np.log(frame["lot_size"] / 8000)
        building = np.nan_to_num(
            [np.log(frame["floor_area"] / 1800), (frame["year_built"] - 1960) / 25]
        )
        years = frame["date"].dt.year.to_numpy() == np.arange(2016, 2023)[:, None]
        design = np.column_stack(
            [np.ones(len(frame)), built, size, size * built, *building, *years]
        )
        return frame[["longitude", "latitude"]].to_numpy() * [85.2, 111.2], design

    def vecchia():
        place, design = inputs(train)
        model = gpboost.GPModel(gp_coords=place, cov_function="exponential", gp_approx="vecchia")
        model.fit(y=np.log(train["price"]).to_numpy(), X=design)
        return model

    began = time.perf_counter()
    model, peer_seconds = vecchia(), time.perf_counter() - began
    place, design = inputs(test)
    theirs = model.predict(gp_coords_pred=place, X_pred=design)["mu"]
    actual, figures = np.log(test["price"]).to_numpy(), {}
    for kind, own in ("vacant", test["vacant"] == 1), ("improved", test["vacant"] == 0):
        for who, predicted in ("ours", ours), ("GPBoost", theirs):
            figures[f"error on {kind} sales, {who}"] = (
                f"{np.mean((actual - predicted)[own] ** 2) ** 0.5:.4f}"
            )
    return figures | {
        "our whole job, compiling included, seconds": seconds,
        "GPBoost's fit, seconds": peer_seconds,
        "ratio": peer_seconds / seconds,
    }


def extensions(quick):
    """The time of a fit with each extension, whose effect is present, over that of a plain fit."""
    effects = Effects(
        gradients=2, trends=0.3, share_place=0.2, share_age=0.05, share_value=0.1, share_time=0.1
    )
    sizes = {"parcels": 600, "vacant": 100, "improved": 400, "areas": 5} if quick else {}
    sales = pd.DataFrame(parcels.simulate(0, **sizes, effects=effects).sales)
    inputs = read_inputs(sales, None, {}, None, Reading())

    def seconds(vary):
        layout, times = choose_terms(inputs.lots, inputs.log_price, vary), []
        fitting.fit(
            layout, inputs.lots, inputs.log_price, lambda _: times.append(time.perf_counter())
        )
        # The first two steps end before the first mark, and hold the compilation.
        return (times[-1] - times[0]) * (len(times) + 1) / (len(times) - 1)

    plain = seconds([])
    ratios = {name: seconds([name]) / plain for name in EXTENSIONS[: 1 if quick else None]}
    figures = {
        "plain fit, compiling apart, seconds": plain,
        **ratios,
        "all six": seconds(EXTENSIONS) / plain,
    }
    run = jobs.value(sales)
    explaining = harness.compiled(lambda: jobs.explain(run, sales["parcel_id"][0]))[1]
    return figures | {"explaining a parcel, seconds": explaining}


def write_county(folder, count):
    county = parcels.simulate(
        0, parcels=2 * count, vacant=count // 20, improved=count - count // 20, areas=200
    )
    for name in ("sales", "parcels"):
        pd.DataFrame(getattr(county, name)).to_parquet(f"{folder}/{name}.parquet")
    return county.land_value


def whole_command(count):
    """The county is made in another process, since a child's peak memory starts at its parent's."""
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            truth = pool.submit(write_county, folder, count).result()
        files = [f"{folder}/sales.parquet", "--parcels", f"{folder}/parcels.parquet"]
        command = [sys.executable, "-m", "jaxland", "value", *files, "--out", f"{folder}/run"]
        seconds, peak = harness.whole_process(command)
        ends = ["land_value_lower", "land_value_upper"]
        lower, upper = pd.read_csv(f"{folder}/run/parcels.csv", usecols=ends).to_numpy().T
    inside = 100 * np.mean((lower < truth) & (truth < upper))
    return {"seconds": seconds, "GB": peak, "percent of true land values inside": inside}


def county(quick):
    """The whole command on 100,000 sales and 200,000 parcels."""
    return whole_command(1000 if quick else 100_000)


def million_sales(quick):
    """The whole command on a million sales and two million parcels."""
    return whole_command(2000 if quick else 1_000_000)


if __name__ == "__main__":
    cases = easthampton, charlottesville, new_york, against_gpboost, extensions
    harness.main(__doc__, {case.__name__: case for case in (*cases, county, million_sales)})
