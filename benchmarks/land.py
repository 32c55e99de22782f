"""The accuracy of `land_value`, with default options: on real sales, and against a known truth."""

import numpy as np
import pandas as pd
from harness import DATA, Figure, absent, full_size_case, slow_case
from land_peers import boosted, folds_of, naive, tuned

from jaxland import jobs, parcels

BARE_LOT = ["parcel_id", "date", "lot_size", "neighborhood", "longitude", "latitude", "zoning"]


def read(name):
    """No model sees the assessor's values, or rows that share a deal's price."""
    sales = pd.read_csv(DATA / f"{name}.csv.gz", dtype={"parcel_id": str, "neighborhood": str})
    sales = sales[~sales.duplicated(["date", "price", "neighborhood"], keep=False)]
    return sales.drop(columns="land_value", errors="ignore").reset_index(drop=True)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def scores(label, sales, log_estimate):
    errors = np.log(sales["price"].to_numpy()) - np.asarray(log_estimate)
    level = np.median(errors)
    text = f"{rms(errors):.3f}, {level:+.2f}, {rms(errors - level):.3f}"
    return Figure(f"{label}: error, level, spread", text)


def coverage(label, sales, found):
    inside = sales["price"].between(found["price_lower"], found["price_upper"]).mean()
    assert inside > 0.75, f"{inside:.0%} of prices lie inside their intervals"
    return Figure(f"{label}: percent inside 90% intervals", 100 * inside)


def predicted(run, rows):
    return jobs.predict(run, rows.drop(columns="price", errors="ignore")).set_axis(rows.index)


def cross_validate(sales, kind, column, quick):
    """Five folds of the sales marked `kind`, with everything fitted inside each."""
    fold, of_kind = folds_of(sales), sales[kind] == 1
    held = [of_kind & (fold == each) for each in range(1 if quick else 5)]
    test = pd.concat(sales[each] for each in held)
    ours = pd.concat(predicted(jobs.value(sales[~each]), sales[each]) for each in held)
    estimate = np.log(ours[column]) if column == "land_value" else ours[column]
    error = rms(np.log(test["price"]) - estimate)
    assert error < 1.05 * np.log(test["price"]).std()
    yield Figure(f"{kind} sales held out", len(test))
    yield from (scores(column, test, estimate), coverage(kind, test, ours))
    if missing := absent("lightgbm"):
        yield missing
        return
    for name, peer in ("LightGBM", boosted), ("tuned LightGBM", tuned):
        theirs = np.concatenate([peer(sales[~each], sales[each]) for each in held])
        yield scores(name, test, theirs)
        yield Figure(
            f"percent below {name}", 100 * (1 - error / rms(np.log(test["price"]) - theirs))
        )


def vacant_sales(city, quick):
    if missing := absent(DATA / f"{city}_sales.csv.gz"):
        yield missing
    else:
        yield from cross_validate(read(f"{city}_sales"), "vacant", "land_value", quick)


@slow_case
def easthampton(quick):
    """Held-out vacant sales in Easthampton."""
    yield from vacant_sales("easthampton", quick)


@full_size_case
def charlottesville(quick):
    """The same in Charlottesville."""
    yield from vacant_sales("charlottesville", quick)


@full_size_case
def nashville(quick):
    """The same in Nashville, whose teardowns stay in the fit."""
    yield from vacant_sales("nashville", quick)


@full_size_case
def new_york(quick):
    """The same in New York."""
    yield from vacant_sales("nyc", quick)


def unseen_teardowns(label, train, teardowns):
    run = jobs.value(train)
    yield scores(label, teardowns, np.log(predicted(run, teardowns.filter(BARE_LOT))["land_value"]))
    share = run.summary["parameters"]["phi"]
    text = f"{share['mean']:.2f} ({share['lower']:.2f} to {share['upper']:.2f})"
    yield Figure(f"{label}: land share of a typical home", text)


@full_size_case
def teardowns(quick):
    """Teardowns presented as bare lots, with none in the fit, then with no vacant sale either."""
    if missing := absent(*(DATA / f"{x}.csv.gz" for x in ("nashville_sales", "nyc_teardowns"))):
        yield missing
        return
    sales = read("nashville_sales")
    torn = sales[sales["teardown"] == 1]
    train = sales[~sales["parcel_id"].isin(torn["parcel_id"])]
    yield scores("Nashville, naive", torn, naive(train, torn))
    yield from unseen_teardowns("Nashville", train, torn)
    yield from unseen_teardowns("Nashville with no vacant sale", train[train["vacant"] == 0], torn)
    sales, torn = read("nyc_sales"), read("nyc_teardowns")
    train = sales[~sales["parcel_id"].isin(torn["parcel_id"])]
    yield scores("New York, naive", torn, naive(train, torn))
    yield from unseen_teardowns("New York", train, torn)


@full_size_case
def teardown_prices(quick):
    """The prices of Nashville's teardowns, with those of the other folds in the fit."""
    if missing := absent(DATA / "nashville_sales.csv.gz"):
        yield missing
    else:
        yield from cross_validate(read("nashville_sales"), "teardown", "log_price_mean", quick)


def held_out_homes(city, folds):
    sales = read(f"{city}_sales")
    sales = sales[sales["teardown"] == 0] if "teardown" in sales else sales
    fold, dates, found = folds_of(sales), pd.to_datetime(sales["date"]), []
    for each in range(folds):
        held = (fold == each) & (sales["vacant"] == 0)
        run, test = jobs.value(sales[~held]), sales[held]
        found.append(predicted(run, test))
        doubled = predicted(run, test.assign(lot_size=2 * test["lot_size"]))
        assert (doubled["land_value"] > found[-1]["land_value"]).all(), "a larger lot is worth less"
    ours = pd.concat(found)
    price = sales["price"][ours.index]
    error = rms(np.log(price[found[0].index]) - found[0]["log_price_mean"])
    yield Figure(f"{city}: error of prices in the first fold", f"{error:.4f}")
    yield coverage(city, sales.loc[ours.index], ours)
    share = (ours["land_value"] / price)[dates[ours.index] > dates.max() - pd.DateOffset(years=2)]
    yield Figure(f"{city}: homes sold in the last two years", len(share))
    yield Figure(f"{city}: percent whose land is above the price", 100 * (share > 1).mean())
    yield Figure(f"{city}: median share of the price", share.median())


@full_size_case
def homes(quick):
    """Held-out improved sales: their prices, and land's share. The large cities have one fold."""
    for city, folds in {"easthampton": 5, "charlottesville": 5, "nashville": 1, "nyc": 1}.items():
        if missing := absent(DATA / f"{city}_sales.csv.gz"):
            yield missing
        else:
            yield from held_out_homes(city, folds)


@slow_case
def simulated(quick):
    """How often intervals hold the true land values, in twelve counties of each form."""
    sizes = {"parcels": 4000, "vacant": 300, "improved": 2000, "areas": 20, "years": 6}
    for form, teardowns in ("additive", 60), ("log-linear", 0):
        inside, errors = [], []
        for seed in range(100, 101 if quick else 112):
            county = parcels.simulate(seed, **sizes, form=form, teardowns=teardowns)
            run = jobs.value(pd.DataFrame(county.sales), parcels=pd.DataFrame(county.parcels))
            found, truth = run.tables["parcels"], county.land_value
            lower, upper = found["land_value_lower"], found["land_value_upper"]
            inside.append(100 * np.mean((lower < truth) & (truth < upper)))
            errors.append(np.log(truth / found["land_value"]))
        assert np.mean(inside) > 70
        margin = np.std(inside) / max(len(inside) - 1, 1) ** 0.5
        yield Figure(
            f"{form}: percent inside, and its standard error",
            f"{np.mean(inside):.1f}, {margin:.1f}",
        )
        yield Figure(f"{form}: error", rms(np.concatenate(errors)))
