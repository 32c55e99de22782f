"""Rules that set aside records which are not ordinary market sales.

A rule returns its reason for each sale it marks, indexed like the sales.
"""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxland.tables.cells.grid import as_text
from jaxland.tables.cells.placeholders import measures_a_building
from jaxland.tables.rows.deals import Coincidences
from jaxland.tables.rows.repeats import find_repeats, has_days, knows_parcels
from jaxland.tables.table import Table
from jaxland.tables.threads import map_threads

# Shares of the upper quartile, which stays a market price even if most records are nominal.
_NOMINAL_SHARE_IMPROVED = 0.005
_NOMINAL_SHARE_VACANT = 0.0025
_NOMINAL_SHARE_PER_AREA = 0.02
_ANTARCTIC_LATITUDE = -60
_FAR_DEGREES = 5
_YEAR = 365.2425
_STRAY_YEARS, _LONG_SILENCE_YEARS = 5, 20
# Where the calendars of spreadsheets and databases begin.
_DAY_ZEROS = np.array(
    [
        "1753-01-01",
        "1800-01-01",
        "1899-12-30",
        "1899-12-31",
        "1900-01-01",
        "1901-01-01",
        "1970-01-01",
    ],
    "datetime64[D]",
).astype(int)
_FEWEST_TO_COMPARE, _CLEARLY_DEARER = 5, 1.5


def screen_sales(
    table: Table,
    skipped: Collection[str] = (),
    among: Collection[str] | None = None,
    amounts: tuple[str, ...] = ("price",),
) -> Table:
    """Apply the rules `among`, or all, where the table allows. A sale goes by the first to mark it.

    Repeated rows are found first. Every other rule then sees each sale once, so turning one off
    does not change what the others find. `amounts` are as for `merge_groups`.
    """
    if table.frame.empty:
        return table
    wanted = [rule for rule in RULES if rule not in skipped and rule in (among or RULES)]
    obstacles = {rule: why for rule in wanted if (why := _obstacle(rule, table.frame))}
    wanted = [rule for rule in wanted if rule not in obstacles]
    with ThreadPoolExecutor(1) as beside:
        coinciding = beside.submit(Coincidences, table.frame) if _DEALS in wanted else None
        repeats = find_repeats(table, amounts)
    merged = table.updated(repeats.merged)
    sales = merged.frame
    is_repeat = sales.index.isin(pd.concat(repeats.reasons.values()).index)
    if "price" in sales and is_repeat.any():
        sales = sales.assign(price=sales["price"].mask(is_repeat))

    def apply(rule: str) -> pd.Series:
        if coinciding and rule == _DEALS:
            return coinciding.result().deals(is_repeat)
        if rule in _OF_REPEATS:
            return repeats.reasons.get(rule, pd.Series([], dtype="str"))
        return _OF_SINGLE_SALES[rule](sales)

    slowest_first = sorted(wanted, key=lambda rule: rule != _DEALS)
    found = dict(zip(slowest_first, map_threads(apply, slowest_first), strict=True))
    table = merged if "row_per_building" in wanted else table
    notes = [f"Not screened for: {', '.join(skipped)}."] if skipped else []
    notes += _not_applied(table.name, obstacles)
    table = replace(table, notes=(*table.notes, *notes))
    return table.excluding({rule: found[rule] for rule in wanted})


def _obstacle(rule: str, sales: pd.DataFrame) -> str:
    """Why a rule cannot be applied, if it cannot."""
    needs = RULES[rule]
    has = {*sales, *("floor_area" for name in sales if measures_a_building(str(name)))}
    if lacking := [name for name in needs if name not in has]:
        return f"no {lacking[0]}"
    if rule in ("row_per_building", "recorded_twice") and not knows_parcels(sales):
        return "no parcel_id"
    by_day = rule in ("recorded_twice", "multi_parcel_deal")
    by_day |= rule == "row_per_building" and "parcel_id" not in sales
    return "dates give no day" if by_day and not has_days(sales["date"]) else ""


def _not_applied(file: str, obstacles: dict[str, str]) -> list[str]:
    causes = [
        f"{', '.join(rule for rule in obstacles if obstacles[rule] == why)} ({why})"
        for why in dict.fromkeys(obstacles.values())
    ]
    return [f"{file}: could not screen for {'; '.join(causes)}."] if causes else []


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


def _stray_dates(sales: pd.DataFrame) -> pd.Series:
    """One mistyped year would stretch an index, or become the date of every value."""
    dates = sales["date"].dropna()
    day = dates.to_numpy().astype("datetime64[D]").astype(int)
    if not len(day) or np.ptp(day) <= _STRAY_YEARS * _YEAR:
        return pd.Series([], dtype="str")
    counts = np.bincount(day - day.min())
    days = np.flatnonzero(counts) + day.min()
    counts = counts[counts > 0] * ~np.isin(days, _DAY_ZEROS)
    total, passed = counts.sum(), counts.cumsum()

    def ends(beyond: float) -> np.ndarray:
        """The dates that have this many sales beyond them."""
        return days[np.searchsorted(passed, [int(beyond) + 1, total - int(beyond)])]

    if not total:
        return pd.Series([], dtype="str")
    first, last = ends(max(round(total / 100), min(2, total // 10)))
    margin = max(_STRAY_YEARS * _YEAR, (last - first) / 2)
    # A larger batch of wrong dates shows by the long silence between it and the rest.
    era = np.cumsum(np.diff(days, prepend=days[0]) > _LONG_SILENCE_YEARS * _YEAR)
    eras = era[np.searchsorted(days, ends(total / 20))]
    within = days[(era >= eras[0]) & (era <= eras[1])]
    stray = (day < max(first - margin, within[0])) | (day > min(last + margin, within[-1]))
    return "the date " + as_text(dates[stray]) + " is far from those of all other sales"


def _vacant_with_building(sales: pd.DataFrame) -> pd.Series:
    """Vacant sales that describe a building, unless it came later or the price is that of land.

    Today's roll, joined to old sales, gives an empty lot the figures of what was built on it.
    """
    known = sales.reindex(columns=["vacant", "teardown", "year_built", "price"])
    vacant = (known["vacant"] == 1) & (known["teardown"] != 1)
    area = sales.filter([n for n in sales.select_dtypes(float) if measures_a_building(str(n))]).max(
        axis=1
    )
    described = vacant & (area > 0)
    if not described.any():
        return pd.Series([], dtype="str")
    price, bare = known["price"], vacant & ~described
    of_land = price[bare if bare.sum() >= _FEWEST_TO_COMPARE else vacant].median()
    of_homes = price[known["vacant"] == 0].median()
    if not of_homes < _CLEARLY_DEARER * of_land:  # With no homes to compare, all are doubted.
        described &= ~(price < np.sqrt(of_land * of_homes))
    if "date" in sales:
        described &= ~(known["year_built"] >= sales["date"].dt.year)
    shown = as_text(area[described].round())
    return "marked vacant, but it has a floor area of " + shown + ", and is not priced as land"


def _sold_before_built(sales: pd.DataFrame) -> pd.Series:
    dates, built = sales["date"].to_numpy(), sales["year_built"].to_numpy()
    possible = ~_is_vacant(sales) & (built > sales["date"].min().year)
    sold = pd.Series(dates[possible], sales.index[possible]).dt.year
    built = pd.Series(built[possible], sold.index)
    early = sold < built
    return "sold as improved in " + as_text(sold[early]) + " but built in " + as_text(built[early])


def _is_vacant(sales: pd.DataFrame) -> Bool[np.ndarray, " rows"]:
    """A teardown is bought for its land, and the building on record may be the next one."""
    return (sales.filter(["vacant", "teardown"]) == 1).any(axis=1).to_numpy()


RULES = {
    "duplicate": (),
    "row_per_building": ("price",),
    "recorded_twice": ("price", "date"),
    "zero_coordinates": ("longitude", "latitude"),
    "swapped_coordinates": ("longitude", "latitude"),
    "nominal_price": ("price",),
    "multi_parcel_deal": ("date", "price"),
    "stray_date": ("date",),
    "sold_before_built": ("date", "year_built"),
    "vacant_with_building": ("vacant", "floor_area", "price"),
}
"""In order, each with the columns that it needs."""
_OF_REPEATS, _DEALS = ("duplicate", "row_per_building", "recorded_twice"), "multi_parcel_deal"
_OF_SINGLE_SALES: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "zero_coordinates": _zero_coordinates,
    "swapped_coordinates": _swapped_coordinates,
    "nominal_price": _nominal_prices,
    "stray_date": _stray_dates,
    "sold_before_built": _sold_before_built,
    "vacant_with_building": _vacant_with_building,
}
ONE_SALE_A_ROW = (*_OF_REPEATS, _DEALS)
"""The rules that judge no price, and only see that each row is one parcel's one sale."""
