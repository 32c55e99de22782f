import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from jaxland import sorting
from jaxland.sorting.compensation import Effects
from jaxland.sorting.preferences import wake_county


@pytest.fixture(scope="module")
def after(landscape, policy, before, solve):
    return solve(policy, before.price, landscape.region)


def test_every_mean_is_that_of_households_followed_one_by_one(
    landscape, policy, before, after, households
):
    base, p = landscape.region, policy.preferences
    people = households(p, 400_000)
    old, lot, utility = people.choose(before.price, base.access, before.log_amenity)
    new, _, _ = people.choose(after.price, policy.access, after.log_amenity)
    level, later = (
        np.exp(np.asarray(before.log_amenity))[old],
        np.exp(np.asarray(after.log_amenity))[new],
    )
    cost = people.cost(after.price, policy.access)[new]

    def variation(cost, level):
        power = 1 - p.income_elasticity
        return people.income - (power * (utility / level**people.taste + cost)) ** (1 / power)

    rise = np.asarray(after.price * (1 - policy.wedge) - before.price)
    augmented = after.price / p.factor(policy.access), before.price / p.factor(base.access)
    each = Effects(
        income=people.income,
        cv_partial=variation(people.cost(before.price, policy.access)[old], level),
        cv_fixed_amenity=variation(cost, later - np.mean(later - level)),
        cv=variation(cost, later),
        amenity_change=later - level,
        augmented_price_change=np.asarray(augmented[0])[new] - np.asarray(augmented[1])[old],
        own_lot_gain=rise[old] * lot,
    )
    ours = sorting.welfare(base, before, policy, after)
    fifth = np.argsort(np.argsort(people.income)) * 5 // len(old)
    # The sample's own mean change in G moves everyone's figure together.
    shift = (
        np.std(later - level)
        / len(old) ** 0.5
        * np.abs(variation(cost, later + 1e-6) - each.cv)
        / 1e-6
    )
    for group, means in (0 * old, ours.overall), (old, ours.by_zone), (fifth, ours.by_income):
        count = np.bincount(group)
        for name, values, mean in zip(each._fields, each, means, strict=True):
            sample = np.bincount(group, values) / count
            error = np.sqrt(np.bincount(group, (values - sample[group]) ** 2)) / count
            error += (name == "cv_fixed_amenity") * np.bincount(group, shift) / count
            assert np.all(np.abs(mean - sample) <= 5 * error + 1e-3 * np.abs(sample) + 1e-8), name


def test_the_bounds_hold_what_owners_gain(landscape, policy, before, after):
    free, slope = landscape.developable, policy.supply.slope
    old, new = np.asarray(before.price), np.asarray(after.price * (1 - policy.wedge))

    def surplus(price, parcels):
        """The area to the left of the supply curve."""
        steps = price[parcels.zone, None] * (np.arange(400) + 0.5) / 400
        mean = expit(parcels.propensity[:, None] + slope * np.log(steps)).mean(axis=1)
        return price * (
            np.bincount(parcels.zone, parcels.area * mean, 12) + policy.supply.developed
        )

    gain = surplus(new, free.take(free.zone % 4 > 0)) - surplus(old, free)
    ours = sorting.welfare(landscape.region, before, policy, after)
    assert np.all((ours.capitalisation_low < gain) & (gain < ours.capitalisation_high))
    by_market = np.arange(12) % 4 > 0
    middle = (ours.capitalisation_low + ours.capitalisation_high) / 2
    assert_allclose(middle[by_market], gain[by_market], rtol=1e-3)
    assert_allclose(ours.tax_revenue, (after.price - new) * after.residential_land, atol=1e-6)


def test_no_policy_is_worth_nothing(landscape, before):
    ours = sorting.welfare(landscape.region, before, landscape.region, before)
    assert_allclose(
        [ours.by_zone.cv, ours.capitalisation_low, ours.capitalisation_high], 0, atol=1e-6
    )


def test_a_blank_effect_leaves_the_gradient_of_cv_alone(landscape, policy, before, after):
    def overall(leap):
        """The other zones' mean gain in amenity comes to more than the poorest has left."""
        is_poorest = np.arange(12) == np.argmin(after.log_amenity)
        log_amenity = after.log_amenity + leap * np.where(is_poorest, -1, 0.1)
        leapt = eqx.tree_at(lambda found: found.log_amenity, after, log_amenity)
        return sorting.welfare(landscape.region, before, policy, leapt).overall

    assert np.isnan(overall(8.0).cv_fixed_amenity)
    difference = (overall(8.001).cv - overall(7.999).cv) / 0.002
    assert_allclose(jax.grad(lambda leap: overall(leap).cv)(8.0), difference, rtol=1e-4)


def test_walshs_partial_willingness_to_pay_follows_from_what_he_prints():
    """His table 6, for zones A1, B1, A2 and B2, with every household at the mean income."""
    factor, rise = np.array([1.026, 1.301, 1.079, 1.096]), np.array([0.063, 0, 0.262, 0.015])
    spending = np.array([91.89, 13.6, 73.99, 240.76]) / [0.0814, 0.0042, 0.0488, 0.114]
    p = dataclasses.replace(wake_county(1.0), mean_log_income=np.log(56_123), var_log_income=1e-12)
    access, later = ((each - 1) ** (1 / p.augmentation) for each in (factor, factor + rise))
    price = (spending / p.lot_size(1.0, access, 56_123)) ** (1 / (1 + p.price_elasticity))
    assert_allclose(price * p.lot_size(price, access, 56_123), spending)

    # The partial variation holds homes and prices fixed, so any split of the tastes will do.
    ones, bounds = np.ones(4), np.tile([-1.0, 0, 1], (8, 1))
    supply = sorting.Supply(ones, np.zeros((1, 4)), np.zeros((1, 4)), 0.0)
    base = sorting.Region(p, sorting.Curve(np.zeros(1)), 0.0, supply, 2.0, 0.0, access, 0.0)
    seen = sorting.Equilibrium(
        price, 0 * ones, ones / 2, ones / 4, ones, np.arange(4), bounds, 0, 0.0, 0
    )
    ours = sorting.welfare(base, seen, dataclasses.replace(base, access=later), seen)
    assert_allclose(ours.by_zone.cv_partial, [66.37, 0, 315.10, 29.02], rtol=0.02, atol=1e-9)
