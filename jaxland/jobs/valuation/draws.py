"""Joint posterior draws of many lots' land values, a slice of lots at a time."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped
from scipy import sparse

from jaxland.errors import InputError
from jaxland.jobs.parcel_values.coding import Coding
from jaxland.jobs.parcel_values.joint_draws import ParcelDraws
from jaxland.jobs.run import Run
from jaxland.jobs.valuation.equations import Equations
from jaxland.jobs.valuation.fitted import Fit
from jaxland.jobs.valuation.lots import PLACE_COLUMNS
from jaxland.tables import Reading, read_table

_ROWS_AT_ONCE = 100_000


class LandDraws(Protocol):
    """Column j of every slice belongs to one draw of the whole posterior."""

    @property
    def reasons(self) -> Shaped[np.ndarray, " lots"]:
        """Why each lot could not be valued, or an empty string."""
        ...

    def __getitem__(self, lots: slice) -> Float[np.ndarray, "lots count"]:
        """Log land values of whole lots, the same whenever asked. NaN where there is a reason."""
        ...


def land_draws(run: Run, lots: pd.DataFrame, count: int, seed: int) -> LandDraws:
    """Draws for the rows of `lots`, in order: in the run's units, and at their `date` if any."""
    if run.model["name"] == "areas":
        return _area_draws(Fit.restore(run.model, run.fit), lots, count, seed)
    return ParcelDraws(run, lots, count, seed)


def text_columns(run: Run) -> list[str]:
    """The covariates that must be read as text, so that a category 01 is not taken for 1."""
    if run.model["name"] == "parcels":
        return Coding.restore(run.model["coding"], run.fit).text_variables
    return Equations.from_dict(run.model["equations"]).text_variables


@dataclass(frozen=True)
class _AreaDraws:
    reasons: Shaped[np.ndarray, " lots"]
    design: Float[np.ndarray, "lots terms"]
    loadings: Float[np.ndarray, "terms count"]
    area: Int[np.ndarray, " lots"]
    effects: Float[np.ndarray, "areas count"]

    def __getitem__(self, lots: slice) -> Float[np.ndarray, "lots count"]:
        # A dense product would leave BLAS threads spinning on the cores that the caller needs.
        logs = sparse.csr_array(self.design[lots]) @ self.loadings
        logs += self.effects[self.area[lots]]
        return logs


def _area_draws(fit: Fit, lots: pd.DataFrame, count: int, seed: int) -> _AreaDraws:
    """Equation 9. Two more terms carry the lot's size, and what no sale has shown."""
    equations, reading = fit.equations, Reading(units=fit.areas.units)  # pyright: ignore[reportArgumentType]
    for name in (name for name in equations.land.variables if name not in lots):
        raise InputError(
            f"There is no column {name!r}, which the run values land by. Add it, or name it with "
            f"--column {name}=THEIRS."
        )
    wanted = [*PLACE_COLUMNS[1:], "lot_size", "date", *equations.land.variables]
    table = read_table(
        lots.filter(list(dict.fromkeys(wanted))).assign(row=np.arange(len(lots))),
        required=["lot_size"],
        reading=reading,
        text=equations.land.text_variables,
        optional=wanted,
    )
    fit, width = fit.reaching(fit.areas.with_new(table.frame)), len(equations.names("land"))
    reasons = np.full(len(lots), "", object)
    reasons[table.excluded.index] = table.excluded["reason"]
    design, area = np.full((len(lots), width + 2), np.nan), np.zeros(len(lots), int)
    for first in range(0, len(table.frame), _ROWS_AT_ONCE):
        frame = table.frame.iloc[first : first + _ROWS_AT_ONCE]
        design[frame.index], area[frame.index], reasons[frame.index] = _describe(fit, frame)
    design[reasons != ""] = np.nan

    rng = np.random.default_rng(seed)
    chosen = np.resize(rng.permutation(len(fit.land)), count)
    loadings = np.vstack([fit.vacant[chosen, :width].T, np.ones(count), rng.normal(size=count)])
    return _AreaDraws(reasons, design, loadings, area, np.ascontiguousarray(fit.land[chosen].T))


def _describe(fit: Fit, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's terms, its area, and the reason why it has no value."""
    (area, notes), rows = fit.areas.locate(frame), fit.equations.rows(frame, "land")
    extreme = fit.is_extreme(rows, "vacant")
    reasons = np.where(extreme, "a term lies too far outside the range of the sales", "")
    reasons = np.where(area < 0, notes, np.where(rows.problems != "", rows.problems, reasons))
    squares = np.mean(fit.vacant[:, : rows.values.shape[1]] ** 2, axis=0)
    spread = np.sqrt(rows.year_variance + rows.unseen @ squares)
    size = np.log(frame["lot_size"].to_numpy(float))
    return np.column_stack([rows.values, size, spread]), area, reasons
