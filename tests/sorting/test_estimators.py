"""The public estimators against statsmodels and the paper's formulas, in NumPy and in JAX."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS

from jaxland import InputError, sorting
from jaxland.core import Status
from jaxland.sorting.incomes import Incomes

RNG, ZONES, PARCELS = np.random.default_rng(0), 30, 6000
SOILS, (CONTROL, SHOCK) = RNG.normal(size=(ZONES, 3)), RNG.normal(size=(2, ZONES))
OPEN = 0.5 + 0.1 * SOILS.sum(axis=1) + 0.03 * SHOCK
AMENITY = 0.08 * (OPEN - 1.5 * OPEN**2 + 0.2 * CONTROL + 0.01 * SHOCK)
PRICE = np.exp(0.4 * SOILS.sum(axis=1) + 0.1 * SHOCK)
ZONE, TRAITS = RNG.integers(ZONES - 1, size=PARCELS), RNG.normal(size=(PARCELS, 2))
BUILT = RNG.logistic(size=PARCELS) < TRAITS @ [0.5, -1] + (0.8 * np.log(PRICE) + SHOCK / 9)[ZONE]


def amenity(open_space, soils=SOILS):
    def typed(array):
        return array.astype(open_space.dtype)

    return sorting.fit_amenity(
        typed(AMENITY), open_space, typed(CONTROL), typed(soils), amenity_error=open_space / 999
    )


def supply(traits):
    price, soils = PRICE.astype(traits.dtype), SOILS.astype(traits.dtype)
    return sorting.fit_supply(BUILT, ZONE, price, traits, None, soils)


def figures(fit):
    if isinstance(fit, sorting.AmenityFit):
        return [x for name in sorted(fit.estimates) for x in fit.estimates[name]]
    return [*fit.price_slope, *fit.terms["traits[1]"], fit.constants[3], fit.propensity[7]]


def test_the_second_stage_is_two_stage_least_squares_over_its_first_coefficient():
    known = np.column_stack([CONTROL, np.ones(ZONES)])
    stage = sm.OLS(OPEN, np.hstack([SOILS, known])).fit()
    columns = np.column_stack([OPEN, OPEN**2, known])
    peer = IV2SLS(AMENITY, columns, np.column_stack([SOILS, stage.predict() ** 2, known])).fit()
    # An instrument that repeats another changes nothing.
    ours, ratios = amenity(OPEN, SOILS[:, [0, 1, 2, 2]]), peer.params / peer.params[0]
    assert isinstance(ours.log_amenity, np.ndarray)
    assert_allclose(ours.curve.coefficients, ratios[:2])
    assert_allclose(ours.estimates["controls[0]"].estimate, ratios[2])
    assert_allclose(np.exp(ours.mean_log_taste), peer.params[0])
    assert_allclose(ours.log_amenity, AMENITY / peer.params[0] - ratios[3])
    line = sorting.fit_amenity(AMENITY, OPEN, {"shops": CONTROL}, SOILS, degree=1)
    assert_allclose(line.instrument_f, stage.f_test(np.eye(5)[:3]).fvalue)
    plain = sorting.fit_amenity(AMENITY, OPEN, CONTROL).estimates["taste_scale"]
    assert_allclose(plain.standard_error, sm.OLS(AMENITY, columns).fit(cov_type="HC3").bse[0])


def test_supply_is_a_logit_and_then_a_regression_over_the_zones_with_parcels():
    """Firth's correction is one more parcel in each zone, average and half converted."""
    member = np.eye(ZONES - 1)[ZONE]
    average = member.T @ TRAITS / member.sum(axis=0)[:, None]
    design = np.block([[TRAITS, member], [average, np.eye(ZONES - 1)]])
    built = np.append(BUILT, np.full(ZONES - 1, 0.5))
    logit = sm.GLM(built, design, sm.families.Binomial()).fit(tol=1e-12)
    rent, soils = sm.add_constant(np.log(PRICE[:-1])), sm.add_constant(SOILS[:-1])
    ours = supply(TRAITS)
    assert ours.converged and ours.price_slope.lower < 0.8 < ours.price_slope.upper
    assert_allclose(ours.slope, IV2SLS(logit.params[2:], rent, soils).fit().params[1])
    found = np.array(list(ours.terms.values()))
    assert_allclose(found[:, :2].T, [logit.params[:2], logit.bse[:2]], rtol=1e-6)
    odds = ours.propensity + ours.slope * np.log(PRICE)[ZONE]
    assert_allclose(odds, design[:PARCELS] @ logit.params, atol=1e-8)


@pytest.mark.parametrize(("fit", "given"), [(amenity, OPEN), (supply, TRAITS)])
def test_an_estimator_survives_jit_vmap_and_grad(fit, given):
    move = np.random.default_rng(1).normal(size=given.shape)

    def summed(at):
        found = fit(at)
        return sum(figures(found)), found.instrument_f

    batch = np.stack([given, given * np.nan])
    (values, strength), slopes = jax.jit(jax.vmap(jax.value_and_grad(summed, has_aux=True)))(batch)
    assert_allclose([values[0], strength[0]], summed(given), rtol=1e-9)
    ahead, behind = (summed(given + step * move)[0] for step in (1e-6, -1e-6))
    assert_allclose(np.sum(slopes[0] * move), (ahead - behind) / 2e-6, rtol=1e-5)
    assert np.isnan(values[1]) and np.isnan(slopes[1]).any()


@pytest.mark.parametrize(("fit", "given"), [(amenity, OPEN), (supply, TRAITS)])
def test_an_estimator_is_close_in_float32(fit, given):
    rough = jax.jit(fit)(given.astype(np.float32))
    assert getattr(rough, "converged", True)
    assert {each.dtype.name for each in figures(rough)} == {"float32"}
    assert_allclose(figures(rough), figures(fit(given)), atol=1e-3)


def test_supply_takes_padding_integers_and_one_trait_in_any_units():
    trait = np.round(1e6 * TRAITS[:, 0]).astype(int)
    whole = sorting.fit_supply(np.append(BUILT, 7), np.append(ZONE, -1), PRICE, np.append(trait, 9))
    plain = sorting.fit_supply(1.0 * BUILT, ZONE, PRICE, {"size": trait / 1e6})
    assert_allclose(1e6 * np.array(whole.terms["traits[0]"]), plain.terms["size"])
    assert_allclose(whole.price_slope, plain.price_slope)
    assert sorting.fit_supply(BUILT, ZONE, PRICE).converged


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"max_steps": 1}, Status.OUT_OF_STEPS),
        ({"traits": CONTROL[ZONE]}, Status.INADMISSIBLE),
        ({"traits": TRAITS[:, [0, 0]]}, Status.INADMISSIBLE),
        ({"converted": TRAITS[:, 0] > 0}, Status.INADMISSIBLE),
        ({"converted": 2 * BUILT}, Status.NOT_FINITE),
        ({"zone": ZONE + 2}, Status.NOT_FINITE),
        ({"price": PRICE * np.nan}, Status.NOT_FINITE),
    ],
)
def test_a_supply_that_cannot_be_estimated_says_so(change, status):
    given = {"converted": BUILT, "zone": ZONE, "price": PRICE, "traits": TRAITS}
    assert sorting.fit_supply(**given | change).status == status


def test_quartile_errors_give_walshs_distance(landscape, before):
    p, access = landscape.region.preferences, landscape.region.access
    found = jax.device_get(sorting.invert_shares(p, before.price, access, before.share))
    lots, gaps = 100 * np.arange(12), np.random.default_rng(0).normal(0, 0.05, (12, 3))
    observed = np.where(lots[:, None] > 0, found.lot_quartiles * np.exp(-gaps), np.nan)
    psi = np.array([[3, 2, 1], [2, 4, 2], [1, 2, 3]]) / 16  # His equation A.19.
    each = zip(lots, gaps, found.density, strict=True)
    wanted = sum(n * gap @ np.linalg.solve(psi / np.outer(f, f), gap) for n, gap, f in each)

    def distance(factor, found=found, observed=observed):
        moved = dataclasses.replace(found, lot_quartiles=factor * found.lot_quartiles)
        return (sorting.quartile_errors(moved, lots, observed) ** 2).sum()

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(distance)))(np.ones(2))
    assert_allclose([distance(1.0), *values], wanted)
    assert_allclose(slopes, (distance(1 + 1e-6) - distance(1 - 1e-6)) / 2e-6, rtol=1e-6)
    rough = jax.jit(distance)(1, *jax.tree.map(np.float32, (found, observed)))
    assert rough.dtype == np.float32 and rough == pytest.approx(wanted, rel=1e-3)
    assert np.isnan(distance(1.0, dataclasses.replace(found, status=np.array(1))))


@pytest.mark.slow
def test_integers_give_what_floats_do(landscape, before, solve):
    region = dataclasses.replace(landscape.region, wedge=np.zeros(12, np.int32))
    assert_allclose(sorting.equilibrium(region, landscape.start).price, before.price)
    start = np.ones(12, np.int32)
    assert_allclose(solve(region, start).price, solve(landscape.region, 1.0 * start).price)
    p, counts = region.preferences, np.round(1e4 * np.asarray(before.share)).astype(np.int32)
    whole, plain = (
        sorting.invert_shares(p, before.price, region.access, each).log_amenity
        for each in (counts, counts / counts.sum())
    )
    assert_allclose(whole, plain, atol=1e-12)


def test_a_wrong_shape_is_refused_by_name(landscape, before):
    def refused(message, function, *args):
        with pytest.raises(InputError, match=message):
            function(*args)

    base, free, ones, new = (
        landscape.region,
        landscape.developable,
        np.ones(12),
        dataclasses.replace,
    )
    p, column = base.preferences, np.ones((12, 1))
    refused(r"start has shape \(1,\), .* \(zones=12\)", sorting.equilibrium, base, ones[:1])
    refused("region.wedge has", sorting.equilibrium, new(base, wedge=column), ones)
    refused("origin.access has", sorting.equilibrium, base, ones, new(base, access=ones[1:]))
    refused(
        r"preferences.correlation .* \(\)",
        sorting.invert_shares,
        new(p, correlation=ones),
        *[ones] * 3,
    )
    refused("share has", sorting.invert_shares, p, ones, ones, column)
    fewer = new(before, bounds=before.bounds[:32])
    refused(r"after.bounds .* \(nodes=64, 11\)", sorting.welfare, base, before, base, fewer)
    refused("price has", jax.jit(sorting.Supply.at), base.supply, column)
    refused("open_space has", base.log_amenity, column)
    refused("coefficients has", sorting.Curve(column), ones)
    refused("each of the 1 knots", sorting.Curve(ones[:1], (0.5,)), ones)
    refused("parcels.area has", sorting.Supply.of, free._replace(area=ones), ones, 1.0)
    refused("from 0 to 10", sorting.Supply.of, free, ones[1:], 1.0)
    refused(r"quartiles .* \(zones=12, 3\)", sorting.fit_preferences, p, *[ones] * 4, column)
    refused(
        "at least 3 zones", sorting.fit_preferences, p, *[ones] * 3, 0 * ones, column * [1, 2, 3]
    )
    refused(r"controls .* \(zones=30, columns\)", jax.jit(sorting.fit_amenity), OPEN, OPEN, SOILS.T)
    refused(r"instruments\['a'\] .* \(30\)", sorting.fit_amenity, OPEN, OPEN, None, {"a": ones})
    refused("too few", sorting.fit_amenity, OPEN[:3], OPEN[:3])
    refused("zone has dtype", sorting.fit_supply, BUILT, jnp.asarray(ZONE, float), PRICE)
    refused(r"traits .* \(parcels=6000", sorting.fit_supply, BUILT, ZONE, PRICE, TRAITS.T)


def test_a_zones_density_is_the_slope_of_its_distribution_at_each_quantile(landscape):
    incomes = Incomes.of(landscape.region.preferences, 32, np.dtype(float))
    chance = np.asarray(incomes.income[:, None] / (incomes.income[:, None] + np.array([2e4, 2e5])))
    levels, step = np.linspace(0.2, 0.8, 13), 1e-3
    found = [incomes.quantiles(chance, levels + shift) for shift in (-step, 0, step)]
    assert_allclose(found[1][1], 2 * step / (found[2][0] - found[0][0]), rtol=1e-3)
