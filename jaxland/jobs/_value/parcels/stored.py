"""The stored parcel model, and its land values and prices for the rows of a table."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, PRNGKeyArray
from scipy.special import ndtri

from jaxland.jobs._shared.options import check_choice
from jaxland.jobs._shared.predicted import in_input_order, joined
from jaxland.jobs._value.inputs import PLACE_COLUMNS, is_vacant
from jaxland.jobs._value.parcels.coding import Coding
from jaxland.jobs._value.parcels.scatter import Rows, Scatter
from jaxland.jobs._value.results import LAND_COLUMNS
from jaxland.parcels.bases import Lots
from jaxland.parcels.layout import subset
from jaxland.parcels.posterior import WIDEST_VARIANCE, Estimates, Valuer
from jaxland.runs.run import Run
from jaxland.schema import Schema
from jaxland.tables import Reading, Source, Table, read_table

_SCATTER = Schema(Scatter, "shift spread stretch")


@dataclass(frozen=True)
class Model:
    coding: Coding
    valuer: Valuer
    scatter: Scatter
    typical: dict[str, float]
    """What each group of terms contributes to a typical lot that sold."""

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        (coding, names), (layout, arrays) = self.coding.stored(), self.valuer.stored()
        described = {"coding": coding, "layout": layout, "scatter": _SCATTER.store(self.scatter)}
        return {"name": "parcels", **described, "typical": self.typical}, names | arrays

    @classmethod
    def restore(cls, run: Run) -> Self:
        coding = Coding.restore(run.model["coding"], run.fit)
        valuer = Valuer.restore(run.model["layout"], run.fit)
        return cls(coding, valuer, _SCATTER.restore(run.model["scatter"]), run.model["typical"])

    @cached_property
    def centres(self) -> Float[np.ndarray, "areas 2"]:
        """The middle of each neighborhood's sales."""
        sales = self.valuer.sales
        return (
            pd.DataFrame(sales["place"])
            .groupby(sales["area"])
            .median()
            .drop(-1, errors="ignore")
            .to_numpy()
        )

    def read(self, source: Source, reading: Reading) -> Table:
        optional = [*PLACE_COLUMNS, "date", "vacant", *self.coding.variables]
        text = self.coding.text_variables
        return read_table(
            source, required=["lot_size"], reading=reading, text=text, optional=optional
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
            nearest = self.valuer.nearest_sale(lots["place"][blank])
            lots["area"][blank] = self.valuer.sales["area"][nearest]
        return table, lots, joined(notes, self._remarks(table.frame, lots))

    def value(self, table: Table, level: float) -> "Valued":
        table, lots, notes = self.locate(table)
        return Valued.of(table, lots, self.valuer.estimate(lots), notes, level)

    def appraise(
        self, table: Table, level: float, key: PRNGKeyArray, draws: int
    ) -> tuple["Valued", Float[np.ndarray, " draws"]]:
        """`value`, with draws of the value of all the land."""
        table, lots, notes = self.locate(table)
        land, total = self.valuer.appraise(lots, key, draws)
        return Valued.of(table, lots, land, notes, level), total

    def prices(self, lots: Lots, level: float) -> pd.DataFrame:
        found = self.valuer.estimate(lots)
        return self.prices_around(found.mean, found.variance, lots, level)

    def prices_around(self, centre: Rows, variance: Rows, lots: Lots, level: float) -> pd.DataFrame:
        return self.scatter.prices(
            centre, variance, self.valuer.noise(lots), lots["improved"], level
        )

    def _at_zero(self, frame: pd.DataFrame) -> np.ndarray:
        return (frame.reindex(columns=["longitude", "latitude"]) == 0).all(axis=1).to_numpy()

    def _remarks(self, frame: pd.DataFrame, lots: Lots) -> np.ndarray:
        notes = np.full(len(frame), "", object)
        for name in dict.fromkeys(self.coding.land_variables):
            blank = frame[name].isna().to_numpy() if name in frame else np.ones(len(frame), bool)
            unseen = lots.get(f"land.{name}", np.zeros(0))
            unseen = (unseen < 0) & ~blank if unseen.dtype.kind == "i" else False
            notes = joined(notes, np.where(blank, f"no {name} given", ""))
            notes = joined(notes, np.where(unseen & ~blank, f"a {name} that no sale had", ""))
        if "date" in lots:
            dates = self.valuer.sales["date"]
            outside = (lots["date"] < dates.min()) | (lots["date"] > dates.max())
            notes = joined(notes, np.where(outside, "a date outside the span of the sales", ""))
        return notes


@dataclass(frozen=True)
class Valued:
    """The rows of `table.frame`, which all have a value."""

    table: Table
    lots: Lots
    land: Estimates
    values: pd.DataFrame

    @classmethod
    def of(cls, table: Table, lots: Lots, land: Estimates, notes: np.ndarray, level: float) -> Self:
        usable, why = (
            land.variance < WIDEST_VARIANCE,
            "it lies too far outside the range of the sales",
        )
        table = table.without(~usable, "extreme_terms", why)
        if not usable.all():
            lots, land = subset(lots, usable), Estimates(*(x[usable] for x in vars(land).values()))
        mean, sd, width = land.mean, np.sqrt(land.variance), ndtri((1 + level) / 2)
        values = np.exp([mean + sd**2 / 2, mean - width * sd, mean + width * sd])
        columns = dict(zip(LAND_COLUMNS, values, strict=True)) | {"note": notes[usable]}
        return cls(table, lots, land, pd.DataFrame(columns, table.frame.index))


def predict_parcels(
    run: Run, source: Source, level: float, reading: Reading, name: str | None
) -> pd.DataFrame:
    check_choice("model", name or "parcels", ["parcels"])
    model = Model.restore(run)
    valued = model.value(model.read(source, reading), level)
    frame, coding = valued.table.frame, model.coding
    building = [each.name for each in coding.covariates if each.role == "building"]
    building += coding.designs["building"].variables if "building" in coding.designs else ()
    improved = ~is_vacant(frame, building)
    lots = valued.lots | {"improved": improved, "sold": np.ones(len(frame), bool)}
    prices = model.prices(lots, level).set_axis(frame.index)
    problems = np.full(len(frame), "", object)
    if "building" in coding.designs and set(coding.designs["building"].variables) <= set(frame):
        problems[improved] = coding.designs["building"].matrix(frame[improved]).problems
    if not model.valuer.sales["improved"].any():
        problems[improved] = "the fit had no improved sales"
    prices[problems != ""] = np.nan
    notes = np.where(problems == "", "", "no price: " + problems)
    values = valued.values.assign(note=joined(valued.values["note"].to_numpy(object), notes))
    whole = pd.concat([frame.filter(["parcel_id"]), prices, values], axis=1)
    return in_input_order(whole, valued.table)
