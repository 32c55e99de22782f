"""The exact posterior of the coefficients, given the hyperparameters and Gaussian noise."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxland.core.batching import batch_map
from jaxland.core.gaussian.conditioning import LOG_TWO_PI
from jaxland.core.latent.passes import Share, over_tiles, transposed
from jaxland.core.latent.terms import Amplitudes, Terms, Tile
from jaxland.core.linalg.dense import cholesky, invert_lower, log_determinant, solve_lower

_SMALLEST_HALF = 256


class Evidence(eqx.Module):
    """What each row says, as a Gaussian observation. Padding says 0, with variance 1."""

    response: Float[Array, "*tiles rows"]
    variance: Float[Array, "*tiles rows"]


class LatentPosterior(eqx.Module):
    mean: Float[Array, " size"]
    root: Float[Array, "size size"]
    """Lower triangular, with covariance = rootᵀ root."""
    covariance: Float[Array, "size size"]

    @classmethod
    def of(cls, mean: Float[Array, " size"], root: Float[Array, "size size"]) -> "LatentPosterior":
        return cls(mean, root, _gram_of_lower(root))

    def among(self, columns: Int[Array, " width"]) -> Float[Array, "width width"]:
        known = columns < len(self.mean)
        at = jnp.where(known, columns, 0)
        picked = jnp.take(self.covariance, at[:, None] * len(self.mean) + at, mode="clip")
        return picked * (known[:, None] & known)


def tile_precision(
    terms: Terms, tile: Tile, amplitudes: Amplitudes, variance: Float[Array, " rows"]
) -> tuple[Float[Array, "rows rows"], Float[Array, ""]]:
    """The inverse and the log determinant of a tile's covariance, given the coefficients."""
    root = cholesky(terms.covariance(tile, tile, amplitudes) + jnp.diag(variance))
    white = invert_lower(root)
    return transposed(white) @ white, log_determinant(root)


def condition(
    terms: Terms, tiles: Tile, amplitudes: Amplitudes, evidence: Evidence
) -> tuple[LatentPosterior, Float[Array, "tiles rows rows"], Float[Array, ""]]:
    """The posterior, each tile's precision, and the log marginal likelihood, padding included."""
    size = terms.size

    def one(member: tuple[Tile, Evidence]) -> tuple[tuple[Share, ...], Array]:
        tile, said = member
        precision, log_det = tile_precision(terms, tile, amplitudes, said.variance)
        design = terms.design(tile, amplitudes)
        weighted = precision @ design
        gram = _half_of(transposed(design) @ weighted, tile.columns, size)
        misfit = log_det + said.response @ precision @ said.response
        return (gram, Share(said.response @ weighted, tile.columns), Share(misfit)), precision

    shapes = (size * size,), (size,), ()
    (half, moment, misfit), precisions = over_tiles(one, (tiles, evidence), shapes)
    half = half.reshape(size, size)
    factor = cholesky(terms.precision() + half + half.T)
    root = _invert_by_halves(factor)
    white = root @ moment
    misfit += log_determinant(factor) - white @ white + 2 * jnp.log(terms.step).sum()
    log_likelihood = -(misfit + evidence.response.size * LOG_TWO_PI) / 2
    return LatentPosterior.of(white @ root, root), precisions, log_likelihood


def _half_of(gram: Float[Array, "width width"], columns: Int[Array, " width"], size: int) -> Share:
    """A share whose sum with its transpose is `gram`, since scattering costs more than multiplying.

    Each column is paired with those up to halfway round from it.
    """
    width = len(columns)
    first, gap = jnp.arange(width)[:, None], jnp.arange(width // 2 + 1)
    second, at = (first + gap) % width, jnp.minimum(columns, size - 1)  # Padding adds zeros.
    values = gram[first, second]
    return Share(jnp.where(2 * gap % width == 0, values / 2, values), at[first] * size + at[second])


def _invert_by_halves(lower: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """A triangular solve for the identity would spend two thirds of its work on zeros."""
    if not _has_halves(lower):
        return invert_lower(lower)
    first, below, last = _halves(lower)
    upper_left, lower_right = _each(_invert_by_halves, first, last)
    sides = _each(lambda some: -solve_lower(last, below @ some), *jnp.hsplit(upper_left, 2))
    return jnp.block([[upper_left, jnp.zeros_like(below)], [*sides, lower_right]])


def _gram_of_lower(lower: Float[Array, "n n"]) -> Float[Array, "n n"]:
    if not _has_halves(lower):
        return transposed(lower) @ lower
    first, below, last = _halves(lower)
    upper_left, lower_right = _each(_gram_of_lower, first, last)
    added, cross = _each(lambda rows: rows @ below, below.T, last.T)
    return jnp.block([[upper_left + added, cross.T], [cross, lower_right]])


def _has_halves(lower: Float[Array, "n n"]) -> bool:
    return len(lower) >= 2 * _SMALLEST_HALF and len(lower) % 4 == 0


def _halves(lower: Float[Array, "n n"]) -> tuple[Array, Array, Array]:
    half = len(lower) // 2
    return lower[:half, :half], lower[half:, :half], lower[half:, half:]


def _each(kernel: Callable[[Array], Array], *blocks: Array) -> tuple[Array, ...]:
    """On separate devices, which would otherwise all repeat the whole."""
    return jnp.unstack(batch_map(kernel, jnp.stack(blocks), chunk=1))
