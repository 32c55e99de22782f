"""How much less is known of a lot when one of its numbers is blank."""

from collections.abc import Callable

import numpy as np

from jaxland.parcels.bases import Lots, alike, subset, typical
from jaxland.parcels.values import ParcelModel, Rows

_PROBES = 16


def land_variance(model: ParcelModel, lots: Lots) -> Rows:
    """What the blanks among each lot's land terms add to the variance of its log land value."""
    return _added(model, lots, "land.", lambda probes: model.land(probes).mean)


def price_variance(model: ParcelModel, lots: Lots) -> Rows:
    """The same for the log price of the lot with whatever stands on it."""
    built, added = lots["improved"], land_variance(model, lots)
    if built.any() and model.sales["improved"].any():

        def log_price(probes: Lots) -> Rows:
            homes = alike(probes, {"improved": True})
            return model.prices(homes, model.land(probes)).mean

        added[built] = _added(model, subset(lots, built), ("land.", "building."), log_price)
    return added


def _added(
    model: ParcelModel, lots: Lots, prefix: str | tuple[str, ...], outcome: Callable[[Lots], Rows]
) -> Rows:
    """A blank counts as typical. Its variance is that of a typical lot over the sales' values."""
    sales, count = model.sales, _PROBES
    blanks = {
        name: np.isnan(column)
        for name, column in lots.items()
        if name.startswith(prefix) and column.dtype == float and column.ndim == 1
    }
    blanks = {
        n: x for n, x in blanks.items() if x.any() and np.isfinite(sales.get(n, np.nan)).any()
    }
    if not blanks:
        return np.zeros(len(lots["size"]))
    homes = subset(sales, sales["improved"]) if sales["improved"].any() else sales
    # The middle one by place, so that the order of the sales does not matter.
    middle = np.lexsort((homes["size"], *homes["place"].T))[len(homes["size"]) // 2]
    probes = subset(homes, np.full(count * len(blanks), middle))
    probes = alike(probes, typical(homes, "land.", "building.") | {"improved": False})
    for at, name in enumerate(blanks):
        known = homes[name] if np.isfinite(homes[name]).any() else sales[name]
        probes[name] = probes[name].copy()
        probes[name][at * count : (at + 1) * count] = _spread_like(known[np.isfinite(known)])
    return np.column_stack(list(blanks.values())) @ outcome(probes).reshape(-1, count).var(axis=1)


def _spread_like(values: Rows) -> Rows:
    """Means of equal shares of the values, so that a rare flag is not lost between quantiles."""
    ordered = np.sort(np.repeat(values, _PROBES))
    return ordered.reshape(_PROBES, -1).mean(axis=1)
