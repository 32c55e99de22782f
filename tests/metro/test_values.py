"""From a fit to land values and totals, against dense algebra and the simulator's truth."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxland import InputError, metro
from jaxland.metro.inference import CityPosterior

CITIES, YEARS = 12, 3
NATION = metro.simulate(2, cities=CITIES - 1, unsold=1, sales=900, years=YEARS, degree=1)
TERMS = metro.Terms.fit(NATION.lots, 1)
SALES = NATION.log_price, TERMS.own(NATION.lots), TERMS.shared(NATION.lots), NATION.city
LOTS, CITY, AREA = NATION.tract_lots, NATION.tract_city, NATION.tract_area
SIZES = {"cities": CITIES, "gradient": 2}


@pytest.fixture(scope="module")
def data():
    return metro.summarise(*SALES, **SIZES)


@pytest.fixture(scope="module")
def fit(data):
    return jax.device_get(metro.fit(data))


def totals(fit, terms, lots):
    return metro.city_totals(metro.land_values(fit, terms, lots, CITY), AREA, CITY, cities=CITIES)


@pytest.mark.parametrize("call", [metro.land_values, jax.jit(metro.land_values)])
def test_a_value_is_the_mean_of_a_log_normal_price(fit, call):
    values = call(fit, TERMS, LOTS, CITY)
    for year in range(YEARS):
        lots = replace(LOTS, year=np.eye(YEARS)[np.full(len(CITY), year), 1:])
        z = TERMS.own(lots)
        mean = TERMS.shared(lots) @ fit.coefficients + np.sum(z * fit.effects[CITY], axis=1)
        variance = np.einsum("si,sik,sk->s", z, fit.effect_covariance[CITY], z) + fit.sigma_error**2
        assert_allclose(values[:, year], np.exp(mean + variance / 2), rtol=1e-12)
    assert_allclose(call(fit, TERMS, lots, CITY), values)
    unsold = CITY == CITIES - 1
    assert_allclose(call(fit, TERMS, LOTS, 0 * CITY - 1)[unsold], values[unsold])
    assert np.isnan(call(fit, TERMS, LOTS, 0 * CITY + CITIES)).all()


def test_the_true_effects_give_the_true_totals():
    """With next to no noise, least squares finds each city's effects, and nothing is uncertain."""
    nation = metro.simulate(cities=4, sales=400, years=2, degree=1, sigma_error=1e-9)
    terms = metro.Terms.fit(nation.lots, 1)
    own, shared = terms.own(nation.lots), terms.shared(nation.lots)
    by_city = (np.eye(4)[nation.city, :, None] * own[:, None]).reshape(400, -1)
    found = np.linalg.lstsq(np.hstack([by_city, shared]), nation.log_price, rcond=1e-10)[0]
    none, effects = np.zeros((4, 3, 3)), found[:12].reshape(4, 3)
    truth = CityPosterior(0, 0.0, none[0], found[12:], None, effects, none, None)
    values = metro.land_values(truth, terms, nation.tract_lots, nation.tract_city)
    ours = metro.city_totals(values, nation.tract_area, nation.tract_city, cities=4)
    assert isinstance(ours, np.ndarray)
    assert_allclose(ours, nation.total_value, rtol=1e-3)


@pytest.mark.parametrize("xp", [np, jnp])
def test_totals_leave_out_padding_and_take_integers(xp):
    values, area, city = xp.array([1, 2, 3, 4]), [10, 20, 30, 40], np.array([2, 0, -1, 2])
    assert_allclose(metro.city_totals(values, area, city, cities=3), [40, 0, 170])
    assert np.isnan(metro.city_totals(values, area, city, cities=2)).all()


def test_totals_survive_jit_vmap_and_grad_even_at_the_centre(fit):
    def worth(step):
        moved = replace(fit, effects=fit.effects + step, sigma_error=fit.sigma_error + step)
        distance = np.append(0, LOTS.distance[1:]) + step
        return totals(moved, TERMS, replace(LOTS, distance=distance)).sum()

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(worth)))(np.array([0, 1e-6]))
    assert_allclose(values, [worth(0.0), worth(1e-6)], rtol=1e-12)
    assert_allclose(slopes[0], (worth(1e-6) - worth(-1e-6)) / 2e-6, rtol=1e-6)


@pytest.mark.slow
def test_the_nations_total_has_a_derivative_in_each_sales_price():
    def worth(log_price):
        data = metro.summarise(log_price, *SALES[1:], **SIZES)
        return totals(metro.fit(data, tolerance=1e-12), TERMS, LOTS).sum()

    value, slopes = jax.jit(jax.value_and_grad(worth))(SALES[0])
    # Raising every price by a factor raises every value by it.
    assert_allclose(slopes.sum(), value, rtol=1e-6)


def test_float32_is_close(fit):
    single = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), (fit, LOTS))
    rough = jax.jit(metro.land_values)(single[0], TERMS, single[1], CITY)
    summed = metro.city_totals(rough, AREA.astype(np.float32), CITY, cities=CITIES)
    assert rough.dtype == summed.dtype == np.float32
    assert_allclose(rough, metro.land_values(fit, TERMS, LOTS, CITY), rtol=1e-4)
    assert_allclose(summed, totals(fit, TERMS, LOTS), rtol=1e-4)


def test_integers_and_single_columns_are_taken_as_floats_and_matrices():
    x, y = np.random.default_rng(0).integers(1, 9, (2, 20))
    city, sizes = np.arange(20) % 2, {"cities": 2, "gradient": 1}
    whole = metro.summarise(y, np.ones(20, int), x, city, **sizes)
    plain = metro.summarise(1.0 * y, np.ones((20, 1)), 1.0 * x[:, None], city, **sizes)
    jax.tree.map(assert_allclose, whole, plain)
    whole = metro.Lots(x, 1 + city, np.zeros((20, 0), int), y)
    plain = metro.Lots(1.0 * x, 1.0 + city, np.zeros((20, 0)), 1.0 * y[:, None])
    assert_allclose(*(metro.Terms.fit(lots, 2).shared(lots) for lots in (whole, plain)))


def test_a_sale_in_a_city_past_the_last_fails_the_fit():
    assert not metro.fit(metro.summarise(*SALES[:3], NATION.city + 2, **SIZES)).converged


def test_a_wrong_shape_is_refused_by_name(data, fit):
    def refused(message, function, *args, **options):
        with pytest.raises(InputError, match=message):
            function(*args, **options)

    values, (price, own, shared, city) = jax.jit(metro.land_values), SALES
    refused(r"log_price .* \(sales\)", metro.summarise, price[:, None], *SALES[1:], **SIZES)
    refused(
        r"shared .* \(sales=900, shared\)", metro.summarise, price, own, shared.T, city, **SIZES
    )
    refused("city has dtype float64", metro.summarise, *SALES[:3], 1.0 * city, **SIZES)
    refused("gradient is 9", metro.summarise, *SALES, cities=CITIES, gradient=9)
    refused(r"data.count .* \(\)", metro.fit, replace(data, count=np.ones(2)))
    refused(r"start .* \(4, 4\)", metro.fit, data, np.ones(4))
    refused(r"year .* \(lots=900, later", metro.Terms.fit, replace(NATION.lots, year=city), 1)
    refused(r"covariates .*, 17\)", values, fit, TERMS, replace(LOTS, covariates=AREA), CITY)
    refused(r"city .* \(sites=", values, fit, TERMS, LOTS, CITY[:1])
    refused("fit.coefficients", values, fit, metro.Terms.fit(NATION.lots, 2), LOTS, CITY)
    refused("area has shape", metro.city_totals, AREA, AREA[:, None], CITY, cities=CITIES)
    refused("area has shape", metro.bootstrap_totals, data, fit, TERMS, LOTS, CITY, AREA[1:])
    failed = replace(fit, status=1)
    refused("not converged", metro.bootstrap_totals, data, failed, TERMS, LOTS, CITY, AREA)
