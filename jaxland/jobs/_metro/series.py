"""Our totals over time, beside the user's own series, such as residual land values or GDP."""

from typing import Any

import numpy as np
import pandas as pd

from jaxland.errors import InputError
from jaxland.jobs._metro.centres import row_name
from jaxland.jobs._metro.inputs import Inputs
from jaxland.runs.run import OWN_SERIES
from jaxland.tables import Reading, Source, Table, read_table

_PLACE = ["level", "name"]


def read_series(source: Source, inputs: Inputs, reading: Reading) -> Table:
    """A row is for the nation unless it names a `city` or a `group`."""
    table = read_table(
        source, required=["year"], reading=reading, text=["group"], optional=["city"]
    )
    if not _names(table.frame) or table.frame["year"].dtype != float or OWN_SERIES in table.frame:
        raise InputError(
            f"{table.name} needs a year column, with years such as 2010, and a column of numbers "
            f"for each series, none of them named {OWN_SERIES}."
        )
    is_fitted = table.frame["year"].isin(inputs.periods.numbers)
    table = table.without(~is_fitted, "unknown_year", "no sale is of that year")
    for column, known in ("city", inputs.cities.ids), ("group", inputs.groups):
        if column in table.frame:
            unknown = table.frame[column].notna() & ~table.frame[column].isin(known)
            table = table.without(unknown, f"unknown_{column}", f"no city has that {column}")
    if table.frame.empty:
        raise InputError(
            f"{table.name} has no row for a year and place that the sales cover. Check its years "
            "and names, and that the sales have dates."
        )
    repeats = _labelled(table.frame).duplicated([*_PLACE, "year"])
    if repeats.any():
        raise InputError(
            f"{row_name(table, repeats.idxmax())}: that year came earlier for "
            "the same place. Give one row for each year, such as its mean."
        )
    return table


def series_tables(tables: dict[str, pd.DataFrame], theirs: Table | None) -> dict[str, pd.DataFrame]:
    """The paper's table 3, and how much each series moves."""
    keys = [*_PLACE, "year"]
    ours = pd.concat([_labelled(tables[name]) for name in ("totals", "cities")])
    ours = ours[[*keys, "total_value"]]
    parts = [ours.assign(series=OWN_SERIES, value=ours["total_value"])]
    if theirs is not None:
        frame = _labelled(theirs.frame).astype({"year": "Int64"}).sort_values("year")
        for name in _names(theirs.frame):
            given = frame[keys].assign(series=name, value=theirs.frame[name])
            parts.append(given.dropna(subset="value").merge(ours, on=keys))
    series = pd.concat(parts, ignore_index=True).dropna(subset="value").reset_index(drop=True)
    each = series.groupby([*_PLACE, "series"], sort=False)["value"]
    series["index"] = 100 * series["value"] / each.transform("first")
    series["ratio"] = series.pop("total_value") / series["value"]
    falls = (1 - series["value"] / each.cummax()).groupby(each.ngroup())
    volatility = {
        "years": each.size(),
        "coefficient_of_variation": each.std() / each.mean(),
        "peak_to_trough": falls.max().to_numpy(),
        "range": 1 - each.min() / each.max(),
    }
    return {"series": series, "volatility": pd.DataFrame(volatility).reset_index()}


def across_cities(tables: dict[str, pd.DataFrame]) -> dict[str, dict[str, Any]]:
    """For each series that is given by city: the comparisons of the paper's figure 3."""
    series, volatility = (tables[n][tables[n]["level"] == "city"] for n in ("series", "volatility"))
    means = series.groupby(["name", "series"])["value"].mean().unstack()
    variation = volatility.pivot(index="name", columns="series", values="coefficient_of_variation")
    found = {}
    for name in means.columns.drop(OWN_SERIES, errors="ignore"):
        cities = means[name].dropna().index
        ours = tables["rankings"].set_index("city").loc[cities]
        found[name] = {
            "cities": len(cities),
            "coefficient_of_variation": variation[name][cities].mean(),
            "our_coefficient_of_variation": variation[OWN_SERIES].reindex(cities).mean(),
        }
        for figure in ("total", "average"):
            pair = pd.concat([ours[f"{figure}_value"], means[name][cities]], axis=1)
            found[name][f"correlation_with_{figure}"] = pair.corr(min_periods=3).iloc[0, 1]
    return found


def _names(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.select_dtypes(float).columns if name != "year"]


def _labelled(frame: pd.DataFrame) -> pd.DataFrame:
    places = frame.reindex(columns=["city", "group"]).astype("str")
    level = np.select(list(places.notna().to_numpy().T), list(places.columns), "nation")
    return frame.assign(level=level, name=places["city"].fillna(places["group"]).fillna(""))
