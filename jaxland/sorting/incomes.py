"""Quadrature over income. Given income, taste is integrated in closed form."""

import functools
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, ndtri
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev, legendre

from jaxland.sorting.preferences import Preferences

NODES = 64
"""Half as many are as good, unless a zone is so small that only the poor choose it."""
REACH = 7.0
"""The standard deviations beyond which households are ignored: one in 10¹²."""
_GRID = np.linspace(-1, 1, 129)


def normal_cdf(score: Float[Array, "*any"]) -> Float[Array, "*any"]:
    """As exact in the lower tail as `ndtr`, at half its cost."""
    return erfc(-score * 0.5**0.5) / 2


def normal_density(score: Float[Array, "*any"]) -> Float[Array, "*any"]:
    return jnp.exp(-(score**2) / 2) / (2 * jnp.pi) ** 0.5


class Incomes(eqx.Module):
    """Gauss-Legendre nodes in the standard score of log income, from the cut-off upward."""

    lowest: Float[Array, ""]
    highest: Float[Array, ""]
    weight: Float[Array, " nodes"]
    """The share of households that each node stands for."""
    income: Float[Array, " nodes"]
    means: Float[Array, " nodes"]
    taste_mean: Float[Array, " nodes"]
    """Of log taste, given that income."""
    taste_sd: Float[Array, ""]

    @classmethod
    def of(cls, preferences: Preferences, nodes: int, dtype: jnp.dtype) -> Self:
        p = preferences
        place, width = (jnp.asarray(each, dtype) for each in legendre.leggauss(nodes))
        sd = jnp.sqrt(jnp.asarray(p.var_log_income, dtype))
        lowest = jnp.maximum((jnp.log(p.min_income) - p.mean_log_income) / sd, -REACH)
        highest = jnp.maximum(lowest, 0) + REACH
        score = lowest + (highest - lowest) * (place + 1) / 2
        weight = width * normal_density(score)
        income = jnp.exp(p.mean_log_income + sd * score)
        taste_mean = p.mean_log_taste + p.correlation * p.var_log_taste**0.5 * score
        taste_sd = jnp.asarray((p.var_log_taste * (1 - p.correlation**2)) ** 0.5, dtype)
        return cls(
            lowest, highest, weight / weight.sum(), income, p.means(income), taste_mean, taste_sd
        )

    def by_group(self, values: Float[Array, "nodes *k"], groups: int) -> Float[Array, "groups *k"]:
        """The means of a smooth function of income in groups of equal size, poorest first."""
        above = normal_cdf(-self.lowest) * jnp.arange(groups - 1, 0, -1) / groups
        inner = 2 * (-ndtri(above) - self.lowest) / (self.highest - self.lowest) - 1
        partial = _polynomials(inner, len(self.weight) + 1) @ self._running_total()
        totals = jnp.concatenate([0 * partial[:1], partial, 1 + 0 * partial[:1]])
        return groups * (jnp.diff(totals, axis=0) * self.weight).astype(values.dtype) @ values

    def quantiles(
        self, chance: Float[Array, "nodes zones"], levels: Float[Array, " levels"]
    ) -> tuple[Float[Array, "zones levels"], Float[Array, "zones levels"]]:
        """Quantiles of the score among those who choose each zone, and its density there."""
        mass = self.weight[:, None] * chance
        series = self._running_total() @ (mass / mass.sum(axis=0))
        grid = jnp.asarray(_GRID, chance.dtype)
        on_grid = _polynomials(grid, len(series)) @ series
        cell = jnp.argmax(on_grid[1:, :, None] >= levels, axis=0)
        below, above = (jnp.take_along_axis(on_grid.T, cell + end, axis=1) for end in (0, 1))
        slope = (above - below) / (grid[1] - grid[0])
        place = grid[cell] + (levels - below) / slope
        for _ in range(3):  # Chord steps, each of which gains more than a digit.
            reached = jnp.einsum("zlk,kz->zl", _polynomials(place, len(series)), series)
            place = jnp.clip(place + (levels - reached) / slope, grid[cell], grid[cell + 1])
        derivative = jnp.asarray(chebyshev.chebder(np.eye(len(series))), series.dtype) @ series
        density = jnp.einsum("zlk,kz->zl", _polynomials(place, len(derivative)), derivative)
        half = (self.highest - self.lowest) / 2
        # Only a series that rings, in a zone of very few incomes, falls so far below its chord.
        return self.lowest + half * (place + 1), jnp.maximum(density, slope / 2) / half

    def _running_total(self) -> Float[Array, "nodes+1 nodes"]:
        return jnp.asarray(_antiderivative(len(self.weight)), self.weight.dtype)


@functools.cache
def _antiderivative(nodes: int) -> Float[np.ndarray, "nodes+1 nodes"]:
    """From the masses at the nodes to the Chebyshev series of their running total."""
    place, width = legendre.leggauss(nodes)
    return chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(place, nodes - 1)), lbnd=-1) / width


def _polynomials(place: Float[Array, "*any"], count: int) -> Float[Array, "*any count"]:
    return jnp.cos(jnp.arccos(place)[..., None] * jnp.arange(count, dtype=place.dtype))
