"""What a run says of a whole roll."""

import numpy as np
import pandas as pd

from jaxland.jobs._shared.predicted import in_input_order
from jaxland.jobs._value.inputs import PLACE_COLUMNS
from jaxland.jobs._value.parcels.coding import packed
from jaxland.jobs._value.parcels.stored import Model, Valued
from jaxland.parcels.contributions import contributions

DRAWS = 400


def tables(model: Model, valued: Valued, buildings: pd.DataFrame) -> dict[str, pd.DataFrame]:
    frame = valued.table.frame
    known = frame.reindex(columns=[*PLACE_COLUMNS, "lot_size"]).astype({"neighborhood": "str"})
    parts = pd.DataFrame(contributions(model.typical, valued.land))
    parts = parts.assign(log_land_value=parts.sum(axis=1)).set_axis(frame.index)
    return {
        name: in_input_order(pd.concat(columns, axis=1), valued.table)
        for name, columns in [
            ("parcels", [known, valued.values, buildings]),
            ("contributions", [known["parcel_id"], parts]),
        ]
    }


def arrays(valued: Valued) -> dict[str, np.ndarray]:
    """The lots, kept so that any of them can be explained from the run alone."""
    lots = {f"roll.{name}": column for name, column in valued.lots.items()}
    texts = {"names.roll": valued.table.frame["parcel_id"], "names.notes": valued.values["note"]}
    return lots | {name: packed(text.astype("str")) for name, text in texts.items()}
