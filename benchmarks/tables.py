"""Reading and checking sales, against pandas.read_csv, which checks nothing."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from harness import Figure, Skipped, Timing, case, full_size_case, peak_gb, timed
from releases import RELEASE, sides

from jaxland import jobs
from jaxland.tables import Reading, read_sales, read_table

REQUIRED = ["price", "lot_size", "vacant", "neighborhood", "longitude", "latitude"]
TYPED = {"dtype": {"parcel_id": "str", "neighborhood": "str"}, "parse_dates": ["date"]}
READ = f"""
import sys, time
from jaxland.tables import Reading, read_sales

def seconds():
    began = time.perf_counter()
    read_sales(sys.argv[1], required={REQUIRED}, reading=Reading())
    return time.perf_counter() - began

print(min(seconds() for _ in range(5)))
"""
PLAIN = pyarrow.csv.WriteOptions(quoting_style="none")


def write_sales(path, rows, flawed):
    """An assessor's export, with repeat sales and round prices. Returns the prices written."""
    rng = np.random.default_rng(0)
    vacant = rng.random(rows) < 0.05
    price = rng.lognormal(12.5, 0.6, rows).round(-3)
    if flawed:
        price[rng.random(rows) < 0.25] = 0
        price[rng.random(rows) < 0.02] = 10
    columns = {
        "parcel_id": rng.integers(10**9, 10**9 + 2 * rows, rows),
        "date": np.datetime64("2005-01-01") + rng.integers(7000, size=rows),
        "price": price.astype(int),
        "lot_size": rng.lognormal(8.7, 0.6, rows).astype(int),
        "vacant": vacant.astype(int),
        "neighborhood": rng.integers(10_000, 10_500, rows),
        "longitude": rng.normal(-78.5, 0.2, rows).round(6),
        "latitude": rng.normal(38, 0.2, rows).round(6),
        "floor_area": pa.array(rng.lognormal(7.4, 0.4, rows).astype(int), mask=vacant),
        "year_built": pa.array(rng.integers(1900, 2007, rows), mask=vacant),
        "use": pa.array(["house", "duplex", "shop", "town house"]).take(rng.integers(4, size=rows)),
    }
    if flawed:
        codes, days = pd.factorize(columns["date"])
        columns["date"] = pa.array(pd.DatetimeIndex(days).strftime("%m/%d/%Y")).take(codes)
    pyarrow.csv.write_csv(pa.table(columns), path, PLAIN)
    return price


def compare(rows, repeats, flawed=False):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sales.csv"
        price = write_sales(path, rows, flawed)
        readers = {
            "read and checked": partial(read_table, path, required=REQUIRED, reading=Reading()),
            "and screened too": partial(read_sales, path, required=REQUIRED, reading=Reading()),
            "pandas.read_csv": partial(pd.read_csv, path),
            "pandas, keeping identifiers and parsing dates": partial(pd.read_csv, path, **TYPED),
        }
        table = readers["and screened too"]()
        assert len(table.frame) + len(table.excluded) == rows
        assert np.array_equal(table.frame["price"], price[table.frame.index])
        assert table.frame["price"].min() > 10 and len(table.frame) > 0.98 * (price > 10).sum()
        yield Figure("rows", rows)
        yield Figure("rows excluded", len(table.excluded))
        peak = peak_gb()
        del table
        rounds = [[timed(read)[1] for read in readers.values()] for _ in range(repeats)]
    seconds = list(zip(readers, np.median(rounds, axis=0), strict=True))
    for label, ours in seconds[:2]:
        yield Timing(label, ours, peak_gb=peak).against(*seconds[2]).against(*seconds[3])


@case
def million(quick):
    """A million sales in 11 columns. Reading and checking should take at most twice pandas."""
    yield from compare(5000, 1) if quick else compare(10**6, 5)


@case
def flawed(quick):
    """The same with American dates, a quarter of the prices zero, and 2% nominal."""
    yield from compare(5000, 1, flawed=True) if quick else compare(10**6, 3, flawed=True)


@case
def check(quick):
    """`check` on 100,000 sales should take about as long as reading them."""
    with tempfile.TemporaryDirectory() as folder:
        write_sales(path := Path(folder) / "sales.csv", 2000 if quick else 10**5, flawed=False)
        steps = partial(jobs.check, path), partial(read_sales, path, required=REQUIRED)
        assert "value" in steps[0]().summary["commands"]
        ours, reading = np.median([[timed(step)[1] for step in steps] for _ in range(3)], axis=0)
    yield Timing("check", ours).against("reading and screening", reading)


@full_size_case
def ten_million(quick):
    """Ten million sales."""
    yield from compare(10**7, 1)


@full_size_case
def against_the_release(quick):
    """Reading and screening a million sales should take at most a fifth longer than it did."""
    with sides() as both:
        if isinstance(both, Skipped):
            yield both
            return
        for label, is_flawed in ("a million sales", False), ("a million flawed sales", True):
            write_sales(path := both[0].folder / "sales.csv", 10**6, is_flawed)
            ours, theirs = (float(side.python("-c", READ, path)[0]) for side in both)
            yield Timing(label, ours).against(f"release {RELEASE}", theirs)
