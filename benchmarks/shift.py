"""Tax shifts over joint draws of a large roll, and ratio studies against assesspy."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import HERE, Figure, absent, case, command, full_size_case, measure, timed

from jaxland import jobs
from jaxland.jobs._value.draws import land_draws

REFORM = {"rate": 0.013, "ratio": 4, "assessment_level": 0.8, "draws": 1000}
SIZES = 20_000, 200_000, 2_000_000
MOST_GB = 4


def county(parcels):
    """A run of the default model on a simulated county's sales, and that county's roll."""
    files = jobs.simulate("county", areas=120, vacant=400, improved=4000, parcels=parcels).files
    return jobs.value(files["sales.csv"]), files["parcels.csv"]


def whole_command(run, roll):
    """`jaxland shift` from a cold start to the report."""
    line = [f"--{name.replace('_', '-')}={value}" for name, value in REFORM.items()]
    with tempfile.TemporaryDirectory() as scratch:
        table, values, out = (Path(scratch, name) for name in ("roll.parquet", "value", "shift"))
        roll.to_parquet(table)
        run.save(values)
        arguments = table, "--run", values, "--out", out, *line
        timing = command(f"{len(roll):,} parcels", "shift", *arguments)
        summary = jobs.load(out, tables=False).summary
    assert summary["revenue_after"] == summary["revenue"] and summary["converged"]
    assert summary["footing"]["parcels_valued"] == len(roll)
    return timing


@full_size_case
def scale(quick):
    """The whole command by 1,000 draws of a fitted parcel model, compiling included."""
    (run, roll), seconds = county(max(SIZES)), []
    for size in SIZES:
        timing = whole_command(run, roll.head(size))
        assert timing.peak_gb < MOST_GB, timing
        seconds.append(timing.seconds)
        yield timing
    for size, slope in zip(SIZES[1:], np.diff(seconds) / np.diff(SIZES), strict=True):
        yield Figure(f"seconds for each further million, up to {size:,}", 1e6 * slope)


@full_size_case
def caps(quick):
    """What a credit and a cap on increases cost, since they take more passes."""
    run, roll = county(SIZES[0])
    relief = {"credit": 300, "max_increase": 0.3}

    def is_neutral(found):
        return found.converged and found.summary["revenue_after"] == found.summary["revenue"]

    for label, options in ("no relief", {}), ("a credit and a cap", relief):
        work = partial(jobs.shift, roll, run=run, **REFORM, **options)
        found, timing = measure(
            f"{len(roll):,} parcels, {label}", work, check=is_neutral, repeats=1
        )
        yield timing
        yield Figure(f"passes, {label}", found.summary["passes"])


def overlapping(parcels):
    """A roll, and 20 levies: a county, a college, 6 cities, 8 school and 4 fire districts."""
    rng = np.random.default_rng(0)
    total, place = rng.lognormal(12.5, 0.7, parcels).round(), rng.uniform(size=(2, parcels))
    roll = pd.DataFrame({"parcel_id": np.arange(parcels).astype(str), "total_value": total})
    roll = roll.assign(
        land_value=(total * rng.beta(2, 4, parcels)).round(),
        longitude=place[0] - 88,
        latitude=place[1] + 41,
        tax_district=(48 * place[0]).astype(int).astype(str),
        tax_class=rng.choice(["home", "business"], parcels, p=[0.85, 0.15]),
    )
    rows = []
    for at in range(48):
        names = ["county", "college", f"school {at // 6}", f"fire {at % 4}"]
        rows += [(name, at, "", rate) for name, rate in zip(names, (4, 1, 9, 1), strict=True)]
        cities = [(f"city {at // 6}", at, *each) for each in (("home", 5), ("business", 8))]
        rows += cities * (at < 36)
    return roll, pd.DataFrame(rows, columns=["levy", "tax_district", "tax_class", "mills"])


@full_size_case
def levies(quick):
    """The whole command on two million parcels with 20 levies, against one rate. Target: 0.5."""
    roll, schedule = overlapping(max(SIZES))
    with tempfile.TemporaryDirectory() as scratch:
        table, rates, out = (Path(scratch, name) for name in ("roll.csv", "levies.csv", "shift"))
        roll.to_csv(table, index=False)
        schedule.to_csv(rates, index=False)
        line = "shift", table, "--ratio=4", "--out", out
        one = command("one rate", *line, "--rate=0.019")
        many = command("20 levies", *line, "--levies", rates)
        found = jobs.load(out, tables=False).summary["levies"].values()
    assert len(found) == 20 and all(each["revenue"] == each["revenue_after"] for each in found)
    yield one
    yield many.against("one rate", one.seconds)
    yield Figure("levies that a parcel pays", sum(each["parcels"] for each in found) / len(roll))


def in_memory(run, roll):
    """Every draw of every parcel in one NumPy array, changed in place. It writes no tables."""
    total, weight = roll["total_value"].to_numpy()[:, None], 1 / REFORM["ratio"]
    bills = land_draws(run, roll, REFORM["draws"], 0)[:]
    np.exp(bills, out=bills)
    bills *= REFORM["assessment_level"] * (1 - weight)
    np.minimum(bills, total * (1 - weight), out=bills)
    bills += total * weight
    bills *= REFORM["rate"] * total.sum() / bills.sum(axis=0)
    chance = (bills > REFORM["rate"] * total + 0.005).mean(axis=1)
    bills.sort(axis=1)
    return chance


def stored_county():
    """The tests' small run, which saves compiling a fit."""
    run = jobs.load(HERE.parent / "tests" / "jobs" / "stored-runs" / "value-parcels")
    roll = run.tables["parcels"].dropna(subset="land_value")
    totals = np.linspace(1, 4, len(roll)) * roll["land_value"]
    return run, roll.iloc[:, :5].assign(total_value=totals)


@case
def numpy(quick):
    """Against plain NumPy on the same draws, with no relief and a roll small enough for it."""
    run, roll = stored_county() if quick else county(SIZES[0])
    expected = in_memory(run, roll)

    def ours():
        found = jobs.shift(roll, run=run, totals="ignore", **REFORM)
        return found.tables["parcels"]["probability_pays_more"].to_numpy()

    def agrees(chance):
        np.testing.assert_allclose(chance, expected, atol=1.5 / REFORM["draws"])

    timing = measure(f"{len(roll):,} parcels", ours, check=agrees, repeats=1)[1]
    yield timing.against("NumPy", timed(in_memory, run, roll)[1])


@case
def ratios(quick):
    """Bootstrap intervals of COD, PRD and MKI, overall and by price decile, against assesspy."""
    if missing := absent("assesspy"):
        yield missing
        return
    import assesspy

    rng, (size, resamples) = np.random.default_rng(0), (250, 8) if quick else (5000, 200)
    sales = pd.DataFrame({"price": rng.lognormal(12.5, 0.6, size)})
    sales["total_value"] = 2 * sales["price"] ** 0.94 * rng.lognormal(0, 0.15, size)
    peers = {"cod": assesspy.cod, "prd": assesspy.prd, "mki": assesspy.mki}

    def ours():
        return jobs.ratios(sales, resamples=resamples).summary

    def agrees(summary):
        for name, peer in peers.items():
            np.testing.assert_allclose(summary[name], peer(sales["total_value"], sales["price"]))

    def theirs():
        tenths = sales.groupby(pd.qcut(sales["price"], 10, labels=False))
        for part in (sales, *(part for _, part in tenths)):
            columns = [part[name].reset_index(drop=True) for name in ("total_value", "price")]
            for peer in peers.values():
                assesspy.boot_ci(peer, *columns, nboot=resamples)

    timing = measure(f"{size:,} sales by {resamples} resamples", ours, check=agrees)[1]
    yield timing.against("assesspy", timed(theirs)[1])
