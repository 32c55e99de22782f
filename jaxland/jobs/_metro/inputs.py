"""Read the sales, cities and tracts, settle the formula, and refuse what cannot be fitted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxland.core.geography import COORDINATES, MILE
from jaxland.errors import InputError
from jaxland.jobs._metro.centres import Cities, by_city
from jaxland.jobs._shared.periods import Periods, spans_years
from jaxland.jobs._shared.terms import every_term, without_restating
from jaxland.metro import Lots
from jaxland.tables import Design, Reading, Source, Table, read_sales, read_table
from jaxland.tables.columns.conventions import Conventions
from jaxland.tables.columns.roles import synonym_keys
from jaxland.tables.reader import read_like

PLACE = ["distance", *COORDINATES]
# In a table of tracts, a header such as land_area or acres measures the tract, not a lot in it.
_TRACT_AREAS = sorted(key for key in synonym_keys("lot_size") if "lot" not in key)
_YEARS = range(1600, 2200)
_FARTHEST_MILES = 60
_FEWEST_CITIES, _MOST_CITIES, _MOST_YEARS, _MOST_COVARIATES = 4, 5000, 30, 100


@dataclass(frozen=True)
class Inputs:
    tables: dict[str, Table]
    """By role. Sales and tracts have a `distance` in every row."""
    cities: Cities
    groups: pd.Series
    design: Design
    periods: Periods
    sold: Lots
    city: Int[np.ndarray, " sales"]
    log_price: Float[np.ndarray, " sales"]
    """Per unit of lot area."""

    @property
    def years(self) -> pd.Series:
        """One blank year if the sales have no dates."""
        return pd.Series(self.periods.numbers or [None], dtype="Int64")

    @property
    def counts(self) -> Int[np.ndarray, " cities"]:
        return np.bincount(self.city, minlength=len(self.cities.ids))

    @property
    def farthest(self) -> Float[np.ndarray, " cities"]:
        """Each city's farthest sale, or NaN."""
        distance = np.full(len(self.cities.ids), np.nan)
        np.fmax.at(distance, self.city, self.sold.distance)
        return distance

    @cached_property
    def uses(self) -> pd.DataFrame:
        """Whether each of the design's columns, a row here, depends on each of its variables."""
        used = self.design.variables_by_term
        variables = list(self.design.variables)
        rows = [[name in used[term] for name in variables] for term in self.design.terms]
        return pd.DataFrame(rows, columns=variables, dtype=bool)


def read_inputs(
    sales: Source, cities: Source, tracts: Source | None, formula: str | None, reading: Reading
) -> Inputs:
    listed = read_table(
        cities, required=["city", "urban_area"], reading=reading, text=["group"], optional=PLACE
    )
    places = Cities.of(listed, reading.units)
    _check_limit(listed, len(places.ids), _MOST_CITIES, "cities", "Split it by region.")
    table = read_sales(
        sales, required=["city", "price", "lot_size"], reading=reading, optional=["date", *PLACE]
    )
    table = _land_sales(_placed(dated_by_year(table), places, listed, reading), reading)
    _check_sales(table)
    formula = _pick_terms(table.frame, reading.units) if formula is None else formula
    if spans_years(table.frame):
        formula, dropped = without_restating(formula, table.frame, "date", "--formula")
        table = replace(table, notes=(*table.notes, *dropped))
    design = Design.fit(formula, table.frame, option="--formula")
    _check_limit(table, len(design.names), _MOST_COVARIATES, "covariates", "Shorten --formula.")
    terms = design.matrix(table.frame)
    table = table.without(terms.problems != "", "formula", terms.problems)
    _check_sales(table)

    frame, tables = table.frame, {"sales": table, "cities": listed}
    is_dated = "date" in frame and (spans_years(frame) or frame["date"].dt.year.nunique() == 1)
    periods = Periods.found_in(frame.dropna(subset="date"), 1) if is_dated else Periods(())
    _check_limit(table, len(periods.numbers), _MOST_YEARS, "years", "Correct or trim the dates.")
    if tracts is not None:
        read = _read_tracts(tracts, table.as_fitted(design.variables), reading)
        tables["tracts"] = _placed(read, places, listed, reading)
    city, covariates = places.number(frame), terms.values[terms.problems == ""]
    year = year_indicators(periods, periods.of(frame))
    sold = Lots(frame["distance"].to_numpy(), places.urban_area[city], year, covariates)
    log_price = np.log(frame["price"].to_numpy()) - np.log(frame["lot_size"].to_numpy())
    return Inputs(tables, places, by_city(listed, "group"), design, periods, sold, city, log_price)


def year_indicators(
    periods: Periods, year: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, "rows later_years"]:
    """A year with no sales lies between its neighbours, or takes the nearest one's place."""
    reached = 1 + periods.matrix(year)
    return reached - np.pad(reached, [(0, 0), (0, 1)])[:, 1:]


def dated_by_year(table: Table) -> Table:
    """Only a sale's year matters, so a `year` column can stand in for `date`."""
    frame = table.frame
    if "date" in frame or "year" not in frame:
        return table
    year = pd.Series(pd.to_numeric(frame["year"], errors="coerce"))
    if not (is_year := year.isin(_YEARS)).any():
        return table
    date = pd.to_datetime(year[is_year].astype(int).astype(str), format="%Y")
    note = f"{table.name}: with no date column, year gives the time of each sale."
    return replace(table, frame=frame.assign(date=date), notes=(*table.notes, note))


def _read_tracts(source: Source, fitted: Conventions, reading: Reading) -> Table:
    optional = ["tract", *PLACE, *_TRACT_AREAS]
    table = read_like(
        source, fitted, required=["city", "urban_area"], reading=reading, optional=optional
    )
    if "tract" not in table.frame:
        return table
    repeats = table.frame.duplicated() & table.frame["tract"].notna()
    return table.without(repeats, "duplicate", "the row repeats an earlier one")


def _placed(table: Table, cities: Cities, listed: Table, reading: Reading) -> Table:
    """The rows that have a known city and a distance from its centre."""
    has_centres = len(cities.centres) and {*COORDINATES} <= {*table.frame}
    if "distance" not in table.frame and not has_centres and len(cities.ids):
        raise InputError(
            f"{table.name} has no distance column. Add one, or give longitude and latitude both "
            f"there and for the centres in {listed.name}."
        )
    unknown = cities.number(table.frame) < 0
    reasons = "city " + table.frame["city"][unknown] + f" has no valid row in {listed.name}"
    table = table.without(unknown, "unknown_city", reasons)
    if unknown.any():
        note = (
            f"{table.name}: {unknown.sum():,} rows are left out for want of their city, such as "
            f"where {reasons.iloc[0]}. Add each city there, spelled alike, with its urban_area."
        )
        if unknown.all():
            raise InputError(note)
        table = replace(table, notes=(*table.notes, note))
    distance = cities.locate(table.frame)["distance"]
    table = replace(table, frame=table.frame.assign(distance=distance))
    reason = "no distance, and no coordinates for it or for its city's centre"
    table = table.without(distance.isna(), "missing_distance", reason)
    if reading.screen == "default":
        too_far = table.frame["distance"] > _FARTHEST_MILES * MILE[reading.units]
        table = table.without(too_far, "too_far", f"over {_FARTHEST_MILES} miles from the centre")
    if table.frame.empty:
        raise InputError(f"{table.name} has no usable row.{table.set_aside} Correct that.")
    return table


def _land_sales(table: Table, reading: Reading) -> Table:
    if "vacant" in table.frame and reading.screen == "default":
        table = table.without(table.frame["vacant"] == 0, "improved", "the lot has a building")
    if spans_years(table.frame):
        reason = "no date, which the year effects need"
        return table.without(table.frame["date"].isna(), "missing_date", reason)
    years = table.frame["date"].dt.year.nunique() if "date" in table.frame else 0
    if years == 1:
        return table
    note = "over a tenth of the sales have no date, so all years are pooled."
    if not years:
        note = (
            "no sale has a date, so there are no year effects. If a column holds dates or years "
            "such as 2010, name it, as in --column date=year."
        )
    return replace(table, notes=(*table.notes, f"{table.name}: {note}"))


def _pick_terms(frame: pd.DataFrame, units: str) -> str:
    others = every_term(frame, units, taken=["distance", "lot_size", "group"])
    return " + ".join(filter(None, ["poly(log(lot_size), 3)", others]))


def _check_sales(sales: Table) -> None:
    if (count := sales.frame["city"].nunique()) < _FEWEST_CITIES:
        raise InputError(
            f"{sales.name} has usable sales in only {count} of the cities, and learning how cities "
            f"differ takes at least {_FEWEST_CITIES}.{sales.set_aside} Add cities, or use "
            "jaxland value for a single one."
        )


def _check_limit(table: Table, count: int, limit: int, what: str, cure: str) -> None:
    if count > limit:
        raise InputError(f"{table.name} gives {count:,} {what}; the limit is {limit:,}. {cure}")
