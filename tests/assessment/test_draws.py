"""Bills and land values over joint draws."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

from jaxland import InputError, assessment
from jaxland.assessment import Relief, bill_draws, land_given_totals, shares


def town(size=200, draws=40):
    """True land is one more draw, and each total is that plus a building."""
    rng = np.random.default_rng(0)
    land = rng.lognormal(11, 0.4, size) * rng.lognormal(0, 0.4, (draws + 1, size))
    return land[1:], land[0] + rng.lognormal(11, 0.2, size), land[0]


def test_a_share_given_its_total_agrees_with_quadrature():
    """The last two totals are half as much again as their expected land and building."""
    land, variance = np.log([0.05, 0.3, 0.6, 0.9, 3, 0.2, 0.3]), np.full(7, 0.3**2)
    building = np.log([0.9, 0.5, 0.6, 0.1, 0.5, 0.47, 0.37])
    lots = shares.Lots(np.zeros(7), land, variance, np.ones(7, bool))
    mode, doubt = shares.logits(lots, building, 0.4**2)
    logit = np.linspace(-8, 8, 2001)[:, None]
    misfit = (np.log(expit(logit)) - land) ** 2 / variance
    weight = softmax(-(misfit + (np.log(expit(-logit)) - building) ** 2 / 0.4**2) / 2, axis=0)
    mean = np.sum(weight * logit, axis=0)
    sd = np.sqrt(np.sum(weight * (logit - mean) ** 2, axis=0))
    assert_allclose((mode - mean) / sd, 0, atol=0.2)
    assert_allclose(np.sqrt(doubt), sd, rtol=0.1)


def test_totals_bring_land_values_nearer_the_truth():
    land, total, true = town()
    vacant = np.arange(len(total)) < 3
    revised = np.asarray(land_given_totals(land, total, vacant))
    before, after = (np.log(each.mean(axis=0) / true)[3:].std() for each in (land, revised))
    assert after < before and (revised <= total).all()
    assert_allclose(revised[:, :3], np.tile(total[:3], (len(land), 1)))


def test_bills_in_each_draw_match_the_closed_form():
    land, total, _ = town()
    classes = np.where(np.arange(len(total)) % 2, 0.01, 0.02)
    found = bill_draws(classes * total, land, total, 0.25, None, classes)
    base = classes * (0.75 * np.minimum(land, total) + 0.25 * total)
    bills = base * (classes @ total / base.sum(axis=1))[:, None]
    assert found.converged.all()
    assert_allclose(found.bills, bills, rtol=1e-12)
    assert_allclose(found.probability_pays_more, (bills > classes * total + 0.005).mean(axis=0))
    inside = (found.lower <= found.bills) & (found.bills <= found.upper)
    assert (inside.mean(axis=0) >= 0.9).all() and (found.upper < bills.max(axis=0)).all()


def test_one_failed_draw_leaves_no_interval_or_chance():
    land, total, _ = town()
    land[3, 0] = np.nan
    found = bill_draws(0.01 * total, land, total, 0.25)
    assert list(np.flatnonzero(~found.converged)) == [3]
    assert np.isnan([found.lower, found.upper, found.probability_pays_more]).all()


def test_the_chain_survives_vmap_grad_and_float32():
    land, total, _ = town(60, 20)

    def bill(scale, land, total):
        revised = land_given_totals(land.at[:, 0].multiply(scale), total)
        return bill_draws(0.01 * total, revised, total, 0.25, Relief(credit=50)).bills[:, 0].mean()

    both = jax.jit(jax.vmap(jax.value_and_grad(bill), (0, None, None)))
    scales = np.array([1 - 1e-5, 1, 1 + 1e-5])
    values, slopes = both(scales, land, total)
    assert_allclose(slopes[1], (values[2] - values[0]) / 2e-5, rtol=1e-5)
    rough = jax.jit(bill)(*(np.float32(each) for each in (1, land, total)))
    assert rough.dtype == np.float32
    assert_allclose(rough, values[1], rtol=1e-4)


def test_whole_amounts_work_and_a_wrong_shape_is_named():
    land, total = np.array([1, 3, 2]), np.array([4, 4, 5])
    assert_allclose(assessment.neutral_rate(3, land, total, 0).value, 0.5)
    assert_allclose(assessment.ratio_statistics(land, total).median, 0.4)
    assert assessment.bills(np.ones((2, 1)), np.stack([land, land]), total, 0).shape == (2, 3)
    for name, call in {
        "total": lambda: assessment.bills(0.1, land, total[:, None], 0.5),
        "relief.credit": lambda: assessment.neutral_rate(
            1, land, total, 0, Relief(credit=land[1:])
        ),
        "land": lambda: bill_draws(total, land, total, 0.5),
        "vacant": lambda: land_given_totals(land[None], total, land[:2]),
        "price": lambda: assessment.ratio_statistics(land, total[:, None]),
    }.items():
        with pytest.raises(InputError, match=f"{name} has shape"):
            call()
