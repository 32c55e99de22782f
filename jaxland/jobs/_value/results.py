"""What the results of both models share: columns, counts, the headline and held-out scores."""

import zlib
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import ndtri

from jaxland.errors import InputError
from jaxland.jobs._shared.summaries import LEVEL, central_interval, rounded
from jaxland.tables import Table

LAND_COLUMNS = ["land_value", "land_value_lower", "land_value_upper"]
Parts = tuple[dict[str, Any], dict[str, pd.DataFrame], dict[str, np.ndarray], dict[str, Any]]
"""A run's summary, tables, fit and model."""


def count_rows(sales: Table) -> dict[str, int]:
    bare = sales.frame["vacant"] == 1
    teardowns = int((bare & (sales.frame.get("teardown") == 1)).sum())
    counts = {"vacant": int(bare.sum()) - teardowns, "improved": int((~bare).sum())}
    return sales.counts | counts | {"teardown": teardowns}


def headline(summary: dict[str, Any], areas: pd.DataFrame) -> str:
    year = f" in {summary['value_year']}" if summary["value_year"] else ""
    if summary.get("parcels", {}).get("valued"):
        roll = summary["parcels"]
        total, lower, upper = (
            rounded(roll[f"land_value{end}"]) for end in ("", "_lower", "_upper")
        )
        distinct = roll["read"] - roll["repeated"]
        among = f" of the {distinct:,}" if roll["valued"] < distinct else ""
        return (
            f"The land under {roll['valued']:,}{among} parcels is worth about {total}{year} "
            f"({LEVEL:.0%} interval: {lower} to {upper})."
        )
    unit = "square foot" if summary["units"] == "us" else "square metre"
    low, middle, high = map(rounded, areas["index"].quantile([0.1, 0.5, 0.9]))
    return (
        f"Land is worth about {middle} per {unit}{year} in a typical neighborhood. "
        f"Four in five of the {len(areas):,} neighborhoods lie between {low} and {high}."
    )


def assign_folds(vacant: pd.DataFrame, folds: int) -> Int[np.ndarray, " sales"]:
    """By a checksum of the parcel, so that a lot's repeat sales are held out together."""
    numbers = pd.Series(vacant.index.astype(str), vacant.index)
    parcels = vacant["parcel_id"].fillna(numbers) if "parcel_id" in vacant else numbers
    fold = np.array([zlib.crc32(parcel.encode()) % folds for parcel in parcels])
    if len(set(fold)) < 2:
        raise InputError("--folds needs vacant sales of more parcels: all fall in one fold.")
    return fold


def held_out_scores(
    error: Float[np.ndarray, " sales"], sd: Float[np.ndarray, " sales"]
) -> dict[str, float]:
    """Of normal predictions of log prices."""
    return {
        "sales": len(error),
        "rmse": float(np.sqrt(np.mean(error**2))),
        "mae": float(np.mean(np.abs(error))),
        "coverage": float(np.mean(np.abs(error) < ndtri((1 + LEVEL) / 2) * sd)),
        "log_score": float(-np.mean((error / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2),
    }


def roll_summary(roll: Table, values: pd.Series, total: float, draws: np.ndarray) -> dict[str, Any]:
    """Of the parcels' land `values`, their `total`, and `draws` of it."""
    lower, upper = central_interval(draws)
    summary = {"read": roll.rows_read, "valued": len(values), "land_value": total}
    summary |= {"land_value_lower": lower, "land_value_upper": upper}
    return summary | {"median": values.median(), "repeated": len(roll.repeats)}
