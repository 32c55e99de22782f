"""The stored parcel model, and its land values and prices for the rows of a table."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.jobs._shared.options import check_choice
from jaxland.jobs._shared.predicted import in_input_order, joined
from jaxland.jobs._value.inputs import PLACE_COLUMNS, building_notes, is_vacant
from jaxland.jobs._value.parcels.coding import Coding
from jaxland.jobs._value.results import LAND_COLUMNS
from jaxland.parcels import blanks
from jaxland.parcels.bases import Lots, subset
from jaxland.parcels.log_linear import LogLinearModel
from jaxland.parcels.model import LandPlusBuilding
from jaxland.parcels.scatter import Scatter
from jaxland.parcels.values import (
    IMPROVED,
    WIDEST_VARIANCE,
    LandValues,
    ParcelModel,
    Prices,
    values_of,
)
from jaxland.runs.run import Run
from jaxland.schema import Schema
from jaxland.tables import Reading, Source, Table
from jaxland.tables.columns.conventions import NONE, Conventions
from jaxland.tables.reader import read_like

_SCATTER = Schema(Scatter, "shift spread stretch skew")


@dataclass(frozen=True)
class Model:
    coding: Coding
    fitted: ParcelModel
    scatter: Scatter
    typical: dict[str, float]
    """What each group of terms contributes to a typical lot that sold."""
    conventions: Conventions = NONE

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        assert isinstance(self.fitted, LandPlusBuilding)
        (coding, names), (equations, arrays) = self.coding.stored(), self.fitted.stored()
        described = {"coding": coding, "equations": equations, "typical": self.typical}
        return {
            "name": "parcels",
            "scatter": _SCATTER.store(self.scatter),
        } | described, names | arrays

    @classmethod
    def restore(cls, run: Run) -> Self:
        coding = Coding.restore(run.model["coding"], run.fit)
        if "equations" in run.model:
            fitted = LandPlusBuilding.restore(run.model["equations"], run.fit)
        else:
            fitted = LogLinearModel(run.model["layout"], run.fit)
        scatter, variables = _SCATTER.restore(run.model["scatter"]), coding.variables
        conventions = Conventions.restore(run.model, run.options, variables, coding.text_variables)
        return cls(coding, fitted, scatter, run.model["typical"], conventions)

    @cached_property
    def centres(self) -> Float[np.ndarray, "areas 2"]:
        """The middle of each neighborhood's sales."""
        sales = self.fitted.sales
        return (
            pd.DataFrame(sales["place"])
            .groupby(sales["area"])
            .median()
            .drop(-1, errors="ignore")
            .to_numpy()
        )

    @property
    def columns(self) -> list[str]:
        """Those of a table that a prediction reads."""
        return [*PLACE_COLUMNS, "lot_size", "date", "vacant", "teardown", *self.coding.variables]

    def read(self, source: Source, reading: Reading) -> Table:
        return read_like(
            source, self.conventions, required=["lot_size"], reading=reading, optional=self.columns
        )

    def locate(self, table: Table) -> tuple[Table, Lots, np.ndarray]:
        """The rows that can be valued, their land as lots, and a note for each."""
        if design := self.coding.designs.get("land"):
            problems = design.matrix(table.frame, blank_if_absent=True).problems
            table = table.without(problems != "", "formula", problems)
        lots = self.coding.lots(table.frame, improved=False, sold=False)
        unplaced = np.isnan(lots["place"]).any(axis=1) | self._at_zero(table.frame)
        area = lots.get("area", np.full(len(unplaced), -1))
        if (guessed := unplaced & (area >= 0)).any():
            lots["place"][guessed] = self.centres[area[guessed]]
            if self.coding.miles is None:
                lots["distance"] = np.log1p(np.hypot(*lots["place"].T))
        kept = guessed | ~unplaced
        table = table.without(~kept, "no_location", "neither a known neighborhood nor coordinates")
        lots = subset(lots, kept)
        notes = np.where(guessed[kept], "no coordinates: placed amid its neighborhood", "")
        if "area" in lots:
            blank = lots["area"] == -1
            notes = joined(notes, np.where(lots["area"] < -1, "a neighborhood with no sales", ""))
            notes = joined(notes, np.where(blank, "no neighborhood: that of the nearest sale", ""))
            nearest = self.fitted.nearest_sale.to(lots["place"][blank])
            lots["area"][blank] = self.fitted.sales["area"][nearest]
        return table, lots, joined(notes, self._remarks(table.frame, lots))

    def value(self, table: Table, level: float) -> "Valued":
        table, lots, notes = self.locate(table)
        land = self.fitted.land(lots)
        usable = land.variance < WIDEST_VARIANCE
        table = table.without(
            ~usable, "extreme_terms", "it lies too far outside the range of the sales"
        )
        if not usable.all():
            lots, land = subset(lots, usable), land.of(usable)
        widened = blanks.land_variance(self.fitted, lots)
        found = values_of(land.mean, land.variance, widened, level, np.full_like(widened, np.nan))
        figures = found.land_value, found.land_value_lower, found.land_value_upper
        columns = dict(zip(LAND_COLUMNS, figures, strict=True)) | {"note": notes[usable]}
        return Valued(table, lots, land, pd.DataFrame(columns, table.frame.index))

    def prices(self, valued: "Valued") -> tuple[Prices, np.ndarray]:
        """Of each row with whatever stands on it, and the reason why a row can have none."""
        frame, coding = valued.table.frame, self.coding
        built = ~is_vacant(frame, coding.building_variables)
        teardown = (frame.reindex(columns=["teardown"])["teardown"] == 1).to_numpy()
        if isinstance(self.fitted, LandPlusBuilding):
            built &= ~teardown
        lots = valued.lots | {"improved": built, "teardown": teardown}
        problems = np.full(len(frame), "", object)
        design = coding.designs.get("building")
        if design and set(design.variables) <= set(frame):
            problems[built] = design.matrix(frame[built]).problems
        if not self.fitted.sales["improved"].any():
            problems[built] = "the fit had no improved sales"
        return self.fitted.prices(lots, valued.land), problems

    def buildings(self, valued: "Valued", prices: Prices, problems: np.ndarray) -> pd.DataFrame:
        """Zero for a row that says it has no building, and blank for one that does not say."""
        stated = valued.table.frame.reindex(columns=["vacant", "floor_area"])
        is_empty = (stated["vacant"] == 1) | (stated["floor_area"] == 0)
        known = (problems == "") & (is_empty | (prices.kind == IMPROVED))
        building, land = pd.Series(prices.building_value, stated.index), valued.values["land_value"]
        building = building.where(known)
        return pd.DataFrame({"building_value": building, "land_share": land / (land + building)})

    def _at_zero(self, frame: pd.DataFrame) -> np.ndarray:
        return (frame.reindex(columns=["longitude", "latitude"]) == 0).all(axis=1).to_numpy()

    def _remarks(self, frame: pd.DataFrame, lots: Lots) -> np.ndarray:
        notes = np.full(len(frame), "", object)
        marks = {each.name for each in self.coding.covariates if each.marks}
        for name in (x for x in dict.fromkeys(self.coding.land_variables) if x not in marks):
            blank = frame[name].isna().to_numpy() if name in frame else np.ones(len(frame), bool)
            unseen = lots.get(f"land.{name}", np.zeros(0))
            unseen = (unseen < 0) & ~blank if unseen.dtype.kind == "i" else False
            notes = joined(notes, np.where(blank, f"no {name} given", ""))
            notes = joined(notes, np.where(unseen & ~blank, f"a {name} that no sale had", ""))
        if "date" in lots:
            dates = self.fitted.sales["date"]
            outside = (lots["date"] < dates.min()) | (lots["date"] > dates.max())
            notes = joined(notes, np.where(outside, "a date outside the span of the sales", ""))
        return notes


@dataclass(frozen=True)
class Valued:
    """The rows of `table.frame`, which all have a value."""

    table: Table
    lots: Lots
    land: LandValues
    values: pd.DataFrame


def predict_parcels(
    run: Run, source: Source, level: float, reading: Reading, name: str | None
) -> pd.DataFrame:
    check_choice("model", name or "parcels", ["parcels"])
    model = Model.restore(run)
    return predict_table(model, model.read(source, reading), level)


def predict_table(model: Model, table: Table, level: float) -> pd.DataFrame:
    valued = model.value(table, level)
    frame, (prices, problems) = valued.table.frame, model.prices(valued)
    built = prices.kind == IMPROVED
    unknown = blanks.price_variance(model.fitted, valued.lots | {"improved": built})
    prices = prices._replace(variance=prices.variance + unknown)
    forecast = pd.DataFrame(model.scatter.forecast(prices, level)._asdict(), frame.index)
    forecast[problems != ""] = np.nan
    notes = np.where(problems == "", "", "no price: " + problems)
    notes = joined(notes, building_notes(frame, built, model.coding.building_variables))
    values = valued.values.assign(note=joined(valued.values["note"].to_numpy(object), notes))
    columns = [frame.filter(["parcel_id"]), forecast, values]
    if isinstance(model.fitted, LandPlusBuilding):
        columns.append(model.buildings(valued, prices, problems))
    return in_input_order(pd.concat(columns, axis=1), valued.table, model.columns)
