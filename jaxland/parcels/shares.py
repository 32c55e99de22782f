"""Land's share of what properties are worth, with the uncertainty of their land."""

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from jaxland.parcels.bases import Lots, alike, evenly, subset
from jaxland.parcels.values import LandValues, ParcelModel, Rows

_HOMES = 1500


def on_last_date(sales: Lots, rows: np.ndarray) -> Lots:
    """The properties of these sales as they were sold, on the date of the values."""
    today = {"date": sales["date"].max()} if "date" in sales else {}
    return alike(subset(sales, rows), {"teardown": False} | today)


def typical_homes(sales: Lots) -> Lots:
    """A sample of the improved sales, or with none of the land sales, on the last date."""
    built = np.flatnonzero(sales["improved"] | ~sales["improved"].any())
    return on_last_date(sales, built[evenly(len(built), _HOMES)])


def typical_share(model: ParcelModel, key: PRNGKeyArray, count: int) -> Float[np.ndarray, " count"]:
    """Draws of the median home's land share, which centre on that of the reported values."""
    land, worth = _land_and_worth(model, typical_homes(model.sales))
    logs = np.empty((len(worth), count))
    for rows, draws in model.draws(land, key, count):
        logs[rows] = draws - np.log(worth[rows, None])
    medians = np.exp(np.median(logs, axis=0))
    return np.minimum(medians * np.median(np.exp(land.log_value) / worth) / medians.mean(), 1)


def group_shares(
    model: ParcelModel, lots: Lots, group: Int[np.ndarray, " rows"], key: PRNGKeyArray, count: int
) -> Float[np.ndarray, "groups count"]:
    """Draws of each group's land over its worth. NaN for a group with no lot."""
    land, worth = _land_and_worth(model, lots)
    worth = np.bincount(group, worth)[:, None]
    return np.minimum(model.totals(land, group, key, count) / np.where(worth, worth, np.nan), 1)


def _land_and_worth(model: ParcelModel, lots: Lots) -> tuple[LandValues, Rows]:
    land = model.land(lots)
    return land, np.exp(land.log_value) + model.prices(lots, land).building_value
