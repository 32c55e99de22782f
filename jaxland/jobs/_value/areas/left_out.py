"""The land value of each vacant sale, had its parcel not sold."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland import joint
from jaxland.assessment.left_out import left_out_log_value
from jaxland.jobs._value.areas.fitted import AreaFit
from jaxland.joint.values import linear_predictor

_ROWS_AT_ONCE = 256


def left_out_values(
    fit: AreaFit, sales: joint.Sales, parcel_id: pd.Series
) -> Float[np.ndarray, " sales"]:
    """For a unit of area, on the date of the sale. Nothing is refitted."""
    parcel = pd.factorize(parcel_id)[0]
    parcel = pd.Series(np.where(parcel < 0, -1 - np.arange(len(parcel)), parcel))
    # An identifier that hundreds of sales share is no parcel's, and is taken in pieces.
    groups = parcel.groupby([parcel, parcel.groupby(parcel).cumcount() // _ROWS_AT_ONCE])
    order = np.argsort(groups.ngroup().to_numpy(), kind="stable")
    sizes, width = groups.transform("size").to_numpy()[order], len(fit.equations.names("land"))
    noise, found = float(np.mean(fit.per_draw("sigma_vacant") ** 2)), np.empty(len(parcel))
    by_area = np.ascontiguousarray(fit.land.T)
    for size in np.unique(sizes):
        members, step = order[sizes == size].reshape(-1, size), _ROWS_AT_ONCE // size
        for rows in np.split(members, range(step, len(members), step)):
            design = np.asarray(sales.design)[rows]
            value = linear_predictor(design[..., :width], sales.area[rows], fit.vacant.T, by_area)
            fitted = value + design[..., width:] @ fit.vacant[:, width:].T
            found[rows] = left_out_log_value(value, fitted, sales.log_price[rows], noise)
    return np.exp(found)
