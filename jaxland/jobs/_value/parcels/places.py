"""Land values by area and by date."""

import numpy as np
import pandas as pd
from jaxtyping import Int, PRNGKeyArray
from scipy.special import ndtri

from jaxland.jobs._shared.summaries import LEVEL, central_interval
from jaxland.jobs._value.parcels.coding import UNSOLD, Coding, as_dates
from jaxland.jobs._value.parcels.roll import DRAWS
from jaxland.jobs._value.parcels.stored import Model
from jaxland.parcels.bases import Lots, Patches, alike, typical
from jaxland.parcels.estimation import ParcelFit
from jaxland.parcels.index import land_index
from jaxland.parcels.model import LandPlusBuilding
from jaxland.parcels.shares import group_shares, on_last_date

_PLACES_IN_AN_AREA = 16
_ZONES = 60


def areas_of(model: Model, lots: Lots) -> tuple[Int[np.ndarray, " rows"], list[str]]:
    """Each lot's neighborhood, or with no such column the zone that it is in, and their names."""
    if "area" in lots:
        return lots["area"], list(model.coding.names["area"])
    places = model.fitted.sales["place"]
    zones = Patches.over(places, np.ones(len(places)), min(len(places) // 20 + 2, _ZONES), 1)
    return zones.entries(lots).number[:, 0], [f"zone {at + 1}" for at in range(zones.size)]


def area_table(model: Model, made: ParcelFit, key: PRNGKeyArray) -> pd.DataFrame:
    """An area's index is for one typical lot, averaged over places where its sales were.

    Its land share is that of a sample of its improved sales, on the date of the values.
    """
    fitted, sales = made.model, made.model.sales
    area, names = areas_of(model, sales)
    vacant = ~sales["improved"] & ~sales["teardown"]
    unit_price = np.where(vacant, np.exp(made.log_price - sales["size"]), np.nan)
    columns = {"vacant_sales": vacant, "improved_sales": sales["improved"]}
    columns |= {
        "sample_mean": unit_price,
        "east": sales["place"][:, 0],
        "north": sales["place"][:, 1],
    }
    by_area = pd.DataFrame(columns)[area >= 0].groupby(area[area >= 0])
    middles = by_area[["east", "north"]].median()
    table = pd.DataFrame({"neighborhood": pd.Series(names, dtype="str").reindex(middles.index)})
    table = table.assign(**model.coding.degrees(middles.to_numpy()))
    table = table.join(by_area[["vacant_sales", "improved_sales"]].sum())
    table = table.join(by_area["sample_mean"].mean())

    anywhere, built = (_sample(area, rows) for rows in (area >= 0, sales["improved"] & (area >= 0)))
    lots = _typical_lots(sales, anywhere)
    index = fitted.totals(fitted.land(lots), area[anywhere], key, DRAWS)[table.index]
    index /= _PLACES_IN_AN_AREA * np.exp(lots["size"][0])
    shares = np.full((len(names), DRAWS), np.nan)
    if len(built):
        found = group_shares(fitted, on_last_date(sales, built), area[built], key, DRAWS)
        shares[: len(found)] = found
    for name, draws in ("index", index), ("land_share", shares[table.index]):
        lower, upper = central_interval(draws)
        table[[name, f"{name}_lower", f"{name}_upper"]] = np.c_[draws.mean(axis=1), lower, upper]
    return table.assign(log_index_sd=np.log(index).std(axis=1))


def index_tables(
    fitted: LandPlusBuilding, coding: Coding, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """The price of land by month, or by year, relative to the date of the values."""
    if coding.time == "none":
        return {}
    yearly = coding.time == "year"
    dates, mean, sd = land_index(fitted, 1 if yearly else 1 / 12, rng, DRAWS)
    when = {"year": dates.round(4)} | ({} if yearly else {"date": as_dates(dates).astype(str)})
    width = sd * ndtri((1 + LEVEL) / 2)
    figures = {"land_index": mean, "lower": mean - width, "upper": mean + width}
    return {"index": pd.DataFrame(when | {name: np.exp(x) for name, x in figures.items()})}


def _sample(area: Int[np.ndarray, " sales"], among: np.ndarray) -> Int[np.ndarray, " sample"]:
    """As many of the marked sales from every area that has any, with repeats where they are few."""
    rows, spread = np.flatnonzero(among), (np.arange(_PLACES_IN_AN_AREA) + 0.5) / _PLACES_IN_AN_AREA
    members = pd.Series(rows).groupby(area[rows]).indices.values()
    return np.array([rows[own[(spread * len(own)).astype(int)]] for own in members], int).ravel()


def _typical_lots(sales: Lots, rows: Int[np.ndarray, " rows"]) -> Lots:
    """At the places of these sales: the median lot, today, on no block or parcel that has sold."""
    usual = typical(sales, "size", "land.")
    usual.pop("land.distance", None)
    lots = alike(on_last_date(sales, rows), usual)
    return lots | {name: -UNSOLD - np.arange(len(rows)) for name in {"block", "parcel"} & set(lots)}
