"""The factor by which a lot's size scales its value, held to rise with it: equation 5."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxland.core.latent.forecast import Fitted
from jaxland.parcels.bases import Lots, Ramps, subset
from jaxland.parcels.layout import Layout, Term
from jaxland.parcels.numerics import numpy_for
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


class _Effect(NamedTuple):
    """A term's design at some rows."""

    columns: Int[np.ndarray, "rows entries"]
    values: Float[np.ndarray, "rows entries"]

    @classmethod
    def of(cls, layout: Layout, term: Term, rows: Lots) -> Self:
        ((index, value),) = layout.entries(rows, [term])
        return cls(layout.span(term).start + np.maximum(index, 0), value * (index >= 0))

    def at(self, coefficients: Float[np.ndarray, " size"]) -> Float[np.ndarray, " rows"]:
        return (self.values * coefficients[self.columns]).sum(axis=1)


class SizeCurves(NamedTuple):
    """Each lot's curve in size is a chain of straight pieces, from the typical size to its own."""

    corners: Float[np.ndarray, "rows 1+corners"]
    """The typical size, and then the ends of the pieces in order."""
    prior: Float[np.ndarray, "rows 1+corners"]
    direction: Float[np.ndarray, " rows"]
    slopes: list[_Effect]
    bends: list[tuple[Float[np.ndarray, "rows 1"], Float[np.ndarray, " knots"], _Effect]]
    """Each is a shift of the size, the knots, and the heights there."""

    @classmethod
    def of(cls, layout: Layout, rows: Lots, prior: SizePrior) -> Self:
        size, slopes, bends = rows["size"][:, None], [], []
        for term in (term for term in layout.terms if term.side == "size"):
            if isinstance(basis := layout.bases[term.bases[-1]], Ramps):
                heights = _Effect.of(layout, term, {"size": basis.knots, basis.column: basis.knots})
                bends.append((size - rows[basis.column][:, None], basis.knots, heights))
            else:
                larger = rows | {"size": np.full(len(size), prior.typical + 1)}
                slopes.append(_Effect.of(layout, term, larger))
        ends = np.hstack([np.full_like(size, prior.typical), size])
        hinges = np.broadcast_to([prior.smallest, prior.largest], ends.shape)
        corners = np.hstack([ends, hinges, *(knots + shift for shift, knots, _ in bends)])
        corners = np.sort(np.clip(corners, ends.min(axis=1)[:, None], ends.max(axis=1)[:, None]))
        corners = np.hstack([ends[:, :1], corners])
        return cls(corners, prior.at(corners), np.sign(size[:, 0] - prior.typical), slopes, bends)

    def log_factor(self, coefficients: Float[np.ndarray, " size"]) -> Float[np.ndarray, " rows"]:
        """Zero at the typical size, for a lot among its like. It takes `scaled_coefficients`.

        Any piece flatter than `LEAST_ELASTICITY` is given that slope.
        """
        xp, at = numpy_for(coefficients), self.corners
        slope = xp.stack([each.at(coefficients) for each in self.slopes]).sum(axis=0)[:, None]
        bends = (xp.interp(at - shift, knots, x.at(coefficients)) for shift, knots, x in self.bends)
        fitted = self.prior + slope * (at - at[:, :1]) + sum(bends)
        rises = xp.maximum(xp.diff(fitted[:, 1:]), LEAST_ELASTICITY * xp.diff(at[:, 1:]))
        return fitted[:, 0] + self.direction * rises.sum(axis=1)


def scaled_coefficients(fitted: Fitted) -> Float[np.ndarray, " size"]:
    """Each coefficient's posterior mean, times the scale of its term."""
    return fitted.setting.amplitudes.sum(axis=1)[fitted.terms.of_column] * fitted.posterior.mean  # pyright: ignore[reportReturnType]


def log_size_factor(
    equation: Regression, rows: Lots, prior: SizePrior
) -> Float[np.ndarray, " rows"]:
    """`SizeCurves.log_factor` on the host, for any number of rows."""
    coefficients = scaled_coefficients(jax.tree.map(np.asarray, equation.fitted))
    parts = (
        SizeCurves.of(equation.layout, subset(rows, slice(at, at + _ROWS_AT_ONCE)), prior)
        for at in range(0, len(rows["size"]), _ROWS_AT_ONCE)
    )
    return np.concatenate([np.zeros(0), *(each.log_factor(coefficients) for each in parts)])
