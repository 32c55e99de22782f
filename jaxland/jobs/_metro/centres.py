"""The table of cities, and how far a place lies from its city's nearest centre."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxland.core.geography import COORDINATES, EARTH_RADIUS, on_sphere
from jaxland.errors import InputError
from jaxland.tables import Table


@dataclass(frozen=True)
class Cities:
    ids: pd.Index
    urban_area: Float[np.ndarray, " cities"]
    centres: Float[np.ndarray, "centres 2"]
    of_centre: Int[np.ndarray, " centres"]
    units: str

    @classmethod
    def of(cls, table: Table, units: str) -> Self:
        """A city has one row for each of its centres."""
        frame = table.frame.reindex(columns=["city", *COORDINATES])
        ids, area = pd.Index(frame["city"].unique()), by_city(table, "urban_area")
        centres = frame.dropna().drop_duplicates()
        points = centres[COORDINATES].to_numpy(float)
        of_centre = ids.get_indexer(pd.Index(centres["city"]))
        return cls(ids, area.to_numpy(float), points, of_centre, units)

    def number(self, frame: pd.DataFrame) -> Int[np.ndarray, " rows"]:
        """Each row's city, or -1 if it is unknown."""
        return self.ids.get_indexer(pd.Index(frame["city"]))

    def locate(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Each row's nearest `centre`, or -1, and its `distance`: the row's own if it has one."""
        given = frame.reindex(columns=["distance", *COORDINATES]).to_numpy(float)
        pairs = pd.DataFrame({"city": self.number(frame), "row": np.arange(len(frame))}).merge(
            pd.DataFrame({"city": self.of_centre, "centre": np.arange(len(self.centres))})
        )
        row, centre = pairs["row"].to_numpy(), pairs["centre"].to_numpy()
        chord = np.linalg.norm(on_sphere(given[row, 1:]) - on_sphere(self.centres)[centre], axis=1)
        arc = 2 * EARTH_RADIUS[self.units] * np.arcsin(np.minimum(chord / 2, 1))
        distance, nearest = np.full(len(frame), np.nan), np.full(len(frame), -1)
        np.fmin.at(distance, row, arc)
        is_nearest = arc == distance[row]
        nearest[row[is_nearest]] = centre[is_nearest]
        distance = np.where(np.isnan(given[:, 0]), distance, given[:, 0])
        return pd.DataFrame({"distance": distance, "centre": nearest}, frame.index)


def by_city(table: Table, column: str) -> pd.Series:
    """A column on which all of a city's rows must agree, in the order of `Cities.ids`."""
    frame = table.frame.reindex(columns=["city", column])
    grouped = frame.groupby("city", sort=False)[column]
    differs = frame[column].notna() & (frame[column] != grouped.transform("first"))
    if differs.any():
        position = frame.index[differs][0]
        raise InputError(
            f"{row_name(table, position)}: city "
            f"{frame['city'][position]!r} has another {column} in an earlier row. Each row of a "
            f"city gives one of its centres, and all repeat the whole city's {column}."
        )
    return grouped.first()


def row_name(table: Table, position: Any) -> str:
    """The file and the row at which the user finds a row of `table.frame`."""
    return f"{table.files_of([position])[0]}, row {table.row_numbers[position]}"
