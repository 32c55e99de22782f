"""Tax shifts over joint draws of a large roll, and ratio studies against assesspy."""

import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from harness import compiled, main, timed, whole_process

from jaxland import jobs
from jaxland.jobs.reform.example import assessed
from jaxland.jobs.valuation.draws import land_draws

RATE, RATIO, LEVEL, DRAWS = 0.013, 4, 0.8, 1000
SCRATCH = tempfile.TemporaryDirectory()


def write_county(folder, sizes):
    county = jobs.simulate("county", areas=120, parcels=max(sizes)).files
    roll = assessed(county["parcels.csv"], county["true_land_values.csv"]["land_value"])
    for size in sizes:
        roll.head(size).to_parquet(folder / f"{size}.parquet")
    jobs.value(county["sales.csv"], model="areas").save(folder / "run")


@cache
def county(quick):
    """Made in another process, since a child's peak memory starts at its parent's."""
    folder, sizes = (
        Path(SCRATCH.name),
        (2000, 4000, 8000) if quick else (50_000, 500_000, 2_000_000),
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(write_county, folder, sizes).result()
    return folder, sizes


def command(folder, size, *options):
    """Seconds, gigabytes and the summary of `jaxland shift`, from the file to the report."""
    line = (
        f"-m jaxland shift --rate {RATE} --ratio {RATIO} --assessment-level {LEVEL} --draws {DRAWS}"
    )
    paths = [folder / f"{size}.parquet", "--run", folder / "run", "--out", folder / "shift"]
    seconds, gigabytes = whole_process([sys.executable, *line.split(), *paths, *options])
    summary = jobs.load(folder / "shift", tables=False).summary
    assert summary["revenue_after"] == summary["revenue"] and summary["rows"]["used"] == size
    return seconds, gigabytes, summary


def scale(quick):
    """The whole command by 1,000 draws, compiling included."""
    (folder, sizes), figures, seconds = county(quick), {}, []
    for size in sizes:
        taken, gigabytes, _ = command(folder, size)
        figures |= {f"{size:,} parcels, seconds": taken, f"{size:,} parcels, GB": gigabytes}
        seconds.append(taken)
    for size, slope in zip(sizes[1:], np.diff(seconds) / np.diff(sizes), strict=True):
        figures[f"seconds for each further million, up to {size:,}"] = 1e6 * slope
    return figures


def caps(quick):
    """The same with a credit and a cap on increases, which take more passes."""
    folder, sizes = county(quick)
    seconds, gigabytes, summary = command(folder, sizes[1], "--credit=300", "--max-increase=0.3")
    return {
        f"{sizes[1]:,} parcels, seconds": seconds,
        "GB": gigabytes,
        "passes": summary["passes"],
    }


def in_memory(run, roll):
    """Every draw of every parcel in one NumPy array, changed in place. It writes no tables."""
    total = roll["total_value"].to_numpy()[:, None]
    bills = land_draws(run, roll, DRAWS, 0)[:]
    np.exp(bills, out=bills)
    bills *= LEVEL * (1 - 1 / RATIO)
    np.minimum(bills, total * (1 - 1 / RATIO), out=bills)
    bills += total / RATIO
    bills *= RATE * total.sum() / bills.sum(axis=0)
    chance = (bills > RATE * total + 0.005).mean(axis=1)
    bills.sort(axis=1)
    return chance


def numpy(quick):
    """Against plain NumPy, on a roll small enough for it and with no relief."""
    folder, sizes = county(quick)
    run, roll = jobs.load(folder / "run"), pd.read_parquet(folder / f"{sizes[0]}.parquet")

    def ours():
        options = {"rate": RATE, "ratio": RATIO, "assessment_level": LEVEL, "draws": DRAWS}
        return jobs.shift(roll, run=run, **options).tables["parcels"]["probability_pays_more"]

    (chance, seconds, compiling), (expected, theirs, _) = (
        compiled(ours),
        compiled(in_memory, run, roll),
    )
    np.testing.assert_allclose(chance, expected, atol=1.5 / DRAWS)
    figures = {f"jobs.shift on {len(roll):,} parcels, seconds": seconds, "compiling": compiling}
    return figures | {"NumPy, seconds": theirs, "times as fast": theirs / seconds}


def ratios(quick):
    """Bootstrap intervals of COD, PRD and MKI, overall and by price decile, against assesspy."""
    try:
        import assesspy
    except ImportError:
        return {"assesspy": "skipped"}
    rng, (size, resamples) = np.random.default_rng(0), (500, 16) if quick else (5000, 200)
    sales = pd.DataFrame({"price": rng.lognormal(12.5, 0.6, size)})
    sales["total_value"] = 2 * sales["price"] ** 0.94 * rng.lognormal(0, 0.15, size)
    run, seconds, compiling = compiled(lambda: jobs.ratios(sales, resamples=resamples))
    peers = {"cod": assesspy.cod, "prd": assesspy.prd, "mki": assesspy.mki}
    for name, peer in peers.items():
        np.testing.assert_allclose(run.summary[name], peer(sales["total_value"], sales["price"]))

    def theirs():
        tenths = sales.groupby(pd.qcut(sales["price"], 10, labels=False))
        for part in (sales, *(part for _, part in tenths)):
            columns = [part[name].reset_index(drop=True) for name in ("total_value", "price")]
            for peer in peers.values():
                assesspy.boot_ci(peer, *columns, nboot=resamples)

    taken = timed(theirs)[1]
    figures = {f"{size:,} sales by {resamples} resamples, seconds": seconds, "compiling": compiling}
    return figures | {"assesspy, seconds": taken, "times as fast": taken / seconds}


if __name__ == "__main__":
    main(__doc__, {"scale": scale, "caps": caps, "numpy": numpy, "ratios": ratios})
