"""The values of a formula's factors on the rows of one table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Shaped

from jaxland.errors import InputError, suggest
from jaxland.tables.cells.flags import flag_word
from jaxland.tables.cells.grid import as_column, as_text, cell_text
from jaxland.tables.cells.numbers import is_blank, parse_numbers
from jaxland.tables.columns.roles import header_key
from jaxland.tables.formulas.expressions import (
    Expression,
    Learner,
    Match,
    Operation,
    Variable,
    leaves,
)
from jaxland.tables.formulas.parsing import Factor
from jaxland.tables.formulas.transforms import TRANSFORMS, Basis, Values

BLANK = "(blank)"
_LARGEST = 1e100  # Beyond this, sums of squares overflow.
_DAYS_A_YEAR = 365.2425


def find_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The column of this name, whatever its case and spacing, as float64 or text."""
    headers = [str(header) for header in frame.columns]
    found = [i for i, header in enumerate(headers) if header == name] or [
        i for i, header in enumerate(headers) if header_key(header) == header_key(name)
    ]
    if len(found) != 1:
        raise InputError(f"the table has no single column {name!r}. {suggest(name, headers)}")
    column = frame.iloc[:, found[0]].reset_index(drop=True)
    if column.dtype.kind == "M":
        return as_column(column.dt.year + (column.dt.dayofyear - 1) / _DAYS_A_YEAR)
    return as_column(column)


@dataclass(frozen=True)
class Evaluation:
    """One table's columns, and what is wrong with each row so far.

    `means` fills the blanks of each numeric column. `learned` holds what each transform knows;
    while `learning`, a transform not yet there is fitted and added.
    """

    columns: dict[str, pd.Series]
    problems: Shaped[np.ndarray, " rows"]
    means: Mapping[str, float]
    learned: dict[str, list[float]]
    learning: bool

    @classmethod
    def start(
        cls,
        columns: Mapping[str, pd.Series],
        rows: int,
        means: Mapping[str, float],
        learned: dict[str, list[float]],
        *,
        learning: bool = False,
    ) -> Self:
        """Give each column the type that it had in fitting."""
        evaluation = cls({}, np.full(rows, "", dtype=object), means, learned, learning)
        for name, cells in columns.items():
            is_number = name in means
            evaluation.columns[name] = (
                evaluation._numbers(name, cells) if is_number else as_text(cells)
            )
        return evaluation

    def is_category(self, factor: Factor) -> bool:
        expression = factor.expression
        is_text = isinstance(expression, Variable) and expression.name not in self.means
        return factor.forced_category or is_text

    def labels(self, factor: Factor) -> pd.Series:
        """A category's level in each row."""
        if isinstance(factor.expression, Variable):
            return as_text(self.columns[factor.expression.name]).fillna(BLANK)
        return as_text(pd.Series(self.basis(factor)[:, 0]))

    def basis(self, factor: Factor) -> Basis:
        """A numeric factor's columns. A row where they are not finite gets zeros and a problem."""
        expression = factor.expression
        with np.errstate(all="ignore"):
            if isinstance(expression, Learner):
                values = self._transform(expression)
            else:
                values = self._evaluate(expression)[:, None]
        failed = ~np.all(np.abs(values) < _LARGEST, axis=1)
        for row in np.flatnonzero(failed & (self.problems == "")):
            names = dict.fromkeys(leaf.name for leaf in leaves(expression))
            inputs = (f"{n} is {cell_text(self.columns[n].iloc[row]) or 'blank'}" for n in names)
            self.problems[row] = f"{factor.text} is not finite: {', '.join(inputs)}"
        return np.where(failed[:, None], 0.0, values)

    def is_missing(self, name: str) -> Bool[np.ndarray, " rows"]:
        return self.columns[name].isna().to_numpy()

    def _numbers(self, name: str, cells: pd.Series) -> pd.Series:
        if cells.dtype == float:
            return cells
        values = parse_numbers(cells, name, stated=None, usual="point")
        stray = np.isnan(values) & ~is_blank(cells)
        self.problems[stray] = f"{name} is " + cells.loc[stray] + ", not a number"
        return pd.Series(values)

    def _evaluate(self, expression: Expression) -> Values:
        match expression:
            case Variable(name) if name not in self.means:
                raise InputError(
                    f"{name} holds text, so it cannot enter arithmetic. Use it as a term of its "
                    f"own, or compare it, as in I({name} == 'A')."
                )
            case Variable(name):
                return self.columns[name].fillna(self.means[name]).to_numpy()
            case Match(name, text) if name in self.means and flag_word(text, name) >= 0:
                return (self.columns[name] == flag_word(text, name)).to_numpy(dtype=float)
            case Match(name, text):
                return (as_text(self.columns[name]).fillna("") == text).to_numpy(dtype=float)
            case Operation(function, arguments):
                return function(*map(self._evaluate, arguments))
            case Learner():
                return self._transform(expression)[:, 0]
            case _:
                return np.full(len(self.problems), expression)

    def _transform(self, learner: Learner) -> Float[np.ndarray, "rows columns"]:
        transform, x = TRANSFORMS[learner.transform], self._evaluate(learner.argument)
        finite = np.abs(x) < _LARGEST
        if self.learning and learner.key not in self.learned:
            sample = x[finite] if finite.any() else np.zeros(1)
            self.learned[learner.key] = transform.learn(sample, learner.size).tolist()
        values = transform.apply(np.where(finite, x, 0.0), np.array(self.learned[learner.key]))
        # A transform of a constant may have no columns, yet its bad rows must still show.
        values = values if values.shape[1] else np.zeros((len(x), 1))
        return np.where(finite[:, None], values, np.nan)
