"""The uncertainty of one parameter of a least-squares fit whose objective jumps along it."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxland.sorting.regression import LEVEL, Estimate

_POINTS = 81
_FIRST_REACH = 5
"""In standard errors. It doubles until the weight at both ends is negligible."""
_NEGLIGIBLE = 1e-2


class Profile(NamedTuple):
    """A quasi-likelihood, exp(-distance / 2), on a grid, with the other parameters refitted."""

    grid: Float[np.ndarray, " points"]
    weight: Float[np.ndarray, " points"]
    """At most one."""

    @classmethod
    def of(
        cls,
        errors: Callable[[float], Float[np.ndarray, " moments"]],
        other_slopes: Float[np.ndarray, "moments others"],
        best: float,
        standard_error: float,
        bounds: Float[np.ndarray, " 2"],
    ) -> Self:
        """The errors are smooth in the others, so one linear step refits them."""
        undo, reach = np.linalg.pinv(other_slopes), _FIRST_REACH * standard_error
        while True:
            low, high = np.clip([best - reach, best + reach], bounds[0], bounds[1])
            grid = np.linspace(low, high, _POINTS)
            missed = np.array([errors(each) for each in grid])
            distance = np.sum((missed - missed @ undo.T @ other_slopes.T) ** 2, axis=1)
            distance[np.isnan(distance)] = np.finfo(float).max
            weight = np.exp((distance.min() - distance) / 2)
            if np.all((weight[[0, -1]] < _NEGLIGIBLE) | (grid[[0, -1]] == bounds)):
                return cls(grid, weight)
            reach *= 2

    def estimate(self, best: float, value: Callable[[np.ndarray], np.ndarray]) -> Estimate:
        """Of a rising function of the parameter. The interval always holds the estimate."""
        values, found = value(self.grid), float(value(np.asarray(best)))
        below = (np.cumsum(self.weight) - self.weight / 2) / self.weight.sum()
        lower, upper = np.interp([(1 - LEVEL) / 2, (1 + LEVEL) / 2], below, values).tolist()
        error = float(np.sqrt(np.average((values - found) ** 2, weights=self.weight)))
        return Estimate(found, error, min(lower, found), max(upper, found))
