"""What each term and each sale gave to the land value of one parcel."""

from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.core.geography import MILE
from jaxland.errors import InputError
from jaxland.jobs._shared.summaries import LEVEL, rounded
from jaxland.jobs._value.parcels.coding import as_dates, unpacked
from jaxland.jobs._value.parcels.stored import Model
from jaxland.parcels.bases import Lots, alike, subset
from jaxland.parcels.blanks import land_variance
from jaxland.parcels.contributions import contributions
from jaxland.parcels.layout import under
from jaxland.runs.run import Run

_SALES_LISTED = 250  # Of each kind.
_CANDIDATES = 2000


def explain_parcel(run: Run, parcel_id: str) -> tuple[dict[str, Any], pd.DataFrame]:
    """The summary of an explanation, and the sales that weigh most."""
    model = Model.restore(run)
    lot, notes = _find(run, model, parcel_id)
    land, weights = model.fitted.land(lot), model.fitted.weights(lot)
    parts = pd.DataFrame(contributions(model.typical, land)).iloc[0]
    value, (lower,), (upper,) = (
        np.exp(parts.sum()),
        *land.interval(LEVEL, land_variance(model.fitted, lot)),
    )
    sales, when = model.fitted.sales, run.summary["value_year"]
    summary = {
        "headline": f"The land of parcel {parcel_id} is worth about {rounded(value)}"
        f"{f' in {when}' if when else ''}, and probably between {rounded(lower)} and "
        f"{rounded(upper)}.",
        "parcel_id": parcel_id,
        "land_value": value,
        "land_value_lower": lower,
        "land_value_upper": upper,
        "log_land_value": parts.sum(),
        "contributions": parts.to_dict(),
        "lot_size": np.exp(lot["size"][0]),
        "typical_lot_size": np.exp(sales["size"].mean()),
        **{name: degrees[0] for name, degrees in model.coding.degrees(lot["place"]).items()},
        "sales": {"vacant": (~sales["improved"]).sum(), "improved": sales["improved"].sum()},
        **{key: run.summary[key] for key in ("converged", "level", "units", "value_year")},
        "notes": notes,
        "devices": 1,
    }
    return summary, _sales(run, model, lot, weights)


def _find(run: Run, model: Model, parcel_id: str) -> tuple[Lots, list[str]]:
    on_roll = (
        unpacked(run.fit["names.roll"]) if "names.roll" in run.fit else pd.Index([], dtype="str")
    )
    if len(rows := np.flatnonzero(on_roll == parcel_id)):
        repeats = [f"The roll has {len(rows)} rows for this parcel. This is the first."]
        note = unpacked(run.fit["names.notes"])[rows[0]]
        notes = repeats[: len(rows) - 1] + [f"Bear in mind: {note}."] * bool(note)
        return subset(under("roll.", run.fit), rows[:1]), notes
    excluded = run.tables.get("excluded", pd.DataFrame(columns=["parcel_id", "reason"]))
    reasons = excluded["reason"][excluded["parcel_id"] == parcel_id].tolist()
    sold, sales = model.coding.names.get("parcel", on_roll[:0]), model.fitted.sales
    if parcel_id in sold:
        rows = np.flatnonzero(sales["parcel"] == sold.get_loc(parcel_id))
        in_order = np.argsort(sales["date"][rows] if "date" in sales else rows, kind="stable")
        lot = subset(sales, rows[in_order[-1:]])
        lot = alike(lot, {"improved": False, "teardown": False})
        lot |= {"date": np.full(1, model.coding.latest)} if "date" in lot else {}
        notes = [f"One of its records was left out: {reason}." for reason in reasons[:1]]
        return lot, ["The lot is described as it was in its last sale.", *notes]
    for reason in reasons:
        raise InputError(f"Parcel {parcel_id} has no value in this run: {reason}.")
    known = pd.Index(on_roll.append(sold).unique())
    if known.empty:
        raise InputError("This run has no parcel identifiers. Fit it with --parcels ROLL.")
    nearest = ", ".join(_nearest(parcel_id, known))
    raise InputError(
        f"This run has no parcel {parcel_id!r}. The nearest identifiers are {nearest}."
    )


def _nearest(wanted: str, known: pd.Index) -> list[str]:
    """Compare with those that sort beside it, forwards or backwards, or hold it."""
    candidates = set(known[known.str.contains(wanted, case=False, regex=False)][:_CANDIDATES])
    for step in (1, -1):
        ordered = known.str[::step].sort_values()
        at = int(ordered.searchsorted(wanted[::step]))
        candidates |= set(ordered[max(at - _CANDIDATES, 0) : at + _CANDIDATES].str[::step])
    return get_close_matches(wanted[:200], sorted(candidates), 5, cutoff=0)


def _sales(run: Run, model: Model, lot: Lots, weights: Float[np.ndarray, " sales"]) -> pd.DataFrame:
    rows = np.argsort(-np.abs(weights), kind="stable")
    improved = model.fitted.sales["improved"][rows]
    rows = rows[np.where(improved, improved.cumsum(), (~improved).cumsum()) <= _SALES_LISTED]
    sales, coding = subset(model.fitted.sales, rows), model.coding
    table = pd.DataFrame({"row": run.fit["sold.row"][rows], "parcel_id": "", "date": ""})
    if "parcel" in sales:
        table["parcel_id"] = np.where(
            sales["parcel"] < 0, "", coding.names["parcel"][np.maximum(sales["parcel"], 0)]
        )
    if "date" in sales:
        dates = sales["date"].astype(int) if coding.time == "year" else as_dates(sales["date"])
        table["date"] = dates.astype(str)
    in_units = MILE[run.summary["units"]] / MILE["metric"]
    east, north = ((sales["place"] - lot["place"]) * in_units).T
    return table.assign(
        price=run.fit["sold.price"][rows],
        lot_size=np.exp(sales["size"]).round(6),
        vacant=(~sales["improved"]).astype(int),
        **coding.degrees(sales["place"]),
        east=east,
        north=north,
        distance=np.hypot(east, north),
        weight=weights[rows],
    )
