"""Lists for the assessor: what to look at, the most pressing first."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from jaxland.jobs._shared.predicted import joined
from jaxland.jobs._shared.summaries import LEVEL
from jaxland.jobs._value.parcels.inputs import ParcelInputs
from jaxland.jobs._value.parcels.places import areas_of
from jaxland.jobs._value.parcels.scoring import describe_sales
from jaxland.jobs._value.parcels.stored import Model, Valued
from jaxland.parcels.areas import sd_after_a_sale
from jaxland.parcels.estimation import ParcelFit
from jaxland.parcels.validation import surprises
from jaxland.parcels.values import Prices

_SUSPECT_SCALES, _SUSPECT_FACTOR = 4.0, 2.0
_FAR = 2.0  # Times the distance within which 99 in 100 sold places have another.
_VALUES = ["land_value", "land_value_lower", "land_value_upper"]


def suspect_sales(inputs: ParcelInputs, made: ParcelFit, left_out: Prices) -> pd.DataFrame:
    """Prices far from what all other sales lead one to expect."""
    error, surprise = surprises(made, left_out)
    table = describe_sales(inputs).assign(
        vacant=(~inputs.lots["improved"]).astype(int),
        expected_price=np.exp(inputs.log_price - error),
        ratio=np.exp(error),
        surprise=surprise,
    )
    suspect = (np.abs(surprise) > _SUSPECT_SCALES) & (np.abs(error) > np.log(_SUSPECT_FACTOR))
    return table[suspect].sort_values("surprise", key=abs, ascending=False)


def of_roll(model: Model, valued: Valued) -> dict[str, pd.DataFrame]:
    frame = valued.table.frame
    ours = frame[["parcel_id", "lot_size"]].join(valued.values[_VALUES])
    mean, sd = valued.land.mean, np.sqrt(valued.land.variance)
    lists = {"unlike_sales": _unlike_sales(model, valued, ours)}
    if "total_value" in frame:
        total = frame["total_value"].where(frame["total_value"] > 0)
        table = ours.assign(total_value=total, probability=ndtr((mean - np.log(total)) / sd))
        table = table[table["land_value"] > total]
        lists["above_total"] = table.sort_values("probability", ascending=False)
    if "land_value" in frame and (frame["land_value"] > 0).any():
        # A roll may be at another level or date than the market, so its usual gap is taken out.
        gap = np.log(frame["land_value"].where(frame["land_value"] > 0)) - mean
        gap = pd.Series(gap, frame.index)
        table = ours.assign(roll_land_value=frame["land_value"], ratio=np.exp(gap - gap.median()))
        table["surprise"] = (gap - gap.median()) / sd
        table = table[table["surprise"].abs() > ndtri((1 + LEVEL) / 2)]
        lists["roll_differences"] = table.sort_values("surprise", key=abs, ascending=False)
    return lists


def wanted_sales(model: Model, areas: pd.DataFrame, valued: Valued | None) -> pd.DataFrame:
    """Areas by how far one more vacant sale would narrow the value of their land, in money."""
    sales = model.fitted.sales
    after = sd_after_a_sale(model.fitted, areas["log_index_sd"].to_numpy())
    lots = sales if valued is None else valued.lots
    area, names = areas_of(model, lots)
    if valued is None:
        index = areas.set_index("neighborhood")["index"].reindex(names).to_numpy()
        worth = index[area] * np.exp(np.median(sales["size"]))
    else:
        worth = valued.values["land_value"].to_numpy()
    at_stake = pd.Series(np.bincount(area[area >= 0], worth[area >= 0], len(names)), names)
    table = areas[["neighborhood", "vacant_sales", "log_index_sd"]].assign(sd_after=after)
    table["land_value"] = at_stake[table["neighborhood"]].to_numpy()
    table["reduction"] = table["land_value"] * (table["log_index_sd"] - after)
    return table.sort_values("reduction", ascending=False)


def _unlike_sales(model: Model, valued: Valued, ours: pd.DataFrame) -> pd.DataFrame:
    sales, lots = model.fitted.sales, valued.lots
    tree = model.fitted.nearest_sale.tree
    usual = np.quantile(np.asarray(tree.query(tree.data, 2)[0])[:, 1], 0.99)
    reasons = np.where(tree.query(lots["place"])[0] > _FAR * usual, "far from any sale", "")
    for name, sold in sales.items():
        label = "lot_size" if name == "size" else name.removeprefix("land.")
        if (name != "size" and not name.startswith("land.")) or sold.ndim > 1:
            continue
        if sold.dtype != float:
            unlike, why = ~np.isin(lots[name], sold), f"a {label} that no sale had"
        elif np.isfinite(sold).any():
            unlike = (lots[name] < np.nanmin(sold)) | (lots[name] > np.nanmax(sold))
            why = f"{label} outside the range of the sales"
        else:
            continue
        reasons = joined(reasons, np.where(unlike, why, ""))
    return ours.assign(reason=reasons)[reasons != ""].sort_values("land_value", ascending=False)
