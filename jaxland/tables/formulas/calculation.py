"""The value in each row of a --filter or --derive expression.

A value is a column of numbers, text or dates. A condition is 1, 0, or NaN where a blank leaves it
open. Text is compared without regard to case.
"""

import ast
import functools
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxland.errors import InputError
from jaxland.tables import limits
from jaxland.tables.cells.dates import parse_dates
from jaxland.tables.cells.flags import flag_word, is_flag
from jaxland.tables.cells.grid import as_text
from jaxland.tables.columns.typed import ParsedFile
from jaxland.tables.formulas.expressions import ARITHMETIC, COMPARISONS
from jaxland.tables.formulas.syntax import NUMERIC
from jaxland.tables.older_pandas import is_text

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_SEARCHES = {"startswith": "^(?:{})", "endswith": "(?:{})$", "contains": "{}"}


@dataclass(frozen=True)
class Calculator:
    """Evaluates the trees of `syntax.parse_calculation` over one file's rows."""

    parsed: ParsedFile

    @np.errstate(all="ignore")
    def value(self, node: ast.expr) -> pd.Series:
        match node:
            case ast.Constant(str(constant) | float(constant)):
                return pd.Series(constant, self.parsed.rows)
            case ast.Name(name):
                return self.parsed.column(name)
            case ast.UnaryOp(ast.Not(), operand):
                return 1 - self.condition(operand)
            case ast.UnaryOp(_, operand):
                return -self._number(operand)
            case ast.BinOp(left, sign, right):
                return ARITHMETIC[type(sign)](self._number(left), self._number(right))
            case ast.BoolOp(word, operands):
                return _decide(list(map(self.condition, operands)), isinstance(word, ast.Or))
            case ast.IfExp(test, body, otherwise):
                return self._choose(self.condition(test), body, otherwise)
            case ast.Compare(left, [test], [ast.Tuple(items)]):
                found = self._among(left, [ast.literal_eval(item) for item in items])
                return found if isinstance(test, ast.In) else 1 - found
            case ast.Compare(left, [test], [right]):
                return self._compare(left, COMPARISONS[type(test)], right)
            case ast.Call(ast.Name(name), arguments):
                return self._call(name, *arguments)
        raise AssertionError(ast.dump(node))

    def condition(self, node: ast.expr) -> pd.Series:
        values = self.value(node)
        if values.dtype != float or not values.dropna().isin([0, 1]).all():
            raise InputError(f"{_shown(node)} is not true or false. Compare it with something.")
        return values

    def text(self, node: ast.expr, values: pd.Series | None = None) -> pd.Series:
        """The node's `values` as text, in which a column of numbers is spelled as in the file."""
        if isinstance(node, ast.Name):
            return self.parsed.text(self.parsed.name_of(node.id))
        values = self.value(node) if values is None else values
        return values if is_text(values) else as_text(values)

    def _number(self, node: ast.expr, values: pd.Series | None = None) -> pd.Series:
        values = self.value(node) if values is None else values
        numbers = self._as_numbers(node, values)
        if values.count() and not numbers.count():
            raise InputError(
                f"{_shown(node)} holds no numbers. Compare text with text in quotes, join it "
                "with concat(), and take a date's year with year()."
            )
        return numbers

    def _as_numbers(self, node: ast.expr, values: pd.Series) -> pd.Series:
        if values.dtype == float:
            return values
        return pd.Series(self.parsed.numbers(_shown(node), as_text(values)), values.index)

    def _date(self, node: ast.expr, values: pd.Series) -> pd.Series:
        if values.dtype.kind == "M":
            return values
        dates = parse_dates(values, _shown(node), self.parsed.reading.date_order)
        is_arithmetic = values.dtype == float and not isinstance(node, ast.Name)
        if is_arithmetic or (values.count() and np.isnat(dates).all()):
            raise InputError(
                f"{_shown(node)} is not a date. Write one in quotes, as '2020-01-31', or compare "
                "year(date) with a number."
            )
        return pd.Series(dates, values.index)

    def _compare(self, left: ast.expr, test: Callable[..., Any], right: ast.expr) -> pd.Series:
        sides = [(node, self._compared(node)) for node in (left, right)]
        kinds = {values.dtype.kind for _, values in sides}
        quoted = [n.value for n, _ in sides if isinstance(n, ast.Constant) and type(n.value) is str]
        is_equality = test in (operator.eq, operator.ne)
        if "M" in kinds or (not is_equality and any(map(_ISO_DATE.fullmatch, quoted))):
            a, b = (self._date(*side) for side in sides)
        elif is_equality and quoted and (flags := self._as_flags(sides)):
            a, b = flags
        elif "f" not in kinds or (is_equality and quoted):
            a, b = (self.text(*side).str.lower() for side in sides)
            if is_equality:
                a, b = a.fillna(""), b.fillna("")
        elif is_equality:  # Among codes such as 1 and 1B, the second is simply not 1.
            a, b = (self._codes(*side) for side in sides)
        else:
            a, b = (self._number(*side) for side in sides)
        return test(a, b).astype(float).mask(a.isna() | b.isna())

    def _as_flags(self, sides: list[tuple[ast.expr, pd.Series]]) -> list[pd.Series]:
        """A flag and a word for yes or no as numbers, so that its spelling does not matter."""
        match sorted(sides, key=lambda side: isinstance(side[0], ast.Constant)):
            case [(ast.Name(name), values), (ast.Constant(str(word)), _)] if values.dtype == float:
                if (meant := flag_word(word, name)) >= 0 and is_flag(values.to_numpy()):
                    return [values.fillna(-1), pd.Series(meant, values.index)]
        return []

    def _compared(self, node: ast.expr) -> pd.Series:
        """A placeholder is a blank in arithmetic, but `year_built == 0` must still find it."""
        if isinstance(node, ast.Name):
            return self.parsed.column(node.id, with_placeholders=True)
        return self.value(node)

    def _codes(self, node: ast.expr, values: pd.Series) -> pd.Series:
        return values if values.dtype == float else self._as_numbers(node, values).fillna(np.inf)

    def _among(self, node: ast.expr, choices: list[Any]) -> pd.Series:
        if isinstance(choices[0], str):
            lower = [choice.lower() for choice in choices]
            return self.text(node).str.lower().fillna("").isin(lower).astype(float)
        numbers = self._codes(node, self._compared(node))
        return numbers.isin(choices).astype(float).mask(numbers.isna())

    def _choose(self, test: pd.Series, *options: ast.expr) -> pd.Series:
        yes, no = values = list(map(self.value, options))
        if yes.dtype != no.dtype:
            yes, no = map(self.text, options, values)
        return yes.where(test == 1, no).mask(test.isna())

    def _call(self, name: str, subject: ast.expr, *rest: ast.expr) -> pd.Series:
        if name in NUMERIC:
            return NUMERIC[name](self._number(subject))
        if name == "number":
            return self._as_numbers(subject, self.value(subject))
        if name == "blank" and isinstance(subject, ast.Name):
            return self.parsed.blanks(self.parsed.name_of(subject.id)).astype(float)
        if name == "blank":
            return self.value(subject).isna().astype(float)
        if name in ("year", "month"):
            return getattr(self._date(subject, self.value(subject)).dt, name).astype(float)
        text = self.text(subject)
        if name == "concat":
            return functools.reduce(_concatenate, map(self.text, rest), text)
        constants = [ast.literal_eval(argument) for argument in rest]
        if name in _SEARCHES:
            pattern = _SEARCHES[name].format("|".join(map(_literally, constants)))
            return text.str.lower().str.contains(pattern).astype(float).mask(text.isna())
        count = int(constants[0])
        return text.str.slice(0, count) if name == "left" else text.str.slice(-count)


def _decide(conditions: list[pd.Series], decisive: bool) -> pd.Series:
    """One true condition settles `or`, and one false one `and`, whatever blanks the rest have."""
    table = np.array(conditions)
    otherwise = np.where(np.isnan(table).any(axis=0), np.nan, not decisive)
    return pd.Series(
        np.where((table == decisive).any(axis=0), decisive, otherwise), conditions[0].index
    )


def _concatenate(first: pd.Series, second: pd.Series) -> pd.Series:
    if (first.str.len() + second.str.len()).max() > limits.MAX_DERIVED_LENGTH:
        raise InputError(
            f"concat() would make text of over {limits.MAX_DERIVED_LENGTH:,} characters. Join less."
        )
    return first + second


def _literally(text: str) -> str:
    return re.sub(r"[\\.^$*+?()\[\]{}|]", r"\\\g<0>", text.lower())


def _shown(node: ast.expr) -> str:
    return re.sub(r"(?<=\d)\.0\b", "", ast.unparse(node))[:60]
