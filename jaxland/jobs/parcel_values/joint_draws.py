"""Joint draws of a roll's land values, to be read in the roll's own order."""

import weakref
from tempfile import SpooledTemporaryFile

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.jobs.parcel_values.stored import Model
from jaxland.jobs.run import Run
from jaxland.jobs.valuation.lots import PLACE_COLUMNS
from jaxland.tables import Reading

_IN_MEMORY_BYTES = 256 * 2**20
_DEVIATION = np.dtype(np.float16)  # Rounds a value by under 0.1%, far below its uncertainty.


class ParcelDraws:
    """Neighbours are drawn together, once. Beyond a small roll the draws wait in a scratch file."""

    def __init__(self, run: Run, lots: pd.DataFrame, count: int, seed: int) -> None:
        with jax.enable_x64(True):
            self._draw(run, lots, count, seed)

    def _draw(self, run: Run, lots: pd.DataFrame, count: int, seed: int) -> None:
        model, self._count = Model.restore(run), count
        wanted = dict.fromkeys([*PLACE_COLUMNS, "lot_size", "date", *model.coding.land_variables])
        numbered = lots.filter(list(wanted)).assign(row=np.arange(len(lots)))
        table, located, _ = model.locate(model.read(numbered, Reading(units=run.options["units"])))
        self.reasons = np.full(len(lots), "", object)
        self.reasons[table.excluded.index] = table.excluded["reason"]
        self._means, self._width = np.full(len(lots), np.nan), count * _DEVIATION.itemsize
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        if len(lots) * self._width > _IN_MEMORY_BYTES:
            self._file.rollover()
        for some, draws in model.valuer.draws(located, jax.random.key(seed), count):
            rows = table.frame.index.to_numpy()[some]
            self._means[rows] = draws.mean(axis=1)
            deviations = (draws - self._means[rows, None]).astype(_DEVIATION)
            for row, deviation in zip(rows, deviations, strict=True):
                self._file.seek(row * self._width)
                self._file.write(deviation.tobytes())

    def __getitem__(self, lots: slice) -> Float[np.ndarray, "lots count"]:
        first, stop, _ = lots.indices(len(self._means))
        size = max(stop - first, 0) * self._width
        self._file.seek(first * self._width)
        deviations = np.frombuffer(self._file.read(size).ljust(size, b"\0"), _DEVIATION)
        return self._means[lots, None] + deviations.reshape(-1, self._count)
