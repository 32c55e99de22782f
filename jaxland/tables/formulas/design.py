"""A formula fitted to one table, which then makes the same columns for any other."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from jaxland.errors import InputError, named_in_errors
from jaxland.schema import Schema
from jaxland.tables import limits
from jaxland.tables.formulas.expressions import Variable, leaves
from jaxland.tables.formulas.factors import Evaluation, find_column
from jaxland.tables.formulas.parsing import Term, parse_formula
from jaxland.tables.formulas.terms import Block, check_size, expand_term, missing_indicator
from jaxland.tables.older_pandas import under_pandas_3


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """A design's columns for the rows of one table.

    Attributes:
        values: Always finite. A row with a problem holds the columns' means in fitting.
        problems: Why a row cannot be used, or "" if it can.
        unseen: For each of `Design.categorical_terms`, 1 where the row has a level never met in
            fitting. That term's columns then hold their means in fitting.
    """

    values: Float[np.ndarray, "rows columns"]
    problems: Shaped[np.ndarray, " rows"]
    unseen: Float[np.ndarray, "rows categorical_terms"]


@dataclass(frozen=True)
class _Fitted:
    """All that a formula takes from the table it is fitted to."""

    means: dict[str, float]
    learned: dict[str, list[float]]
    levels: dict[str, list[str]]
    had_blanks: list[str]
    column_means: list[float]
    column_variances: list[float] = field(default_factory=list)


@under_pandas_3
@dataclass(frozen=True)
class Design:
    """A fitted formula. Make one with `fit` or `from_dict`.

    Attributes:
        formula: The right-hand side, as given.
        option: The option that gave the formula, for messages.
        names: The columns. None is an intercept, but categories are coded as if one were there.
        terms: The formula's term for each column.
        categorical_terms: The terms that involve a category.
        variables: The table's columns that the formula needs.
        text_variables: Those of them to read as text, since they are categories.
    """

    formula: str
    option: str
    names: tuple[str, ...]
    terms: tuple[str, ...]
    categorical_terms: tuple[str, ...]
    variables: tuple[str, ...]
    text_variables: tuple[str, ...]
    _fitted: _Fitted = field(repr=False)

    @classmethod
    def fit(cls, formula: str, frame: pd.DataFrame, *, option: str = "The formula") -> Self:
        """Learn a formula's levels, means and knots from a table.

        Args:
            formula: The right-hand side, such as "log(lot_size) + zoning": see docs/input.md.
            frame: The table. Its rows that have a problem are passed over.
            option: What to call the formula in an error message.
        """
        with named_in_errors(f'{option} "{formula!s:.100}"'):
            terms = parse_formula(formula)
            fitted, problems = _learn(terms, frame)
            if (problems != "").any():
                if (problems != "").all():
                    raise InputError(
                        f"no row can be used; in the first, {problems[0]}. Change that term."
                    )
                fitted, _ = _learn(terms, frame.loc[problems == ""])
            return cls._describe(formula, option, fitted)

    @property
    def level_weights(self) -> Float[np.ndarray, "categorical_terms columns"]:
        """Each row averages one term's columns. A new level differs as much as those do."""
        of_term = np.array(self.terms, str) == np.array(self.categorical_terms, str)[:, None]
        return of_term / np.maximum(of_term.sum(axis=1, keepdims=True), 1)

    @property
    def variables_by_term(self) -> dict[str, tuple[str, ...]]:
        """The table's columns that each term needs."""
        terms = parse_formula(self.formula)
        return {":".join(factor.text for factor in term): _variables([term]) for term in terms}

    def blank_variances(self, frame: pd.DataFrame) -> Float[np.ndarray, "rows columns"]:
        """Each column's variance in fitting where a blank leaves it unknown, and otherwise 0.

        Args:
            frame: The table.

        Returns:
            An array of shape (rows, columns).
        """
        numbers = [name for name in self.variables if name not in self.text_variables]
        blank, needs = frame.reindex(columns=numbers).isna(), self.variables_by_term
        by_term = {term: blank.filter(names).any(axis=1) for term, names in needs.items()}
        unknown = np.zeros((len(frame), len(self.names)))
        for at, variance in enumerate(self._fitted.column_variances):
            if not self.names[at].endswith(" is missing"):
                unknown[:, at] = variance * by_term[self.terms[at]]
        return unknown

    def absent(self, frame: pd.DataFrame) -> list[str]:
        """The variables that a table lacks.

        Args:
            frame: The table.
        """
        return [name for name in self.variables if name not in frame]

    def matrix(self, frame: pd.DataFrame, *, blank_if_absent: bool = False) -> DesignMatrix:
        """The formula's columns for each row of a table, in order.

        Args:
            frame: The table.
            blank_if_absent: Whether to take a variable that it lacks as blank, and not refuse it.
        """
        if blank_if_absent:
            frame = frame.assign(**dict.fromkeys(self.absent(frame), np.nan))
        with named_in_errors(f'{self.option} "{self.formula!s:.100}"'):
            check_size(len(frame), len(self.names))
            columns = {name: find_column(frame, name) for name in self.variables}
            fitted = self._fitted
            evaluation = Evaluation.start(columns, len(frame), fitted.means, fitted.learned)
            values = np.empty((len(frame), len(self.names)))
            means, start, unseen = np.array(fitted.column_means), 0, []
            for block in _blocks(parse_formula(self.formula), evaluation, fitted):
                span = slice(start, start := start + len(block.names))
                values[:, span] = block.values
                if block.unseen is not None:
                    values[block.unseen, span] = means[span]
                    unseen.append(block.unseen)
        values[evaluation.problems != ""] = means
        flags = np.array(unseen, dtype=float).reshape(len(unseen), len(frame)).T
        return DesignMatrix(values, evaluation.problems, flags)

    def to_dict(self) -> dict[str, Any]:
        """The design as plain data that JSON can hold."""
        schema = Schema(_Fitted, "means learned levels had_blanks column_means column_variances")
        return {
            "formula": self.formula,
            "option": self.option,
            **deepcopy(schema.store(self._fitted)),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Restore a design, checking its formula as if it were new.

        Args:
            stored: What `to_dict` gave.
        """
        try:
            fitted = _Fitted(
                {name: float(mean) for name, mean in stored["means"].items()},
                {key: list(map(float, numbers)) for key, numbers in stored["learned"].items()},
                {text: list(map(str, levels)) for text, levels in stored["levels"].items()},
                list(stored["had_blanks"]),
                list(map(float, stored["column_means"])),
                list(map(float, stored.get("column_variances", ()))),
            )
            learned = itertools.chain(*fitted.learned.values(), fitted.column_variances)
            if not all(
                map(math.isfinite, [*fitted.means.values(), *learned, *fitted.column_means])
            ):
                raise ValueError("a number is not finite")
            design = cls._describe(stored["formula"], str(stored["option"]), fitted)
            counts = len(fitted.column_means), len(fitted.column_variances or design.names)
            if set(counts) != {len(design.names)}:
                raise ValueError("its columns do not match its formula")
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"The stored formula is damaged ({error}). Fit it again.") from None
        return design

    @classmethod
    def _describe(cls, formula: str, option: str, fitted: _Fitted) -> Self:
        """Find the columns' names by making them for a table of no rows."""
        terms = parse_formula(formula)
        variables = _variables(terms)
        nothing = dict.fromkeys(variables, pd.Series([], dtype=float))
        blocks = list(
            _blocks(terms, Evaluation.start(nothing, 0, fitted.means, fitted.learned), fitted)
        )
        as_numbers = set(fitted.means) & set(_arithmetic_variables(terms))
        return cls(
            formula,
            option,
            names=tuple(name for block in blocks for name in block.names),
            terms=tuple(block.term for block in blocks for _ in block.names),
            categorical_terms=tuple(block.term for block in blocks if block.unseen is not None),
            variables=variables,
            text_variables=tuple(name for name in variables if name not in as_numbers),
            _fitted=fitted,
        )


def _variables(terms: Sequence[Term]) -> tuple[str, ...]:
    names = (leaf.name for term in terms for factor in term for leaf in leaves(factor.expression))
    return tuple(dict.fromkeys(names))


def _arithmetic_variables(terms: Sequence[Term]) -> list[str]:
    """The columns whose blanks need filling if they are numeric: all but those merely in C()."""
    return [
        leaf.name
        for factor in itertools.chain(*terms)
        if not (factor.forced_category and isinstance(factor.expression, Variable))
        for leaf in leaves(factor.expression)
        if isinstance(leaf, Variable)
    ]


def _learn(
    terms: Sequence[Term], frame: pd.DataFrame
) -> tuple[_Fitted, Shaped[np.ndarray, " rows"]]:
    columns = {name: find_column(frame, name) for name in _variables(terms)}
    means = {}
    for name, column in columns.items():
        if column.isna().all():
            raise InputError(f"{name} has no value in any row. Leave it out.")
        if column.dtype == float:
            finite = column[np.isfinite(column)]
            means[name] = float(finite.mean()) if len(finite) else 0.0
    evaluation = Evaluation.start(columns, len(frame), means, {}, learning=True)
    levels = {
        factor.text: _levels(factor.text, evaluation.labels(factor))
        for factor in dict.fromkeys(itertools.chain(*terms))
        if evaluation.is_category(factor)
    }
    numeric = (name for name in dict.fromkeys(_arithmetic_variables(terms)) if name in means)
    had_blanks = [name for name in numeric if evaluation.is_missing(name).any()]
    fitted = _Fitted(means, evaluation.learned, levels, had_blanks, [])
    for block in _blocks(terms, evaluation, fitted):
        fitted.column_means.extend(block.values.mean(axis=0).tolist())
        fitted.column_variances.extend(block.values.var(axis=0).tolist())
    return fitted, evaluation.problems


def _levels(factor: str, labels: pd.Series) -> list[str]:
    """The commonest level, which is the reference, and then the others in order."""
    counts = labels.value_counts().sort_index()
    if len(counts) > limits.MAX_LEVELS:
        raise InputError(
            f"{factor} has {len(counts):,} levels; the limit is {limits.MAX_LEVELS:,}. "
            "Group them, or leave it out."
        )
    reference = str(counts.idxmax())
    return [reference, *(level for level in counts.index if level != reference)]


def _blocks(terms: Sequence[Term], evaluation: Evaluation, fitted: _Fitted) -> Iterator[Block]:
    """The columns term by term. A column's missing indicator follows the first term to use it."""
    width, awaiting = 0, list(fitted.had_blanks)
    for term in terms:
        block = expand_term(term, terms, evaluation, fitted.levels, columns_before=width)
        width += len(block.names)
        yield block
        for name in _arithmetic_variables([term]):
            if name in awaiting:
                awaiting.remove(name)
                width += 1
                yield missing_indicator(name, block.term, evaluation)
