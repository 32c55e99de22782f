"""How to spread a conservation budget over zones, by following the equilibrium's gradient."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float, Int

from jaxland.core.compiling import cached_jit
from jaxland.sorting.compensation import welfare
from jaxland.sorting.geometry import SQUARE_FEET_PER_ACRE, Homes, Points
from jaxland.sorting.region import Region
from jaxland.sorting.solver import Equilibrium, equilibrium
from jaxland.sorting.supply import Parcels

OBJECTIVES = ("benefit", "households", "open_space")
"""A household's mean CV with tax revenue and the middle of the bounds on capitalisation; CV alone;
acres saved."""

_LEVELS = 12
_BEND = 0.01
"""The share of the budget below which the levels are evenly spaced, and above which in logs."""
_MOST_HOMES = 30_000
_MOST_STEPS = 150


class Queue(NamedTuple):
    """The parcels for sale in one zone, in the order that they would be bought."""

    parcels: Parcels
    place: Points
    size: Float[np.ndarray, " parcels"]
    cost: Float[np.ndarray, " parcels"]
    """As shares of the budget."""

    def affordable(self, spending: np.ndarray | float) -> Int[np.ndarray, "..."]:
        return np.searchsorted(np.cumsum(self.cost), spending * (1 + 1e-9), side="right")


class Menu(eqx.Module):
    """What money buys in each zone, tabulated at a few levels and smoothed between them."""

    region: Region
    """Before any is spent."""
    most: Float[Array, " zones"]
    withdrawn: Float[Array, "levels nodes zones"]
    """From the supply's areas."""
    nearer: Float[Array, "levels zones zones"]
    """The change that spending in one zone makes in each zone's log distance."""
    distance: Float[Array, " zones"]
    """As a share of the distance at which access is zero."""

    @classmethod
    def of(cls, region: Region, queues: Sequence[Queue], homes: Homes, farthest: float) -> Self:
        most = np.array([min(queue.cost.sum(), 1.0) for queue in queues])
        levels = _BEND * np.expm1(np.outer(np.log1p(most / _BEND), np.linspace(0, 1, _LEVELS + 1)))
        counts = [queue.affordable(own) for queue, own in zip(queues, levels, strict=True)]
        withdrawn = []
        for level in np.transpose(counts):
            bought = [q.parcels.take(np.arange(k)) for q, k in zip(queues, level, strict=True)]
            together = Parcels(*map(np.concatenate, zip(*bought, strict=True)))
            withdrawn.append(region.supply.stand_ins(together))
        homes = _within_reach(homes, queues, farthest)
        few = _thinned(homes)
        nearer = [_approach(few, queue, own) for queue, own in zip(queues, counts, strict=True)]
        distance = homes.mean_distance() / farthest
        tables = most, np.array(withdrawn), np.stack(nearer, axis=1), distance
        return cls(region, *map(jnp.asarray, tables))

    def apply(self, spending: Float[Array, " zones"]) -> Region:
        """Bernstein's polynomials keep each effect smooth, and growing with the money."""
        way = jnp.log1p(spending / _BEND) / jnp.log1p(jnp.maximum(self.most, 1e-12) / _BEND)
        terms = [way**k * (1 - way) ** (_LEVELS - k) for k in range(_LEVELS + 1)]
        blend = jnp.stack([math.comb(_LEVELS, k) * term for k, term in enumerate(terms)])
        region = self.region
        area = region.supply.area - jnp.einsum("lz,lnz->nz", blend, self.withdrawn)
        distance = self.distance * jnp.exp(jnp.einsum("lz,lzk->k", blend, self.nearer))
        supply = dataclasses.replace(region.supply, area=area)
        return dataclasses.replace(region, supply=supply, access=jnp.maximum(1 - distance, 1e-12))


class Spread(NamedTuple):
    spending: Float[np.ndarray, " zones"]
    """As shares of the budget, some of which may be better unspent."""
    value: float
    even_value: float
    """The objective if every zone had the same."""
    steps: int
    converged: bool


def spread_budget(region: Region, before: Equilibrium, menu: Menu, objective: str) -> Spread:
    """A local best, by sequential quadratic programming from an even split."""
    weights = np.eye(len(OBJECTIVES))[OBJECTIVES.index(objective)]
    most = np.asarray(menu.most)

    def assess(spending: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = _assess(np.clip(spending, 0, most), region, before, menu, weights)
        return float(value), np.where(most > 0, slope, 0)

    even = np.minimum(1 / np.count_nonzero(most), most)
    even_value, slope = assess(even)
    unit = np.abs(slope).max()
    if not 0 < unit < np.inf:
        return Spread(even, even_value, even_value, 0, bool(unit == 0))

    def loss(spending: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = assess(spending)
        if not np.isfinite(slope).all():  # No equilibrium was found there, so step back.
            return 1 - even_value / unit, np.zeros_like(slope)
        return -value / unit, -slope / unit

    best = scipy.optimize.minimize(
        loss,
        even,
        jac=True,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(0, most),  # pyright: ignore[reportArgumentType]
        constraints=scipy.optimize.LinearConstraint(np.ones(len(most)), ub=1),
        options={"maxiter": _MOST_STEPS, "ftol": 1e-6},
    )
    return Spread(np.clip(best.x, 0, most), -best.fun * unit, even_value, best.nit, best.success)


def whole_parcels(queues: Sequence[Queue], spending: np.ndarray) -> Int[np.ndarray, " zones"]:
    """How many to buy from each queue. The change goes to the parcels most nearly paid for."""
    counts = np.array([q.affordable(own) for q, own in zip(queues, spending, strict=True)])
    spent = np.array([q.cost[:k].sum() for q, k in zip(queues, counts, strict=True)])
    ask = np.array([[*q.cost[k : k + 1], np.inf][0] for q, k in zip(queues, counts, strict=True)])
    paid, change = (spending - spent) / ask, min(spending.sum(), 1) - spent.sum()
    for zone in np.argsort(-paid):
        if paid[zone] > 1e-3 and ask[zone] <= change:
            counts[zone], change = counts[zone] + 1, change - ask[zone]
    return counts


@cached_jit
@jax.value_and_grad
def _assess(
    spending: Array, region: Region, before: Equilibrium, menu: Menu, weights: Array
) -> Float[Array, ""]:
    policy = menu.apply(spending)
    after = equilibrium(policy, before.price, region, nodes=len(before.bounds))
    worth = welfare(region, before, policy, after)
    others = jnp.sum((worth.capitalisation_low + worth.capitalisation_high) / 2 + worth.tax_revenue)
    saved = jnp.sum(before.residential_land - after.residential_land) / SQUARE_FEET_PER_ACRE
    cv = worth.overall.cv
    return weights @ jnp.stack([cv + others / region.preferences.households, cv, saved])


def _within_reach(homes: Homes, queues: Sequence[Queue], farthest: float) -> Homes:
    """With nothing protected, homes start as far off as any purchase could be, with no access."""
    places = np.vstack([homes.place, *(queue.place for queue in queues)])
    extent = max(float(np.linalg.norm(np.ptp(places, axis=0))), farthest)
    return homes._replace(distance=np.where(np.isinf(homes.distance), extent, homes.distance))


def _thinned(homes: Homes) -> Homes:
    """About as many from each zone, and at least one."""
    order, count = np.argsort(homes.zone, kind="stable"), np.bincount(homes.zone)
    zone = homes.zone[order]
    within = np.arange(len(order)) - (np.cumsum(count) - count)[zone]
    kept = order[within % (1 + count * len(count) // _MOST_HOMES)[zone] == 0]
    return Homes(*(column[kept] for column in homes))


def _approach(homes: Homes, queue: Queue, counts: np.ndarray) -> Float[np.ndarray, "levels zones"]:
    """The change in each zone's log distance once each count of parcels is bought."""
    total = np.bincount(homes.zone, homes.distance)
    saved = np.zeros((len(counts), len(total)))
    if counts[-1]:
        middle, radius = queue.place.mean(axis=0), np.sqrt(queue.size / np.pi)
        reach = np.max(np.linalg.norm(queue.place - middle, axis=1) + radius)
        helped = np.linalg.norm(homes.place - middle, axis=1) - reach < homes.distance
        near = Homes(*(column[helped] for column in homes))
        for level, (first, last) in enumerate(itertools.pairwise([0, *counts])):
            near = near.beside(queue.place[first:last], queue.size[first:last])
            saved[level] = np.bincount(
                near.zone, homes.distance[helped] - near.distance, len(total)
            )
    return np.log(np.maximum(1 - saved / np.maximum(total, 1e-9), 1e-3))
