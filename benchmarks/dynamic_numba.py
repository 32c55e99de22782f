"""The paper's block iteration with Anderson acceleration, its sweep compiled by numba."""

from math import exp, log

import numba
import numpy as np
from dynamic_peers import BlockIteration
from scipy.linalg.lapack import dposv

MEMORY, DAMPING, MOST_SWEEPS = 8, 0.5, 700
STOCK_UNIT = 5.0  # Logs of stocks are stretched, so that they weigh about as much as rents.


def sweeper(peer: BlockIteration):
    """Figure 2's three blocks. The market's numbers are constants of the compiled code."""
    count, delta, outside = (x.ravel() for x in (peer.count, peer.delta, peer.outside))
    appeal, slope, cost = (x[..., 0].copy() for x in (peer.appeal, peer.slope, peer.cost))
    phi, empty, sharpness = (
        x.ravel() for x in (peer.letting_dispersion, peer.cost_empty, peer.sharpness)
    )
    margin, land_rent = (peer.cost_occupied - peer.cost_empty).ravel(), peer.land_rent.item()
    (groups, types), assets, lot = appeal.shape, len(slope), peer.lot.ravel()
    possible = np.isfinite(cost)

    @numba.njit(fastmath=True, error_model="numpy")
    def sweep(now, new, rates, first_stock, value, chance, system, work):
        """From rents and stretched log stocks by year to better ones. Gives the stocks' error."""
        demand, weight, use, arriving = work[0], work[1], work[2], work[3]
        for year in range(len(now) - 1, -1, -1):
            for k in range(types):
                demand[k] = 0.0
                for j in range(types):
                    system[k, j] = 0.0
            for h in range(groups):
                mass = outside[h]
                for k in range(types):
                    weight[k] = exp(delta[h] * (appeal[h, k] - now[year, k]))
                    mass += weight[k]
                for k in range(types):
                    tenants = count[h] * weight[k] / mass
                    demand[k] += tenants
                    for j in range(types):
                        system[k, j] += tenants * delta[h] * ((j == k) - weight[j] / mass)
            for k in range(types):  # A Newton step on equation 8, with each row times its demand.
                odds = exp(phi[k] * (margin[k] - now[year, k]))
                excess = log(demand[k] * (1 + odds)) - now[year, assets + k] / STOCK_UNIT
                system[k, k] += demand[k] * phi[k] * odds / (1 + odds)
                system[k, types] = demand[k] * excess
            for k in range(types):
                for i in range(types):
                    share = (i != k) * system[i, k] / system[k, k]
                    for j in range(assets):
                        system[i, j] -= share * system[k, j]
            for k in range(assets):
                profit = land_rent
                if k:
                    b = k - 1
                    new[year, b] = now[year, b] + system[b, types] / system[b, b]
                    profit = log(1 + exp(phi[b] * (new[year, b] - margin[b]))) / phi[b] - empty[b]
                mass = 0.0
                for j in range(assets):
                    if possible[k, j]:
                        chance[year, k, j] = exp(slope[k, j] * (value[year + 1, j] - cost[k, j]))
                        mass += chance[year, k, j]
                chance[year, k, assets] = mass
                value[year, k] = (profit + log(mass) / sharpness[k]) / (1 + rates[k])
        error = 0.0
        for k in range(assets):
            arriving[k] = first_stock[k] * lot[k]
        for year in range(len(now)):
            for k in range(assets):
                gap = STOCK_UNIT * log(arriving[k] / lot[k]) - now[year, types + k]
                new[year, types + k] = now[year, types + k] + DAMPING * gap
                error = max(error, abs(gap) / STOCK_UNIT)
                use[k], arriving[k] = arriving[k] / chance[year, k, assets], 0.0
            for k in range(assets):
                for j in range(assets):
                    arriving[j] += use[k] * chance[year, k, j]
        return error

    return sweep


class Accelerated:
    """The first call of `values` compiles."""

    def __init__(self, market, start):
        self.peer, self.start = BlockIteration(market), start
        self.sweep = sweeper(self.peer)

    def values(self, rates, years, tolerance):
        """Scenarios by years by assets. All the stationary states are found at once, in NumPy."""
        finals = self.peer.stationary(rates.T, *self.start[:2], tolerance / 10)
        each = zip(rates, *(part.T for part in finals), strict=True)
        return np.stack([self._path(*scenario, years, tolerance) for scenario in each])

    def _path(self, rates, rent, final_value, stock, years, tolerance):
        assets, first_stock = len(rates), self.start[2].ravel().copy()
        now = np.tile(np.append(rent, STOCK_UNIT * np.log(stock)), (years, 1))
        now[0, -assets:] = STOCK_UNIT * np.log(first_stock)
        value, chance = np.tile(final_value, (years + 1, 1)), np.zeros((years, assets, assets + 1))
        scratch = np.empty((assets - 1, assets)), np.empty((4, assets))
        (images, moves), gram = np.zeros((2, MEMORY, now.size)), np.eye(MEMORY)
        before = None
        for sweep in range(MOST_SWEEPS):
            new = np.empty_like(now)
            if self.sweep(now, new, rates, first_stock, value, chance, *scratch) < tolerance:
                return value[:-1]
            image, move, now = new.ravel(), (new - now).ravel(), new
            if before is not None:
                slot = sweep % MEMORY
                np.subtract(image, before[0], out=images[slot])
                np.subtract(move, before[1], out=moves[slot])
                gram[slot] = gram[:, slot] = moves @ moves[slot]
                gram[slot, slot] *= 1 + 1e-10
                now = (image - dposv(gram, moves @ move)[1] @ images).reshape(new.shape)
            before = image, move
        raise RuntimeError("the accelerated iteration did not converge")
