"""Neighborhoods, and the points where the model places them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from jaxland.core.geography import COORDINATES, EARTH_RADIUS, great_circle, on_sphere, wrapped
from jaxland.errors import InputError
from jaxland.tables.limits import MAX_AREAS


@dataclass(frozen=True)
class Areas:
    names: pd.Index
    points: Float[np.ndarray, "areas 2"]
    units: str

    @classmethod
    def of(cls, frame: pd.DataFrame, units: str) -> Self:
        """Each neighborhood at the mean coordinates of its rows."""
        rows = frame.reindex(columns=["neighborhood", *COORDINATES]).dropna()
        # Longitudes are averaged as offsets from one of them, which also holds at the date line.
        anchor = rows["longitude"].iloc[0] if len(rows) else 0.0
        rows["longitude"] = wrapped(rows["longitude"].to_numpy(float) - anchor)
        means = rows.groupby("neighborhood").mean()
        if len(means) > MAX_AREAS:
            raise InputError(
                f"The neighborhood column has {len(means):,} areas; the limit is {MAX_AREAS:,}. "
                "Name a coarser one with --column neighborhood=THEIRS."
            )
        means["longitude"] = wrapped(means["longitude"].to_numpy(float) + anchor)
        return cls(means.index, means.to_numpy(float), units)

    def __len__(self) -> int:
        return len(self.names)

    def with_new(self, frame: pd.DataFrame) -> "Areas":
        """These areas, followed by any others that `frame` names and locates."""
        if "neighborhood" not in frame:
            return self
        new = Areas.of(frame[~frame["neighborhood"].isin(self.names)], self.units)
        return Areas(self.names.append(new.names), np.vstack([self.points, new.points]), self.units)

    def distance(self, points: Float[np.ndarray, "others 2"]) -> Float[np.ndarray, "areas others"]:
        return np.asarray(great_circle(self.points, points, EARTH_RADIUS[self.units]))

    def locate(self, frame: pd.DataFrame) -> tuple[Int[np.ndarray, " rows"], np.ndarray]:
        """Each row's area and a note. A row that names none takes the nearest, or else -1."""
        rows = frame.reindex(columns=["neighborhood", *COORDINATES])
        area = self.names.get_indexer(pd.Index(rows["neighborhood"], dtype="str"))
        points = rows[COORDINATES].to_numpy(float)
        placed = (area < 0) & np.isfinite(points).all(axis=1)
        area[placed] = KDTree(on_sphere(self.points)).query(on_sphere(points[placed]))[1]
        notes = np.full(len(frame), "", object)
        notes[placed] = [
            f"no neighborhood: placed in the nearest, {self.names[a]}" for a in area[placed]
        ]
        notes[area < 0] = "neither a known neighborhood nor coordinates"
        return area, notes
