import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from jaxland import sorting
from jaxland.core import Status
from jaxland.core.compiling import hasty_jit
from jaxland.sorting.geometry import Homes, distance_to
from jaxland.sorting.preferences import wake_county
from jaxland.sorting.solver import unskipped_equilibrium


def exact_demand(region, found, nodes=2000):
    """Shares and land from prices alone, with every zone compared with every other."""
    p, g = region.preferences, np.asarray(found.log_amenity)
    sd = np.sqrt(p.var_log_income)
    edges = np.linspace((np.log(p.min_income) - p.mean_log_income) / sd, 8, nodes + 1)
    z = (edges[1:] + edges[:-1]) / 2
    weight, income = stats.norm.pdf(z) / stats.norm.pdf(z).sum(), np.exp(p.mean_log_income + sd * z)
    price, access = np.asarray(found.price), np.asarray(region.access)
    left = np.log(np.maximum(p.means(income)[:, None] - p.lot_cost(price, access), 1e-300))
    step = g - g[:, None]
    taste = (left[:, :, None] - left[:, None, :]) / np.where(step == 0, 1, step)
    ends = np.where(step < 0, taste, 0).max(axis=2), np.where(step > 0, taste, np.inf).min(axis=2)
    mean = p.mean_log_taste + p.correlation * np.sqrt(p.var_log_taste) * z[:, None]
    spread = np.sqrt(p.var_log_taste * (1 - p.correlation**2))
    low, high = stats.norm.cdf(np.log(np.maximum(ends, 1e-300)), mean, spread)
    chance = np.maximum(high - low, 0)
    return weight @ chance, p.households * weight @ (
        chance * p.lot_size(price, access, income[:, None])
    )


def scaled(region, factor):
    supply = region.supply
    smaller = dataclasses.replace(
        supply, developed=supply.developed * factor, area=supply.area * factor
    )
    return dataclasses.replace(region, supply=smaller)


def test_households_who_choose_by_brute_force_take_the_land(
    landscape, policy, before, solve, households
):
    found = solve(policy, before.price, landscape.region)
    assert found.status == 0 and found.residual < 1e-11
    home, lot, _ = households(policy.preferences, 500_000).choose(
        found.price, policy.access, found.log_amenity
    )
    count = len(home)
    share = np.asarray(found.share)
    assert np.all(np.abs(np.bincount(home) - count * share) < 4 * np.sqrt(count * share))
    supply = np.asarray(found.residential_land) * count / policy.preferences.households
    assert np.all(np.abs(np.bincount(home, lot) - supply) < 4 * np.sqrt(np.bincount(home, lot**2)))


@given(st.integers(0, 10_000))
def test_any_region_clears_from_any_start(landscape, solve, seed):
    rng = np.random.default_rng(seed)
    tastes = dataclasses.replace(
        landscape.region.preferences,
        price_elasticity=rng.uniform(-0.75, -0.45),
        income_elasticity=rng.uniform(0.7, 0.8),
        var_log_taste=rng.uniform(0.1, 0.8),
        correlation=rng.uniform(-0.6, 0.6),
        min_income=rng.uniform(3000, 30_000),
    )
    region = scaled(
        dataclasses.replace(landscape.region, preferences=tastes), rng.uniform(0.3, 1, 12)
    )
    found = solve(region, rng.lognormal(-2, 1, 12))
    assert found.status == 0
    share, land = exact_demand(region, found)
    assert_allclose(found.share, share, rtol=2e-3)
    assert_allclose(found.residential_land, land, rtol=2e-3)
    assert np.all(np.diff(np.asarray(found.log_amenity)[np.asarray(found.order)]) > 0)


def test_the_smaller_program_takes_the_same_steps(landscape, before, policy, solve):
    problem = policy, np.asarray(before.price), landscape.region
    found, expected = hasty_jit(unskipped_equilibrium)(*problem), solve(*problem)
    assert found.status == 0 and found.steps == expected.steps
    assert_allclose(found.price, expected.price, rtol=1e-12)


def test_a_zone_so_small_that_the_rich_skip_it_still_clears(landscape, before, solve):
    factor = np.ones(12)
    factor[np.asarray(before.order)[[5, 6, 9]]] = 0.003, 0.01, 0.002
    region = scaled(landscape.region, factor)
    kept = landscape.region.open_space(before.residential_land)
    region = dataclasses.replace(
        region, curve=sorting.Curve(np.zeros(2)), other_amenity=region.log_amenity(kept)
    )
    found = solve(region, before.price)
    assert found.status == 0
    assert np.any(np.diff(found.bounds, axis=1) == 0), "nobody skips a zone"
    assert hasty_jit(unskipped_equilibrium)(region, np.asarray(before.price), region).status != 0
    assert_allclose(found.residential_land, exact_demand(region, found)[1], rtol=0.01)


@pytest.mark.parametrize("rank", [0, 5, 11])
def test_a_zone_with_no_land_is_priced_out_of_use(landscape, before, solve, rank):
    empty = np.arange(12) == before.order[rank]
    region = scaled(landscape.region, ~empty)
    region = dataclasses.replace(
        region, curve=sorting.Curve(np.zeros(2)), other_amenity=before.log_amenity
    )
    found = solve(region, before.price)
    share, land = exact_demand(region, found)
    assert found.status == 0 and share[empty] < 1e-7
    assert_allclose(found.residential_land[~empty], land[~empty], rtol=1e-3)


def test_zones_that_tie_in_amenity_share_an_augmented_price(landscape, before, solve):
    amenity = np.array(before.log_amenity)
    amenity[[3, 4]] = amenity[5]
    region = dataclasses.replace(
        landscape.region, curve=sorting.Curve(np.zeros(2)), other_amenity=amenity
    )
    found = solve(region, before.price)
    assert found.status == 0
    assert_allclose(region.lot_cost(found.price)[3:5], region.lot_cost(found.price)[5], rtol=1e-10)


def test_the_answer_is_stable_where_zones_can_tip(landscape, solve):
    supply = landscape.region.supply
    steep = dataclasses.replace(supply, slope=6.0, propensity=supply.propensity + 13)
    region, rng = dataclasses.replace(landscape.region, supply=steep), np.random.default_rng(0)
    ends = [solve(region, rng.lognormal(-2, 1.5, 12)) for _ in range(12)]
    assert not any(end.status for end in ends)
    assert np.ptp([np.log(end.price) for end in ends], axis=0).max() > 0.05, "only one equilibrium"
    for end in ends:
        assert_allclose(solve(region, end.price * rng.lognormal(0, 0.005, 12)).price, end.price)


def test_poverty_that_the_model_cannot_hold_is_reported(landscape, solve):
    tastes = dataclasses.replace(landscape.region.preferences, min_income=1e-6)
    found = solve(dataclasses.replace(landscape.region, preferences=tastes), landscape.start)
    assert found.status == Status.INADMISSIBLE


@given(st.floats(0.01, 12), st.floats(0, 4), st.floats(1e-4, 100))
def test_compressed_supply_is_the_sum_over_parcels(spread, slope, price):
    rng = np.random.default_rng(0)
    parcels = sorting.Parcels(
        rng.integers(2, size=500), rng.lognormal(size=500), rng.normal(0, spread, 500)
    )
    supply = sorting.Supply.of(parcels, np.zeros(3), slope).without(parcels.take(np.arange(100)))
    built = (parcels.area * expit(parcels.propensity + slope * np.log(price)))[100:]
    ours = np.sum(
        np.asarray(supply.area) * expit(np.asarray(supply.propensity) + slope * np.log(price)), 0
    )
    assert_allclose(
        ours, np.bincount(parcels.zone[100:], built, 3), atol=1e-11 * parcels.area.sum()
    )


def test_distance_is_to_the_nearest_edge():
    rng = np.random.default_rng(0)
    homes, centres = rng.uniform(0, 1e5, (2, 800, 2))
    area = rng.lognormal(12, 2.5, 800)
    edge = np.linalg.norm(homes[:, None] - centres, axis=2) - np.sqrt(area / np.pi)
    assert_allclose(distance_to(homes, centres, area), np.maximum(edge.min(axis=1), 0))
    known = rng.uniform(0, 3e4, 800)
    nearer = Homes(np.zeros(800, int), homes, known).beside(centres[:5], area[:5]).distance
    assert_allclose(nearer, np.clip(edge[:, :5].min(axis=1), 0, known))


def test_the_figures_in_the_paper(landscape):
    assert landscape.region.curve.peak() == pytest.approx(0.3187, abs=5e-5)
    homes = Homes(np.arange(2), np.zeros((2, 2)), np.array([2640.0, 1320.0]))
    half, quarter = wake_county(1).factor(homes.access(20_326.39))
    assert quarter / half - 1 == pytest.approx(0.175, abs=5e-4)
    assert 23_451 * (quarter / half - 1) == pytest.approx(4_104, rel=0.005)
    rate = sorting.UserCost(depreciation=0.01).rate(0.013)
    assert rate == pytest.approx(0.85 * (0.08692 + 0.013) + 0.04 + 0.02 + 0.01 - 0.02886)


def test_lot_size_obeys_roys_identity():
    p, price, income = wake_county(1), 0.2, 50_000.0
    by_price = p.lot_cost(price + 1e-6, 0.9) - p.lot_cost(price - 1e-6, 0.9)
    by_income = p.means(income + 1) - p.means(income - 1)
    assert p.lot_size(price, 0.9, income) == pytest.approx(1e6 * by_price / by_income)
