"""A hedonic model's covariates: an intercept, the steps of the index, and the formula's terms."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxland.jobs._shared.periods import Periods
from jaxland.tables import Design, independent_columns


@dataclass(frozen=True)
class Regressors:
    """The model sees each column as `(raw - centre) * unit`. A unit of zero leaves it out."""

    design: Design
    periods: Periods
    centre: Float[np.ndarray, " terms"]
    unit: Float[np.ndarray, " terms"]

    @classmethod
    def fit(cls, design: Design, periods: Periods, frame: pd.DataFrame) -> Self:
        """A term that the steps of the index determine goes, since it would take their place."""
        size = len(periods.names) + len(design.names) + 1
        plain = cls(design, periods, np.zeros(size), np.ones(size))
        raw, terms = plain.matrix(frame), plain.terms
        centre, unit = plain.centre.copy(), plain.unit.copy()
        centre[terms] = raw[:, terms].mean(axis=0)
        is_number = ~plain.is_level & (np.arange(size) >= terms.start)
        unit[is_number] = 1 / np.maximum(raw[:, is_number].std(axis=0), 1e-100)
        unit *= independent_columns(raw)
        return cls(design, periods, centre, unit)

    @property
    def names(self) -> list[str]:
        return ["intercept", *self.periods.names, *self.design.names]

    @property
    def steps(self) -> slice:
        return slice(1, 1 + len(self.periods.names))

    @property
    def terms(self) -> slice:
        return slice(self.steps.stop, len(self.unit))

    def columns_of(self, terms: list[str] | tuple[str, ...]) -> Bool[np.ndarray, " terms"]:
        return np.pad(np.isin(self.design.terms, terms), (self.steps.stop, 0))

    @property
    def is_level(self) -> Bool[np.ndarray, " terms"]:
        return self.columns_of([term for term in self.design.categorical_terms if ":" not in term])

    def matrix(self, frame: pd.DataFrame) -> Float[np.ndarray, "rows terms"]:
        return self.assemble(self.design.matrix(frame).values, self.periods.of(frame))

    def assemble(
        self, values: Float[np.ndarray, "rows columns"], period: Float[np.ndarray, " rows"]
    ) -> Float[np.ndarray, "rows terms"]:
        raw = np.column_stack([np.ones(len(period)), self.periods.matrix(period), values])
        return (raw - self.centre) * self.unit

    def vague_prior(self) -> Float[np.ndarray, "terms terms"]:
        """A category's levels are tied to their mean, which a level with no sale then takes."""
        shape = np.eye(len(self.unit))
        for term in self.design.categorical_terms:
            levels = self.columns_of([term]) & self.is_level & (self.unit > 0)
            shape -= np.outer(levels, levels) / (levels.sum() + 1)
        return shape

    def to_raw(self) -> Float[np.ndarray, "terms terms"]:
        """The matrix that turns the model's coefficients into those of the raw columns."""
        change = np.diag(self.unit)
        change[0] -= self.centre * self.unit
        return change

    def without(self, terms: list[str]) -> Self:
        return replace(self, unit=np.where(self.columns_of(terms), 0, self.unit))

    def to_dict(self) -> dict[str, Any]:
        time = {"periods": self.periods.numbers, "per_year": self.periods.per_year}
        return {"design": self.design.to_dict(), **time, "centre": self.centre, "unit": self.unit}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        periods = Periods(tuple(stored["periods"]), stored["per_year"])
        scaling = np.array(stored["centre"], float), np.array(stored["unit"], float)
        return cls(Design.from_dict(stored["design"]), periods, *scaling)
