"""The factor by which a lot's size scales its value, held to rise with it: equation 4."""

import numpy as np
from jaxtyping import Float

from jaxland.parcels.bases import Lots, Ramps, subset
from jaxland.parcels.regression import Regression

LEAST_ELASTICITY = 0.05
_ROWS_AT_ONCE = 20_000


def log_size_factor(
    equation: Regression, rows: Lots, elasticity: float, typical_size: float
) -> Float[np.ndarray, " rows"]:
    """Zero at `typical_size`, for a lot among its like. `elasticity` is the prior's slope.

    In each place the fitted curve is a chain of straight pieces. From the typical size outward,
    any piece flatter than `LEAST_ELASTICITY` is given that slope.
    """
    count = len(rows["size"])
    parts = [
        _rising(equation, subset(rows, slice(at, at + _ROWS_AT_ONCE)), elasticity, typical_size)
        for at in range(0, count, _ROWS_AT_ONCE)
    ]
    return np.concatenate([np.zeros(0), *parts])


def _rising(
    equation: Regression, rows: Lots, elasticity: float, typical_size: float
) -> Float[np.ndarray, " rows"]:
    layout, size = equation.layout, rows["size"][:, None]
    slope, curves = np.full_like(size, elasticity), []
    for term in (term for term in layout.terms if term.side == "size"):
        if isinstance(basis := layout.bases[term.bases[-1]], Ramps):
            heights = equation.effect(term, {"size": basis.knots, basis.column: basis.knots})
            curves.append((size - rows[basis.column][:, None], basis.knots, heights))
        else:
            larger = rows | {"size": np.full(len(size), typical_size + 1)}
            slope += equation.effect(term, larger)[:, None]
    ends = np.hstack([np.full_like(size, typical_size), size])
    corners = np.hstack([ends, *(knots + shift for shift, knots, _ in curves)])
    corners = np.sort(np.clip(corners, ends.min(axis=1)[:, None], ends.max(axis=1)[:, None]))

    def fitted(at: np.ndarray) -> np.ndarray:
        bends = (np.interp(at - shift, knots, heights) for shift, knots, heights in curves)
        return slope * (at - typical_size) + sum(bends)

    rise = np.maximum(np.diff(fitted(corners)), LEAST_ELASTICITY * np.diff(corners)).sum(axis=1)
    return fitted(ends[:, :1])[:, 0] + np.sign(size[:, 0] - typical_size) * rise
