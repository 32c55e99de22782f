"""The kernels against dense algebra on all the sales at once."""

from dataclasses import dataclass, replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize

from jaxland import metro
from jaxland.core import Status
from jaxland.metro import bootstrap, data, folds
from jaxland.metro.folds import unshrunken, within_coefficients
from jaxland.metro.inference import condition, estimate
from jaxland.metro.likelihood import directions, expand

COUNTS = [1, 2, 6, 9, 12, 14, 16, 20, 30, 40, 0]
CITIES, GRADIENT, OWN = len(COUNTS), 3, 5
seeds = st.integers(0, 10_000)


@dataclass(frozen=True)
class Case:
    log_price: np.ndarray
    own: np.ndarray
    shared: np.ndarray
    city: np.ndarray

    @classmethod
    def drawn(cls, seed, spread=0.5):
        """City 2 is all at one distance, 3 lacks the first year, 4 the last, and 10 has no sale."""
        rng, city = np.random.default_rng(seed), np.repeat(np.arange(CITIES), COUNTS)
        distance = np.where(city == 2, 3, rng.uniform(0, 15, len(city)))
        year = rng.integers((city == 3).astype(int), 3 - (city == 4))
        area, covariates = rng.lognormal(4, 1, CITIES)[city], rng.normal(size=(len(city), 2))
        lots = metro.Lots(distance, area, np.eye(3)[year, 1:], covariates)
        terms = metro.Terms.fit(lots, GRADIENT - 1)
        own, shared = terms.own(lots), terms.shared(lots)
        local = np.sum(own * rng.normal(0, spread, (CITIES, OWN))[city], axis=1)
        log_price = rng.normal(shared @ rng.normal(size=shared.shape[1]) + local, 0.4)
        return cls(log_price, own, shared, city)

    def sales(self, dtype=float):
        columns = (each.astype(dtype) for each in (self.log_price, self.own, self.shared))
        return metro.summarise(*columns, self.city, cities=CITIES, gradient=GRADIENT)

    @property
    def spread_out(self):
        return block_diag(*(self.own[self.city == city] for city in range(CITIES)))

    def restricted(self, relative):
        """The log likelihood, and the noise's variance that maximises it."""
        x, y, z = self.shared, self.log_price, self.spread_out
        inverse = np.linalg.inv(np.eye(len(y)) + z @ np.kron(np.eye(CITIES), relative) @ z.T)
        residual = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
        freedom = len(y) - x.shape[1]
        noise = residual @ inverse @ residual / freedom
        logs = np.linalg.slogdet(x.T @ inverse @ x)[1] - np.linalg.slogdet(inverse)[1]
        return -(logs + freedom * (1 + np.log(2 * np.pi * noise))) / 2, noise


def random_root(seed):
    basis = directions(Case.drawn(0).sales())
    return np.tensordot(np.random.default_rng(seed).normal(size=len(basis)), basis, 1)


@given(seeds)
def test_likelihood_and_posterior_equal_dense_algebra(seed):
    case, root = Case.drawn(seed), random_root(seed)
    found = condition(case.sales(), root)
    log_likelihood, noise = case.restricted(root @ root)
    assert_allclose([found.log_likelihood, found.sigma_error**2], [log_likelihood, noise], 1e-8)

    shared, scale = case.shared.shape[1], np.kron(np.eye(CITIES), root)
    columns = np.hstack([case.shared, case.spread_out @ scale])
    precision = columns.T @ columns + np.diag(np.arange(columns.shape[1]) >= shared)
    back = block_diag(np.eye(shared), scale)
    mean = back @ np.linalg.solve(precision, columns.T @ case.log_price)
    assert_allclose(np.append(found.coefficients, found.effects), mean, atol=1e-7)
    moved = np.vstack([np.eye(shared), *found.sensitivity])
    joint = moved @ found.covariance @ moved.T
    joint += block_diag(np.zeros((shared, shared)), *found.effect_covariance)
    assert_allclose(joint, noise * back @ np.linalg.inv(precision) @ back.T, atol=1e-7)


def test_slope_and_curvature_equal_differences():
    sales, root, at = Case.drawn(1).sales(), random_root(1), jax.jit(expand)
    pairs = [(at(sales, root + move), at(sales, root - move)) for move in 1e-5 * directions(sales)]
    slope = [(ahead.deviance - behind.deviance) / 2e-5 for ahead, behind in pairs]
    curvature = [(ahead.slope - behind.slope) / 2e-5 for ahead, behind in pairs]
    assert_allclose(at(sales, root).slope, slope, atol=1e-5)
    assert_allclose(at(sales, root).curvature, curvature, atol=1e-5)


@pytest.mark.parametrize("spread", [0.5, 0.0])
def test_a_general_optimiser_finds_nothing_better(spread):
    case = Case.drawn(2, spread)
    sales = case.sales()
    found = estimate(sales, np.zeros((OWN, OWN)))  # A saddle, with no slope to follow.
    basis, root = directions(sales), np.asarray(found.value)

    def loss(position):
        return -case.restricted(np.linalg.matrix_power(np.tensordot(position, basis, 1), 2))[0]

    rival = minimize(loss, np.tensordot(basis, 0.5 * np.eye(OWN)))
    assert found.status == Status.CONVERGED
    assert 0 <= case.restricted(root @ root)[0] + rival.fun + 1e-7 < 1e-4
    assert spread or np.abs(np.linalg.eigvalsh(root)).min() < 1e-4


@given(seeds, st.sampled_from([0, 0.03, 0.3, 30]))
def test_it_converges_to_a_point_that_no_added_variance_improves(seed, spread):
    case, rng = Case.drawn(seed, spread), np.random.default_rng(seed)
    found = estimate(case.sales(), 0.3 * np.eye(OWN))
    assert found.status == Status.CONVERGED
    relative = np.asarray(found.value @ found.value)
    added = block_diag(np.outer(*[rng.normal(size=3)] * 2), np.diag(rng.random(2)))
    assert case.restricted(relative + 1e-3 * added)[0] < case.restricted(relative)[0] + 1e-6


@given(seeds)
def test_unshrunken_estimates_are_least_squares_even_in_deficient_cities(seed):
    case = Case.drawn(seed)
    sales, columns = case.sales(), np.hstack([case.shared, case.spread_out])
    coefficients = within_coefficients(sales)
    effects = unshrunken(sales, coefficients)
    best = np.linalg.lstsq(columns, case.log_price, rcond=1e-11)[0]
    assert_allclose(columns @ np.append(coefficients, effects), columns @ best, atol=1e-6)
    assert not effects[0, 1:].any() and not effects[2, 1:GRADIENT].any() and not effects[-1].any()


def test_each_fold_equals_a_fit_from_scratch():
    case, city = Case.drawn(3), 9
    rows, others = np.flatnonzero(case.city == city), np.where(case.city == city, -1, case.city)
    kept = np.random.default_rng(0).random((3, len(rows))) < [[0.1], [0.3], [0.8]]
    columns = (np.stack([each[rows]] * 3) for each in (case.log_price, case.own, case.shared))
    batch, rest = folds.Folds(*columns, kept), replace(case, city=others).sales()
    shrunken = folds.refit(rest, city, batch, estimate(rest, 0.3 * np.eye(OWN)).value)
    alone = folds.refit_unshrunken(rest, city, batch)
    assert shrunken.converged.all()
    for fold, keeps in enumerate(kept):
        others[rows] = np.where(keeps, city, -1)
        sales = replace(case, city=others).sales()
        fresh = condition(sales, estimate(sales, 0.3 * np.eye(OWN)).value)
        assert_allclose(shrunken.coefficients[fold], fresh.coefficients, atol=2e-3)
        assert_allclose(shrunken.effects[fold], fresh.effects[city], atol=2e-3)
        assert_allclose(alone.coefficients[fold, -2:], within_coefficients(sales)[-2:], atol=1e-8)


def test_the_bootstrap_simulates_statistics_as_new_prices_would_give_them():
    sales, root = jax.device_get(Case.drawn(4).sales()), random_root(4)
    rng, freedom = np.random.default_rng(0), sum(COUNTS) - 10
    fits = [condition(bootstrap._simulated(sales, root, rng), root) for _ in range(600)]
    noise = np.array([fit.sigma_error**2 for fit in fits])
    assert_allclose([noise.mean(), noise.var() * freedom / 2], 1, atol=0.15)
    assert_allclose(noise.mean(), 1, atol=0.015)
    spread = np.var([fit.coefficients for fit in fits], axis=0)
    assert_allclose(spread, np.diag(fits[0].covariance) / noise[0], rtol=0.2)


def _effect(case, log_price):
    sales = replace(case, log_price=log_price).sales(log_price.dtype)
    posterior = metro.fit(sales, tolerance=1e-12)
    return posterior.effects[5, 1] + unshrunken(sales, posterior.coefficients)[5, 0]


def test_the_whole_fit_survives_jit_vmap_and_grad():
    case = Case.drawn(5)
    move = np.random.default_rng(0).normal(size=len(case.city))
    prices = case.log_price + np.outer([0, 1e-3, -1e-3], move)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda y: _effect(case, y))))(prices)
    assert_allclose(slopes[0] @ move, (values[1] - values[2]) / 2e-3, rtol=1e-3)


def test_float32_is_close():
    case = Case.drawn(5)
    single, double = (case.sales(dtype) for dtype in (np.float32, float))
    rough = metro.fit(single)
    exact = condition(double, estimate(double, 0.3 * np.eye(OWN)).value)
    assert rough.converged and rough.effects.dtype == jnp.float32
    assert_allclose(rough.effects, exact.effects, atol=5e-3)
    assert_allclose(rough.sigma_error, exact.sigma_error, rtol=1e-3)


def test_a_gpus_larger_chunks_give_the_same_statistics():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=700), rng.normal(size=(700, 3)), rng.normal(size=(700, 4))
    city, project = rng.integers(-1, 5, size=700), jax.jit(data._project, static_argnums=(4, 5))
    small, large = (project(*columns, city, 5, chunk) for chunk in (data._CHUNK, data._GPU_CHUNK))
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-10), small, large)


def test_a_price_that_is_not_a_number_is_reported():
    case = Case.drawn(5)
    sales = replace(case, log_price=np.append(np.nan, case.log_price[1:])).sales()
    assert estimate(sales, 0.3 * np.eye(OWN)).status == Status.NOT_FINITE


def test_the_manuals_example_recovers_its_noise_and_uses():
    manual = (Path(__file__).parents[2] / "docs/metro.md").read_text("utf-8")
    names = {}
    exec(manual.split("```python")[1].split("```")[0], names)
    nation, terms, fit = (names[name] for name in ("nation", "terms", "fit"))
    truth = [each for name, each in nation.coefficients.items() if name != "other"]
    change = terms.to_raw()[terms.covariates][: len(truth)]
    sd = np.sqrt(np.diag(change @ fit.covariance @ change.T))
    assert (np.abs(change @ fit.coefficients - np.array(truth)) < 3.5 * sd).all()
    assert_allclose(fit.sigma_error, nation.sigma_error, atol=0.05)
    lower, upper = names["lower"], names["upper"]
    assert np.mean((lower < nation.total_value) & (nation.total_value < upper)) > 0.75
    assert_allclose(names["totals"].sum(), nation.total_value.sum(), rtol=0.2)
