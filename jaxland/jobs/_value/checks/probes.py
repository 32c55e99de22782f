"""Rows made to test a run's land values, and what its predictor says of them."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxland.assessment.nearby import like_pairs
from jaxland.core.geography import COORDINATES, EARTH_RADIUS, on_sphere

MOST_SEARCHED = 200_000
"""Rows among which neighbours are looked for."""

_HOMES, _LOTS, _PAIRS, _ANCHORS = 2000, 1000, 400, 10_000
_RECENT = pd.DateOffset(years=2)
_ENLARGEMENTS = (1.25, 2.0)
_CLEARED = {"floor_area": 0.0, "year_built": np.nan}
_PREDICTED = ["land_value", "building_value", "log_price_mean", "log_price_sd"]

Predictor = Callable[[pd.DataFrame], pd.DataFrame]


class Probes(NamedTuple):
    """Each has `lot_size`, `price`, `built` and the predictions, and is indexed from 0."""

    homes: pd.DataFrame
    """Recent improved sales, on their own dates. All the rest are on the date of the values."""
    lots: pd.DataFrame
    """Parcels of the roll, and parcels that sold."""
    cleared: pd.DataFrame
    """The same lots, as vacant."""
    larger: pd.DataFrame
    """The same lots, enlarged."""
    within: pd.DataFrame
    """Pairs of like neighbours, one after the other, both given the size of the first."""
    across: pd.DataFrame
    """Such pairs with a neighborhood's boundary between them."""


def probe(
    predict: Predictor, sales: pd.DataFrame, roll: pd.DataFrame | None, rng: np.random.Generator
) -> Probes:
    """The rows are bounded in number, and all go to `predict` at once."""
    sources = [sales] if roll is None else [roll, sales]
    lots = pd.concat([_undated(each.iloc[some(len(each), _LOTS, rng)]) for each in sources])
    cleared = lots.assign(vacant=1.0, **{k: x for k, x in _CLEARED.items() if k in lots})
    larger = lots.assign(lot_size=lots["lot_size"] * np.resize(_ENLARGEMENTS, len(lots)))
    placed = roll if roll is not None and set(COORDINATES) <= set(roll) else sales
    parts = [_recent_homes(sales, rng), lots, cleared, larger, *_neighbours(placed, rng)]
    rows = pd.concat(parts, ignore_index=True)
    stated = rows.reindex(columns=["lot_size", "price", "vacant", "floor_area"])
    built = (stated["vacant"] == 0) | (stated["vacant"].isna() & (stated["floor_area"] > 0))
    found = stated[["lot_size", "price"]].assign(built=built)
    found = found.join(predict(rows).reindex(columns=_PREDICTED))
    ends = np.cumsum([0, *map(len, parts)])
    return Probes(*(found[a:b].reset_index(drop=True) for a, b in pairwise(ends)))


def some(count: int, most: int, rng: np.random.Generator) -> Int[np.ndarray, " sample"]:
    return np.arange(count) if count <= most else np.sort(rng.choice(count, most, replace=False))


def places_of(frame: pd.DataFrame) -> Float[np.ndarray, "rows 3"]:
    """In kilometres, so that nearby distances are true anywhere on the globe."""
    return EARTH_RADIUS["metric"] * on_sphere(frame[COORDINATES].to_numpy(float))


def is_teardown(sales: pd.DataFrame) -> np.ndarray:
    return (sales.reindex(columns=["teardown"])["teardown"] == 1).to_numpy()


def is_home(sales: pd.DataFrame) -> np.ndarray:
    return (sales["vacant"] == 0).to_numpy() & ~is_teardown(sales)


def parcels_of(frame: pd.DataFrame) -> Int[np.ndarray, " rows"]:
    """A row with no identifier is a parcel of its own."""
    codes = pd.factorize(frame.reindex(columns=["parcel_id"])["parcel_id"])[0]
    return np.where(codes < 0, -1 - np.arange(len(codes)), codes)


def _undated(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.drop(columns=["date", "teardown", "price"], errors="ignore")


def _recent_homes(sales: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    recent = is_home(sales)
    if "date" in sales and sales["date"].notna().any():
        recent = recent & (sales["date"] >= sales["date"].max() - _RECENT).to_numpy()
    rows = np.flatnonzero(recent)
    return sales.iloc[rows[some(len(rows), _HOMES, rng)]]


def _neighbours(frame: pd.DataFrame, rng: np.random.Generator) -> list[pd.DataFrame]:
    frame = _undated(frame.iloc[some(len(frame), MOST_SEARCHED, rng)]).dropna(subset=COORDINATES)
    frame = frame[(frame[COORDINATES] != 0).any(axis=1)]
    frame = frame.iloc[np.sort(np.unique(parcels_of(frame), return_index=True)[1])]
    if frame.empty:
        return [frame, frame]
    area = pd.factorize(frame.reindex(columns=["neighborhood"])["neighborhood"])[0]
    size, anchors = frame["lot_size"].to_numpy(float), some(len(frame), _ANCHORS, rng)
    kinds = like_pairs(places_of(frame), size, area, anchors)
    chosen = (pairs[some(len(pairs), _PAIRS, rng)] for pairs in kinds)
    return [frame.iloc[x.ravel()].assign(lot_size=size[x[:, 0]].repeat(2)) for x in chosen]
