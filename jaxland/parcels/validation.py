"""Sales set against what all the others lead one to expect."""

import numpy as np
from jaxtyping import Bool

from jaxland.parcels.bases import subset
from jaxland.parcels.estimation import ParcelFit
from jaxland.parcels.scatter import PriceForecast, Scatter
from jaxland.parcels.values import Prices, Rows


def held_out(
    refitted: ParcelFit, held: Bool[np.ndarray, " land_sales"], level: float
) -> tuple[PriceForecast, Rows]:
    """The prices and land values of the land sales that were `held` out of a refit."""
    model = refitted.model
    sales, kept = (
        np.flatnonzero(~model.sales["improved"])[held],
        np.ones_like(model.sales["improved"]),
    )
    kept[sales] = False
    scatter = Scatter.of(refitted.parcels_left_out().of(kept), refitted.log_price[kept])
    land = model.land_of_rows(subset(model.land_equation.sales, held))
    prices = model.prices(subset(model.sales, sales), land)
    return scatter.forecast(prices, level), np.exp(land.log_value)


def surprises(made: ParcelFit, left_out: Prices) -> tuple[Rows, Rows]:
    """Each sale's leave-one-out error, in logs and in scales of its prediction."""
    error, variance = made.sales_left_out()
    return error, error / np.sqrt(variance + np.asarray(left_out.noise.scale) ** 2)
