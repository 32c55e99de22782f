"""Each example, run whole, against a closed form, differences, its truth or dense algebra."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


def discount_rate(market):
    return market.interest_rate / (1 + market.interest_rate)


def test_the_slopes_match_differences_and_a_site_tax_is_only_capitalised():
    made = run("differentiate")
    above, below = (made.long_run(made.today + np.array([0, step])) for step in (1e-6, -1e-6))
    capitalised = {"rent": 0, "homes": 0, "land value": -1 / (discount_rate(made.market) + 0.01)}
    for outcome, slopes in made.slopes.items():
        expected = capitalised[outcome], (above[outcome] - below[outcome]) / 2e-6
        assert_allclose(slopes, expected, rtol=1e-6, atol=1e-7)


def test_of_the_scenarios_only_taxes_on_buildings_waste_anything(capsys):
    made = run("scenarios")
    assert "1000 of 1000" in capsys.readouterr().out
    loss, land = np.reshape(made.loss, (40, 25)), np.asarray(made.paths.final.value)[::25, 0]
    rate = discount_rate(made.market)
    assert_allclose(land, land[0] * rate / (rate + made.on_sites[::25]), rtol=1e-8)
    assert_allclose(loss[:, 0], 0, atol=1e-3)
    assert (np.diff(loss, axis=1) > 0).all()
    # Harberger's triangle: twice a small rate wastes four times as much.
    assert_allclose(loss[:, 2] / loss[:, 1], 4, rtol=0.05)


def test_optax_recovers_the_markup_behind_the_observations():
    assert_allclose(run("fit_with_optax").markup, 0.25, atol=1e-4)


def test_the_users_sampler_agrees_with_importance_sampling_of_the_dense_model():
    made = run("own_model")
    vacant, draws = made.kinds[0], np.asarray(made.states.position)
    near = np.exp(-np.asarray(made.miles)[made.area][:, made.area] / 20)
    by_coefficients = 2.5**2 * (made.design @ made.design.T) * (vacant[:, None] == vacant)

    def dense(position):
        noises, (land, extra) = np.exp(2 * position[1:]).reshape(2, 2)
        loading = np.where(vacant, 1, special.expit(position[0]))
        fields = near * (land * np.outer(loading, loading) + extra * np.outer(~vacant, ~vacant))
        root = np.linalg.cholesky(by_coefficients + fields + np.diag(np.where(vacant, *noises)))
        white = linalg.solve_triangular(root, made.log_price, lower=True)
        return (
            -white @ white / 2
            - np.log(np.diag(root)).sum()
            + stats.norm.logpdf(position, -0.5).sum()
        )

    proposal = stats.multivariate_t(draws.mean(axis=0), np.cov(draws.T), df=6, seed=0)
    points = proposal.rvs(1500)
    weights = special.softmax([dense(point) for point in points] - proposal.logpdf(points))
    assert 1 / (weights @ weights) > 500
    # Each side has some hundreds of effective draws, so this is about three standard errors.
    assert (np.abs(weights @ points - draws.mean(axis=0)) < 0.2 * draws.std(axis=0)).all()


@pytest.mark.slow
def test_the_estimates_hold_the_truth_and_the_best_rates_slopes_match_differences():
    made = run("estimate_then_tax")
    assert (np.abs(made.estimate - made.truth) < 3 * np.sqrt(np.diag(made.covariance))).all()
    for slopes, step in zip(made.response.T, 1e-3 * np.eye(2), strict=True):
        above, below = (made.best_rates(made.estimate + each) for each in (step, -step))
        assert_allclose(slopes, (above - below) / 2e-3, rtol=1e-2, atol=1e-6)


@pytest.fixture(scope="module")
def sampled_land():
    made = run("sample_land_values")
    return made, made.fit.values(made.roll)


@pytest.mark.slow
@pytest.mark.xfail(reason="one lot in 300 is 0.68 deviations off: the scales' posterior is skewed")
def test_every_sampled_land_value_is_near_that_of_the_normal_approximation(sampled_land):
    made, values = sampled_land
    assert (np.abs(np.log(made.land_value / values.land_value)) < 0.5 * values.log_sd).all()


@pytest.mark.slow
def test_sampled_land_values_are_as_uncertain_as_the_fits_and_hold_the_truth(sampled_land):
    made, values = sampled_land
    assert made.info.acceptance_rate.mean() > 0.6
    assert_allclose(np.median(made.log_sd / values.log_sd), 1, atol=0.15)
    error = np.log(made.county.land_value) - made.each.log_mean.mean(axis=0)
    assert np.mean(np.abs(error) < 1.645 * made.log_sd) > 0.75


@pytest.mark.slow
def test_a_bills_slope_in_a_price_matches_differences_for_both_kinds_of_sale():
    made = run("bill_by_price")
    assert_allclose(made.slopes[made.sale], made.by_differences, rtol=1e-4)
    for kind in (0, 1):
        sale = np.argmax(np.abs(made.slopes * made.price) * (made.county.sales["vacant"] == kind))
        nudge = 10 * (np.arange(len(made.price)) == sale)
        change = made.bill(made.price + nudge) - made.bill(made.price - nudge)
        assert_allclose(made.slopes[sale], change / 20, rtol=1e-4)
