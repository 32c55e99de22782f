"""Land values by area and by date."""

import numpy as np
import pandas as pd
from jaxtyping import Int, PRNGKeyArray
from scipy.special import ndtri

from jaxland.jobs._shared.summaries import LEVEL, central_interval
from jaxland.jobs._value.parcels.coding import Coding, as_dates
from jaxland.jobs._value.parcels.roll import DRAWS
from jaxland.jobs._value.parcels.stored import Model
from jaxland.parcels.areas import index_draws, share_draws
from jaxland.parcels.bases import Lots, Patches
from jaxland.parcels.estimation import ParcelFit
from jaxland.parcels.index import land_index
from jaxland.parcels.model import LandPlusBuilding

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

    index, shares = (x(fitted, area, key, DRAWS)[table.index] for x in (index_draws, share_draws))
    for name, draws in ("index", index), ("land_share", shares):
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
