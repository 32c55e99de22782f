"""The tiled engine against dense Gaussian algebra, differences and NUTS."""

from types import SimpleNamespace

import blackjax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from jaxland.core import StateSpace, kalman_smoother
from jaxland.core.latent import forecast, passes, search
from jaxland.core.latent import posterior as posterior_module
from jaxland.core.latent.posterior import Evidence, LatentPosterior, condition
from jaxland.core.latent.scoring import Observations, Setting
from jaxland.core.latent.tails import Cavity, Noise
from jaxland.core.latent.terms import Terms
from jaxland.core.latent.tiling import ROWS, Tiling, bisect, pack

GROUPS, STEPS, TILES, EACH = 6, 8, 2, 40
POSITION = jnp.array([-0.3, -1.2, -0.8, 0.6, -1.0, 0.0])
step = eqx.filter_jit(search.step)


class Family(eqx.Module):
    """Scales of group effects, a walk and a local field; a loading; the noise and its tail."""

    def setting(self, position):
        loadings = jnp.array([1, position[3]])
        dof = 2 + 2 * jnp.exp(position[5:])
        return Setting(jnp.exp(position[:3, None]) * loadings, position[4:5], dof)

    def log_prior(self, position):
        return -jnp.sum((position - POSITION.astype(position.dtype)) ** 2) / (2 * 0.5**2)


def some_rows(rng, rows):
    return SimpleNamespace(
        column=np.column_stack(
            [rng.integers(GROUPS, size=rows), GROUPS + rng.integers(STEPS, size=rows)]
        ),
        features=np.eye(2)[rng.integers(2, size=rows)],
        sites=rng.uniform(0, 5, (rows, 1, 2)),
        tile=np.arange(rows) % TILES,
    )


def tiles_of(rows):
    tiling = Tiling.of(rows.tile)
    parts = rows.column, np.ones(rows.column.shape), rows.features, rows.sites
    return tiling, pack(*map(tiling.to_tiles, parts))


def covariance(position, left, right):
    same = left.column[:, None, 0] == right.column[:, 0]
    walk = 1 + np.minimum.outer(left.column[:, 1], right.column[:, 1]) - GROUPS
    distance = np.linalg.norm(left.sites - right.sites[:, 0], axis=-1)
    near = np.maximum(1 - distance / 4, 0) ** 4 * (left.tile[:, None] == right.tile)
    loading = [rows.features @ jnp.array([1, position[3]]) for rows in (left, right)]
    return jnp.outer(*loading) * jnp.tensordot(
        jnp.exp(2 * position[:3]), np.stack([same, walk, near]), 1
    )


def noise_variance(position):
    return jnp.exp(2 * position[4]) * jnp.eye(TILES * EACH)


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    rows, new = some_rows(rng, TILES * EACH), some_rows(rng, 6)
    signal = rng.multivariate_normal(np.zeros(len(rows.tile)), covariance(POSITION, rows, rows))
    y = signal + 0.3 * rng.standard_t(4, len(signal))
    y[3] -= 9
    tiling, tiles = tiles_of(rows)
    chain = np.r_[np.zeros(GROUPS + 1), np.ones(STEPS - 1)]
    terms = Terms(
        chain, np.ones(len(chain)), np.repeat([0, 1], [GROUPS, STEPS]), np.arange(2), (0,)
    )
    ones = tiling.to_tiles(np.ones((len(y), 1)))
    data = Observations(tiles, tiling.to_tiles(y), tiling.taken, ones, np.zeros((TILES, ROWS), int))
    terms, data = jax.tree.map(jnp.asarray, (terms, data))
    state = search.init(data, Family(), POSITION)
    info = step(terms, data, Family(), state, np.ones(6, bool))[1]
    return SimpleNamespace(**locals())


def fitted_and_sources(case, state, info):
    fitted = forecast.Fitted.of(case.terms, Family().setting(state.position), info)
    return fitted, forecast.Source(case.data.tiles, state.evidence, case.data.noise_features)


@eqx.filter_jit
def predict(fitted, sources, targets):
    def one(pair):
        made = forecast.forecast(fitted, *pair)
        return made.contributions.sum(axis=1), made.variance(fitted.posterior), made.sensitivity

    return jax.lax.map(one, (sources, targets))


def dense_mean(case, position, y):
    whole = covariance(position, case.rows, case.rows) + noise_variance(position)
    return covariance(position, case.new, case.rows) @ jnp.linalg.solve(whole, y)


def test_likelihood_slope_and_information_equal_the_dense_ones(case):
    def whole(position):
        return covariance(position, case.rows, case.rows) + noise_variance(position)

    def dense(position):
        return jax.scipy.stats.multivariate_normal.logpdf(case.y, 0 * case.y, whole(position))

    found, padding = case.info.score, (~case.tiling.taken).sum() * np.log(2 * np.pi) / 2
    assert found.log_likelihood + padding == pytest.approx(float(dense(POSITION)))
    np.testing.assert_allclose(found.slope[:4], jax.jit(jax.grad(dense))(POSITION)[:4], rtol=1e-8)
    inverse = np.linalg.inv(whole(POSITION))
    moved = np.einsum("ijd,j->id", jax.jit(jax.jacfwd(whole))(POSITION), inverse @ case.y)[:, :5]
    np.testing.assert_allclose(found.information[:5, :5], moved.T @ inverse @ moved / 2, rtol=1e-8)


def test_tiles_taken_together_as_on_a_gpu_give_the_same_posterior(case, monkeypatch):
    monkeypatch.setitem(passes.TILES_AT_ONCE, "cpu", TILES)
    amplitudes = Family().setting(POSITION).amplitudes
    together = jax.jit(lambda said: condition(case.terms, case.data.tiles, amplitudes, said))
    posterior, _, log_likelihood = together(case.state.evidence)
    np.testing.assert_allclose(posterior.mean, case.info.score.posterior.mean, atol=1e-10)
    assert log_likelihood == pytest.approx(float(case.info.score.log_likelihood))


@pytest.mark.parametrize("size", [16, 20])
def test_inverting_by_halves_equals_inverting_whole(size, monkeypatch):
    monkeypatch.setattr(posterior_module, "_SMALLEST_HALF", 4)
    lower = np.tril(np.random.default_rng(size).normal(size=(size, size))) + 5 * np.eye(size)
    found = jax.jit(lambda x: LatentPosterior.of(x[0], posterior_module._invert_by_halves(x)))(
        lower
    )
    np.testing.assert_allclose(found.root @ lower, np.eye(size), atol=1e-12)
    np.testing.assert_allclose(found.covariance, np.linalg.inv(lower @ lower.T), atol=1e-12)


def test_forecasts_weights_and_draws_equal_the_dense_ones(case):
    fitted, sources = fitted_and_sources(case, case.state, case.info)
    tiling, targets = tiles_of(case.new)
    mean, variance, sensitivity = map(tiling.to_rows, predict(fitted, sources, targets))
    np.testing.assert_allclose(mean, dense_mean(case, POSITION, case.y), atol=1e-10)
    slopes, weights = jax.jit(jax.jacobian(lambda *x: dense_mean(case, *x), (0, 1)))(
        POSITION, case.y
    )
    np.testing.assert_allclose(sensitivity, slopes @ case.info.root, atol=1e-9)
    left = covariance(POSITION, case.new, case.new) - weights @ covariance(
        POSITION, case.rows, case.new
    )
    left += sensitivity @ sensitivity.T
    np.testing.assert_allclose(variance, np.diag(left), atol=1e-10)

    multiples = np.linspace(-1, 2, len(mean))
    wide, local = eqx.filter_jit(forecast.combine)(
        fitted, sources, targets, tiling.to_tiles(multiples)
    )
    found = local + eqx.filter_jit(forecast.weights)(fitted, sources, wide)
    np.testing.assert_allclose(case.tiling.to_rows(found), multiples @ weights, atol=1e-10)

    @jax.jit
    def draw(keys):
        shared = forecast.SharedErrors.draw(keys[0], fitted, 4000)
        return jax.lax.map(
            lambda x: forecast.forecast(fitted, *x[1:]).errors(x[0], shared),
            (keys[1:], sources, targets),
        )

    draws = tiling.to_rows(draw(jax.random.split(jax.random.key(0), 1 + TILES)))
    np.testing.assert_allclose(np.cov(draws), left, atol=0.08 * variance.max())


def test_leaving_out_rows_and_groups_equals_refitting(case):
    fitted, sources = fitted_and_sources(case, case.state, case.info)
    group, prior = (
        np.arange(len(case.y)) % 16,
        np.asarray(covariance(POSITION, case.rows, case.rows)),
    )
    grouped = jax.lax.map(
        lambda x: forecast.leave_groups_out(fitted, *x), (sources, case.tiling.to_tiles(group))
    )
    for cavity, kept in (case.info.score.cavity, np.arange(len(group)) != 5), (grouped, group != 5):
        whole = (prior + noise_variance(POSITION))[np.ix_(kept, kept)]
        weights = np.linalg.solve(whole, prior[kept, 5])
        assert case.tiling.to_rows(cavity.mean)[5] == pytest.approx(weights @ case.y[kept])
        left = prior[5, 5] - weights @ prior[kept, 5]
        assert case.tiling.to_rows(cavity.variance)[5] == pytest.approx(left)


def test_a_walk_is_the_kalman_smoother():
    y, steps = np.random.default_rng(1).normal(size=9), np.arange(9)
    rows = SimpleNamespace(
        column=steps[:, None], features=np.ones((9, 1)), sites=np.zeros((9, 0, 2)), tile=0 * steps
    )
    tiling, tiles = tiles_of(rows)
    terms = Terms(jnp.minimum(steps, 1.0), jnp.ones(9), 0 * steps, np.zeros(1, int), ())
    said = Evidence(tiling.to_tiles(y), np.ones((1, ROWS)))
    found = eqx.filter_jit(condition)(terms, tiles, jnp.ones((1, 1)), said)[0]
    unit = np.eye(1)
    smoothed = jax.jit(kalman_smoother)(
        StateSpace(unit, unit, unit[0], unit[0, 0], unit), y[:, None]
    )
    np.testing.assert_allclose(found.mean, smoothed.mean.ravel(), atol=1e-12)
    np.testing.assert_allclose(np.diag(found.covariance), smoothed.covariance.ravel(), atol=1e-12)


@pytest.mark.parametrize("dof", [1.6, 4.0, 25.0])
@pytest.mark.parametrize("error", [0.3, 3.0, 12.0])
def test_the_mixture_is_students_t_and_the_evidence_matches_its_mean(dof, error):
    noise, cavity = Noise(jnp.array(0.0), jnp.array(dof)), Cavity(jnp.array(0.0), jnp.array(0.5))
    f = np.linspace(-8, 16, 4001)
    joint = stats.norm.pdf(f, scale=0.5**0.5) * stats.t.pdf(
        error - f, dof, scale=float(noise.scale)
    )
    assert noise.log_density(error, cavity) == pytest.approx(
        np.log(integrate.trapezoid(joint, f)), abs=0.03
    )
    said = noise.evidence(error, cavity)
    assert said.response * 0.5 / (0.5 + said.variance) == pytest.approx(
        f @ joint / joint.sum(), rel=0.03
    )


@pytest.mark.slow
def test_the_approximate_posterior_is_close_to_that_of_nuts(case):
    state = case.state
    for _ in range(40):
        state, info = step(case.terms, case.data, Family(), state, np.ones(6, bool))
    assert info.distance < 0.01
    tiling, targets = tiles_of(case.new)
    mean, variance, _ = map(
        tiling.to_rows, predict(*fitted_and_sources(case, state, info), targets)
    )

    both = SimpleNamespace(
        **{k: np.concatenate([x, vars(case.new)[k]]) for k, x in vars(case.rows).items()}
    )
    distance = np.linalg.norm(both.sites - both.sites[:, 0], axis=-1)
    near = np.linalg.cholesky(
        np.maximum(1 - distance / 4, 0) ** 4 * (both.tile[:, None] == both.tile)
    )

    def signal(x):
        groups, steps, local = jnp.split(x[6:], [GROUPS, GROUPS + STEPS])
        parts = (
            groups[both.column[:, 0]],
            jnp.cumsum(steps)[both.column[:, 1] - GROUPS],
            near @ local,
        )
        return jnp.exp(x[:3]) @ jnp.stack(parts) * (both.features @ jnp.array([1, x[3]]))

    def log_density(x):
        noise = Family().setting(x[:6]).noise(jnp.ones(1), 0)
        fit = jax.scipy.stats.t.logpdf(case.y, noise.dof, signal(x)[: len(case.y)], noise.scale)
        return fit.sum() + Family().log_prior(x[:6]) - x[6:] @ x[6:] / 2

    start = jnp.r_[POSITION, jnp.zeros(GROUPS + STEPS + len(near))]
    (chain, tuned), _ = blackjax.window_adaptation(blackjax.nuts, log_density).run(
        jax.random.key(0), start, 400
    )
    kernel = blackjax.nuts(log_density, **tuned).step
    keys = jax.random.split(jax.random.key(1), 2000)
    draws = jax.lax.scan(lambda s, key: (s := kernel(key, s)[0], s.position), chain, keys)[1]
    new = np.asarray(jax.vmap(signal)(draws))[:, len(case.y) :]
    assert np.abs((mean - new.mean(axis=0)) / new.std(axis=0)).max() < 0.25
    np.testing.assert_allclose(np.sqrt(variance), new.std(axis=0), rtol=0.2)
    assert (
        np.abs((state.position - draws[:, :6].mean(axis=0)) / draws[:, :6].std(axis=0)).max() < 0.6
    )


def test_a_step_works_in_float32(case):
    narrow = jax.tree.map(
        lambda x: x.astype(jnp.float32) if x.dtype == float else x,
        (case.terms, case.data, case.state),
    )

    def run(terms, data, state):
        info = search.step(terms, data, Family(), state, np.ones(6, bool))[1]
        return info.score.posterior.mean, info.score.slope

    mean, slope = jax.jit(run)(*narrow)
    assert mean.dtype == slope.dtype == jnp.float32
    np.testing.assert_allclose(mean, case.info.score.posterior.mean, atol=1e-3)
    np.testing.assert_allclose(slope, case.info.score.slope, rtol=1e-3, atol=1e-2)


@given(st.integers(1, 700), st.integers(1, 9), st.integers(0, 99))
def test_every_row_gets_one_seat_in_even_parts(rows, parts, seed):
    rng = np.random.default_rng(seed)
    group = bisect(rng.integers(4, size=(rows, 2)).astype(float), parts)
    sizes = np.bincount(group, minlength=parts)
    assert sizes.max() - sizes.min() <= 1
    tiling, values = Tiling.of(group), rng.normal(size=rows)
    np.testing.assert_array_equal(tiling.to_rows(tiling.to_tiles(values)), values)


@given(st.integers(1, 900), st.integers(0, 99))
def test_a_large_group_is_cut_on_the_map(rows, seed):
    rng = np.random.default_rng(seed)
    group, east = 2 * rng.integers(2, size=rows), rng.normal(size=rows)
    tiling = Tiling.of_neighbours(group, np.column_stack([east, 0 * east]))
    home, tile = (
        tiling.to_rows(x[:, None] + 0 * tiling.row)
        for x in (tiling.group, np.arange(len(tiling.row)))
    )
    np.testing.assert_array_equal(home, group)
    assert (np.diff(tile[np.lexsort((east, group))]) >= 0).all()
