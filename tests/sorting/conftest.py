"""One small region, so that the tests share their compilations, and households who choose."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from jaxland import sorting


@pytest.fixture(scope="session")
def landscape():
    return sorting.simulate(1, zones=12, parcels=3000)


@pytest.fixture(scope="session")
def solve():
    return lambda region, start, origin=None: sorting.equilibrium(
        region, np.asarray(start), origin or region
    )


@pytest.fixture(scope="session")
def before(landscape, solve):
    return solve(landscape.region, landscape.start)


@pytest.fixture(scope="session")
def policy(landscape):
    """A freeze in three zones, better access in others, and a tax in the rest."""
    region, free, zone = landscape.region, landscape.developable, np.arange(12)
    return dataclasses.replace(
        region,
        supply=region.supply.without(free.take(free.zone % 4 == 0)),
        access=np.minimum(region.access + 0.03 * (zone % 4 == 1), 0.99),
        wedge=0.05 * (zone % 4 > 1),
    )


@pytest.fixture(scope="session")
def households():
    """Equation 2.1, written out afresh for random households."""

    def draw(p, count):
        cross = p.correlation * np.sqrt(p.var_log_income * p.var_log_taste)
        covariance = [[p.var_log_income, cross], [cross, p.var_log_taste]]
        logs = np.random.default_rng(0).multivariate_normal(
            [p.mean_log_income, p.mean_log_taste], covariance, count
        )
        income, taste = np.exp(logs[logs[:, 0] > np.log(p.min_income)]).T
        eta, nu = p.price_elasticity, p.income_elasticity

        def cost(price, access):
            augmented = np.asarray(price) / (1 + np.asarray(access) ** p.augmentation)
            return p.demand_scale * augmented ** (1 + eta) / (1 + eta)

        def choose(price, access, log_amenity):
            left = income[:, None] ** (1 - nu) / (1 - nu) - cost(price, access)
            utility = left * np.exp(taste[:, None] * np.asarray(log_amenity))
            home = utility.argmax(axis=1)
            lot = ((1 + eta) * cost(price, access) / np.asarray(price))[home] * income**nu
            return home, lot, utility.max(axis=1)

        return SimpleNamespace(income=income, taste=taste, cost=cost, choose=choose)

    return draw
