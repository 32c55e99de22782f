"""The kernels of markets and taxes: a problem of any size, its check, and its least cost."""

from functools import partial

import numpy as np
from dynamic_peers import BlockIteration
from numpy.testing import assert_allclose
from roof import SPECIAL, WORD, Cost, Problem

from jaxland import assessment, dynamic, sorting
from jaxland.sorting.incomes import NODES


def taxed_market(assets):
    market = dynamic.Market.from_dict(dynamic.simulate(0, buildings=assets - 1))
    return market, np.random.default_rng(0).uniform(0, 0.02, assets)


def assert_equilibrium(market, rates, rent, value, stock, final_value):
    """The paper's equations in NumPy hold in each year. `stock` has one year more than the rest."""
    rent, value, stock, rates, final_value = (
        np.asarray(each)[..., None] for each in (rent, value, stock, rates, final_value)
    )
    errors = BlockIteration(market).residual(rent, value, stock[1:], rates, stock[0], final_value)
    assert_allclose(np.concatenate(errors, axis=1), 0, atol=1e-8)


def stationary(assets):
    """A Newton step factors 2a equations, in 16a³/3, after 3a³ for how the stocks respond."""
    market, rates = taxed_market(assets)

    def check(state):
        assert state.status == 0
        year = [state.rent], [state.value], [state.stock] * 2
        assert_equilibrium(market, rates, *year, state.value)

    def cost(state):
        return Cost(int(state.steps) * assets**2 * (25 * assets / 3 + SPECIAL), WORD * assets**2)

    return Problem(assets, dynamic.stationary, (market, rates), check, cost)


def transition(assets, years):
    """A Newton step takes five products and two inverses a year, 14a³, and keeps six blocks."""
    market, rates = taxed_market(assets)

    def check(path):
        assert path.status == 0
        stock = np.vstack([path.stock, path.horizon_stock])
        assert_equilibrium(market, rates, path.rent, path.value, stock, path.final.value)

    def cost(path):
        entries = int(path.steps) * years * assets**2
        return Cost(entries * (14 * assets + SPECIAL), 2 * 6 * WORD * entries)

    return Problem(years, partial(dynamic.transition, years=years), (market, rates), check, cost)


def sorting_solve(zones):
    """For each zone, a Newton step takes a logistic a supply node and 4 functions an income."""
    landscape = sorting.simulate(0, zones=zones, parcels=250 * zones)
    supply = landscape.region.supply

    def clears_parcel_by_parcel(found):
        assert found.status == 0 and found.residual < 1e-8
        converted = landscape.developable.converted(np.asarray(found.price), supply.slope)
        assert_allclose(found.residential_land, supply.developed + converted, rtol=1e-9)
        assert_allclose(found.share.sum(), 1)

    def cost(found):
        visits, nodes = int(found.steps) * zones, len(supply.area)
        return Cost(visits * (nodes + 4 * NODES) * SPECIAL, visits * WORD * 2 * nodes)

    arguments = landscape.region, landscape.start
    return Problem(zones, sorting.equilibrium, arguments, clears_parcel_by_parcel, cost)


def tax_levy(parcels):
    """Three numbers are read and one written to find a base, then two read at each step."""
    rng = np.random.default_rng(0)
    total = rng.lognormal(12.5, 0.6, parcels)
    land, before = total * rng.beta(2, 4, parcels), 0.013 * total
    relief = assessment.Relief(credit=300.0, ceiling=1.3 * before)

    def raises_the_revenue(found):
        owed = float(found.value) * (land + (total - land) / 4) - relief.credit
        assert found.status == 0
        assert_allclose(np.clip(owed, 0, relief.ceiling).sum(), before.sum(), rtol=1e-10)

    def cost(found):
        steps = int(found.steps)
        return Cost(parcels * (3 + 10 * steps), WORD * parcels * (4 + 2 * steps))

    arguments = before.sum(), land, total, 0.25, relief
    return Problem(parcels, assessment.neutral_rate, arguments, raises_the_revenue, cost)


def ratio_statistics(sales):
    """Two merge sorts, each of which reads and writes a key and an index log₂ n times."""
    rng = np.random.default_rng(0)
    price = rng.lognormal(12.5, 0.6, sales)
    assessed = 2 * price**0.94 * rng.lognormal(0, 0.15, sales)

    def equals_numpy(found):
        ratio, rank = assessed / price, 2 * price.argsort().argsort() + 1 - sales
        median = np.median(ratio)
        deviation = ratio / median - 1
        expected = {
            "median": median,
            "cod": 100 * np.abs(deviation).mean(),
            "prd": ratio.mean() * price.sum() / assessed.sum(),
            "prb": np.polyfit(np.log2(assessed / median + price), deviation, 1)[0],
            "mki": (rank @ assessed / assessed.sum()) / (rank @ price / price.sum()),
        }
        for name, value in expected.items():
            assert_allclose(getattr(found, name), value, err_msg=name)

    passes = 2 * np.log2(sales)
    cost = Cost(sales * (passes + 2 * SPECIAL), 4 * WORD * sales * passes)
    kernel = assessment.ratio_statistics
    return Problem(sales, kernel, (assessed, price), equals_numpy, lambda _: cost)
