import dataclasses

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS

from jaxland import sorting
from jaxland.sorting import first_stage as first
from jaxland.sorting import simulator
from jaxland.sorting.logit import Conversions, fit_logit
from jaxland.sorting.profile import Profile
from jaxland.sorting.regression import regress
from jaxland.sorting.second_stage import Shape


def test_inverting_shares_gives_back_amenities_and_the_lots_chosen(landscape, before, households):
    p, access = landscape.region.preferences, landscape.region.access
    found = sorting.invert_shares(p, before.price, access, before.share)
    assert_allclose(found.log_amenity, before.log_amenity - before.log_amenity.min(), atol=1e-10)
    home, lot, _ = households(p, 400_000).choose(before.price, access, before.log_amenity)
    for zone in range(12):
        own = np.log(lot[home == zone])
        quartiles = np.quantile(own, [0.25, 0.5, 0.75])
        assert_allclose(np.log(found.lot_quartiles[zone]), quartiles, atol=2.5 / len(own) ** 0.5)
        near = np.mean(np.abs(own[:, None] - quartiles) < 0.1, axis=0) / 0.2
        assert_allclose(found.density[zone], near, rtol=0.15)


@pytest.fixture(scope="module")
def exact_fit(landscape, before):
    """From a wrong start, without anchors, on quartiles with no sampling error."""
    p, seen = landscape.region.preferences, (before.price, landscape.region.access, before.share)
    quartiles = sorting.invert_shares(p, *seen).lot_quartiles
    start = first._preferences(first._coordinates(p) + 0.2, p)
    return sorting.fit_preferences(start, *seen, np.full(12, 10**9), quartiles, anchored=False)


def test_exact_quartiles_give_back_all_seven_parameters(landscape, exact_fit):
    assert exact_fit.converged
    for name, found in exact_fit.estimates.items():
        assert found.estimate == pytest.approx(
            getattr(landscape.region.preferences, name), rel=5e-3
        )


@pytest.mark.parametrize("shape", [Shape(), Shape(3), Shape(2, (0.7,))])
def test_the_second_stage_finds_a_known_curve(landscape, before, exact_fit, shape):
    share, other = (
        np.asarray(before.open_space),
        {"other": np.asarray(landscape.region.other_amenity)},
    )

    def second_stage(error):
        return sorting.fit_amenity(
            exact_fit.log_amenity, share, other, amenity_error=error, **shape._asdict()
        )

    fit = second_stage(exact_fit.amenity_error)
    assert_allclose(fit.curve.coefficients, [1, -1.5687, 0][: len(shape.names)], atol=0.02)
    assert fit.estimates["taste_scale"].estimate == pytest.approx(0.0792, rel=0.03)
    assert_allclose(fit.log_amenity, before.log_amenity, atol=0.01)
    wider = second_stage(10 * exact_fit.amenity_error).estimates["taste_scale"].standard_error
    assert wider == pytest.approx(10 * fit.estimates["taste_scale"].standard_error, rel=0.05)


def test_regressions_match_statsmodels():
    rng = np.random.default_rng(0)
    z, shock = rng.normal(size=(60, 3)), rng.normal(size=60)
    x, known = (z.sum(axis=1) + shock)[:, None], sm.add_constant(rng.normal(size=60))
    y, none = x[:, 0] + shock + rng.normal(size=60), np.zeros((60, 1))
    plain = sm.OLS(y, np.hstack([x, known])).fit(cov_type="HC3")
    assert_allclose(regress(y, none, x, known, None).covariance, plain.cov_params())
    ours = regress(y, none, x, known, z)
    assert_allclose(
        ours.coefficients, IV2SLS(y, np.hstack([x, known]), np.hstack([z, known])).fit().params
    )
    stage = sm.OLS(x, np.hstack([z, known])).fit()
    assert ours.strength == pytest.approx(stage.f_test(np.eye(5)[:3]).fvalue)


def test_the_logit_matches_statsmodels_and_survives_a_zone_where_nothing_is_built():
    rng = np.random.default_rng(0)
    zone, traits = rng.integers(4, size=8000), rng.normal(size=(8000, 2))
    built = 1.0 * (rng.logistic(size=8000) < traits @ [0.5, -1] + zone / 3 - 1)
    peer = sm.Logit(built, np.column_stack([traits, np.eye(4)[zone]])).fit(disp=0)
    ours = fit_logit(Conversions(zone, traits, built), 4)
    assert_allclose([*ours.coefficients, *ours.constants], peer.params, atol=3e-3)
    assert_allclose(np.sqrt(np.diag(ours.covariance)), peer.bse[:2], rtol=1e-2)
    bare = fit_logit(Conversions(zone, traits, built * (zone > 0)), 5)
    assert bare.status == 0 and -12 < bare.constants[0] < -6 and not bare.seen[4]
    assert fit_logit(Conversions(zone, traits, 1.0 * (traits[:, 0] > 0)), 4).status != 0


@pytest.mark.parametrize("guessed_error", [1e-3, 0.1])
def test_a_profile_of_a_linear_fit_is_its_usual_interval(guessed_error):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(200, 3)) + rng.normal(size=(200, 1)), rng.normal(size=200)
    best, error = np.linalg.lstsq(x, y)[0], np.linalg.inv(x.T @ x)[0, 0] ** 0.5
    profile = Profile.of(
        lambda b: x @ [b, *best[1:]] - y, x[:, 1:], best[0], guessed_error, np.array([-9, 9])
    )
    expected = best[0], error, best[0] - 1.96 * error, best[0] + 1.96 * error
    assert_allclose(profile.estimate(best[0], lambda b: b), expected, atol=0.02 * error)


def one_study(seed, solve):
    """Whether each interval holds the truth, at the paper's size, with the anchors set wrong."""
    drawn = sorting.simulate(seed)
    p, table, roll = drawn.region.preferences, drawn.zones, drawn.parcels
    zones, parcels = simulator.observe(seed, drawn, solve(drawn.region, drawn.start))
    quartiles = np.column_stack([zones[name] for name in ("lot_q1", "lot_median", "lot_q3")])
    seen = zones["price"], np.asarray(drawn.region.access), zones["share"], zones["lots"], quartiles
    wrong = np.random.default_rng(seed).normal(0, [0.2] * 5 + [*first.ANCHORS.values()])
    fit = sorting.fit_preferences(first._preferences(first._coordinates(p) + wrong, p), *seen)
    assert fit.converged
    controls = {name: table[name] for name in simulator.CONTROLS}
    controls |= {f"town {town}": table["jurisdiction"] == town for town in range(1, 13)}
    soils = np.column_stack([table[name] for name in simulator.SOILS])
    second = sorting.fit_amenity(
        fit.log_amenity, zones["open_space"], controls, soils, amenity_error=fit.amenity_error
    )
    free, terms = roll["use"] == "developable", simulator.SUPPLY_TERMS
    traits = np.column_stack([roll[name][free] for name in terms])
    built = parcels["converted"][free], roll["zone"][free], zones["price"]
    shifters = np.column_stack([table[name] for name in ("built_share", *simulator.CONTROLS)])
    slope = sorting.fit_supply(*built, traits, None, shifters).price_slope
    found = fit.estimates | second.estimates | {"price_slope": slope}
    truth = {name: dataclasses.asdict(p)[name] for name in fit.estimates} | simulator.CONTROLS
    truth |= {"open_space^2": -1.5687, "taste_scale": 0.0792, "price_slope": simulator.SUPPLY_SLOPE}
    return {
        name: (found[name].lower < x < found[name].upper, found[name].estimate - x)
        for name, x in truth.items()
    }


@pytest.mark.slow
def test_intervals_cover_the_truth(solve):
    studies = [one_study(seed, solve) for seed in range(50)]
    results = {name: np.array([study[name] for study in studies]).T for name in studies[0]}
    for name, (covered, error) in results.items():
        print(f"{name}: covered {covered.mean():.0%}, median error {np.median(error):.2g}")
    for name, (covered, error) in results.items():
        assert covered.mean() >= 0.88, name
        assert abs(np.median(error)) < 0.5 * error.std(), name
