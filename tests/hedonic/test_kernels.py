"""The likelihood and predictions against dense algebra, and what every input's shape must be."""

import doctest
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxland import InputError, hedonic
from jaxland.jobs._hedonic.models import MODELS

PARCELS = 30
TOWN = hedonic.simulate(4, parcels=PARCELS, sales=50, covariates=2)
PRICE, DESIGN, MEMBER = TOWN.log_price - 12.5, TOWN.design, np.eye(PARCELS)[TOWN.parcel]
SALES = hedonic.summarise(PRICE, DESIGN, TOWN.parcel, parcels=PARCELS)
SIGMAS = {"sigma_error": 0.1, "sigma_parcel": 0.08, "sigma_spatial": 0.05, "sigma_index": 0.2}
FIELDS = {
    None: None,
    "walk": hedonic.Walk(np.argsort(TOWN.points[:, 0]), np.linspace(0.5, 2, PARCELS)),
    "besag": hedonic.Besag.among(TOWN.points, neighbours=3),
}
NEW = np.array([[0.1, 0.1], [0.2, 0.05], [np.nan, np.nan]])


def model_of(name):
    if name == "index":
        return hedonic.Model("random", index_steps=np.array([0, 0, 2.0]))
    return hedonic.Model(MODELS[name][0], FIELDS[MODELS[name][1]])


def parameters_of(model):
    names = ["sigma_error", *(f"sigma_{name}" for name in model.names)]
    return dict(("d", 0.3) if name == "sigma_d" else (name, SIGMAS[name]) for name in names)


def dense(model, sigma):
    """The fixed terms, the covariance of each property's two effects, and that of the prices."""
    field, design = np.zeros((PARCELS, PARCELS)), DESIGN
    if isinstance(model.field, hedonic.Walk):
        reached = np.append(1, 1 + np.cumsum(model.field.steps[:-1]))[np.argsort(model.field.route)]
        field = np.minimum.outer(reached, reached)
    elif model.field is not None:
        field[tuple(model.field.edges.T)] = 1
        field += field.T
        field = np.linalg.inv(np.diag(field.sum(axis=1) + sigma["d"]) - field)
    effects = sigma.get("sigma_spatial", 0) ** 2 * field
    effects += sigma.get("sigma_parcel", 0) ** 2 * np.eye(PARCELS)
    if model.parcel_effects == "hybrid":  # A free effect takes in its property's spatial one.
        effects *= np.outer(*[MEMBER.sum(axis=0) == 1] * 2)
    covariance = MEMBER @ effects @ MEMBER.T + sigma["sigma_error"] ** 2 * np.eye(len(PRICE))
    if model.index_steps is not None:
        covariance += 2 * sigma["sigma_index"] ** 2 * np.outer(DESIGN[:, 2], DESIGN[:, 2])
        design = DESIGN[:, :2]
    if model.parcel_effects == "hybrid":
        design = np.column_stack([design, MEMBER[:, MEMBER.sum(axis=0) > 1]])
    return design, effects, covariance


def dense_likelihood(model, sigma, restricted=True):
    """And its slope in the prices."""
    x, _, covariance = dense(model, sigma)
    precision = np.linalg.inv(covariance)
    information = x.T @ precision @ x
    pull = precision @ (PRICE - x @ np.linalg.solve(information, x.T @ precision @ PRICE))
    total = np.linalg.slogdet(2 * np.pi * covariance)[1] + pull @ PRICE
    return -(total + restricted * np.linalg.slogdet(information / (2 * np.pi))[1]) / 2, -pull


def narrowed(tree):
    return jax.tree.map(lambda x: x.astype("f4") if x.dtype.kind == "f" else x, tree)


def slow_unless(quick, names):
    return [pytest.param(x, marks=() if x in quick else pytest.mark.slow) for x in names]


@pytest.mark.parametrize("restricted", slow_unless([True], [True, False]))
@pytest.mark.parametrize("name", slow_unless(["walk-hybrid", "besag-random"], [*MODELS, "index"]))
def test_the_likelihood_and_its_slopes_are_the_dense_ones(name, restricted):
    model = model_of(name)
    sigma = parameters_of(model)

    def likelihood(sigma, price):
        data = hedonic.summarise(price, DESIGN, TOWN.parcel, parcels=PARCELS)
        return hedonic.log_likelihood(model, data, sigma, restricted=restricted)

    value, (slopes, by_price) = jax.jit(jax.value_and_grad(likelihood, (0, 1)))(sigma, PRICE)
    expected, pull = dense_likelihood(model, sigma, restricted)
    assert_allclose(value, expected, atol=1e-4)
    assert_allclose(by_price, pull, atol=1e-4)
    for key in sigma:
        ahead, behind = (
            dense_likelihood(model, sigma | {key: sigma[key] + step}, restricted)[0]
            for step in (1e-6, -1e-6)
        )
        assert_allclose(slopes[key], (ahead - behind) / 2e-6, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", slow_unless(["random"], ["random", "walk-random", "besag-random"]))
def test_the_likelihood_maps_in_float32(name):
    model = model_of(name)
    each = [{key: times * x for key, x in parameters_of(model).items()} for times in (1, 2)]
    batch = jax.tree.map(lambda *leaves: np.array(leaves), *each)
    found = jax.vmap(hedonic.log_likelihood, (None, None, 0))(model, *narrowed((SALES, batch)))
    assert found.dtype == np.float32
    assert_allclose(found, [dense_likelihood(model, sigma)[0] for sigma in each], atol=2e-3)


@cache
def fitted(name):
    fit = jax.device_get(hedonic.fit(model_of(name), SALES, method="reml"))
    return fit, hedonic.Predictor.of(fit, jax.device_get(SALES), TOWN.points)


def test_the_likelihood_at_a_fit_is_the_fits_own():
    fit, predictor = fitted("walk-random")
    found = hedonic.log_likelihood(model_of("walk-random"), SALES, predictor.parameters)
    assert_allclose(found, fit.log_likelihood, atol=1e-8)


def kriged(name, design, member):
    """The best linear unbiased prediction, and its variance with a sale's noise."""
    sigma = fitted(name)[1].parameters
    _, effects, covariance = dense(model_of(name), sigma)
    precision, cross = np.linalg.inv(covariance), member @ effects @ MEMBER.T
    spread = np.linalg.inv(DESIGN.T @ precision @ DESIGN)
    rest = design - cross @ precision @ DESIGN
    mean = (rest @ spread @ DESIGN.T + cross) @ precision @ PRICE
    variance = member @ effects @ member.T - cross @ precision @ cross.T + rest @ spread @ rest.T
    return mean, np.diag(variance) + sigma["sigma_error"] ** 2


@pytest.mark.parametrize("name", slow_unless(["walk-random"], ["walk-random", "besag-random"]))
def test_a_sold_property_gets_the_dense_prediction(name):
    predictor, parcel = fitted(name)[1], np.arange(PARCELS)
    means = MEMBER.T @ DESIGN / MEMBER.sum(axis=0)[:, None]
    found, expected = (
        hedonic.predict(predictor, means, parcel),
        kriged(name, means, np.eye(PARCELS)),
    )
    assert isinstance(found.mean, np.ndarray)
    assert_allclose([found.mean, found.sd**2], expected, atol=1e-6)
    changed = means + np.array([0, 1, -1])
    found = jax.jit(hedonic.predict)(predictor, changed, parcel)
    assert_allclose(found.mean, kriged(name, changed, np.eye(PARCELS))[0], atol=1e-6)


@pytest.mark.slow
def test_with_no_field_a_new_property_gets_the_dense_prediction():
    predictor = fitted("random")[1]
    mean, variance = kriged("random", DESIGN[:3], np.zeros((3, PARCELS)))
    found = hedonic.predict(predictor, DESIGN[:3])
    assert_allclose(found.mean, mean, atol=1e-6)
    assert_allclose(found.sd**2, variance + predictor.parameters["sigma_parcel"] ** 2, atol=1e-6)


@pytest.mark.parametrize("d", [None, 0.5])
def test_a_new_property_follows_the_manuals_formula(d):
    p = replace(fitted("walk-random")[1], price_variance=np.inf)
    p = replace(p, parameters=p.parameters | ({"d": d} if d else {}))
    distance = np.linalg.norm(NEW[:2, None] - TOWN.points, axis=-1)
    weights = (distance <= np.sort(distance)[:, 11:12]) / (distance**2 + 1e-6)
    weights /= weights.sum(axis=1, keepdims=True)
    m, field, sigma = (distance < 0.08).sum(axis=1), p.spatial_effects, p.parameters
    kept, ties = (m / (m + d), m + d) if d else (1, 2)
    mean = np.append(kept * (weights @ p.local_level), field.mean.mean())
    variance = weights @ field.sd**2 + sigma["sigma_spatial"] ** 2 / ties
    variance = np.append(variance, field.mean.var() + np.mean(field.sd**2))
    apart = DESIGN[:3] - p.mean_design.mean(axis=0)
    variance += np.diag(apart @ p.covariance @ apart.T)
    variance += sigma["sigma_parcel"] ** 2 + sigma["sigma_error"] ** 2
    near = hedonic.Neighbours.of(NEW, TOWN.points, radius=0.08)
    found = hedonic.predict(p, DESIGN[:3], None, near)
    assert_allclose([found.mean, found.sd**2], [DESIGN[:3] @ p.coefficients + mean, variance])


def test_predictions_map_differentiate_and_keep_float32():
    fit, predictor = fitted("walk-random")
    rest = np.array([-1, 3, -1]), hedonic.Neighbours.of(NEW, TOWN.points)
    designs = DESIGN[:6].reshape(2, 3, 3)

    @jax.jit
    def traced(fit, data, designs):
        made = hedonic.Predictor.of(fit, data, TOWN.points)
        slopes = jax.jacrev(hedonic.predict, 1)(made, designs[0], *rest)
        return jax.vmap(lambda design: hedonic.predict(made, design, *rest))(designs), slopes

    (found, slopes), (single, _) = (traced(*f((fit, SALES, designs))) for f in (tuple, narrowed))
    plain = hedonic.predict(predictor, designs[1], *rest)
    assert_allclose([found.mean[1], found.sd[1]], [plain.mean, plain.sd], atol=1e-12)
    assert single.mean.dtype == single.sd.dtype == np.float32
    assert_allclose([single.mean, single.sd], [found.mean, found.sd], atol=1e-5)
    ahead, behind = (hedonic.predict(predictor, designs[0] + x, *rest) for x in (1e-6, -1e-6))
    for part in ("mean", "sd"):
        expected = (getattr(ahead, part) - getattr(behind, part)) / 2e-6
        assert_allclose(getattr(slopes, part).sum(axis=(1, 2)), expected, atol=1e-6)


def test_a_property_whose_sales_are_unused_is_less_sure_than_one_that_sold():
    data = hedonic.summarise(PRICE, DESIGN, TOWN.parcel, parcels=PARCELS, used=TOWN.parcel != 7)
    fit = hedonic.fit(model_of("walk-random"), data, method="reml")
    predictor = hedonic.Predictor.of(*jax.device_get((fit, data)))
    found = hedonic.predict(predictor, DESIGN[7:8], [7])
    assert_allclose(found.mean, PRICE[7] - fit.fitted_residuals[7], atol=1e-9)
    assert 1 < found.sd[0] / hedonic.predict(fitted("walk-random")[1], DESIGN[7:8], [7]).sd[0] < 2


def test_a_parcel_out_of_range_gives_no_number():
    found = hedonic.predict(fitted("walk-random")[1], DESIGN[:2], [0, PARCELS])
    assert np.isnan([found.mean, found.sd]).tolist() == [[False, True]] * 2
    with pytest.raises(InputError, match="index 29 is of parcel 29"):
        hedonic.summarise(PRICE, DESIGN, TOWN.parcel, parcels=29)
    data = eqx.filter_jit(hedonic.summarise)(PRICE, DESIGN, TOWN.parcel, parcels=29)
    assert np.isnan(data.scatter[-1, -1])


def test_whole_numbers_and_a_single_covariate_work():
    price, term, parcel = np.array([[1, 2, 4, 3, 0], [1, 1, 2, 3, 1], [0, 1, 1, 2, 0]])
    summarise = eqx.filter_jit(hedonic.summarise)
    data = summarise(price, term, parcel, parcels=3, used=np.ones(5, int))
    assert eqx.tree_equal(data, summarise(1.0 * price, 1.0 * term[:, None], parcel, parcels=3))
    squares = np.linalg.lstsq(term[:, None], price)[1][0]
    found = hedonic.log_likelihood(
        hedonic.Model("none"), data, {"sigma_error": 1}, restricted=False
    )
    assert_allclose(found, -(5 * np.log(2 * np.pi) + squares) / 2, atol=1e-6)


RANDOM = hedonic.Model("random")
TWO = parameters_of(RANDOM)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: hedonic.summarise(PRICE[:, None], DESIGN, TOWN.parcel, parcels=PARCELS),
            r"log_price has shape \(50, 1\), but must have shape \(sales\)",
        ),
        (lambda: hedonic.summarise(PRICE, DESIGN.T, TOWN.parcel, parcels=PARCELS), "design has"),
        (lambda: hedonic.summarise(PRICE, DESIGN, PRICE, parcels=PARCELS), "must hold integers"),
        (lambda: hedonic.summarise(PRICE, DESIGN, TOWN.parcel, parcels=30, used=[1]), "used has"),
        (lambda: hedonic.fit(RANDOM, replace(SALES, count=np.ones((30, 1)))), "data.count has"),
        (lambda: hedonic.fit(replace(RANDOM, vague=np.ones(3)), SALES), r"vague .* \(3, 3\)"),
        (lambda: hedonic.fit(replace(RANDOM, index_steps=np.ones(1)), SALES), "index_steps has"),
        (
            lambda: hedonic.fit(replace(RANDOM, field=hedonic.Walk(*np.ones((2, 9), int))), SALES),
            r"field.route has shape \(9,\), but must have shape \(30\)",
        ),
        (lambda: hedonic.held_out_residuals(RANDOM, SALES, np.ones(1), [0], folds=2), "fold has"),
        (lambda: hedonic.held_out_residuals(RANDOM, SALES, TOWN.year, 0, folds=2), "start has"),
        (lambda: hedonic.log_likelihood(RANDOM, SALES, SIGMAS), "this model's are"),
        (
            lambda: hedonic.log_likelihood(RANDOM, SALES, TWO | {"sigma_error": np.ones(2)}),
            "sigma_error'] has shape",
        ),
        (
            lambda: hedonic.log_likelihood(
                RANDOM, SALES, dict.fromkeys(TWO, hedonic.Moments(1, 1))
            ),
            "take its mean",
        ),
        (lambda: hedonic.Walk.through(TOWN.points.T), "points has shape"),
        (lambda: hedonic.Besag.among(NEW), "not finite"),
        (lambda: hedonic.Predictor.of(fitted("walk-random")[0], SALES, NEW[:2]), "points has"),
        (lambda: hedonic.predict(fitted("walk-random")[1], DESIGN[:, :2]), r"\(sales, 3\)"),
        (lambda: hedonic.predict(fitted("walk-random")[1], DESIGN, [0]), "parcel has"),
        (
            lambda: hedonic.predict(
                fitted("walk-random")[1], DESIGN, None, hedonic.Neighbours.of(NEW, TOWN.points)
            ),
            "neighbours.index has",
        ),
    ],
)
def test_a_wrong_shape_is_named_as_it_is_traced(call, message):
    fitted("walk-random")
    with pytest.raises(InputError, match=message):
        jax.eval_shape(call)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [hedonic.fit, hedonic.log_likelihood, hedonic.predict])
def test_the_docstrings_examples(kernel):
    example = doctest.DocTestParser().get_doctest(kernel.__doc__, {}, kernel.__name__, None, 0)
    assert example.examples and not doctest.DocTestRunner().run(example).failed


@pytest.mark.slow
def test_the_manuals_example():
    page, names = (Path(__file__).parents[2] / "docs" / "hedonic.md").read_text("utf-8"), {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names)
    assert names["fit"].converged and np.isfinite(list(names["slopes"].values())).all()
    assert names["variance"][0] < names["variance"][1]
    town = names["town"]
    truth = town.design[0] @ town.coefficients + town.spatial_effects[0]
    assert np.abs(names["log_price"] - truth - np.array([town.parcel_effects[0], 0])).max() < 0.3
