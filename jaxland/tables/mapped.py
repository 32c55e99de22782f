"""What a map takes from a roll, beside a job's results."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped


@dataclass(frozen=True, eq=False)
class Mapped:
    """One entry for each row read, since a map also shows the parcels that a job leaves out.

    Attributes:
        points: Longitude and latitude, NaN where they are not known.
        shapes: Polygons in degrees as WKB, and None for a row that has none.
        texts: The `address` if there is one, and the columns that the user asked for.
        sources: The names of the table's columns that these came from.
    """

    points: Float[np.ndarray, "rows 2"]
    shapes: Shaped[np.ndarray, " rows"]
    texts: pd.DataFrame
    sources: tuple[str, ...] = ()

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """Several files' rows, end to end."""
        return cls(
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.shapes for part in parts]),
            pd.concat([part.texts for part in parts], ignore_index=True),
            tuple(name for part in parts for name in part.sources),
        )
