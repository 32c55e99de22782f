"""The refits of appendix B4: every other city's sales, and a few of one city's."""

from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxland.core.batching import batch_map, chunk_for
from jaxland.metro.inference import condition, estimate
from jaxland.metro.least_squares import unshrunken, within_coefficients
from jaxland.metro.sales import Sales, summarise

TOLERANCE = 1e-4
"""In deviance, which puts a fold's covariance within 0.01 standard errors of its optimum."""


class Folds(eqx.Module):
    """The sales that one city keeps in each fold, padded to one length."""

    log_price: Float[ArrayLike, "folds sales"]
    own: Float[ArrayLike, "folds sales own"]
    shared: Float[ArrayLike, "folds sales shared"]
    is_sale: Bool[ArrayLike, "folds sales"]


class Refits(eqx.Module):
    """What each fold needs to predict its city."""

    coefficients: Float[Array, "folds shared"]
    effects: Float[Array, "folds own"]
    converged: Bool[Array, " folds"]


@jax.jit
def refit(
    others: Sales, city: Int[ArrayLike, ""], folds: Folds, start: Float[ArrayLike, "own own"]
) -> Refits:
    """Estimate the whole model in each fold. `others` has no sale in `city`."""

    def fit(sales: Sales, _kept: Sales) -> Refits:
        found = estimate(sales, start, tolerance=TOLERANCE)
        posterior = condition(sales, found.value)
        return Refits(posterior.coefficients, posterior.effects[city], found.status == 0)

    return _in_each_fold(fit, others, city, folds)


@jax.jit
def refit_unshrunken(others: Sales, city: Int[ArrayLike, ""], folds: Folds) -> Refits:
    def fit(sales: Sales, kept: Sales) -> Refits:
        coefficients = within_coefficients(sales)
        effects = unshrunken(kept, coefficients)[0]
        return Refits(coefficients, effects, jnp.isfinite(effects).all())

    return _in_each_fold(fit, others, city, folds)


def _in_each_fold(
    fit: Callable[[Sales, Sales], Refits], others: Sales, city: Int[ArrayLike, ""], folds: Folds
) -> Refits:
    def one(fold: Folds) -> Refits:
        place = jnp.where(fold.is_sale, 0, -1)
        kept = summarise(
            fold.log_price, fold.own, fold.shared, place, cities=1, gradient=others.gradient
        )
        sales = replace(
            others,
            own=others.own.at[city].set(kept.own[0]),
            shared=others.shared.at[city].set(kept.shared[0]),
            within=others.within + kept.within,
            count=others.count + kept.count,
        )
        return fit(sales, kept)

    # On CPU one fold already fills the vector units, and alone it waits for no slower one.
    chunk = 1 if jax.default_backend() == "cpu" else chunk_for(20 * others.shared.nbytes)
    return batch_map(one, folds, chunk=chunk)
