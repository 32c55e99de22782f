"""The rates of many levies as single figures, and in a table of their own."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxland.jobs._shared.summaries import central_interval
from jaxland.jobs._shift.accounts import Ledger
from jaxland.jobs._shift.roll import Roll
from jaxland.jobs._shift.solving import Shift

Factors = Float[np.ndarray, "*cases reformed"]


class Average(NamedTuple):
    """Today's rates over the whole roll, weighted by some kind of value."""

    reformed: Float[np.ndarray, " reformed"]
    others: float

    @classmethod
    def over(cls, roll: Roll, value: Float[np.ndarray, " parcels"]) -> Self:
        value = value if value.any() else roll.total
        means = np.array([levy.rate @ value[levy.parcels] for levy in roll.levies]) / value.sum()
        is_reformed = np.array([levy.is_reformed for levy in roll.levies])
        return cls(means[is_reformed], float(means[~is_reformed].sum()))

    def at(self, factors: Factors | float) -> Any:
        return np.sum(factors * self.reformed, axis=-1) + self.others


class Averages(NamedTuple):
    """Each rate is weighted by what it falls on, so without relief the two give the revenue."""

    land: Average
    building: Average
    total: Average

    @classmethod
    def of(cls, ledger: Ledger) -> Self:
        roll = ledger.roll
        building = np.where(ledger.held, 0, np.maximum(roll.total - ledger.land, 0))
        return cls(*(Average.over(roll, value) for value in (ledger.land, building, roll.total)))

    def after(self, factors: Factors, building_weight: Any) -> dict[str, Any]:
        on_buildings = self.building.at(factors * np.asarray(building_weight)[..., None])
        return {"land_rate": self.land.at(factors), "building_rate": on_buildings}


def levy_summary(roll: Roll, shift: Shift) -> dict[str, Any]:
    factors = dict(zip((levy.name for levy in roll.reformed), shift.factors[0], strict=True))
    return {
        levy.name: {
            "reformed": levy.is_reformed,
            "parcels": len(levy.parcels),
            "revenue": levy.revenue,
            "revenue_after": round(float(after.sum()), 2),
            "factor": factors.get(levy.name, 1.0),
        }
        for levy, after in zip(roll.levies, shift.lines, strict=True)
    }


def levy_table(ledger: Ledger, rows: pd.DataFrame, shift: Shift, draws: Factors | None) -> Any:
    """The schedule's `rows`, with their new rates, and what their parcels pay."""
    roll, names = ledger.roll, [levy.name for levy in ledger.roll.reformed]
    is_reformed = rows["levy"].isin(names)

    def scaled(factors: Sequence[float] | np.ndarray) -> pd.Series:
        return rows["rate"] * rows["levy"].map(dict(zip(names, factors, strict=True))).fillna(1)

    rates = {"land_rate": scaled(shift.factors[0])}
    rates["building_rate"] = scaled(shift.factors[0] * ledger.reform.building_weight)
    if draws is not None:
        lower, upper = central_interval(draws.T)
        rates |= {"land_rate_lower": scaled(lower), "land_rate_upper": scaled(upper)}
    sums = np.zeros((3, len(rows)))
    for levy, after in zip(roll.levies, shift.lines, strict=True):
        sums += [np.bincount(levy.entry, each, len(rows)) for each in (None, levy.before, after)]
    return rows.drop(columns="rate").assign(
        reformed=is_reformed,
        rate_before=rows["rate"],
        **rates,
        parcels=sums[0].astype(int),
        revenue=sums[1].round(2),
        revenue_after=sums[2].round(2),
    )


def levies_paid(roll: Roll) -> Int[np.ndarray, " rows_read"]:
    """How many levies each row of the roll pays, taxable or not."""
    counts, rows = np.zeros(roll.table.rows_read, np.int16), roll.table.frame.index.to_numpy()
    for levy in roll.levies:
        counts[rows[levy.parcels]] += 1
    return counts


def levy_bills(roll: Roll, shift: Shift, parcels: pd.DataFrame) -> pd.DataFrame:
    """A row for each levy that a parcel pays, in the order of the table of `parcels`."""
    counts = levies_paid(roll)[roll.table.frame.index].astype(int)
    free, (before, after) = np.cumsum(counts) - counts, np.empty((2, counts.sum()))
    which = np.empty(counts.sum(), np.int16)
    for number, (levy, bills) in enumerate(zip(roll.levies, shift.lines, strict=True)):
        at = free[levy.parcels]
        which[at], before[at], after[at] = number, levy.before, bills
        free[levy.parcels] += 1
    rows = np.repeat(roll.table.frame.index.to_numpy(), counts)
    columns = {name: parcels[name].array.take(rows) for name in ("row", "parcel_id")}
    columns["levy"] = pd.array([levy.name for levy in roll.levies], "str").take(which)
    return pd.DataFrame(columns | {"bill_before": before, "bill_after": after}, copy=False)
