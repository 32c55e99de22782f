"""A formula's terms, each a product of factors."""

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from jaxland.errors import InputError
from jaxland.tables import limits
from jaxland.tables.formulas.expressions import Expression, Variable, leaves, parse_expression

if TYPE_CHECKING:
    from formulaic.parser.types import ASTNode, Token


@dataclass(frozen=True)
class Factor:
    """A column or a call such as log(x). `forced_category` says that C() surrounds it."""

    text: str
    expression: Expression = field(compare=False)
    forced_category: bool = False


Term = tuple[Factor, ...]


def parse_formula(formula: str) -> list[Term]:
    """The distinct terms of a right-hand side, main effects first, without any intercept."""
    from formulaic.errors import FormulaicError  # Slow to load, and some jobs have no formula.
    from formulaic.parser import DefaultFormulaParser

    if not isinstance(formula, str):
        raise InputError('a formula is text. Write one such as "log(lot_size) + use".')
    if len(formula) > limits.MAX_FORMULA_LENGTH:
        raise InputError(f"it has more than {limits.MAX_FORMULA_LENGTH:,} characters. Shorten it.")
    try:
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            tree = DefaultFormulaParser(include_intercept=False).get_ast(formula)
            terms = [] if tree is None else _expand(tree)
    except InputError:
        raise
    except (RecursionError, MemoryError, OverflowError):
        raise InputError("it nests too deeply or holds too large a number. Simplify it.") from None
    # Formulaic meets mismatched brackets with errors of many kinds.
    except (FormulaicError, SyntaxError, ValueError, IndexError, AttributeError) as error:
        cause = str(error).partition("\n")[0].partition(" (<unknown>")[0].rstrip(".")
        raise InputError(
            f"it cannot be read ({cause}). Check its brackets and operators, and put backticks "
            "around a column name that has spaces."
        ) from None
    return sorted(filter(None, terms), key=len)


def _expand(node: "ASTNode | Token") -> list[Term]:
    """Formulaic's own expansion has no bound, and reads age**2 as age without a word."""
    from formulaic.parser.types import Token

    if isinstance(node, Token):
        return [_term(node)]
    symbol = node.operator.symbol
    if symbol == "~":
        raise InputError("the price is always the response. Give only what follows the ~.")
    if symbol not in ("+", "-", ":", "*"):
        raise InputError(
            f"{symbol} cannot join terms. Use + - : or *, and put arithmetic inside I(), "
            "as in I(age**2)."
        )
    *first, right = [_expand(argument) for argument in node.args]
    left = first[0] if first else []
    if symbol == "-":
        return [term for term in left if set(term) not in map(set, right)]
    terms = [] if symbol == ":" else left + right
    if symbol != "+":
        terms += [tuple(dict.fromkeys(one + other)) for one in left for other in right]
    distinct: dict[frozenset[Factor], Term] = {}
    for term in terms:
        distinct.setdefault(frozenset(term), term)
    if len(distinct) > limits.MAX_TERMS:
        raise InputError(f"it expands to more than {limits.MAX_TERMS} terms. Use fewer.")
    return list(distinct.values())


def _term(token: "Token") -> Term:
    if token.kind is token.Kind.NAME:
        return (Factor(token.token, Variable(token.token)),)
    if token.token == "1":
        return ()
    factor = Factor(token.token, *parse_expression(token.token))
    if not leaves(factor.expression):
        raise InputError(f"{token.token} uses no column. Remove it, or move it inside I().")
    return (factor,)
