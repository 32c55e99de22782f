"""The small language of --filter and --derive, checked before any table is read.

Python's parser reads it, but Python never runs it: `calculation` evaluates the forms allowed here.
"""

import ast
import keyword
import re
import warnings

from jaxland.errors import InputError, suggest
from jaxland.tables import limits
from jaxland.tables.cells.grid import plain_label
from jaxland.tables.formulas.expressions import ARITHMETIC, COMPARISONS, FUNCTIONS

NUMERIC = {name: function for name, function in FUNCTIONS.items() if name != "I"}
_USAGE = {
    **{name: f"{name}(x)" for name in (*NUMERIC, "blank", "number", "year", "month")},
    **{name: f"{name}(x, 'text', ...)" for name in ("startswith", "endswith", "contains")},
    **{name: f"{name}(x, 3)" for name in ("left", "right")},
    "concat": "concat(x, '-', y, ...)",
}
_TOKEN = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`|([^\W\d]\w*)|(<>|[<>=!]?=)|(\s)""")
_WORDS = {word.lower(): word for word in ("and", "or", "not", "in", "if", "else", "True", "False")}
_SIGNS = {"=": "==", "<>": "!="}


def parse_calculation(source: str) -> ast.expr:
    """The checked syntax tree. A Name is a column, and a Call's function is a Name."""
    if len(source) > limits.MAX_FORMULA_LENGTH:
        raise InputError(f"it has more than {limits.MAX_FORMULA_LENGTH:,} characters. Shorten it.")
    names: dict[str, str] = {}

    def as_python(token: re.Match[str]) -> str:
        text, quoted, word, sign, _ = token.groups()
        if word and word.lower() in _WORDS:
            return _WORDS[word.lower()]
        if quoted is not None or keyword.iskeyword(word):  # A column may well be called class.
            names[stand_in := f"_column_{len(names)}_"] = word or quoted or ""
            return stand_in
        return (text and repr(text[1:-1])) or word or _SIGNS.get(sign, sign) or " "

    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_TOKEN.sub(as_python, source).strip(), mode="eval").body
        return _checked(tree, names, 0)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError):
        raise InputError(
            "it cannot be read. Check its brackets, put text and dates in straight quotes, as in "
            "date >= '2020-01-31', and backticks around a column name that has spaces."
        ) from None


def _checked(node: ast.expr, names: dict[str, str], depth: int) -> ast.expr:
    """The node in its plainest form: no chained comparison, method, & or |."""
    if depth > limits.MAX_FORMULA_DEPTH:
        raise InputError(f"it nests more than {limits.MAX_FORMULA_DEPTH} deep. Simplify it.")

    def inner(child: ast.expr) -> ast.expr:
        return _checked(child, names, depth + 1)

    match node:
        case ast.Constant(str(text)):
            return ast.Constant(plain_label(text))
        case ast.Constant(int(number) | float(number)):
            return ast.Constant(float(number))
        case ast.UnaryOp(ast.USub(), ast.Constant(int(number) | float(number))):
            return ast.Constant(-float(number))
        case ast.Name(name):
            return ast.Name(names.get(name, name))
        case ast.UnaryOp(ast.USub() | ast.Not() as sign, operand):
            return ast.UnaryOp(sign, inner(operand))
        case ast.BoolOp(word, operands):
            return ast.BoolOp(word, list(map(inner, operands)))
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as sign, right):
            if not all(isinstance(x, ast.Compare | ast.Call | ast.BinOp) for x in (left, right)):
                raise InputError("& and | bind before comparisons. Write `and` and `or`.")
            word = ast.And() if isinstance(sign, ast.BitAnd) else ast.Or()
            return ast.BoolOp(word, [inner(left), inner(right)])
        case ast.BinOp(left, sign, right) if type(sign) in ARITHMETIC:
            return ast.BinOp(inner(left), sign, inner(right))
        case ast.IfExp(test, body, otherwise):
            return ast.IfExp(inner(test), inner(body), inner(otherwise))
        case ast.Compare(left, [ast.In() | ast.NotIn() as test], [choices]):
            listed = choices.elts if isinstance(choices, ast.Tuple | ast.List) else [choices]
            items = list(map(inner, listed))
            if _kinds(items) not in ({str}, {float}):
                raise InputError("`in` takes a list of numbers or of texts, such as ('A', 'B').")
            return ast.Compare(inner(left), [test], [ast.Tuple(items)])
        case ast.Compare(left, tests, rest) if all(type(test) in COMPARISONS for test in tests):
            sides = list(map(inner, [left, *rest]))
            links = zip(sides, tests, sides[1:], strict=False)
            return ast.BoolOp(ast.And(), [ast.Compare(a, [test], [b]) for a, test, b in links])
        case ast.Call(ast.Attribute(subject, name), arguments, []):
            return _call(name, list(map(inner, [subject, *arguments])))
        case ast.Call(ast.Name(name), arguments, []):
            return _call(name, list(map(inner, arguments)))
    raise InputError(
        f"{ast.unparse(node)[:60]} is not allowed. Use columns, numbers, text in quotes, "
        "arithmetic, comparisons, in, and, or, not, and A if TEST else B."
    )


def _kinds(nodes: list[ast.expr]) -> set[type]:
    return {type(node.value) if isinstance(node, ast.Constant) else object for node in nodes}


def _call(name: str, arguments: list[ast.expr]) -> ast.Call:
    if (usage := _USAGE.get(name.lower())) is None:
        raise InputError(f"{name}() is not one of the functions. {suggest(name, _USAGE)}")
    match usage.partition("(")[2], arguments:
        case "x)", [_]:
            fits = True
        case "x, 3)", [_, ast.Constant(float(count))]:
            fits = count.is_integer() and 0 < count <= limits.MAX_DERIVED_LENGTH
        case "x, 'text', ...)", [_, *texts]:
            fits = _kinds(texts) == {str}
        case _:
            fits = name.lower() == "concat" and bool(arguments)
    if not fits:
        raise InputError(f"{name}() cannot be used so. Write {usage}.")
    return ast.Call(ast.Name(name.lower()), arguments, [])
