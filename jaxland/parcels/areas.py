"""The price of land in each area, its land share, and what one more sale would teach."""

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from jaxland.parcels.bases import UNSOLD, Lots, alike, typical
from jaxland.parcels.shares import group_shares, on_last_date
from jaxland.parcels.values import ParcelModel

_PLACES_IN_AN_AREA = 16


def index_draws(
    model: ParcelModel, area: Int[np.ndarray, " sales"], key: PRNGKeyArray, count: int
) -> Float[np.ndarray, "areas count"]:
    """Of one typical lot's value per unit of area, averaged over places where the sales were."""
    some = _sample(area, area >= 0)
    lots = _typical_lots(model.sales, some)
    totals = model.totals(model.land(lots), area[some], key, count)
    return totals / (_PLACES_IN_AN_AREA * np.exp(lots["size"][0]))


def share_draws(
    model: ParcelModel, area: Int[np.ndarray, " sales"], key: PRNGKeyArray, count: int
) -> Float[np.ndarray, "areas count"]:
    """For a sample of each area's improved sales, on the date of the values. NaN with none."""
    shares = np.full((area.max() + 1, count), np.nan)
    if len(built := _sample(area, model.sales["improved"] & (area >= 0))):
        found = group_shares(model, on_last_date(model.sales, built), area[built], key, count)
        shares[: len(found)] = found
    return shares


def sd_after_a_sale(
    model: ParcelModel, sd: Float[np.ndarray, " areas"]
) -> Float[np.ndarray, " areas"]:
    """Of a log index whose deviation is `sd`, once it has met one more vacant sale."""
    noise, variance = np.exp(2 * float(model.land_equation.fitted.setting.log_noise[0])), sd**2
    return np.sqrt(variance * noise / (variance + noise))


def _sample(area: Int[np.ndarray, " sales"], among: np.ndarray) -> Int[np.ndarray, " sample"]:
    """As many of the marked sales from every area that has any, with repeats where they are few."""
    rows, spread = np.flatnonzero(among), (np.arange(_PLACES_IN_AN_AREA) + 0.5) / _PLACES_IN_AN_AREA
    rows = rows[np.argsort(area[rows], kind="stable")]
    _, first, count = np.unique(area[rows], return_index=True, return_counts=True)
    return rows[first[:, None] + (spread * count[:, None]).astype(int)].ravel()


def _typical_lots(sales: Lots, rows: Int[np.ndarray, " rows"]) -> Lots:
    """At the places of these sales: the median lot, today, on no block or parcel that has sold."""
    usual = typical(sales, "size", "land.")
    usual.pop("land.distance", None)
    lots = alike(on_last_date(sales, rows), usual)
    return lots | {name: -UNSOLD - np.arange(len(rows)) for name in {"block", "parcel"} & set(lots)}
