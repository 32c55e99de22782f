"""Reading and checking sales, against pandas.read_csv, which checks nothing."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from harness import main, timed

from jaxland.tables import Reading, read_sales

REQUIRED = ["price", "lot_size", "vacant", "neighborhood", "longitude", "latitude"]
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
    def ours():
        return read_sales(path, required=REQUIRED, reading=Reading())

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sales.csv"
        price = write_sales(path, rows, flawed)
        table = ours()
        assert len(table.frame) + len(table.excluded) == rows
        assert np.array_equal(table.frame["price"], price[table.frame.index])
        assert table.frame["price"].min() > 10 and len(table.frame) > 0.98 * (price > 10).sum()
        excluded = len(table.excluded)
        del table
        pairs = [(timed(ours)[1], timed(pd.read_csv, path)[1]) for _ in range(repeats)]
    seconds, peer = np.median(pairs, axis=0)
    return {
        "rows": f"{rows:,}",
        "rows excluded, each with its reason": f"{excluded:,}",
        "read, checked and screened, seconds": seconds,
        "pandas.read_csv, seconds": peer,
        "ratio (target: at most 2)": seconds / peer,
    }


def million(quick):
    """A million sales in 11 columns."""
    return compare(20_000 if quick else 10**6, 3)


def flawed(quick):
    """The same with American dates, a quarter of the prices zero, and 2% nominal."""
    return compare(20_000 if quick else 10**6, 3, flawed=True)


def ten_million(quick):
    """Ten million sales."""
    return compare(50_000 if quick else 10**7, 1)


if __name__ == "__main__":
    main(__doc__, {"million": million, "flawed": flawed, "ten_million": ten_million})
