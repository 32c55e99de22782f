"""The hedonic models on Seattle's sales, against GPBoost for speed and LightGBM for accuracy."""

import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
from harness import DATA, Figure, Skipped, Timing, absent, case, measure, once, slow_case, timed

from jaxland import hedonic, jobs
from jaxland.jobs._hedonic.inputs import read_inputs
from jaxland.jobs._hedonic.models import ModelBuilder, kind_of
from jaxland.tables import Reading

SEATTLE = DATA / "seattle_sales.csv.gz"
FORMULA = "log(floor_area) + log(lot_size) + age + I(age**2) + grade + use + waterfront"
RICH = (
    "cr(log(floor_area), df=5) + cr(log(lot_size), df=5) + cr(age, df=8) + C(grade) + use + "
    "waterfront + use:log(floor_area) + use:log(lot_size) + grade:log(floor_area) + age:grade + "
    "log(floor_area):log(lot_size) + age:log(floor_area)"
)
OPTIONS = {"units": "metric", "index": "fixed", "steps": "equal", "neighbours": 6, "radius": None}


def seattle(quick):
    """Yields a record if the sales are absent. Returns them, or a simulated town of their size."""
    if not (missing := absent(SEATTLE)):
        sales = pd.read_csv(SEATTLE, dtype={"parcel_id": str, "neighborhood": str})
        return sales.head(1500) if quick else sales
    yield Skipped(missing.label, f"{missing.reason}, so a simulated town stands in")
    count = 1500 if quick else 43_177
    town = hedonic.simulate(0, parcels=int(0.88 * count), sales=count, covariates=6, years=7)
    _, floor, lot, age, grade, use, shore = town.design.T
    points = town.points[town.parcel]
    columns = {
        "parcel_id": town.parcel.astype(str),
        "date": [f"{2010 + year}-06-01" for year in town.year],
        "price": np.exp(town.log_price),
        "floor_area": np.exp(7.4 + 0.4 * floor),
        "lot_size": np.exp(8.5 + 0.5 * lot),
        "age": 60 + 12 * age,
        "grade": np.clip(7 + grade, 5, 9).round(),
        "use": np.where(use > 0.8, "townhouse", "house"),
        "waterfront": (shore > 2).astype(int),
        "neighborhood": (points[:, 0] // 0.5).astype(int).astype(str),
    }
    return pd.DataFrame(columns).assign(longitude=points[:, 0] / 111, latitude=points[:, 1] / 111)


def with_gpboost(shop, inputs):
    """The seconds of its grouped and its Vecchia fit, and the noise that the first finds."""
    import gpboost

    def fit(kind, **model):
        design = inputs.regressors[kind].matrix(inputs.sales.frame)
        return timed(lambda: gpboost.GPModel(**model).fit(shop.log_price, design))

    parcel = inputs.properties.of_sale
    fit("located", group_data=parcel)
    model, grouped = fit("located", group_data=parcel)
    field = {"cov_function": "exponential", "gp_approx": "vecchia"}
    vecchia = fit("plain", gp_coords=shop.points[parcel], **field)[1]
    return grouped, vecchia, np.ravel(model.get_cov_pars())[0] ** 0.5


def beats_least_squares(sales):
    """The check that a fit converged, and leaves less noise than the covariates alone do."""
    rows = np.asarray(sales.rows)[np.asarray(sales.used)]
    plain = np.std(rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0])
    return lambda fit: fit.converged and 0 < fit.parameters["sigma_error"].mean < plain


@slow_case
def against_gpboost(quick):
    """Our fit and leave-one-out, route or graph included, against GPBoost's fit alone."""
    table, kinds = (yield from seattle(quick)), {"plain", "located"}
    inputs = read_inputs(table, FORMULA, "year", "fixed", kinds, Reading(screen="none"))
    shop, timings, noises = ModelBuilder(inputs, OPTIONS), {}, {}
    fields = {
        "random": lambda _: None,
        "walk-random": hedonic.Walk.through,
        "besag-random": hedonic.Besag.among,
    }
    for name, field in fields.items():
        model, sales = shop.set_up(name, inputs.regressors[kind_of(name)])
        check = beats_least_squares(sales)
        fit, timing = measure(name, hedonic.fit, model, sales, check=check, repeats=1)
        preparing, noises[name] = timed(field, shop.points)[1], fit.parameters["sigma_error"].mean
        timings[name] = replace(timing, seconds=timing.seconds + preparing)
        if model.field is not None:
            yield Figure(f"{name}: seconds of that for the route or graph", preparing)
    if missing := absent("gpboost"):
        yield from (*timings.values(), missing)
        return
    grouped, vecchia, noise = with_gpboost(shop, inputs)
    np.testing.assert_allclose(noises["random"], noise, rtol=0.05)
    yield timings.pop("random").against("GPBoost, grouped", grouped)
    yield from (timing.against("GPBoost, Vecchia", vecchia) for timing in timings.values())


def with_lightgbm(sales, held):
    import lightgbm

    columns = sales[
        ["floor_area", "lot_size", "age", "grade", "waterfront", "longitude", "latitude"]
    ]
    columns = columns.assign(
        day=pd.to_datetime(sales["date"]).astype("int64"),
        **{name: sales[name].astype("category") for name in ("use", "neighborhood")},
    )
    data = lightgbm.Dataset(columns[~held], np.log(sales["price"][~held]))
    return lightgbm.train({"learning_rate": 0.05, "verbose": -1}, data, 400).predict(columns[held])


@case
def against_lightgbm(quick):
    """The error's standard deviation on a tenth of the sales, held out."""
    sales = yield from seattle(quick)
    keys = sales["parcel_id"] + sales["date"]
    held = np.array([zlib.crc32(key.encode()) % 10 == 0 for key in keys])
    truth = np.log(sales["price"][held].to_numpy())
    models = {
        "walk-random": ("walk-random", FORMULA, "year"),
        "besag-random": ("besag-random", FORMULA, "year"),
        "besag-random, rich formula": ("besag-random", RICH, "quarter"),
    }

    def error(model, formula, time):
        run = jobs.hedonic(sales[~held], formula=formula, model=model, time=time, screen="none")
        return np.std(truth - jobs.predict(run, sales[held])["log_price_mean"].to_numpy())

    for label in list(models)[: 1 if quick else None]:
        found, timing = once(label, error, *models[label], check=lambda sd: sd < 0.7 * truth.std())
        yield from (timing, Figure(label, f"{found:.4f}"))
    yield absent("lightgbm") or Figure(
        "LightGBM", f"{np.std(truth - with_lightgbm(sales, held)):.4f}"
    )


@slow_case
def million_sales(quick):
    """The walk with random effects and 10 covariates, as the sales grow."""

    def finds_the_noise(fit):
        return abs(fit.parameters["sigma_error"].mean - 0.1) < 0.01

    for sales in (4000,) if quick else (250_000, 1_000_000):
        town = hedonic.simulate(0, parcels=int(0.85 * sales), sales=sales, covariates=10)
        walk, routing = timed(hedonic.Walk.through, town.points)
        data = hedonic.summarise(
            town.log_price - 12.5, town.design, town.parcel, parcels=len(town.points)
        )
        model = hedonic.Model("random", walk)
        fit, compiling = timed(hedonic.fit.lower(model, data).compile)
        timing = once(f"{sales:,} sales: the fit", fit, model, data, check=finds_the_noise)[1]
        yield Timing(f"{sales:,} sales: the route", routing)
        yield replace(timing, compile_seconds=compiling)
