"""Which columns of a design add something to the ones before them."""

import numpy as np
from jaxtyping import Bool, Float

# The share of a column's length that must be new. Below it, normal equations lose every digit.
_TOLERANCE = 1e-7
_BLOCK_ROWS = 2**13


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
