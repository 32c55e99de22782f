"""The covariates of the vacant and the improved equation."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from jaxland.jobs._shared.periods import Periods
from jaxland.tables import Design, Table

ROLES = ("land", "sale", "building")
# The prior standard deviation of one year's change in log prices. It leaves well-observed
# years to the data, and carries the level across years with few vacant sales or none.
YEARLY_CHANGE = 0.25


@dataclass(frozen=True)
class Rows:
    """One equation's covariates for some rows."""

    values: Float[np.ndarray, "rows terms"]
    problems: Shaped[np.ndarray, " rows"]
    """Why a row cannot be used, or an empty string."""
    unseen: Float[np.ndarray, "rows terms"]
    """For a category's level never met in fitting, weights that average its term's columns."""
    year_variance: Float[np.ndarray, " rows"]
    blank: Float[np.ndarray, "rows terms"] | float = 0.0
    """The variance in fitting of each column that a blank number leaves unknown."""

    @property
    def unknown(self) -> Float[np.ndarray, "rows terms"]:
        """Times the squared coefficients, the variance from what a row does not tell."""
        return self.unseen + self.blank


@dataclass(frozen=True)
class Equations:
    """Columns come in one order: intercept, land terms, years, sale terms, building terms.

    So a land value reads the first few, a vacant price more, and an improved price all.
    """

    land: Design
    sale: Design
    building: Design
    years: Periods

    def names(self, last: str) -> list[str]:
        """The columns up to and including the role `last`."""
        later = [name for role in ROLES[1 : ROLES.index(last) + 1] for name in self[role].names]
        return ["intercept", *self.land.names, *self.years.names, *later]

    def span(self, role: str) -> slice:
        """Where the columns of a role, or of "years", lie."""
        if role == "years":
            return slice(1 + len(self.land.names), len(self.names("land")))
        stop = 1 + len(self.land.names) if role == "land" else len(self.names(role))
        return slice(stop - len(self[role].names), stop)

    def rows(self, frame: pd.DataFrame, last: str) -> Rows:
        """A role with none of its columns in `frame` is zero for sales, and typical otherwise."""
        year = self.years.of(frame)
        values = np.zeros((len(frame), len(self.names(last))))
        unseen, problems = np.zeros_like(values), np.full(len(frame), "", object)
        blank = np.zeros_like(values)
        values[:, 0], values[:, self.span("years")] = 1, self.years.matrix(year)
        for role in ROLES[: ROLES.index(last) + 1]:
            design = self[role]
            if role == "sale" and not any(name in frame for name in design.variables):
                continue
            matrix = design.matrix(frame, blank_if_absent=True)
            values[:, self.span(role)] = matrix.values
            unseen[:, self.span(role)] = matrix.unseen @ design.level_weights
            blank[:, self.span(role)] = design.blank_variances(frame)
            problems = np.where(problems == "", matrix.problems, problems)
        return Rows(values, problems, unseen, YEARLY_CHANGE**2 * self.years.wandering(year), blank)

    def __getitem__(self, role: str) -> Design:
        return getattr(self, role)

    @property
    def variables(self) -> list[str]:
        return [name for role in ROLES for name in self[role].variables]

    @property
    def text_variables(self) -> list[str]:
        return [name for role in ROLES for name in self[role].text_variables]

    def to_dict(self) -> dict[str, Any]:
        return {role: self[role].to_dict() for role in ROLES} | {"years": self.years.numbers}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        designs = {role: Design.from_dict(stored[role]) for role in ROLES}
        return cls(**designs, years=Periods(tuple(stored["years"])))


def fit_equations(sales: Table, formulas: dict[str, str], yearly: bool) -> tuple[Equations, Table]:
    """Fit the formulas, and set aside the sales for which one cannot be computed."""
    designs = {}
    for role in ROLES:
        frame = sales.frame
        applies = (frame["vacant"] == 0).to_numpy() | (role != "building")
        formula = formulas.get(role, "") if applies.any() else ""
        designs[role] = Design.fit(formula, frame[applies], option=f"--{role}")
        problems = np.full(len(frame), "", object)
        problems[applies] = designs[role].matrix(frame[applies]).problems
        sales = sales.without(problems != "", "formula", problems)
    years = Periods.found_in(sales.frame, 1) if yearly else Periods(())
    return Equations(**designs, years=years), sales
