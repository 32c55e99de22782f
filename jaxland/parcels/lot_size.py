"""The factor by which a lot's size scales its value, held to rise with it: equation 5."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxland.parcels.bases import Lots, Ramps, subset
from jaxland.parcels.regression import Regression

LEAST_ELASTICITY = 0.05
_SLIVERS, _TRACTS = 1.0, 0.5
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class SizePrior:
    """The prior mean of the factor's log. Sizes are logs too.

    A lot too small for a house is only so much ground, so its value goes with its area. One larger
    than any home's could hold several.
    """

    typical: float = 0.0
    elasticity: float = 0.0
    smallest: float = -np.inf
    largest: float = np.inf

    def at(self, size: np.ndarray) -> np.ndarray:
        below, above = np.minimum(size - self.smallest, 0), np.maximum(size - self.largest, 0)
        beyond = (_SLIVERS - self.elasticity) * below + max(_TRACTS - self.elasticity, 0) * above
        return self.elasticity * (size - self.typical) + beyond


def log_size_factor(
    equation: Regression, rows: Lots, prior: SizePrior
) -> Float[np.ndarray, " rows"]:
    """Zero at the typical size, for a lot among its like.

    In each place the fitted curve is a chain of straight pieces. From the typical size outward,
    any piece flatter than `LEAST_ELASTICITY` is given that slope.
    """
    count = len(rows["size"])
    parts = [
        _rising(equation, subset(rows, slice(at, at + _ROWS_AT_ONCE)), prior)
        for at in range(0, count, _ROWS_AT_ONCE)
    ]
    return np.concatenate([np.zeros(0), *parts])


def _rising(equation: Regression, rows: Lots, prior: SizePrior) -> Float[np.ndarray, " rows"]:
    layout, size = equation.layout, rows["size"][:, None]
    slope, curves, typical_size = np.zeros_like(size), [], prior.typical
    for term in (term for term in layout.terms if term.side == "size"):
        if isinstance(basis := layout.bases[term.bases[-1]], Ramps):
            heights = equation.effect(term, {"size": basis.knots, basis.column: basis.knots})
            curves.append((size - rows[basis.column][:, None], basis.knots, heights))
        else:
            larger = rows | {"size": np.full(len(size), typical_size + 1)}
            slope += equation.effect(term, larger)[:, None]
    ends = np.hstack([np.full_like(size, typical_size), size])
    hinges = np.broadcast_to([prior.smallest, prior.largest], ends.shape)
    corners = np.hstack([ends, hinges, *(knots + shift for shift, knots, _ in curves)])
    corners = np.sort(np.clip(corners, ends.min(axis=1)[:, None], ends.max(axis=1)[:, None]))

    def fitted(at: np.ndarray) -> np.ndarray:
        bends = (np.interp(at - shift, knots, heights) for shift, knots, heights in curves)
        return prior.at(at) + slope * (at - typical_size) + sum(bends)

    rise = np.maximum(np.diff(fitted(corners)), LEAST_ELASTICITY * np.diff(corners)).sum(axis=1)
    return fitted(ends[:, :1])[:, 0] + np.sign(size[:, 0] - typical_size) * rise
