"""The arithmetic inside a formula, such as log(lot_size / 1000).

Python's parser reads it, but Python never runs it: only the forms listed here are evaluated, and
only in floating point, so no formula can reach other code or take long.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxland.errors import InputError, suggest
from jaxland.tables import limits
from jaxland.tables.cells.grid import plain_label
from jaxland.tables.formulas.transforms import TRANSFORMS

FUNCTIONS = {
    "log": np.log,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "I": np.positive,
}
COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.minimum,
    ast.BitOr: np.maximum,
}
_STRING_OR_BACKTICKS = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")


@dataclass(frozen=True)
class Variable:
    """A column of the table."""

    name: str


@dataclass(frozen=True)
class Operation:
    """A function of its arguments, row by row."""

    function: Callable[..., Any]
    arguments: tuple["Expression", ...]


@dataclass(frozen=True)
class Match:
    """1 where a column holds this text, and 0 elsewhere."""

    name: str
    text: str


@dataclass(frozen=True)
class Learner:
    """A transform that learns from the data; what it learns is stored under `key`."""

    key: str
    transform: str
    argument: "Expression"
    size: int


Expression = float | Variable | Operation | Match | Learner


def parse_expression(source: str) -> tuple[Expression, bool]:
    """The checked expression, and whether C() marks it as a category."""
    quoted_names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        name = f"_{match[2].encode().hex()}_"
        quoted_names[name] = match[2]
        return name

    tree = ast.parse(_STRING_OR_BACKTICKS.sub(stand_in, source).strip(), mode="eval").body
    match tree:
        case ast.Call(ast.Name("C"), [argument], []):
            return _convert(argument, quoted_names, depth=1), True
        case _:
            return _convert(tree, quoted_names, depth=0), False


def leaves(expression: Expression) -> list[Variable | Match]:
    """Every use that the expression makes of a column."""
    match expression:
        case Variable() | Match():
            return [expression]
        case Operation(arguments=arguments):
            return [leaf for argument in arguments for leaf in leaves(argument)]
        case Learner(argument=argument):
            return leaves(argument)
        case _:
            return []


def _convert(node: ast.expr, quoted_names: Mapping[str, str], depth: int) -> Expression:
    if depth > limits.MAX_FORMULA_DEPTH:
        raise InputError(f"it nests more than {limits.MAX_FORMULA_DEPTH} deep. Simplify it.")

    def inner(*nodes: ast.expr) -> tuple[Expression, ...]:
        return tuple(_convert(child, quoted_names, depth + 1) for child in nodes)

    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.Name(name):
            return Variable(quoted_names.get(name, name))
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            function = np.negative if isinstance(sign, ast.USub) else np.positive
            return Operation(function, inner(operand))
        case ast.BinOp(left, symbol, right) if type(symbol) in ARITHMETIC:
            return Operation(ARITHMETIC[type(symbol)], inner(left, right))
        case ast.Compare(
            ast.Name(name), [ast.Eq() | ast.NotEq() as test], [ast.Constant(str(text))]
        ):
            found = Match(quoted_names.get(name, name), plain_label(text))
            return found if isinstance(test, ast.Eq) else Operation(np.subtract, (1.0, found))
        case ast.Compare(left, [test], [right]) if type(test) in COMPARISONS:
            return Operation(_comparison(COMPARISONS[type(test)]), inner(left, right))
        case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
            return Operation(FUNCTIONS[name], inner(argument))
        case ast.Call(ast.Name(name), [argument, *_]) if name in TRANSFORMS:
            if TRANSFORMS[name].keyword and depth:
                raise InputError(f"{name}() makes several columns. Use it outside other calls.")
            return Learner(ast.unparse(node), name, inner(argument)[0], _size(name, node))
        case ast.Call(ast.Name(name)) if name in FUNCTIONS or name == "C":
            raise InputError(
                f"{name}() cannot be used so. Give it one argument, and put C() outermost."
            )
        case ast.Call(function):
            name, choices = ast.unparse(function), [*FUNCTIONS, "C", *TRANSFORMS]
            raise InputError(f"{name}() is not one of the transforms. {suggest(name, choices)}")
        case _:
            raise InputError(
                f"{ast.unparse(node)} is not allowed. Use columns, numbers, + - * / ** // % & | "
                "and single comparisons, with backticks around an odd column name."
            )


def _comparison(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: np.where(
        np.isnan(left) | np.isnan(right), np.nan, compare(left, right)
    )


def _size(name: str, call: ast.Call) -> int:
    transform = TRANSFORMS[name]
    sizes = range(transform.smallest, limits.MAX_DEGREES_OF_FREEDOM + 1)
    given = [(transform.keyword, argument) for argument in call.args[1:]]
    match given + [(keyword.arg, keyword.value) for keyword in call.keywords]:
        case []:
            return transform.default
        case [(str(key), ast.Constant(int(size)))] if key == transform.keyword and size in sizes:
            return size
        case _ if transform.keyword:
            raise InputError(
                f"{name}() takes a column and one size. Write {name}(x, {transform.keyword}=N) "
                f"with N from {sizes[0]} to {sizes[-1]}."
            )
        case _:
            raise InputError(f"{name}() takes one argument. Write {name}(x).")
