"""Rules that set aside records which are not ordinary market sales.

A rule returns its reason for each sale it marks, indexed like the sales.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool
from scipy.special import gammainc

from jaxland.tables.cells.grid import as_text
from jaxland.tables.table import Table, keep_rows
from jaxland.tables.threads import map_threads

# Shares of the upper quartile, which stays a market price even if most records are nominal.
_NOMINAL_SHARE_IMPROVED = 0.005
_NOMINAL_SHARE_VACANT = 0.0025
_NOMINAL_SHARE_PER_AREA = 0.02
_MAX_CHANCE_OF_COINCIDENCE = 0.001
_ANTARCTIC_LATITUDE = -60
_FAR_DEGREES = 5
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which scatters near values.


def screen_sales(table: Table, skipped: Collection[str] = ()) -> Table:
    """Apply each rule for which the table has the columns. A sale goes by the first to mark it.

    Every rule sees every sale, so turning one off does not change what the others find.
    """
    frame = table.frame
    slugs = [s for s, (_, needs) in RULES.items() if s not in skipped and set(needs) <= set(frame)]
    found = map_threads(lambda slug: RULES[slug][0](frame), slugs) if len(frame) else []
    reasons = dict(zip(slugs, found, strict=False))
    if skipped:
        table = replace(table, notes=(*table.notes, f"Not screened for: {', '.join(skipped)}."))
    return table.excluding(reasons)


def _may_repeat(columns: Iterable[np.ndarray], rows: int) -> Bool[np.ndarray, " rows"]:
    """Marks every row whose 8-byte values equal another's, and a few more.

    Rows that fall alone into a bucket are sifted out, which is far quicker than comparing them.
    """
    hashes = np.zeros(rows, np.uint64)
    for column in columns:
        if column.dtype == float:  # NaN has many patterns of bits.
            column = np.fmax(column, -np.inf)
        hashes ^= column.view(np.uint64)
        hashes *= _MIXER
        hashes.byteswap(inplace=True)  # A product mixes upward only, and floats differ at the top.
        hashes *= _MIXER
    left = np.arange(rows, dtype=np.int32)
    for _ in range(6):
        bits = len(left).bit_length() + 1
        buckets = (hashes >> np.uint64(64 - bits)).view(np.int64)
        latest, is_shared = np.empty(2**bits, np.int32), np.zeros(2**bits, dtype=bool)
        latest[buckets] = left
        is_shared[buckets[latest[buckets] != left]] = True
        shared = np.flatnonzero(is_shared[buckets])
        left, hashes = left[shared], hashes[shared] * _MIXER
    marked = np.zeros(rows, dtype=bool)
    marked[left] = True
    return marked


def _duplicates(sales: pd.DataFrame) -> pd.Series:
    # Comparing text is slow, so numbers narrow the search first.
    numbers = [sales[name].to_numpy() for name in ("price", "date", "lot_size") if name in sales]
    sales = keep_rows(sales, _may_repeat(numbers, len(sales)))
    return pd.Series("the row repeats an earlier one", sales.index[sales.duplicated()], "str")


def _zero_coordinates(sales: pd.DataFrame) -> pd.Series:
    at_origin = (sales["longitude"] == 0) & (sales["latitude"] == 0)
    return pd.Series("longitude and latitude are both 0", index=sales.index[at_origin])


def _swapped_coordinates(sales: pd.DataFrame) -> pd.Series:
    """Points far from the other sales that would be among them if swapped, or in Antarctica."""
    x, y = sales["longitude"], sales["latitude"]
    reach = max(x.max() - x.min(), y.max() - y.min())
    if reach < _FAR_DEGREES / 2 and y.min() > _ANTARCTIC_LATITUDE:
        return pd.Series([], dtype="str")
    placed = (x != 0) | (y != 0)
    centre_x, centre_y = x[placed].median(), y[placed].median()
    if centre_y < _ANTARCTIC_LATITUDE:
        centre_x, centre_y = centre_y, centre_x
    as_given = np.hypot(x - centre_x, y - centre_y)
    if_swapped = np.hypot(y - centre_x, x - centre_y)
    swapped = (as_given > _FAR_DEGREES) & (if_swapped < as_given / 10)
    point = "longitude " + as_text(x[swapped]) + " and latitude " + as_text(y[swapped])
    return point + " look swapped"


def _nominal_prices(sales: pd.DataFrame) -> pd.Series:
    """Prices tiny beside others of their kind, both whole and for the size of the lot."""
    price, vacant = sales["price"], _is_vacant(sales)

    def relative(values: pd.Series) -> np.ndarray:
        numbers = values.to_numpy()
        known = ~np.isnan(numbers)
        kinds = numbers[known & vacant], numbers[known & ~vacant]
        quartiles = (np.quantile(kind, 0.75) if len(kind) else np.nan for kind in kinds)
        return numbers / np.where(vacant, *quartiles)

    nominal = relative(price) < np.where(vacant, _NOMINAL_SHARE_VACANT, _NOMINAL_SHARE_IMPROVED)
    if "lot_size" in sales and nominal.any():
        nominal &= ~(relative(price / sales["lot_size"]) >= _NOMINAL_SHARE_PER_AREA)
    return "price " + as_text(price[nominal]) + " is nominal beside other sales of its kind"


def _multi_parcel_deals(sales: pd.DataFrame) -> pd.Series:
    """Parcels that share a day, a price and a neighborhood where chance would hardly do that.

    Other sales at a price reach a neighborhood as a Poisson stream. Its daily rate is judged from
    the sales outside the group: those nearby or those in the whole table, whichever says more.
    """
    deal = ["date", "price", "neighborhood"]
    sales = sales[[*deal, "parcel_id"]]
    sales = keep_rows(sales, np.all([column.notna() for _, column in sales.items()], axis=0))
    days = pd.DatetimeIndex(sales["date"].unique())
    dates_are_coarse = days.to_period("M").is_unique and len(sales) >= 3 * len(days)
    if dates_are_coarse or len(days) < 2:
        return pd.Series([], dtype="str")
    prices, areas = pd.factorize(sales["price"])[0], pd.factorize(sales["neighborhood"])[0]
    local_prices = prices * (areas.max() + 1) + areas
    is_repeated = _may_repeat([local_prices, sales["date"].to_numpy()], len(sales))
    repeated = keep_rows(sales, is_repeated)
    groups = repeated.groupby(deal)["parcel_id"]
    parcels, rows = groups.transform("nunique"), groups.transform("size")

    def count_sharing(codes: np.ndarray) -> np.ndarray:
        if codes.max() > 4 * len(codes):
            codes = pd.factorize(codes)[0]
        return np.bincount(codes)[codes[is_repeated]]

    nearby = count_sharing(local_prices) - rows
    overall = (count_sharing(prices) - rows) * count_sharing(areas) / len(sales)
    chance = gammainc(parcels - 1, np.maximum(nearby, overall) / len(days))
    marked = (parcels > 1) & (chance < _MAX_CHANCE_OF_COINCIDENCE)
    price, count = as_text(repeated["price"][marked]), as_text(parcels[marked])
    return "price " + price + " is repeated over " + count + " parcels sold together"


def _sold_before_built(sales: pd.DataFrame) -> pd.Series:
    dates, built = sales["date"].to_numpy(), sales["year_built"].to_numpy()
    # 9999 and the like stand for an unknown year.
    possible = ~_is_vacant(sales) & (built > sales["date"].min().year) & (built < 2200)
    sold = pd.Series(dates[possible], sales.index[possible]).dt.year
    built = pd.Series(built[possible], sold.index)
    early = sold < built
    return "sold as improved in " + as_text(sold[early]) + " but built in " + as_text(built[early])


def _is_vacant(sales: pd.DataFrame) -> Bool[np.ndarray, " rows"]:
    """A teardown is bought for its land, and the building on record may be the next one."""
    return (sales.filter(["vacant", "teardown"]) == 1).any(axis=1).to_numpy()


RULES: dict[str, tuple[Callable[[pd.DataFrame], pd.Series], tuple[str, ...]]] = {
    "duplicate": (_duplicates, ()),
    "zero_coordinates": (_zero_coordinates, ("longitude", "latitude")),
    "swapped_coordinates": (_swapped_coordinates, ("longitude", "latitude")),
    "nominal_price": (_nominal_prices, ("price",)),
    "multi_parcel_deal": (_multi_parcel_deals, ("parcel_id", "date", "price", "neighborhood")),
    "sold_before_built": (_sold_before_built, ("date", "year_built")),
}
