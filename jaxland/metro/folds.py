"""The refits of appendix B4: every other city's sales, and a few of one city's."""

from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxland.core.batching import batch_map, chunk_for
from jaxland.core.linalg.dense import cholesky, solve_lower
from jaxland.metro.data import Data, summarise
from jaxland.metro.inference import fit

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
    others: Data, city: Int[ArrayLike, ""], folds: Folds, start: Float[ArrayLike, "own own"]
) -> Refits:
    """Estimate the whole model in each fold. `others` has no sale in `city`."""

    def refitted(data: Data, _kept: Data) -> Refits:
        found = fit(data, start, tolerance=TOLERANCE)
        return Refits(found.coefficients, found.effects[city], found.converged)

    return _in_each_fold(refitted, others, city, folds)


@jax.jit
def refit_unshrunken(others: Data, city: Int[ArrayLike, ""], folds: Folds) -> Refits:
    def refitted(data: Data, kept: Data) -> Refits:
        coefficients = within_coefficients(data)
        effects = unshrunken(kept, coefficients)[0]
        return Refits(coefficients, effects, jnp.isfinite(effects).all())

    return _in_each_fold(refitted, others, city, folds)


def _in_each_fold(
    refitted: Callable[[Data, Data], Refits], others: Data, city: Int[ArrayLike, ""], folds: Folds
) -> Refits:
    def one(fold: Folds) -> Refits:
        place = jnp.where(fold.is_sale, 0, -1)
        kept = summarise(
            fold.log_price, fold.own, fold.shared, place, cities=1, gradient=others.gradient
        )
        data = replace(
            others,
            own=others.own.at[city].set(kept.own[0]),
            shared=others.shared.at[city].set(kept.shared[0]),
            within=others.within + kept.within,
            count=others.count + kept.count,
        )
        return refitted(data, kept)

    # On CPU one fold already fills the vector units, and alone it waits for no slower one.
    chunk = 1 if jax.default_backend() == "cpu" else chunk_for(20 * others.shared.nbytes)
    return batch_map(one, folds, chunk=chunk)


@jax.jit
def unshrunken(data: Data, coefficients: Float[ArrayLike, " shared"]) -> Float[Array, "cities own"]:
    """The unshrunken estimator: each city's own least-squares departure from these coefficients.

    A term that a city's sales cannot tell from the terms before it does not depart at all.
    """
    residuals = data.shared[..., -1] - data.shared[..., :-1] @ coefficients
    pivots = jnp.diagonal(data.own, axis1=-2, axis2=-1)
    inverse = jnp.where(pivots > 0, 1 / jnp.where(pivots > 0, pivots, 1), 0)

    def substitute(effects: Array, term: Array) -> tuple[Array, None]:
        left = residuals[:, term] - jnp.sum(data.own[:, term] * effects, axis=-1)
        return effects.at[:, term].set(left * inverse[:, term]), None

    terms = jnp.arange(pivots.shape[-1])
    return jax.lax.scan(substitute, jnp.zeros_like(residuals), terms, reverse=True)[0]


def within_coefficients(data: Data) -> Float[Array, " shared"]:
    """Least squares with free effects for every city. What those absorb gets next to nothing."""
    lengths = jnp.diagonal(data.within) + jnp.sum(data.shared**2, axis=(0, 1))
    ridge = jnp.finfo(lengths.dtype).eps ** (2 / 3) * jnp.diag(lengths)
    factor = cholesky(data.within + ridge)
    return solve_lower(factor[:-1, :-1], factor[-1, :-1], transposed=True)
