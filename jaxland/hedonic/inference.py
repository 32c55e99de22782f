"""Fit a model: find its hyperparameters' mode, and integrate around it as INLA does."""

from functools import partial
from typing import Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jax.scipy.stats import norm
from jaxtyping import Array, Float, Int

from jaxland.core.batching import batch_map, chunk_for
from jaxland.core.gaussian.quadrature import design_points
from jaxland.core.linalg.dense import invert_lower
from jaxland.core.namespaces import as_float
from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.implicit import Solution, Solved, Status, search_status
from jaxland.core.solvers.mode import FEWEST_STEPS, Mode, find_mode
from jaxland.errors import check_among
from jaxland.hedonic.fields import Besag
from jaxland.hedonic.model import Data, Model, check_inputs, condition, parameter_name, summarise
from jaxland.hedonic.residuals import Residuals, residuals, unexplained
from jaxland.hedonic.scoring import climb, expand

Method = Literal["integrate", "reml", "ml"]

_START = {"parcel": 0.3, "spatial": 0.1, "d": 0.01, "index": 0.05}
_BESAG_START = 1.0
_FEW_SALES = 5000  # With fewer, the posterior is further from Gaussian and a finer grid is cheap.
_MOST_STEPS = 60


class Moments(eqx.Module):
    """The mean and spread of a posterior or a prediction.

    Attributes:
        mean: Any shape. The mean, in the unit of the quantity described.
        sd: The same shape and unit. The standard deviation, whose square is the variance.
    """

    mean: Float[Array, "*shape"]
    sd: Float[Array, "*shape"]


class Fit(Solved):
    """Posterior moments over a grid of hyperparameters. Prices and effects are in log points.

    Attributes:
        positions: Shape (points, len(model.names)). The grid, the mode first. Under "reml" and
            "ml" it is the mode alone.
        log_volumes: Shape (points,). The log of each point's volume times its prior density.
        weights: Shape (points,). Each point's posterior weight: equation 8 of docs/hedonic.md.
        parameters: The scalar moments of `sigma_error`, and of those of `sigma_parcel`,
            `sigma_spatial`, `d` and `sigma_index` that the model has. Under "reml" and "ml" each
            `sd` is NaN.
        coefficients: Shape (terms,). Their posterior mean, for each unit of a term.
        covariance: Shape (terms, terms). Their posterior covariance.
        parcel_effects: The moments of each property's own effect, of shape (parcels,).
        spatial_effects: The moments of its spatial effect, of shape (parcels,). Since the intercept
            and the field trade off, `sd` is that of the effect plus the average sale's regression.
        level_sd: Shape (parcels,). The standard deviation of each property's fitted log price, at
            its mean covariates.
        fitted_residuals: Shape (sales,). Each price less its posterior mean.
        loo_residuals: Shape (sales,). Each price less its posterior mean given all the other sales.
        log_likelihood: A scalar. Equation 7 of docs/hedonic.md, at the mode and the best
            `sigma_error`. It is restricted unless the method is "ml".
        dic: A scalar. The deviance information criterion. Lower is better.
        waic: A scalar. The widely applicable information criterion. Lower is better.
        status: A scalar `core.Status`. `converged` says whether it is 0.
        residual: A scalar. The rise in log density at the last step of the search for the mode.
        steps: A scalar. The steps that the search took.
    """

    positions: Float[Array, "points dim"]
    log_volumes: Float[Array, " points"]
    weights: Float[Array, " points"]
    parameters: dict[str, Moments]
    coefficients: Float[Array, " terms"]
    covariance: Float[Array, "terms terms"]
    parcel_effects: Moments
    spatial_effects: Moments
    level_sd: Float[Array, " parcels"]
    fitted_residuals: Float[Array, " sales"]
    loo_residuals: Float[Array, " sales"]
    log_likelihood: Float[Array, ""]
    dic: Float[Array, ""]
    waic: Float[Array, ""]
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


class _AtPoint(eqx.Module):
    log_likelihood: Float[Array, ""]
    noise: Float[Array, ""]
    freedom: Float[Array, ""]
    coefficients: Float[Array, " terms"]
    covariance: Float[Array, "terms terms"]
    parcel_effects: Moments
    spatial_effects: Moments
    level: Moments
    residuals: Residuals


@partial(jax.jit, static_argnames=("method", "max_steps"))
def fit(
    model: Model, data: Data, *, method: Method = "integrate", max_steps: int = _MOST_STEPS
) -> Fit:
    """Fit a model: find the mode of its hyperparameters, and integrate around it.

    It is not meant to be differentiated. For derivatives, use `log_likelihood`.

    Args:
        model: Which effects there are.
        data: The summarised sales.
        method: "integrate" averages over a grid of hyperparameters. "reml" and "ml" fix them at
            their restricted or plain maximum likelihood estimates.
        max_steps: The most steps that the search for the mode may take.

    Returns:
        The fit. Unless it has `converged`, its other fields are not an answer.

    Examples:
        >>> from jaxland import hedonic
        >>> town = hedonic.simulate(0, parcels=60, sales=100)
        >>> data = hedonic.summarise(town.log_price - 12.5, town.design, town.parcel, parcels=60)
        >>> fit = hedonic.fit(hedonic.Model("random"), data)
        >>> bool(fit.converged), sorted(fit.parameters)
        (True, ['sigma_error', 'sigma_parcel'])
    """
    check_inputs("fit", model, data)
    dtype = data.rows.dtype
    start = _START | ({"spatial": _BESAG_START} if "d" in model.names else {})
    position = jnp.log(jnp.array([start[name] for name in model.names], dtype))
    mode, status = _mode(model, data, method, position, max_steps)
    dim = len(model.names) if method == "integrate" else 0
    offsets, log_volumes = (
        jnp.asarray(x, dtype) for x in design_points(dim, len(data.rows) < _FEW_SALES)
    )
    positions = mode.position + offsets @ mode.root[:, :dim].T
    log_volumes += jax.vmap(partial(_log_prior, model))(positions)
    at = batch_map(partial(_at_point, model, data, method), positions, chunk=_chunk(data))
    weights = jax.nn.softmax(log_volumes + at.log_likelihood)

    without = jax.nn.softmax(log_volumes[:, None] + at.residuals.log_likelihood_without, axis=0)
    coefficients = weights @ at.coefficients
    apart = at.coefficients - coefficients
    return Fit(
        positions=positions,
        log_volumes=log_volumes,
        weights=weights,
        parameters=_parameters(model, positions, at, weights, method),
        coefficients=coefficients,
        covariance=jnp.tensordot(weights, at.covariance, 1) + (weights * apart.T) @ apart,
        parcel_effects=_mixed(weights, at.parcel_effects),
        spatial_effects=_mixed(weights, at.spatial_effects),
        level_sd=_mixed(weights, at.level).sd,
        fitted_residuals=weights @ at.residuals.fitted,
        loo_residuals=jnp.sum(without * at.residuals.left_out, axis=0),
        log_likelihood=at.log_likelihood[0],
        **_criteria(weights, at, data),
        status=jnp.where(jnp.isfinite(at.log_likelihood).all(), status, Status.NOT_FINITE),
        residual=mode.gain,
        steps=mode.steps,
    )


@partial(jax.jit, static_argnames=("folds", "method", "max_steps"))
def held_out_residuals(
    model: Model,
    data: Data,
    fold: Int[Array, " sales"],
    start: Float[Array, " dim"],
    *,
    folds: int,
    method: Method = "integrate",
    max_steps: int = _MOST_STEPS,
) -> Solution:
    """Cross-validate a model, refitting it at its own mode without each fold in turn.

    Args:
        model: Which effects there are.
        data: The summarised sales.
        fold: Shape (sales,). Each sale's fold, from 0 to `folds - 1`. A sale with any other
            number is never held out, and its residual is zero.
        start: Shape (len(model.names),). Where each search begins, such as `fit.positions[0]`.
        folds: How many folds there are. It must be static under `jit`.
        method: As in `fit`, except that "integrate" uses the posterior's mode and no grid.
        max_steps: The most steps that each fold's search may take.

    Returns:
        A `core.Solution`. Its `value`, of shape (sales,), is each log price less its prediction
        without its fold. The other fields are the worst fold's.
    """
    owner = "held_out_residuals"
    check_inputs(owner, model, data)
    fold, start = jnp.asarray(fold), as_float(jnp, start, data.rows.dtype)
    check_shapes(owner, fold=(fold, f"{len(data.rows)}"), start=(start, f"{len(model.names)}"))

    def one_fold(number: Array) -> Solution:
        used, parcels = data.used & (fold != number), len(data.count)
        rest = summarise(
            data.rows[:, -1], data.rows[:, :-1], data.parcel, parcels=parcels, used=used
        )
        mode, status = _mode(model, rest, method, start, max_steps)
        given = condition(model, rest, mode.position)
        errors = unexplained(rest, given) @ jnp.append(-given.coefficients, 1)
        status = jnp.where(jnp.isfinite(errors).all(), status, Status.NOT_FINITE)
        return Solution((fold == number) * errors, status, mode.gain, mode.steps)

    each = batch_map(one_fold, jnp.arange(folds), chunk=_chunk(data))
    worst = (part.max() for part in (each.status, each.residual, each.steps))
    return Solution(each.value.sum(axis=0), *worst)


def _chunk(data: Data) -> int:
    """A CPU does best with one point of the grid, or one fold, in its cache at a time."""
    return 1 if jax.default_backend() == "cpu" else chunk_for(10 * data.rows.nbytes)


def _log_prior(model: Model, position: Float[Array, " dim"]) -> Float[Array, ""]:
    """Half-Cauchy ratios of standard deviations, which are flat up to one, and a log-normal d."""
    is_d = jnp.array([name == "d" for name in model.names], bool)
    return jnp.sum(
        jnp.where(is_d, norm.logpdf(position, -3, 3), position / 2 - jax.nn.softplus(position))
    )


def _mode(
    model: Model,
    data: Data,
    method: Method,
    start: Float[Array, " dim"],
    max_steps: int,
) -> tuple[Mode, Int[Array, ""]]:
    """Where the search ended, and its status."""
    check_among("method", method, get_args(Method))
    if not model.names:
        zero, steps = jnp.zeros((), start.dtype), jnp.zeros((), int)
        mode = Mode(start, jnp.zeros((0, 0), start.dtype), zero, zero, steps)
        return mode, steps + Status.CONVERGED
    # The grid's weights correct for a centre that is a little off. Without a grid, skew moves a
    # mode found by wide differences. A sharper density narrows them, if digits allow.
    sharpness = 100 if method != "integrate" and start.dtype == jnp.float64 else 1
    tolerance = 0.5 if method == "integrate" else 1e-4

    def log_density(position: Array, log_likelihood: Array) -> Array:
        prior = _log_prior(model, position) if method == "integrate" else 0
        return sharpness * log_likelihood + prior

    def exact(position: Array) -> Array:
        given = condition(model, data, position, restricted=method != "ml")
        return log_density(position, given.log_likelihood)

    if isinstance(model.field, Besag):
        local = partial(expand, model, data, restricted=method != "ml")
        return climb(local, log_density, start, tolerance=tolerance, max_steps=max_steps)
    mode = find_mode(exact, start, tolerance=tolerance, max_steps=max_steps)
    settled = (mode.gain <= tolerance) & (mode.steps >= FEWEST_STEPS)
    return mode, search_status(settled, jnp.isfinite(mode.log_density))


def _at_point(model: Model, data: Data, method: Method, position: Array) -> _AtPoint:
    given = condition(model, data, position, restricted=method != "ml")
    whitener, contrast = invert_lower(given.root), jnp.append(-given.coefficients, 1)

    def effect(rows: Float[Array, "parcels terms+1"], variance: Array) -> Moments:
        variance += jnp.sum((rows[:, :-1] @ whitener.T) ** 2, axis=1)
        return Moments(rows @ contrast, jnp.sqrt(given.noise * variance))

    field, absorbed = given.field, 1 - given.exposed
    own_variance = absorbed / jnp.maximum(data.count, 1) + absorbed**2 * field.variance
    spatial = Moments(0 * absorbed, 0 * absorbed)
    if model.field is not None:
        # Its error is taken with the average sale's level, since
        # the intercept and the field trade off.
        spatial = effect(field.mean - data.count @ data.mean / data.count.sum(), field.variance)
        spatial = Moments(field.mean @ contrast, spatial.sd)
    own = Moments(0 * absorbed, 0 * absorbed)
    if model.parcel_effects != "none":
        own = effect(absorbed[:, None] * (data.mean - field.mean), own_variance)
    return _AtPoint(
        given.log_likelihood,
        given.noise,
        given.freedom,
        given.coefficients,
        given.noise * whitener.T @ whitener,
        own,
        spatial,
        effect(given.exposed[:, None] * (data.mean - field.mean), given.level_variance(data)),
        residuals(model, data, given),
    )


def _mixed(weights: Float[Array, " points"], each: Moments) -> Moments:
    mean = weights @ each.mean
    return Moments(mean, jnp.sqrt(weights @ (each.sd**2 + (each.mean - mean) ** 2)))


def _parameters(
    model: Model, positions: Array, at: _AtPoint, weights: Array, method: Method
) -> dict[str, Moments]:
    sigma, found = jnp.sqrt(at.noise), {}
    for name, log in [("error", 0 * sigma), *zip(model.names, positions.T, strict=True)]:
        value = jnp.exp(log) if name == "d" else sigma * jnp.exp(log / 2)
        moments = _mixed(weights, Moments(value, (name != "d") * value / jnp.sqrt(2 * at.freedom)))
        sd = moments.sd if method == "integrate" else jnp.full_like(moments.sd, jnp.nan)
        found[parameter_name(name)] = Moments(moments.mean, sd)
    return found


def _criteria(weights: Float[Array, " points"], at: _AtPoint, data: Data) -> dict[str, Array]:
    """DIC and WAIC, from each fitted value's Gaussian posterior at each point of the grid."""
    error, leverage, noise = at.residuals.fitted, at.residuals.leverage, at.noise[:, None]
    expected = norm.logpdf(error, 0, jnp.sqrt(noise)) - leverage / 2
    log_density = _mixed(
        weights, Moments(expected, jnp.sqrt(leverage**2 / 2 + leverage * error**2 / noise))
    )
    predictive = logsumexp(
        norm.logpdf(error, 0, jnp.sqrt(noise * (1 + leverage))), axis=0, b=weights[:, None]
    )
    plugged_in = norm.logpdf(weights @ error, 0, jnp.sqrt(weights @ at.noise))
    return {
        "dic": -2 * jnp.sum(2 * log_density.mean - plugged_in, where=data.used),
        "waic": -2 * jnp.sum(predictive - log_density.sd**2, where=data.used),
    }
