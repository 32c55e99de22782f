"""The hedonic models on Seattle's sales, against GPBoost for speed and LightGBM for accuracy."""

import resource
import zlib
from pathlib import Path

import harness
import numpy as np
import pandas as pd

from jaxland import hedonic, jobs
from jaxland.jobs.hedonics.inputs import read_inputs
from jaxland.jobs.hedonics.models import Workshop, kind_of
from jaxland.tables import Reading

SEATTLE = Path(__file__).resolve().parents[2] / "shared/data/seattle_sales.csv.gz"
FORMULA = "log(floor_area) + log(lot_size) + age + I(age**2) + grade + use + waterfront"
RICH = (
    "cr(log(floor_area), df=5) + cr(log(lot_size), df=5) + cr(age, df=8) + C(grade) + use + "
    "waterfront + use:log(floor_area) + use:log(lot_size) + grade:log(floor_area) + age:grade + "
    "log(floor_area):log(lot_size) + age:log(floor_area)"
)


def seattle(quick):
    sales = pd.read_csv(SEATTLE, dtype={"parcel_id": str, "neighborhood": str})
    return sales.head(1500) if quick else sales


def against_gpboost(quick):
    """Seconds for our fit and leave-one-out, route or graph included, against GPBoost's fit."""
    import gpboost

    inputs = read_inputs(
        seattle(quick), FORMULA, "year", "fixed", {"plain", "located"}, Reading(screen="none")
    )
    options = {
        "units": "metric",
        "index": "fixed",
        "steps": "equal",
        "neighbours": 6,
        "radius": None,
    }
    shop, parcel = Workshop(inputs, options), inputs.properties.of_sale

    def peer_seconds(kind, **model):
        design = inputs.regressors[kind].matrix(inputs.sales.frame)
        return harness.timed(lambda: gpboost.GPModel(**model).fit(shop.log_price, design) and 0)[1]

    peer_seconds("located", group_data=parcel)
    grouped = peer_seconds("located", group_data=parcel)
    vecchia = peer_seconds(
        "plain", gp_coords=shop.points[parcel], cov_function="exponential", gp_approx="vecchia"
    )
    figures = {"GPBoost, grouped": grouped, "GPBoost, Vecchia": vecchia}
    fields = {
        "random": lambda: None,
        "walk-random": lambda: hedonic.Walk.through(shop.points),
        "besag-random": lambda: hedonic.Besag.among(shop.points),
    }
    for name, field in fields.items():
        model, sales = shop.set_up(name, inputs.regressors[kind_of(name)])
        fit, seconds, compiling = harness.compiled(hedonic.fit, model, sales, repeats=1)
        assert fit.converged
        preparing, peer = harness.timed(field)[1], grouped if name == "random" else vecchia
        figures |= {
            f"{name}: fit and leave-one-out": seconds,
            f"  preparing {name}": preparing,
            f"  compiling {name}": compiling,
            f"  ratio to GPBoost for {name}": peer / (seconds + preparing),
        }
    return figures


def against_lightgbm(quick):
    """The error's standard deviation on a tenth of the sales, held out."""
    import lightgbm

    sales = seattle(quick)
    held = np.array(
        [zlib.crc32(key.encode()) % 10 == 0 for key in sales["parcel_id"] + sales["date"]]
    )
    truth, figures = np.log(sales["price"][held].to_numpy()), {}
    cases = [
        ("walk-random", FORMULA, "year"),
        ("besag-random", FORMULA, "year"),
        ("besag-random", RICH, "quarter"),
    ]
    for model, formula, time in cases:
        run = jobs.hedonic(sales[~held], formula=formula, model=model, time=time, screen="none")
        errors = truth - jobs.predict(run, sales[held])["log_price_mean"].to_numpy()
        figures[model + (", rich formula" if formula == RICH else "")] = f"{errors.std():.4f}"
    columns = sales[
        ["floor_area", "lot_size", "age", "grade", "waterfront", "longitude", "latitude"]
    ]
    columns = columns.assign(
        day=pd.to_datetime(sales["date"]).astype("int64"),
        **{name: sales[name].astype("category") for name in ("use", "neighborhood")},
    )
    trees = lightgbm.LGBMRegressor(n_estimators=400, learning_rate=0.05, verbose=-1)
    trees.fit(columns[~held], np.log(sales["price"][~held]))
    return figures | {"LightGBM": f"{np.std(truth - trees.predict(columns[held])):.4f}"}


def million_sales(quick):
    """The walk with random effects and 10 covariates, as the sales grow."""
    figures = {}
    for sales in (2000,) if quick else (250_000, 1_000_000):
        town = hedonic.simulate(0, parcels=int(0.85 * sales), sales=sales, covariates=10)
        walk, routing = harness.timed(hedonic.Walk.through, town.points)
        data = hedonic.summarise(town.log_price - 12.5, town.design, town.parcel, len(town.points))
        model = hedonic.Model("random", walk)
        fit, seconds = harness.timed(hedonic.fit.lower(model, data).compile(), model, data)
        assert abs(fit.parameters["sigma_error"].mean - 0.1) < 0.01
        figures |= {
            f"{sales:,} sales: route, seconds": routing,
            f"{sales:,} sales: fit, seconds": seconds,
        }
    return figures | {"peak memory, GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}


if __name__ == "__main__":
    cases = million_sales, against_gpboost, against_lightgbm
    harness.main(__doc__, {case.__name__: case for case in cases})
