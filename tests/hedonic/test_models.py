"""All seven models against dense algebra, with a real refit for every sale left out."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import norm

from jaxland import InputError, hedonic
from jaxland.core import Status
from jaxland.hedonic.scoring import Expansion, climb, expand
from jaxland.hedonic.tour import shortest_route
from jaxland.jobs._hedonic.models import MODELS

PARCELS = 45
TOWN = hedonic.simulate(1, parcels=PARCELS, sales=70, covariates=2, years=3)
PRICE = TOWN.log_price - 12.5
DESIGN = np.column_stack([TOWN.design, TOWN.year >= 1, TOWN.year >= 2])
SALES = hedonic.summarise(PRICE, DESIGN, TOWN.parcel, parcels=PARCELS)


def model_of(name, index_steps=None):
    effects, field = MODELS[name]
    fields = {
        None: lambda: None,
        "besag": lambda: hedonic.Besag.among(TOWN.points, neighbours=3),
        "walk": lambda: hedonic.Walk.through(TOWN.points, by_distance=effects == "hybrid"),
    }
    return hedonic.Model(effects, fields[field](), index_steps=index_steps)


def dense(model, position, kept):
    """Generalised least squares on the kept sales, predicting every sale."""
    hyper, member = (
        dict(zip(model.names, np.exp(position), strict=True)),
        np.eye(PARCELS)[TOWN.parcel],
    )
    field = np.zeros((PARCELS, PARCELS))
    if isinstance(model.field, hedonic.Walk):
        reached = np.append(1, 1 + np.cumsum(model.field.steps[:-1]))[np.argsort(model.field.route)]
        field = hyper["spatial"] * np.minimum.outer(reached, reached)
    elif model.field is not None:
        field[tuple(model.field.edges.T)] = 1
        field += field.T
        field = hyper["spatial"] * np.linalg.inv(np.diag(field.sum(axis=1) + hyper["d"]) - field)
    design, latent = DESIGN, member @ (field + hyper.get("parcel", 0) * np.eye(PARCELS)) @ member.T
    if "index" in hyper:
        design, latent = DESIGN[:, :3], latent + hyper["index"] * DESIGN[:, 3:] @ DESIGN[:, 3:].T
    if model.parcel_effects == "hybrid":
        design = np.column_stack([design, member[:, member[kept].sum(axis=0) > 1]])
    x, y, precision = (
        design[kept],
        PRICE[kept],
        np.linalg.inv(latent[np.ix_(kept, kept)] + np.eye(kept.sum())),
    )
    information = x.T @ precision @ x
    slopes = np.linalg.solve(information, x.T @ precision @ y)
    pull, freedom = precision @ (y - x @ slopes), len(y) - len(slopes)
    noise = pull @ y / freedom
    log_det = np.linalg.slogdet(information)[1] - np.linalg.slogdet(precision)[1]
    gain = latent[:, kept] @ precision
    rest = design - gain @ x
    return {
        "likelihood": -(log_det + freedom * (1 + np.log(2 * np.pi * noise))) / 2,
        "fitted": design @ slopes + latent[:, kept] @ pull,
        "covariance": noise
        * (latent - gain @ latent[kept] + rest @ np.linalg.solve(information, rest.T)),
        "spatial": field @ member[kept].T @ pull,
        "noise": noise,
        "latent": latent,
    }


def over_grid(model, fit, kept):
    each = [dense(model, position, kept) for position in np.asarray(fit.positions)]
    return softmax(fit.log_volumes + np.array([one["likelihood"] for one in each])), each


@pytest.mark.parametrize("name", [*MODELS, "standard with a walking index"])
def test_fit_and_leave_one_out_equal_brute_force(name):
    model = model_of(name) if name in MODELS else model_of("standard", np.array([0, 0, 0, 1.0, 1]))
    fit, sale = jax.device_get(hedonic.fit(model, SALES)), np.arange(len(PRICE))
    weights, each = over_grid(model, fit, sale >= 0)
    assert fit.converged
    np.testing.assert_allclose(fit.log_likelihood, each[0]["likelihood"], atol=1e-4)
    np.testing.assert_allclose(fit.weights, weights, atol=1e-5)
    np.testing.assert_allclose(
        fit.spatial_effects.mean, weights @ [one["spatial"] for one in each], atol=1e-6
    )
    np.testing.assert_allclose(
        PRICE - fit.fitted_residuals, weights @ [one["fitted"] for one in each], atol=1e-6
    )
    for left_out in sale:
        without, refits = over_grid(model, fit, sale != left_out)
        predicted = without @ [one["fitted"][left_out] for one in refits]
        np.testing.assert_allclose(
            PRICE[left_out] - fit.loo_residuals[left_out], predicted, atol=1e-6
        )

    rng, draws = np.random.default_rng(0), []
    for one, count in zip(each, rng.multinomial(40_000, weights), strict=True):
        fitted = rng.multivariate_normal(one["fitted"], one["covariance"], count, method="eigh")
        draws.append(norm.logpdf(PRICE, fitted, one["noise"] ** 0.5))
    draws = np.concatenate(draws)
    assert fit.waic == pytest.approx(
        -2 * np.sum(np.log(np.exp(draws).mean(axis=0)) - draws.var(axis=0)), abs=1
    )


def test_the_expansion_has_the_dense_slope_and_average_information():
    model, everything = model_of("besag-random", np.array([0, 0, 0, 1.0, 1])), np.isfinite(PRICE)
    position = np.log([0.3, 0.7, 0.2, 0.05])
    found = jax.jit(expand)(model, SALES, position)
    at = dense(model, position, everything)
    ahead, behind = (
        [dense(model, position + step, everything) for step in sign * 1e-5 * np.eye(4)]
        for sign in (1, -1)
    )

    def slope_of(key):
        return np.array([a[key] - b[key] for a, b in zip(ahead, behind, strict=True)]) / 2e-5

    np.testing.assert_allclose(found.slope, slope_of("likelihood"), atol=1e-5)
    columns = np.column_stack([(slope_of("latent") @ (PRICE - at["fitted"])).T, PRICE])
    gram = columns.T @ (np.eye(len(PRICE)) - at["covariance"] / at["noise"]) @ columns
    profiled = gram[:4, :4] - np.outer(gram[4, :4], gram[4, :4]) / gram[4, 4]
    np.testing.assert_allclose(found.information, profiled / (2 * at["noise"]), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["besag-hybrid", "besag-random"])
def test_scoring_reaches_the_dense_maximum(name):
    model = model_of(name)
    fit = hedonic.fit(model, SALES, method="reml")
    peer = minimize(
        lambda at: -dense(model, at, np.isfinite(PRICE))["likelihood"],
        np.zeros(len(model.names)),
        bounds=[(-14, 8)] * len(model.names),
    )
    assert fit.converged
    assert fit.log_likelihood > -peer.fun - 1e-3


@pytest.mark.parametrize("name", ["walk-random", "besag-random"])
def test_float32_is_within_a_thousandth(name):
    def narrowed(leaf):
        return leaf.astype(np.float32) if leaf.dtype.kind == "f" else leaf

    model = model_of(name)
    inputs = jax.tree.map(narrowed, (model, SALES))
    single, double = hedonic.fit(*inputs), hedonic.fit(model, SALES)
    assert single.converged
    assert {leaf.dtype.name for leaf in jax.tree.leaves(single)} == {"float32", "int64"}
    for part in ("coefficients", "loo_residuals"):
        np.testing.assert_allclose(getattr(single, part), getattr(double, part), atol=1e-3)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-6), (np.float32, 1e-4)])
def test_folds_equal_refits(dtype, tolerance):
    model, fold = model_of("hybrid"), np.arange(len(PRICE)) % 4
    data = jax.tree.map(lambda x: np.asarray(x, dtype if x.dtype.kind == "f" else None), SALES)
    errors = hedonic.held_out_residuals(model, data, fold, np.zeros(0, dtype), folds=4).value
    for number in range(4):
        predicted = dense(model, np.zeros(0), fold != number)["fitted"]
        np.testing.assert_allclose(
            errors[fold == number], (PRICE - predicted)[fold == number], atol=tolerance
        )


def test_a_search_cut_short_says_so():
    fit = hedonic.fit(model_of("random"), SALES, max_steps=1)
    assert (fit.status, fit.steps) == (Status.OUT_OF_STEPS, 1) and not fit.converged


def test_a_search_that_settles_on_its_last_step_has_converged():
    steps = int(hedonic.fit(model_of("random"), SALES).steps)
    assert hedonic.fit(model_of("random"), SALES, max_steps=steps).converged


def test_scoring_whose_promises_are_never_kept_has_stalled():
    def misleading(position):
        return Expansion(position, -position @ position, 0 * position + 50, np.eye(1))

    found = climb(misleading, lambda _, value: value, np.zeros(1), tolerance=0.5, max_steps=60)
    assert found[1] == Status.STALLED


def test_a_mistyped_choice_fits_no_other_model():
    with pytest.raises(InputError, match="parcel_effects cannot be 'walk-random'"):
        hedonic.Model("walk-random")
    with pytest.raises(InputError, match="Did you mean 'ml'"):
        hedonic.fit(model_of("standard"), SALES, method="ML")


def test_maximum_likelihood_matches_statsmodels():
    from statsmodels.regression.mixed_linear_model import MixedLM

    peer = MixedLM(PRICE, DESIGN, TOWN.parcel).fit(reml=False, method="powell", ftol=1e-10)
    fit = hedonic.fit(model_of("random"), SALES, method="ml")
    np.testing.assert_allclose(fit.log_likelihood, peer.llf, atol=5e-3)
    np.testing.assert_allclose(fit.coefficients, peer.fe_params, atol=2e-3)


def length(points, route):
    return np.linalg.norm(np.diff(points[route], axis=0), axis=1).sum()


@given(st.integers(1, 200), st.integers(0, 3))
def test_a_route_visits_every_point_once(count, digits):
    points = np.random.default_rng(count).uniform(size=(count, 2)).round(digits)
    assert sorted(shortest_route(points)) == list(range(count))


def test_routes_are_near_the_known_optima():
    rng = np.random.default_rng(0)
    grid = rng.permutation(np.indices((20, 20)).reshape(2, -1).T).astype(float)
    assert length(grid, shortest_route(grid)) < 1.01 * 399
    # The best tour of n random points in a square is near 0.7124 sqrt(n), plus 0.55 for its edges.
    points = rng.uniform(size=(2000, 2))
    assert length(points, shortest_route(points)) < 1.025 * (0.7124 * 2000**0.5 + 0.55)
