"""The equations of equilibrium, and the search for prices that meet them: equation 9."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxland.core.linalg.tridiagonal import solve_block_tridiagonal
from jaxland.core.solvers.implicit import choose
from jaxland.core.solvers.roots import default_tolerance
from jaxland.sorting.incomes import Incomes, normal_density
from jaxland.sorting.ranking import Ranking, Slopes, crossed
from jaxland.sorting.region import Region

_MOST_STAGES = 20
# Changes in log price: the most in a step, the most in a stage of continuation, a step short enough
# to go on to the next stage, and one short enough for the exact equations.
_LONGEST, _A_STAGE, _ON_TRACK, _CLOSE = 0.5, 0.25, 0.05, 5e-3
_MOST_FEEDBACK = 0.95
FREE = 40.0
"""How far below the highest a log price may fall before its land is taken to be free."""

Order = Int[Array, " zones"]


class Zones(NamedTuple):
    """What each zone's own price implies for it."""

    cost: Float[Array, " zones"]
    room: Float[Array, " zones"]
    """The households that its land would hold, if each had an income of one."""
    log_amenity: Float[Array, " zones"]

    @staticmethod
    def at(region: Region, log_price: Float[Array, " zones"]) -> "Zones":
        price = jnp.exp(log_price)
        land = region.residential_land(price)
        room = land / region.preferences.lot_size(price, region.access, 1.0)
        return Zones(region.lot_cost(price), room, region.log_amenity(region.open_space(land)))

    def ranked(self, order: Order) -> "Zones":
        return Zones(*(column[order] for column in self))


def ranking_of(region: Region, zones: Zones, nodes: int) -> Ranking:
    incomes = Incomes.of(region.preferences, nodes, zones.cost.dtype)
    appetite = incomes.weight * incomes.income**region.preferences.income_elasticity
    return Ranking.of(incomes, appetite, zones.cost, zones.room)


def imbalance(
    region: Region, zones: Zones, ranking: Ranking, slopes: Slopes
) -> Float[Array, " zones"]:
    """How far each step in amenity exceeds the one that would fill the ranks, in log price.

    The last entry is the log of all land over all demand.
    """
    p, incomes = region.preferences, ranking.incomes
    steps = jnp.diff(zones.log_amenity) - ranking.amenity_steps(slopes)
    demand = p.households * incomes.weight @ incomes.income**p.income_elasticity
    return jnp.append(_worth(region, ranking) * steps, jnp.log(zones.room.sum() / demand))


class Search(NamedTuple):
    log_price: Float[Array, " zones"]
    order: Order
    slopes: Slopes
    error: Float[Array, ""]
    move: Float[Array, " zones"]
    """The step that would be taken next."""
    damping: Float[Array, ""]
    left: Float[Array, ""]
    """The share of the way from the origin that is still to go."""
    stride: Float[Array, ""]
    exact: Bool[Array, ""]
    finished: Bool[Array, ""]
    steps: Int[Array, ""]


def search(
    region: Region,
    log_price: Float[Array, " zones"],
    origin: Region | None,
    nodes: int,
    max_steps: int,
    may_skip: bool = True,
) -> Search:
    """Newton's method on log prices, ranking the zones afresh at each step.

    The region moves in stages from `origin`. There is no line search, because a zone that tips
    from one equilibrium to another must pass through larger errors on its way. Unless households
    `may_skip` ranks, the search ends in NaN where they would.
    """
    tolerance = default_tolerance(log_price.dtype)

    origin = region if origin is None else origin
    changed = jax.tree.map(lambda old, new: jnp.any(old != new), origin, region)
    is_moving = jnp.stack(jax.tree.leaves(changed)).any()

    def staged(left: Array) -> Region:
        return jax.tree.map(lambda old, new: new + left * (old - new), origin, region)

    def step(old: Search) -> Search:
        length = jnp.abs(old.move).max()
        left = jnp.where(length < _ON_TRACK, jnp.maximum(old.left - old.stride, 0), old.left)
        # Steps are also short where an equilibrium has just vanished, so grow harder to persuade.
        close = (old.left == 0) & (old.steps > 0) & (length < _CLOSE / (1 + old.steps / 30) ** 2)
        here = old.log_price - old.damping * jnp.clip(old.move, -_LONGEST, _LONGEST)
        exact = old.exact | close
        order, slopes, error, move = _newton(staged(left), here, nodes, exact, close, may_skip)
        bounced = (move @ old.move < -0.5 * old.move @ old.move) & (left == old.left)
        damping = jnp.where(bounced, old.damping / 2, jnp.minimum(1.5 * old.damping, 1))
        # Past the tolerance, go on while it helps: near ties magnify the error in any later use.
        settled = (error < tolerance / 100) | ((error < 10 * tolerance) & (error > old.error / 2))
        hopeless = ~jnp.isfinite(move).all() | (jnp.ptp(here) > FREE) | (old.steps + 1 >= max_steps)
        finished, steps = (exact & settled) | hopeless, old.steps + 1
        new = Search(
            here, order, slopes, error, move, damping, left, old.stride, exact, finished, steps
        )
        return choose(is_moving & (old.steps == 0), _first_stage(new), new)

    one, none, no = jnp.ones((), log_price.dtype), jnp.zeros((), int), jnp.zeros((), bool)
    order, still = jnp.arange(len(log_price)), jnp.zeros_like(log_price)
    start = Search(log_price, order, still[1:], one, still, one, 0 * one, one, no, no, none)
    return jax.lax.while_loop(lambda state: ~state.finished, step, start)


def _first_stage(state: Search) -> Search:
    """The first step foretells the whole change, which is cut into stages of a safe length."""
    stride = 1 / jnp.clip(jnp.ceil(jnp.abs(state.move).max() / _A_STAGE), 1, _MOST_STAGES)
    return state._replace(move=stride * state.move, left=1 - stride, stride=stride)


def _newton(
    region: Region, log_price: Array, nodes: int, exact: Array, close: Array, may_skip: bool
) -> tuple[Order, Slopes, Float[Array, ""], Float[Array, " zones"]]:
    zones, rates = jax.jvp(lambda x: Zones.at(region, x), (log_price,), (jnp.ones_like(log_price),))
    order = jnp.argsort(zones.cost).astype(int)
    zones, rates = zones.ranked(order), rates.ranked(order)
    ranking = ranking_of(region, zones, nodes)
    slopes = ranking.fill_adjacent()
    skips = exact & crossed(ranking.adjacent_bounds(slopes)).any()
    if may_skip:
        slopes = jax.lax.cond(skips, lambda: ranking.fill(slopes, skips).value, lambda: slopes)
    else:
        slopes = jnp.where(skips, jnp.nan, slopes)
    errors = imbalance(region, zones, ranking, slopes)
    rates = rates._replace(log_amenity=jnp.where(close, rates.log_amenity, _tamed(rates, slopes)))
    # The small program also does without a GPU's scans, which even a CPU would trace.
    gaps, parallel = errors[:-1] / _worth(region, ranking), None if may_skip else False
    move = _move(zones, rates, ranking, slopes, gaps, errors[-1], parallel)
    return order, slopes, jnp.abs(errors).max(), jnp.zeros_like(move).at[order].set(move)


def _tamed(rates: Zones, slopes: Slopes) -> Float[Array, " zones"]:
    """Amenity's response to price, held below what would justify the whole rise in price.

    Where building feeds on itself, Newton's method would head for the tipping point. With this
    response it heads away, as the market would.
    """
    around = jnp.pad(slopes, 1, mode="edge")
    justifying = rates.cost * jnp.exp(-(around[1:] + around[:-1]) / 2)
    mirrored = jnp.maximum(2 * _MOST_FEEDBACK * justifying - rates.log_amenity, 0)
    return jnp.minimum(rates.log_amenity, mirrored)


def _move(
    zones: Zones,
    rates: Zones,
    ranking: Ranking,
    slopes: Slopes,
    gaps: Slopes,
    surplus: Array,
    parallel: bool | None,
) -> Float[Array, " zones"]:
    """The Newton step for `imbalance`, with the slopes following, in time linear in the zones.

    A boundary depends on all the ranks below it, but only through their total room. With the
    change in that total as a second unknown at each rank, the system is block tridiagonal. Leaving
    out skipped ranks costs a step or two.
    """
    density = normal_density(ranking.adjacent_bounds(slopes))
    weight = ranking.weight / ranking.incomes.taste_sd
    left = ranking.incomes.means[:, None] - (zones.cost[1:] + zones.cost[:-1]) / 2
    crowding = ranking.amenity_steps(slopes) / (weight @ density)
    per_cost = jnp.exp(-slopes)
    strain = crowding * (weight @ jnp.where(left > 0, density / left, 0)) / 2
    on_lower = (per_cost - strain) * rates.cost[:-1] - rates.log_amenity[:-1]
    on_upper = rates.log_amenity[1:] - (per_cost + strain) * rates.cost[1:]
    below = jnp.where(ranking.side > 0, ranking.tail, 1 - ranking.tail)
    growth, one, zero = rates.room / zones.room.sum(), jnp.ones_like(gaps), jnp.zeros_like(gaps)

    def blocks(*entries: Array) -> Float[Array, "ranks 2 2"]:
        return jnp.stack(entries, axis=1).reshape(-1, 2, 2)

    own = -growth, jnp.ones_like(growth), jnp.append(on_lower, 0), jnp.append(crowding, 1)
    right = jnp.append(gaps + crowding * below * surplus, surplus)
    return solve_block_tridiagonal(
        blocks(zero, -one, zero, zero),
        blocks(*own),
        blocks(zero, zero, on_upper, zero),
        jnp.stack([jnp.zeros_like(right), right], axis=1),
        parallel=parallel,
    )[:, 0]


def _worth(region: Region, ranking: Ranking) -> Float[Array, ""]:
    """About the rise in log price that a typical household would pay for a unit of log amenity."""
    p, incomes = region.preferences, ranking.incomes
    spending = (1 + p.price_elasticity) * ranking.cost.mean()
    return jnp.exp(p.mean_log_taste) * (incomes.weight @ incomes.means) / spending
