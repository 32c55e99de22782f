"""Joint posterior draws of many lots' land values, some lots at a time."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from jaxland.errors import InputError
from jaxland.jobs._shared.draws import LandDraws, Moments
from jaxland.jobs._value.areas.fitted import AreaFit
from jaxland.jobs._value.equations import Equations
from jaxland.jobs._value.inputs import PLACE_COLUMNS
from jaxland.jobs._value.parcels.coding import Coding
from jaxland.jobs._value.parcels.joint_draws import ParcelDraws
from jaxland.joint.unseen import unknown_variance
from jaxland.joint.values import linear_predictor, moments
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run
from jaxland.tables import Reading, Table
from jaxland.tables.columns.conventions import Conventions
from jaxland.tables.reader import read_like

_ROWS_AT_ONCE = 100_000


def land_draws(
    run: Run, lots: pd.DataFrame, count: int, seed: int, progress: Progress | None = None
) -> LandDraws:
    """Draws for the rows of `lots`, in order: in the run's units, and at their `date` if any."""
    if run.model["name"] == "areas":
        return _AreaDraws(run, lots, count, seed)
    return ParcelDraws(run, lots, count, seed, progress)


def conventions_of(run: Run) -> Conventions:
    """How the run read its covariates, so that a category 01 is not taken for 1."""
    if run.model["name"] == "parcels":
        terms = Coding.restore(run.model["coding"], run.fit)
    else:
        terms = Equations.from_dict(run.model["equations"])
    return Conventions.restore(run.model, run.options, terms.variables, terms.text_variables)


class _AreaDraws(LandDraws):
    """Equation 9. Two more terms carry the lot's size, and what no sale has shown."""

    def __init__(self, run: Run, lots: pd.DataFrame, count: int, seed: int) -> None:
        fit = AreaFit.restore(run.model, run.fit)
        wanted = [*PLACE_COLUMNS[1:], "lot_size", "date", *fit.equations.land.variables]
        lots = lots.filter(list(dict.fromkeys(wanted)))
        super().__init__(run, lots, count, seed)
        table = _read(fit, lots, wanted, conventions_of(run))
        self.reasons[table.excluded.index] = table.excluded["reason"]
        fit, width = fit.reaching(fit.areas.with_new(table.frame)), len(fit.equations.names("land"))

        rng = np.random.default_rng(seed)
        chosen = np.resize(rng.permutation(len(fit.land)), count)
        loadings = np.c_[fit.vacant[chosen, :width], np.ones(count), rng.normal(size=count)]
        effects = fit.land[chosen].astype(float)
        self._loadings, self._effects = (
            jnp.asarray((each - each.mean(axis=0)).T, jnp.float32) for each in (loadings, effects)
        )
        self._design = np.zeros((len(lots), width + 2), np.float32)
        self._area, self._moments = np.zeros(len(lots), int), np.full((2, len(lots)), np.nan)
        for first in range(0, len(table.frame), _ROWS_AT_ONCE):
            frame = table.frame.iloc[first : first + _ROWS_AT_ONCE]
            design, area, reasons = _describe(fit, frame)
            self.reasons[frame.index], valued = reasons, reasons == ""
            rows, design, area = frame.index[valued], design[valued], area[valued]
            self._design[rows], self._area[rows] = design, area
            self._moments[:, rows] = moments(design, area, loadings, effects)

    @property
    def moments(self) -> Moments:
        return Moments(*self._moments)

    def errors(self, lots: Int[np.ndarray, " some"]) -> Float[np.ndarray, "some count"]:
        described = self._design[lots], self._area[lots], np.isfinite(self._moments[0, lots])
        return np.asarray(_errors(self._loadings, self._effects, *described))


@jax.jit
def _errors(loadings: Array, effects: Array, design: Array, area: Array, valued: Array) -> Array:
    """NumPy's product would leave BLAS threads spinning on the cores that the caller needs."""
    with jax.default_matmul_precision("highest"):
        errors = linear_predictor(design, area, loadings, effects)
    return jnp.where(valued[:, None], errors, 0)


def _read(fit: AreaFit, lots: pd.DataFrame, wanted: list[str], fitted: Conventions) -> Table:
    for name in (name for name in fit.equations.land.variables if name not in lots):
        raise InputError(
            f"There is no column {name!r}, which the run values land by. Add it, or name it with "
            f"--column {name}=THEIRS."
        )
    return read_like(
        lots.assign(row=np.arange(len(lots))),
        fitted,
        required=["lot_size"],
        reading=Reading(units=fit.areas.units),  # pyright: ignore[reportArgumentType]
        optional=wanted,
    )


def _describe(fit: AreaFit, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's terms, its area, and the reason why it has no value."""
    (area, notes), rows = fit.areas.locate(frame), fit.equations.rows(frame, "land")
    extreme = fit.is_extreme(rows, "vacant")
    reasons = np.where(extreme, "a term lies too far outside the range of the sales", "")
    reasons = np.where(area < 0, notes, np.where(rows.problems != "", rows.problems, reasons))
    coefficients = fit.vacant[:, : rows.values.shape[1]]
    spread = np.sqrt(rows.year_variance + unknown_variance(rows.unknown, coefficients))
    size = np.log(frame["lot_size"].to_numpy(float))
    return np.column_stack([rows.values, size, spread]), area, reasons
