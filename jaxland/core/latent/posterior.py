"""The exact posterior of the coefficients, given the hyperparameters and Gaussian noise."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxland.core.gaussian import LOG_TWO_PI
from jaxland.core.latent.terms import Amplitudes, Terms, Tile
from jaxland.core.linalg import cholesky, invert_lower, log_determinant, solve_lower

_SMALLEST_HALF = 256


class Evidence(eqx.Module):
    """What each row says, as a Gaussian observation. Padding says 0, with variance 1."""

    response: Float[Array, "*tiles rows"]
    variance: Float[Array, "*tiles rows"]


class Posterior(eqx.Module):
    mean: Float[Array, " size"]
    root: Float[Array, "size size"]
    """Lower triangular, with covariance = rootᵀ root."""
    covariance: Float[Array, "size size"]

    @classmethod
    def of(cls, mean: Float[Array, " size"], root: Float[Array, "size size"]) -> "Posterior":
        return cls(mean, root, _gram_of_lower(root))

    def among(self, columns: Int[Array, " width"]) -> Float[Array, "width width"]:
        known = columns < len(self.mean)
        at = jnp.where(known, columns, 0)
        flat = at[:, None] * len(self.mean) + at
        picked = self.covariance.ravel().at[flat].get(mode="promise_in_bounds")
        return picked * (known[:, None] & known)


def tile_precision(
    terms: Terms, tile: Tile, amplitudes: Amplitudes, variance: Float[Array, " rows"]
) -> tuple[Float[Array, "rows rows"], Float[Array, ""]]:
    """The inverse and the log determinant of a tile's covariance, given the coefficients."""
    root = cholesky(terms.covariance(tile, tile, amplitudes) + jnp.diag(variance))
    white = invert_lower(root)
    return white.T @ white, log_determinant(root)


def condition(
    terms: Terms, tiles: Tile, amplitudes: Amplitudes, evidence: Evidence
) -> tuple[Posterior, Float[Array, "tiles rows rows"], Float[Array, ""]]:
    """The posterior, each tile's precision, and the log marginal likelihood, padding included."""
    size = terms.size

    def add(sums: tuple[Array, Array], member: tuple[Tile, Evidence]) -> tuple[tuple, tuple]:
        tile, said = member
        precision, log_det = tile_precision(terms, tile, amplitudes, said.variance)
        design = terms.design(tile, amplitudes)
        weighted = precision @ design
        at = jnp.minimum(tile.columns, size - 1)  # Padded columns are zero, so they add nothing.
        flat = (at[:, None] * size + at).ravel()
        gram = sums[0].at[flat].add((design.T @ weighted).ravel(), mode="promise_in_bounds")
        moment = sums[1].at[at].add(said.response @ weighted)
        return (gram, moment), (precision, log_det + said.response @ precision @ said.response)

    empty = terms.precision().ravel(), jnp.zeros_like(terms.step)
    (gram, moment), (precisions, misfits) = jax.lax.scan(add, empty, (tiles, evidence))
    factor = cholesky(gram.reshape(size, size))
    root = _invert_by_halves(factor)
    white = root @ moment
    misfit = misfits.sum() - white @ white + log_determinant(factor) + 2 * jnp.log(terms.step).sum()
    log_likelihood = -(misfit + evidence.response.size * LOG_TWO_PI) / 2
    return Posterior.of(white @ root, root), precisions, log_likelihood


def _invert_by_halves(lower: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """A triangular solve for the identity would spend two thirds of its work on zeros."""
    half = len(lower) // 2
    if half < _SMALLEST_HALF:
        return invert_lower(lower)
    first, last = _invert_by_halves(lower[:half, :half]), _invert_by_halves(lower[half:, half:])
    below = -solve_lower(lower[half:, half:], lower[half:, :half] @ first)
    return jnp.block([[first, jnp.zeros_like(below.T)], [below, last]])


def _gram_of_lower(lower: Float[Array, "n n"]) -> Float[Array, "n n"]:
    half = len(lower) // 2
    if half < _SMALLEST_HALF:
        return lower.T @ lower
    below, last = lower[half:, :half], lower[half:, half:]
    first, cross = _gram_of_lower(lower[:half, :half]) + below.T @ below, last.T @ below
    return jnp.block([[first, cross.T], [cross, _gram_of_lower(last)]])
