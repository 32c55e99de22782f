"""The columns of one term of a formula, and which add something to the ones before them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxland.errors import InputError
from jaxland.tables import limits
from jaxland.tables.formulas.factors import Evaluation
from jaxland.tables.formulas.parsing import Term
from jaxland.tables.memory import check_memory

_BYTES_A_CELL = 24  # The blocks, the matrix made of them, and a job's centred copy.
# The share of a column's length that must be new. Below it, normal equations lose every digit.
_TOLERANCE = 1e-7
_BLOCK_ROWS = 2**13


@dataclass(frozen=True, eq=False)
class Block:
    """A term's columns. `unseen` marks rows with a new level, and is None without a category."""

    term: str
    names: list[str]
    values: Float[np.ndarray, "rows columns"]
    unseen: Bool[np.ndarray, " rows"] | None = None


def check_size(rows: int, columns: int) -> None:
    """Refuse a design past the limits, or too large for the memory."""
    if columns > limits.MAX_DESIGN_COLUMNS or rows * columns > limits.MAX_DESIGN_CELLS:
        raise InputError(
            f"it makes {columns:,} or more columns of {rows:,} rows; the limits are "
            f"{limits.MAX_DESIGN_COLUMNS:,} columns and {limits.MAX_DESIGN_CELLS:,} cells. "
            "Use fewer categories or interactions."
        )
    what, cure = f"columns of {rows:,} rows", "Use fewer categories or interactions."
    check_memory(lambda count: count * rows * _BYTES_A_CELL, columns, what, cure)


def expand_term(
    term: Term,
    terms: Sequence[Term],
    evaluation: Evaluation,
    levels: Mapping[str, list[str]],
    *,
    columns_before: int,
) -> Block:
    """Every product of one column from each factor.

    A category loses its reference level when the rest of the term is itself among `terms`.
    """
    rows = len(evaluation.problems)
    present = {frozenset(other) for other in [(), *terms]}
    values, unseen = np.ones((rows, 1)), np.zeros(rows, dtype=bool)
    parts: list[list[str]] = []
    codes_every_cell = True
    for factor in term:
        if evaluation.is_category(factor):
            first = int(frozenset(term) - {factor} in present)
            parts.append([f"{factor.text}[{level}]" for level in levels[factor.text][first:]])
            check_size(rows, columns_before + math.prod(map(len, parts)))
            codes = pd.Index(levels[factor.text]).get_indexer(pd.Index(evaluation.labels(factor)))
            unseen |= codes < 0
            basis = codes[:, None] == np.arange(first, len(levels[factor.text]))
            codes_every_cell &= not first
        else:
            basis = evaluation.basis(factor)
            numbered = [f"{factor.text}[{i + 1}]" for i in range(basis.shape[1])]
            parts.append(numbered if len(numbered) > 1 else [factor.text])
            check_size(rows, columns_before + math.prod(map(len, parts)))
            codes_every_cell = False
        width = values.shape[1] * basis.shape[1]
        values = (values[:, :, None] * basis[:, None, :]).reshape(rows, width)
    names = [":".join(combination) for combination in itertools.product(*parts)]
    # Indicators of every cell would add up to the intercept.
    skip = int(codes_every_cell)
    text = ":".join(factor.text for factor in term)
    has_category = any(map(evaluation.is_category, term))
    return Block(text, names[skip:], values[:, skip:], unseen if has_category else None)


def missing_indicator(name: str, term: str, evaluation: Evaluation) -> Block:
    """The column that is 1 where a number was blank."""
    return Block(term, [f"{name} is missing"], evaluation.is_missing(name)[:, None].astype(float))


def independent_columns(matrix: Float[np.ndarray, "rows columns"]) -> Bool[np.ndarray, " columns"]:
    """Mark each column that is not a combination of earlier ones, whatever the columns' scales."""
    triangle = _scaled_triangle(np.asarray(matrix, dtype=float))
    keep = np.zeros(triangle.shape[1], dtype=bool)
    basis = np.zeros(triangle.T.shape)
    for j, column in enumerate(triangle.T):
        new = column - (basis[:j] @ column) @ basis[:j]
        new -= (basis[:j] @ new) @ basis[:j]  # A second pass removes the first one's rounding.
        if np.linalg.norm(new) > _TOLERANCE * np.linalg.norm(column):
            keep[j], basis[j] = True, new / np.linalg.norm(new)
    return keep


def _scaled_triangle(matrix: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "few columns"]:
    """The R of a QR factorisation, which has the columns' angles in a few rows."""
    largest = np.maximum(matrix.max(axis=0, initial=0), -matrix.min(axis=0, initial=0))
    scale = np.where(largest > 0, largest, 1)
    triangle = matrix[:0]
    for start in range(0, len(matrix), _BLOCK_ROWS):
        block = matrix[start : start + _BLOCK_ROWS] / scale
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))
    return triangle
