"""The paper's nested iteration (section 6.2) in NumPy, with the same quadrature as jaxland's.

It is tuned: every loop starts from its last answer, boundaries are found by Newton's method, and
markets are cleared only as exactly as open space is yet known. Like the paper, it assumes that no
household skips a zone, which saves it work.
"""

import math

import numpy as np
from scipy.special import expit, ndtr

from jaxland.sorting.incomes import NODES, Incomes


class NestedIteration:
    """Fix open space, clear the markets zone by zone, update open space, and repeat."""

    def __init__(self, region, parcels):
        """`parcels` gives each zone's areas and propensities."""
        self.parcels, self.p = parcels, region.preferences
        self.slope, self.developed = region.supply.slope, np.asarray(region.supply.developed)
        self.curve = np.append(0, region.curve.coefficients)
        self.other_amenity, self.area = np.asarray(region.other_amenity), np.asarray(region.area)
        self.other_land = np.asarray(region.other_land)
        self.factor = self.p.factor(np.asarray(region.access))
        incomes = Incomes.of(self.p, NODES, float)
        self.means, self.taste_mean = np.asarray(incomes.means), np.asarray(incomes.taste_mean)
        self.taste_sd = float(incomes.taste_sd)
        appetite = np.asarray(incomes.weight * incomes.income**self.p.income_elasticity)
        self.weight, self.demand = appetite / appetite.sum(), self.p.households * appetite.sum()

    def solve(self, cost, log_amenity, tolerance):
        """Prices, and the number of updates of open space, from an earlier equilibrium."""
        order = np.argsort(log_amenity)
        self.slopes = np.log(np.diff(cost[order]) / np.diff(log_amenity[order]))
        self.response, change = 5.0, 1e-2
        for updates in range(1, 2000):
            order = np.argsort(log_amenity)
            price, land, cost = self._clear(order, log_amenity, cost.min(), change)
            open_space = 1 - (self.other_land + land) / self.area
            updated = np.polynomial.polynomial.polyval(open_space, self.curve) + self.other_amenity
            change, log_amenity = np.abs(updated - log_amenity).max(), updated
            if change < tolerance:
                return price, updates
        raise RuntimeError("The nested iteration did not converge.")

    def _clear(self, order, log_amenity, lowest, tolerance):
        """Move the cheapest zone's price, by secants, until the last zone's market clears too."""
        excess, *found = self._sweep(order, log_amenity, lowest)
        while abs(excess) > tolerance:
            step = min(max(-excess / self.response, -0.2), 0.2)
            lowest, before = lowest * math.exp(step), excess
            excess, *found = self._sweep(order, log_amenity, lowest)
            self.response = max((excess - before) / step, 0.1)
        return found

    def _sweep(self, order, log_amenity, cost):
        """Up the ranks: the next zone's price is that at which this one's land is just taken."""
        p, housed = self.p, 0.0
        power = 1 + p.price_elasticity
        price, land, costs = np.empty((3, len(order)))
        for rank, zone in enumerate(order):
            augmented = (cost * power / p.demand_scale) ** (1 / power)
            price[zone], costs[zone] = augmented * self.factor[zone], cost
            area, propensity = self.parcels[zone]
            chance = expit(propensity + self.slope * math.log(price[zone]))
            land[zone] = self.developed[zone] + area @ chance
            lot = p.demand_scale * augmented**p.price_elasticity / self.factor[zone]
            housed += land[zone] / lot / self.demand
            if rank < len(order) - 1:
                step = log_amenity[order[rank + 1]] - log_amenity[zone]
                cost += self._rise(rank, cost, step, min(housed, 1 - 1e-4))
        return math.log(housed), price, land, costs

    def _rise(self, rank, cost, step, housed):
        slope, left = self.slopes[rank], self.means - cost
        for _ in range(100):
            rise = step * math.exp(slope)
            score = (
                np.log(np.log1p(rise / (left - rise)) / step) - self.taste_mean
            ) / self.taste_sd
            density = self.weight @ np.exp(-0.5 * score * score) / (2.5066282746 * self.taste_sd)
            move = min(max((self.weight @ ndtr(score) - housed) / density, -0.3), 0.3)
            slope -= move
            if abs(move) < 1e-6:
                self.slopes[rank] = slope
                return step * math.exp(slope)
        raise RuntimeError("No price fills the zone.")


def for_numba(region):
    """The region as the plain arrays that `sorting_numba.solve` takes."""
    peer, supply = NestedIteration(region, None), region.supply
    scalars = peer.p.price_elasticity, peer.p.demand_scale, peer.slope, peer.taste_sd, peer.demand
    zones = peer.factor, peer.developed, peer.other_land, peer.area, peer.other_amenity
    stand_ins = np.transpose([supply.area, np.exp(-np.asarray(supply.propensity))], (2, 0, 1))
    incomes = np.column_stack([peer.weight, peer.means, peer.taste_mean])
    arrays = peer.curve[1:], np.column_stack(zones), stand_ins, incomes
    return tuple(map(float, scalars)), *map(np.ascontiguousarray, arrays)
