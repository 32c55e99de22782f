"""The options of `map.html`, and what a run keeps so that its map can be drawn."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxland.errors import InputError
from jaxland.runs import places
from jaxland.runs.base_maps import base_map_named
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run
from jaxland.tables import Table


@dataclass(frozen=True)
class MapOptions:
    columns: tuple[str, ...]
    """For the `Request` that reads the roll."""
    base_map: str | None

    @classmethod
    def checked(cls, columns: Any, base_map: Any) -> Self:
        listed = columns if isinstance(columns, list | tuple | None) else [columns]
        if not all(isinstance(name, str) and name.strip() for name in listed or ()):
            raise InputError(f"--map-column takes the name of a column, not {columns!r:.200}.")
        if base_map is not None:
            base_map_named(base_map)
        return cls(tuple(listed or ()), base_map)

    def added_to(self, run: Run, roll: Table | None, progress: Progress) -> Run:
        """The run with these options, and with the places, shapes and addresses of its roll."""
        options = {"map_columns": self.columns, "base_map": self.base_map}
        run = replace(run, options=run.options | options)
        if roll is None or (mapped := roll.mapped) is None:
            return run
        shown_as = np.arange(roll.rows_read)
        shown_as[roll.repeats.index] = roll.repeats
        shown_as[roll.excluded.index[roll.excluded["rule"] == "filter"]] = places.HIDDEN
        if np.isnan(mapped.points).any(axis=1).all() and pd.isna(mapped.shapes).all():
            note = (
                f"{roll.name} has no coordinates or shapes, so its parcels are not drawn on a "
                "map. Add longitude and latitude, or take them from a GIS file with --join."
            )
            progress.note(note)
            run = replace(run, summary=run.summary | {"notes": [*run.summary["notes"], note]})
        return replace(run, fit=run.fit | places.stored(mapped, shown_as))
