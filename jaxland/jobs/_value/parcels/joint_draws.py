"""Joint draws of a roll's land values under the parcel model."""

import tempfile
import weakref
from functools import cached_property
from itertools import pairwise
from typing import IO, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxland.errors import InputError
from jaxland.jobs._shared.draws import LandDraws, Moments
from jaxland.jobs._value.inputs import PLACE_COLUMNS
from jaxland.jobs._value.parcels.stored import Model
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run
from jaxland.tables import Reading

_IN_MEMORY_BYTES = 256 * 2**20
# A draw is kept in one byte, as steps from its lot's mean. The draws are normal, so four standard
# deviations hold nearly all, and rounding adds a ten-thousandth to their variance.
_STEPS_PER_SD, _MOST_STEPS = 32, 127
_ROWS_AT_ONCE = 64  # They stay in the processor's cache.


class _Kept(NamedTuple):
    moments: Moments
    file: IO[bytes]
    line: Int[np.ndarray, " lots"]
    """Where each lot is in the file. Those with no value come after its end."""


class ParcelDraws(LandDraws):
    """Neighbours are drawn together, once, when first needed. Many wait in a scratch file."""

    def __init__(
        self, run: Run, lots: pd.DataFrame, count: int, seed: int, progress: Progress | None = None
    ) -> None:
        with jax.enable_x64(True):
            model = Model.restore(run)
            wanted = [*PLACE_COLUMNS, "lot_size", "date", *model.coding.land_variables]
            numbered = lots.filter(list(dict.fromkeys(wanted))).assign(row=np.arange(len(lots)))
            read = model.read(numbered, Reading(units=run.options["units"]))
            table, self._lots, _ = model.locate(read)
        super().__init__(run, numbered, count, seed)
        self.reasons[table.excluded.index] = table.excluded["reason"]
        self._model, self._rows = model.fitted, table.frame.index.to_numpy()
        self._seed, self._progress = seed, progress or Progress()

    @property
    def moments(self) -> Moments:
        return self._kept.moments

    @property
    def order(self) -> Int[np.ndarray, " lots"]:
        return np.argsort(self._kept.line)

    def errors(self, lots: Int[np.ndarray, " some"]) -> Float[np.ndarray, "some count"]:
        moments, file, line = self._kept
        steps, lines = np.zeros((len(lots), self.count), np.int8), line[lots]
        runs = np.flatnonzero(np.diff(lines, prepend=-2) != 1)
        for first, stop in pairwise([*runs, len(lots)]):
            file.seek(int(lines[first]) * self.count)
            file.readinto(steps[first:stop].data)  # pyright: ignore[reportAttributeAccessIssue]
        step = np.sqrt(np.nan_to_num(moments.variance[lots])) / _STEPS_PER_SD
        return steps * step.astype(np.float32)[:, None]

    @cached_property
    def _kept(self) -> _Kept:
        size = len(self._rows) * self.count
        file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, file.close)
        try:
            if size > _IN_MEMORY_BYTES:
                file.rollover()
            with jax.enable_x64(True):
                return self._draw_into(file)
        except OSError as error:
            raise InputError(
                f"The draws need {size / 1e9:.1f} GB in {tempfile.gettempdir()}: {error.strerror}. "
                "Name another folder in TMPDIR, or ask for fewer --draws."
            ) from None

    def _draw_into(self, file: IO[bytes]) -> _Kept:
        lots, done = len(self.reasons), 0
        (mean, variance), line = np.full((2, lots), np.nan), np.empty(lots, int)
        line[self.reasons != ""] = np.arange(len(self._rows), lots)
        land = self._model.land(self._lots)
        for some, draws in self._model.draws(land, jax.random.key(self._seed), self.count):
            for first in range(0, len(some), _ROWS_AT_ONCE):
                part = slice(first, first + _ROWS_AT_ONCE)
                rows = self._rows[some[part]]
                mean[rows], variance[rows], steps = _in_steps(draws[part])
                file.write(steps.data)
            line[self._rows[some]] = np.arange(done, done := done + len(some))
            self._progress.update("Drawing", done, len(self._rows))
        file.flush()
        return _Kept(Moments(mean, variance), file, line)


def _in_steps(draws: Float[np.ndarray, "some count"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mean = draws.mean(axis=1)
    errors = (draws - mean[:, None]).astype(np.float32)
    variance = np.einsum("ij,ij->i", errors, errors) / draws.shape[1]
    errors *= _STEPS_PER_SD / np.sqrt(variance[:, None] + 1e-30)
    return mean, variance, np.rint(errors).clip(-_MOST_STEPS, _MOST_STEPS).astype(np.int8)
