"""Who lives where, once zones are ranked by augmented price: equations 7 and 8.

Demand is no use as a function of prices and amenities, since it leaps from nothing to everything
as two zones pass each other. Turned around it is mild: the people that each rank must hold fix the
slope of cost against log amenity between ranks, and those slopes stay finite when zones tie.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from jaxland.core.linalg.dense import looped_on_cpu
from jaxland.core.solvers.implicit import Solution, frozen
from jaxland.core.solvers.roots import find_root
from jaxland.sorting.incomes import Incomes, normal_cdf, normal_density

Slopes = Float[Array, " zones-1"]
"""The log of the rise in lot cost over the rise in log amenity, from each rank to the next."""
Bounds = Float[Array, "nodes zones-1"]
"""The standard score of the log taste above which a household climbs past each rank."""

MAX_STEPS = 50
_solve = looped_on_cpu(jnp.linalg.solve)


def least_share(dtype: jnp.dtype) -> float:
    """What a zone with no land is given, so that its price is the one that keeps people out."""
    return float(jnp.finfo(dtype).eps) ** 0.5 / 10


class Spans(NamedTuple):
    """For each income and boundary, the nearest ranks on either side that anyone chooses."""

    first: Int[Array, "nodes zones-1"]
    last: Int[Array, "nodes zones-1"]


class Ranking(eqx.Module):
    """Zones in order of lot cost, and the share of some weight of households that each holds."""

    incomes: Incomes
    weight: Float[Array, " nodes"]
    """Households themselves in estimation, and their demand for land in equilibrium."""
    cost: Float[Array, " zones"]
    offset: Bounds
    """The boundaries at slopes of zero, if no rank is skipped."""
    side: Float[Array, " zones-1"]
    """1 where fewer live below a boundary than above it, and otherwise -1."""
    tail: Float[Array, " zones-1"]
    """The share on that smaller side, which keeps its precision however small it is."""

    @classmethod
    def of(
        cls,
        incomes: Incomes,
        weight: Float[Array, " nodes"],
        cost: Float[Array, " zones"],
        mass: Float[Array, " zones"],
    ) -> Self:
        share = jnp.maximum(mass / mass.sum(), least_share(cost.dtype))
        share /= share.sum()
        below, above = jnp.cumsum(share)[:-1], jax.lax.cumsum(share, reverse=True)[1:]
        side = jnp.where(below < above, 1, -1).astype(cost.dtype)
        offset = _score(incomes, _loss_rate(incomes, cost[:-1], cost[1:]))
        tail = jnp.where(side > 0, below, above)
        return cls(incomes, weight / weight.sum(), cost, offset, side, tail)

    def amenity_steps(self, slopes: Slopes) -> Float[Array, " zones-1"]:
        return jnp.diff(self.cost) * jnp.exp(-slopes)

    def adjacent_bounds(self, slopes: Slopes) -> Bounds:
        """Equation A.3 between neighbours. Where two of these cross, a rank is skipped."""
        return self.offset + slopes / self.incomes.taste_sd

    def bounds(self, slopes: Slopes, exact: Bool[Array, ""] | bool = True) -> Bounds:
        """The boundaries on the upper envelope of utility. The rich skip very small zones."""

        def enveloped() -> Bounds:
            return self._across(slopes, frozen(self).spans(frozen(slopes), exact))

        adjacent = self.adjacent_bounds(slopes)
        if exact is False:
            return adjacent
        return jax.lax.cond(crossed(adjacent).any() & exact, enveloped, lambda: adjacent)

    def spans(self, slopes: Slopes, exact: Bool[Array, ""] | bool) -> Spans:
        """Strike out the ranks whose boundaries cross, until none do."""
        rank = jnp.arange(len(self.cost))

        def strike(state: tuple[Array, Array, Spans]) -> tuple[Array, Array, Spans]:
            skipped = state[0] | state[1]
            first = jax.lax.cummax(jnp.where(skipped, 0, rank), axis=1)
            last = jax.lax.cummin(jnp.where(skipped, rank[-1], rank), axis=1, reverse=True)
            spans = Spans(first[:, :-1], last[:, 1:])
            return skipped, crossed(self._across(slopes, spans)) & ~skipped, spans

        found = crossed(self.adjacent_bounds(slopes)) & exact
        first = jnp.broadcast_to(rank[:-1], self.offset.shape)
        start = jnp.zeros_like(found), found, Spans(first, first + 1)
        return jax.lax.while_loop(lambda state: state[1].any(), strike, start)[2]

    def excess(self, bounds: Bounds) -> Float[Array, " zones-1"]:
        """How many too many live below each boundary, as a share of its smaller side."""
        return self.side * (self.weight @ normal_cdf(self.side * bounds) / self.tail - 1)

    def density(self, bounds: Bounds) -> Float[Array, "nodes zones-1"]:
        """The weight that crosses each boundary for a unit rise in its slope."""
        return self.weight[:, None] * normal_density(bounds) / self.incomes.taste_sd

    def fill(
        self, guess: Slopes, exact: Bool[Array, ""] | bool = True, max_steps: int = MAX_STEPS
    ) -> Solution:
        """The slopes at which each rank holds its share, starting from `fill_adjacent`'s."""
        tolerance = 100 * float(jnp.finfo(self.cost.dtype).eps)
        return find_root(
            _excess,
            guess,
            (self, exact),
            factor=_factor,
            tolerance=tolerance,
            max_steps=max_steps,
        )

    def fill_adjacent(self) -> Slopes:
        """The same, if no rank is skipped. Each boundary is then one nearly straight equation."""
        sd, precision = self.incomes.taste_sd, jnp.finfo(self.cost.dtype)
        wanted = ndtri(self.tail)

        def step(state: tuple[Slopes, Array, Array]) -> tuple[Slopes, Array, Array]:
            bounds = self.adjacent_bounds(state[0])
            tail = self.weight @ normal_cdf(self.side * bounds)
            reached = ndtri(jnp.clip(tail, precision.tiny, 1 - precision.eps))
            # As a product: a sum would go to a library whose call costs more than the arithmetic.
            rate = jnp.clip(self.weight @ normal_density(bounds) / normal_density(reached), 0.02)
            move = sd * jnp.clip(self.side * (reached - wanted) / rate, -2, 2)
            return state[0] - move, jnp.abs(move).max(), state[2] + 1

        def unfinished(state: tuple[Slopes, Array, Array]) -> Array:
            return (state[1] > 10 * precision.eps**0.5 * sd) & (state[2] < MAX_STEPS)

        mean = self.weight @ self.offset
        spread = jnp.sqrt(1 + self.weight @ (self.offset - mean) ** 2)
        guess = sd * (self.side * wanted * spread - mean)
        return jax.lax.while_loop(unfinished, step, (guess, sd, jnp.zeros((), int)))[0]

    def _amenity_spanned(self, slopes: Slopes, spans: Spans) -> Float[Array, "nodes zones-1"]:
        amenity = jnp.pad(jnp.cumsum(self.amenity_steps(slopes)), (1, 0))
        return jnp.where(_skips(spans), amenity[spans.last] - amenity[spans.first], 1)

    def _across(self, slopes: Slopes, spans: Spans) -> Bounds:
        low, high = self.cost[spans.first], self.cost[spans.last]
        slope = jnp.where(_skips(spans), high - low, 1) / self._amenity_spanned(slopes, spans)
        leaping = _score(self.incomes, slope * _loss_rate(self.incomes, low, high))
        return jnp.where(_skips(spans), leaping, self.adjacent_bounds(slopes))


def chances(bounds: Bounds) -> Float[Array, "nodes zones"]:
    """The chance that a household of each income lives on each rank."""
    return jnp.diff(normal_cdf(bounds), axis=1, prepend=0.0, append=1.0)


def crossed(bounds: Bounds) -> Bool[Array, "nodes zones"]:
    return jnp.pad(bounds[:, :-1] > bounds[:, 1:], ((0, 0), (1, 1)))


def _skips(spans: Spans) -> Bool[Array, "nodes zones-1"]:
    return spans.last - spans.first > 1


def _score(incomes: Incomes, taste: Float[Array, "nodes k"]) -> Float[Array, "nodes k"]:
    return (jnp.log(taste) - incomes.taste_mean[:, None]) / incomes.taste_sd


def _loss_rate(incomes: Incomes, low: Array, high: Array) -> Float[Array, "nodes k"]:
    """The log utility lost for each unit of cost between two costs, even if they are equal."""
    means, eps = incomes.means[:, None], jnp.finfo(low.dtype).eps
    left = jnp.maximum(means - high, eps * means)  # Those who cannot pay never climb.
    step = (high - low) / left
    small = jnp.abs(step) < eps**0.25
    safe, tiny = jnp.where(small, 1, step), jnp.where(small, step, 0)
    series = 1 - tiny * (1 / 2 - tiny * (1 / 3 - tiny / 4))
    return jnp.where(small, series, jnp.log1p(safe) / safe) / left


def _excess(slopes: Slopes, args: tuple[Ranking, Array]) -> Float[Array, " zones-1"]:
    """Infinite once a rank is empty, since Newton's method could never fill it again."""
    ranking, exact = args
    bounds = ranking.bounds(slopes, exact)
    lived_in = jnp.any(bounds[:, :-1] < bounds[:, 1:], axis=0).all()
    return ranking.excess(bounds) + jnp.where(lived_in, 0, jnp.inf)


def _factor(slopes: Slopes, args: tuple[Ranking, Array]) -> Callable[[Array], Array]:
    """A boundary across skipped ranks moves with each of their slopes, by its share of the span."""
    ranking, exact = args
    spans = ranking.spans(slopes, exact)
    density, skips = ranking.density(ranking._across(slopes, spans)), _skips(spans)
    shared = jnp.where(skips, density / ranking._amenity_spanned(slopes, spans), 0)
    together = spans.first[:, :, None] == spans.first[:, None, :]
    matrix = jnp.where(together, shared[:, :, None], 0).sum(axis=0) * ranking.amenity_steps(slopes)
    matrix += jnp.diag(jnp.where(skips, 0, density).sum(axis=0))
    return lambda right: _solve_dense(matrix / ranking.tail[:, None], right)


def _solve_dense(matrix: Float[Array, "n n"], right: Float[Array, " n"]) -> Float[Array, " n"]:
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x,
        right,
        lambda _, b: _solve(matrix, b[:, None])[:, 0],
        lambda _, b: _solve(matrix.T, b[:, None])[:, 0],
    )
