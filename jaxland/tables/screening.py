"""Rules that set aside records which are not ordinary market sales.

A rule returns its reason for each sale it marks, indexed like the sales.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import gammainc

from jaxland.tables.cells import as_text
from jaxland.tables.table import Table

# Shares of the upper quartile, which stays a market price even if most records are nominal.
_NOMINAL_SHARE_IMPROVED = 0.005
_NOMINAL_SHARE_VACANT = 0.0025
_NOMINAL_SHARE_PER_AREA = 0.02
_MAX_CHANCE_OF_COINCIDENCE = 0.001
_ANTARCTIC_LATITUDE = -60
_FAR_DEGREES = 5


def screen_sales(table: Table) -> Table:
    """Apply in turn each rule for which the table has the columns."""
    for slug, (rule, needs) in _RULES.items():
        if len(table.frame) and set(needs) <= set(table.frame):
            reasons = rule(table.frame)
            table = table.without(table.frame.index.isin(reasons.index), slug, reasons.sort_index())
    return table


def _duplicates(sales: pd.DataFrame) -> pd.Series:
    # Comparing text is slow, so the numbers narrow the search first.
    numbers = sales.select_dtypes(["number", "datetime"])
    if not numbers.empty:
        sales = sales.loc[pd.util.hash_pandas_object(numbers, index=False).duplicated(keep=False)]
    return pd.Series("the row repeats an earlier one", index=sales.index[sales.duplicated()])


def _zero_coordinates(sales: pd.DataFrame) -> pd.Series:
    at_origin = (sales["longitude"] == 0) & (sales["latitude"] == 0)
    return pd.Series("longitude and latitude are both 0", index=sales.index[at_origin])


def _swapped_coordinates(sales: pd.DataFrame) -> pd.Series:
    """Points far from the other sales that would be among them if swapped, or in Antarctica."""
    x, y = sales["longitude"], sales["latitude"]
    centre_x, centre_y = x.median(), y.median()
    if centre_y < _ANTARCTIC_LATITUDE:
        centre_x, centre_y = centre_y, centre_x
    as_given, if_swapped = (
        np.hypot(x - centre_x, y - centre_y),
        np.hypot(y - centre_x, x - centre_y),
    )
    swapped = (as_given > _FAR_DEGREES) & (if_swapped < as_given / 10)
    return (
        "longitude "
        + as_text(x[swapped])
        + " and latitude "
        + as_text(y[swapped])
        + " look swapped"
    )


def _nominal_prices(sales: pd.DataFrame) -> pd.Series:
    """Prices tiny beside others of their kind, both whole and for the size of the lot."""
    price, vacant = sales["price"], _is_vacant(sales)

    def relative(values: pd.Series) -> pd.Series:
        quartiles = values[vacant].quantile(0.75), values[~vacant].quantile(0.75)
        return values / np.where(vacant, *quartiles)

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
    sales = sales[[*deal, "parcel_id"]].dropna()
    days = pd.DatetimeIndex(sales["date"].unique())
    dates_are_coarse = days.to_period("M").is_unique and len(sales) >= 3 * len(days)
    if dates_are_coarse or len(days) < 2:
        return pd.Series([], dtype="str")
    prices, areas = pd.factorize(sales["price"])[0], pd.factorize(sales["neighborhood"])[0]
    local_prices = pd.factorize(prices * len(sales) + areas)[0]
    day_numbers = days.get_indexer(pd.Index(sales["date"]))
    is_repeated = pd.Index(local_prices * len(days) + day_numbers).duplicated(keep=False)
    repeated = sales.loc[is_repeated]
    parcels = repeated.groupby(deal)["parcel_id"].transform("nunique")

    def count_sharing(codes: np.ndarray) -> np.ndarray:
        return np.bincount(codes)[codes[is_repeated]]

    nearby = count_sharing(local_prices) - parcels
    overall = (count_sharing(prices) - parcels) * count_sharing(areas) / len(sales)
    chance = gammainc(parcels - 1, np.maximum(nearby, overall) / len(days))
    marked = (parcels > 1) & (chance < _MAX_CHANCE_OF_COINCIDENCE)
    price, count = as_text(repeated["price"][marked]), as_text(parcels[marked])
    return "price " + price + " is repeated over " + count + " parcels sold together"


def _sold_before_built(sales: pd.DataFrame) -> pd.Series:
    sold, built = sales["date"].dt.year, sales["year_built"]
    # 9999 and the like stand for an unknown year.
    early = ~_is_vacant(sales) & (sold < built) & (built < 2200)
    return "sold as improved in " + as_text(sold[early]) + " but built in " + as_text(built[early])


def _is_vacant(sales: pd.DataFrame) -> pd.Series:
    return sales["vacant"] == 1 if "vacant" in sales else pd.Series(False, index=sales.index)


_RULES: dict[str, tuple[Callable[[pd.DataFrame], pd.Series], tuple[str, ...]]] = {
    "duplicate": (_duplicates, ()),
    "zero_coordinates": (_zero_coordinates, ("longitude", "latitude")),
    "swapped_coordinates": (_swapped_coordinates, ("longitude", "latitude")),
    "nominal_price": (_nominal_prices, ("price",)),
    "multi_parcel_deal": (_multi_parcel_deals, ("parcel_id", "date", "price", "neighborhood")),
    "sold_before_built": (_sold_before_built, ("date", "year_built")),
}
