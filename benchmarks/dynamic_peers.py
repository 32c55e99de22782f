"""The paper's block iteration in NumPy, for a market whose only change is a tax on asset value.

Arrays are (years, assets, scenarios), so every operation runs over all scenarios at once.
"""

import numpy as np
from scipy.special import expit

from jaxland import dynamic


def untaxed(market):
    """The rents, values and stocks that every scenario starts from."""
    state = dynamic.stationary(market)
    return [np.asarray(part)[:, None] for part in (state.rent, state.value, state.stock)]


class BlockIteration:
    """Figure 2: rents from stocks, values backward from rents, stocks forward from values."""

    def __init__(self, market):
        layout = market.layout
        assert len(layout.lands) == 1
        self.beta = 1 / (1 + float(market.interest_rate))
        self.lot = np.append(1, market.lot_size)[:, None]
        for name in ("area", "land_rent", "cost_occupied", "cost_empty", "letting_dispersion"):
            setattr(self, name, np.asarray(getattr(market, name))[0][:, None])
        self.count = np.asarray(market.count[0])[:, None, None]
        self.delta = np.asarray(market.dispersion[0])[:, None, None]
        self.income = np.asarray(market.income[0])[:, None, None]
        self.appeal = np.outer(market.quality_taste[0], market.quality[0])[..., None]
        outside = np.where(layout.can_leave, market.outside_utility[0] - market.income[0], -np.inf)
        self.outside = np.exp(self.delta * outside[:, None, None])
        self.sharpness = np.asarray(market.conversion_dispersion[0])[:, None]
        cost = np.full((len(self.lot),) * 2, np.inf)
        cost[tuple(np.transpose(layout.conversions))] = market.conversion_cost[0]
        self.slope = (self.sharpness * self.beta * self.lot / self.lot.T)[..., None]
        self.cost = cost[..., None]

    def tenants(self, rent):
        weight = np.exp(self.delta * (self.appeal - rent[..., None, :, :]))
        mass = weight.sum(axis=-2, keepdims=True) + self.outside
        return weight / mass, (self.count * (self.income + np.log(mass) / self.delta)).sum((-3, -2))

    def gain(self, rent):
        return self.letting_dispersion * (rent - self.cost_occupied + self.cost_empty)

    def clear(self, rent, stock):
        """One Newton step on equation 8 for every year, with its diagonal-plus-low-rank slope."""
        chance, occupancy = self.tenants(rent)[0], expit(self.gain(rent))
        demand = (self.count * chance).sum(axis=-3)
        excess = np.log(demand / (stock[..., 1:, :] * occupancy))
        weight = self.count * chance * self.delta / demand[..., None, :, :]
        slope = -np.einsum("...hks,...hjs->...skj", weight, chance)
        own = weight.sum(axis=-3) + self.letting_dispersion * (1 - occupancy)
        np.einsum("...kk->...k", slope)[...] += np.swapaxes(own, -1, -2)
        step = np.linalg.solve(slope, np.swapaxes(excess, -1, -2)[..., None])[..., 0]
        return rent + np.clip(np.swapaxes(step, -1, -2), -2, 2)

    def profit(self, rent):
        built = np.logaddexp(self.gain(rent), 0) / self.letting_dispersion - self.cost_empty
        return np.concatenate([np.broadcast_to(self.land_rent, built[..., :1, :].shape), built], -2)

    def convert(self, next_value):
        weight = np.exp(self.slope * (next_value[..., None, :, :] - self.cost))
        mass = weight.sum(axis=-2)
        return weight / mass[..., None, :], np.log(mass) / self.sharpness

    def residual(self, rent, value, stock, rates, first_stock, final_value):
        """Equations 8 to 10, stacked, for SciPy. `stock` holds each year's end."""
        held = np.concatenate([first_stock[None], stock[:-1]])
        chance, option = self.convert(np.concatenate([value[1:], final_value[None]]))
        demand = (self.count * self.tenants(rent)[0]).sum(axis=-3)
        arriving = ((held * self.lot)[:, :, None] * chance).sum(axis=1) / self.lot
        return (
            np.log(demand / (held[:, 1:] * expit(self.gain(rent)))),
            self.sharpness * ((1 + rates) * value - option - self.profit(rent)),
            np.log(stock / arriving),
        )

    def stationary(self, rates, rent, value, tolerance):
        """Phase 2 by Newton's method with differences, batched: far faster than iterating it."""
        split = len(rent)

        def state(x):
            chance, option = self.convert(x[split:])
            system = np.moveaxis(chance, -1, 0).swapaxes(1, 2) - np.eye(len(self.lot))
            system[:, 0] = 1
            stock = np.linalg.solve(system, np.eye(len(self.lot))[0] * self.area[0]).T / self.lot
            demand = (self.count * self.tenants(x[:split])[0]).sum(axis=-3)
            excess = np.log(demand / (stock[1:] * expit(self.gain(x[:split]))))
            overpricing = (1 + rates) * x[split:] - option - self.profit(x[:split])
            return np.concatenate([excess, self.sharpness * overpricing]), stock

        x = np.concatenate([rent, value]) * np.ones(rates.shape[1])
        for _ in range(100):
            error, stock = state(x)
            if np.abs(error).max() < tolerance:
                return x[:split], x[split:], stock
            slope = [(state(x + 1e-6 * unit[:, None])[0] - error) / 1e-6 for unit in np.eye(len(x))]
            x = x - np.linalg.solve(np.transpose(slope), error.T[..., None])[..., 0].T
        raise RuntimeError("no stationary state")

    def transition(self, rates, start, years, damping, tolerance):
        """Rents, values and stocks by year, then the final state, from the untaxed `start`."""
        final = self.stationary(rates, start[0], start[1], tolerance)
        rent, value, stock = (np.repeat(part[None], years, axis=0) for part in final)
        stock[0], chance = start[2], np.empty((years, len(self.lot), *rates.shape))
        earlier = np.inf
        for sweep in range(1, 700):
            rent = self.clear(rent, stock)
            profit, later = self.profit(rent), final[1]
            for year in reversed(range(years)):
                chance[year], option = self.convert(later)
                value[year] = later = (profit[year] + option) / (1 + rates)
            use = np.empty_like(stock)
            use[0] = stock[0] * self.lot
            for year in range(years - 1):
                use[year + 1] = (use[year][:, None] * chance[year]).sum(axis=0)
            change = use / self.lot - stock
            error = np.abs(change / stock).max()
            if error < tolerance:
                return (rent, value, stock), final
            if not np.isfinite(error) or (sweep % 40 == 0 and error > earlier):
                break
            earlier = error if sweep % 40 == 0 else earlier
            stock += damping * change
        raise RuntimeError("the block iteration did not converge")

    def accounts(self, rates, path, final):
        """Present values of revenue and welfare."""
        weights = self.beta ** np.arange(len(path[0]) + 1.0)
        weights[-1] /= 1 - self.beta
        rent, value, stock = (
            np.concatenate([a, b[None]]) for a, b in zip(path, final, strict=True)
        )
        revenue = weights @ (rates * value * stock).sum(axis=1)
        return revenue, weights @ self.tenants(rent)[1] + (value[0] * stock[0]).sum(
            axis=0
        ) + revenue
