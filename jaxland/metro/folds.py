"""The refits of appendix B4: every other city's sales, and a few of one city's."""

from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxland.core.batching import batch_map, chunk_for
from jaxland.metro.data import Data, summarise
from jaxland.metro.inference import fit
from jaxland.metro.least_squares import unshrunken, within_coefficients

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
