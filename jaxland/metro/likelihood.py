"""The restricted likelihood of equation 3, with its exact slope and curvature.

Covariances here are relative to the noise's variance, which is profiled out with the shared
coefficients. The search moves the covariance's symmetric square root: any value of that gives a
valid covariance, and a singular one is a smooth optimum like any other.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.linalg.dense import cholesky, invert_lower
from jaxland.metro.data import Data


class Marginal(eqx.Module):
    """The sales with the cities' effects integrated out. V is a city's covariance of prices."""

    deviance: Float[Array, ""]
    """Minus twice the restricted log likelihood."""
    freedom: Float[Array, ""]
    whitener: Float[Array, "shared+1 shared+1"]
    """The inverse Cholesky factor of the cross-products, under V⁻¹, of shared columns and price."""
    information: Float[Array, "cities own own"]
    """ZᵀV⁻¹Z."""
    scores: Float[Array, "cities own shared+1"]
    """ZᵀV⁻¹ times the shared columns and price."""


class Expansion(eqx.Module):
    """The deviance to second order in a move of the root along `directions`."""

    deviance: Float[Array, ""]
    slope: Float[Array, " free"]
    curvature: Float[Array, "free free"]


def marginal(data: Data, root: Float[Array, "own own"]) -> Marginal:
    """At the covariance `root @ root.T`."""
    spread = data.own @ root
    unit = jnp.eye(len(root), dtype=root.dtype)
    inverse_roots, log_determinant = _inverse_roots(unit + spread @ spread.mT)
    own, shared = inverse_roots @ data.own, inverse_roots @ data.shared
    factor = cholesky(data.within + jnp.einsum("cim,cin->mn", shared, shared))
    logs, freedom = 2 * jnp.log(jnp.diagonal(factor)), data.count - (len(factor) - 1)
    fit = freedom * (1 + logs[-1] + jnp.log(2 * np.pi / freedom))
    deviance = log_determinant + logs[:-1].sum() + fit
    return Marginal(deviance, freedom, invert_lower(factor), own.mT @ own, own.mT @ shared)


def directions(data: Data) -> Float[np.ndarray, "free own own"]:
    """An orthonormal basis of the symmetric matrices that have the pattern of equation 2."""
    first, second = np.triu_indices(data.own.shape[-1])
    is_free = (second < data.gradient) | (first == second)
    first, second = first[is_free], second[is_free]
    basis = np.zeros((len(first), *data.own.shape[-2:]), data.own.dtype)
    each = np.arange(len(first))
    basis[each, first, second] = basis[each, second, first] = np.where(first == second, 1, 0.5**0.5)
    return basis


def expand(data: Data, root: Float[Array, "own own"]) -> Expansion:
    """Carry the derivatives in the covariance over to its symmetric root."""
    at, basis = marginal(data, root), directions(data)
    slope, curvature = _derivatives(at, basis)
    change = 2 * jnp.einsum("aik,bik->ab", basis, root @ basis)
    bend = 2 * jnp.einsum("aik,bik->ab", basis, slope @ basis)
    along = jnp.tensordot(basis, slope)
    return Expansion(at.deviance, change @ along, change @ curvature @ change + bend)


def _derivatives(
    at: Marginal, basis: Float[np.ndarray, "free own own"]
) -> tuple[Float[Array, "own own"], Float[Array, "free free"]]:
    """The deviance's slope in the covariance, as a matrix, and its curvature along the basis."""
    scores = at.scores @ at.whitener.T
    # The deviance has each shared column's log pivot once, and the price's `freedom` times.
    weights = jnp.ones_like(at.whitener[0]).at[-1].set(at.freedom)
    explained = (scores * weights) @ scores.mT
    slope = jnp.sum(at.information - explained, axis=0)

    products = jnp.einsum("cim,ckn->imkn", 2 * explained - at.information, at.information)
    in_cities = jnp.einsum("aik,imkn,bmn->ab", basis, products, basis)
    _, first, second = np.nonzero(np.triu(basis))
    scores = scores.swapaxes(0, 1)
    pooled = scores[first].mT @ scores[second] * (basis.sum(axis=(1, 2)) / 2)[:, None, None]
    pooled += pooled.mT
    across = jnp.einsum("amn,bmn->ab", pooled * jnp.maximum(weights[:, None], weights), pooled)
    return slope, in_cities - across


def _inverse_roots(
    matrices: Float[Array, "cities n n"],
) -> tuple[Float[Array, "cities n n"], Float[Array, ""]]:
    """Inverse Cholesky factors, and the sum of the log determinants.

    Elimination runs along all cities at once, since LAPACK is slow on many tiny matrices.
    """
    size = matrices.shape[-1]
    rows = jnp.arange(size)[:, None, None]

    def eliminate(work: Array, k: Array) -> tuple[Array, tuple[Array, Array]]:
        # One array holds both: the inverse grows in the columns that have been eliminated.
        pivot = work[k, k]
        lead = jnp.where(rows[:, 0] == k, 1, work[k])
        kept = jnp.where(rows[:, 0] == k, 0, work)
        return kept - (work[k] / pivot)[:, None] * lead, (lead, pivot)

    _, (leads, pivots) = jax.lax.scan(eliminate, jnp.moveaxis(matrices, 0, -1), jnp.arange(size))
    inverses = jnp.moveaxis(leads * jax.lax.rsqrt(pivots)[:, None], -1, 0)
    return jnp.tril(inverses), jnp.sum(jnp.log(pivots))
