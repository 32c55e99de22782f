"""The slope and the curvature of the approximate marginal likelihood, in three passes."""

from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxland.core.latent.drift import Drift
from jaxland.core.latent.passes import Share, over_tiles, transposed
from jaxland.core.latent.posterior import Evidence, LatentPosterior, condition
from jaxland.core.latent.tails import Cavity, Noise
from jaxland.core.latent.terms import Amplitudes, Terms, Tile


class Setting(eqx.Module):
    """What the hyperparameters decide."""

    amplitudes: Amplitudes
    log_noise: Float[Array, " noise_features"]
    dof: Float[Array, " kinds"]

    def noise(
        self, features: Float[Array, "*rows noise_features"], kind: Int[Array, "*rows"]
    ) -> Noise:
        return Noise(features @ self.log_noise, self.dof[kind])


class Family(Protocol):
    """A model's hyperparameters. Its log prior must be concave."""

    def setting(self, position: Float[Array, " dim"]) -> Setting: ...
    def log_prior(self, position: Float[Array, " dim"]) -> Float[Array, ""]: ...


class Observations(eqx.Module):
    tiles: Tile
    response: Float[Array, "tiles rows"]
    present: Bool[Array, "tiles rows"]
    noise_features: Float[Array, "tiles rows noise_features"]
    kind: Int[Array, "tiles rows"]


class Score(eqx.Module):
    posterior: LatentPosterior
    log_likelihood: Float[Array, ""]
    """Of the Gaussian evidence."""
    cavity: Cavity
    log_predictive: Float[Array, "tiles rows"]
    """Each row's log density, given all the others."""
    slope: Float[Array, " dim"]
    information: Float[Array, "dim dim"]
    """The average of the observed and the expected information (Gilmour, Thompson and Cullis)."""
    drift: Drift
    absorbed: Float[Array, "size dim"]
    """The coefficients' posterior mean, had the rows' drift been their response."""


def score(
    terms: Terms,
    data: Observations,
    family: Family,
    position: Float[Array, " dim"],
    evidence: Evidence,
) -> Score:
    setting, slopes = family.setting(position), jax.jacfwd(family.setting)(position)
    amplitudes = setting.amplitudes
    posterior, precisions, log_likelihood = condition(terms, data.tiles, amplitudes, evidence)
    pull, cavity, by_amplitude, moments = _examine(
        terms, data.tiles, amplitudes, evidence, posterior, precisions
    )

    noise = setting.noise(data.noise_features, data.kind)
    members = noise, data.present, data.response, cavity
    log_predictive, by_noise = over_tiles(_predictive, members, ())[1]
    kinds = jax.nn.one_hot(data.kind, len(setting.dof), dtype=position.dtype)
    by_dof = (kinds * by_noise.dof[..., None]).reshape(-1, len(setting.dof))
    slope = (
        jnp.tensordot(by_amplitude, slopes.amplitudes)
        + jnp.tensordot(by_noise.log_spread, data.noise_features) @ slopes.log_noise
        + by_dof.sum(axis=0) @ slopes.dof
    )
    moved = jnp.einsum("jc,jcd->jd", terms.covary(moments), slopes.amplitudes[terms.of_column])
    drift = Drift(slopes.amplitudes, slopes.log_noise, moved)
    information, absorbed = _inform(
        terms, data, amplitudes, posterior, drift, (precisions, pull, evidence.variance)
    )
    information += slopes.dof.T @ (by_dof.T @ by_dof) @ slopes.dof
    return Score(
        posterior, log_likelihood, cavity, log_predictive, slope, information, drift, absorbed
    )


def _predictive(member: tuple[Noise, Array, Array, Cavity]) -> tuple[tuple, tuple[Array, Noise]]:
    """A tile's log densities and their slopes. All at once, their mixtures would fill memory."""
    noise, present, response, cavity = member
    log_density, back = jax.vjp(lambda each: present * each.log_density(response, cavity), noise)
    return (), (log_density, *back(jnp.ones_like(log_density)))


def _examine(
    terms: Terms,
    tiles: Tile,
    amplitudes: Amplitudes,
    evidence: Evidence,
    posterior: LatentPosterior,
    precisions: Float[Array, "tiles rows rows"],
) -> tuple[Float[Array, "tiles rows"], Cavity, Amplitudes, Float[Array, "size features"]]:
    """Each row's pull and cavity, the slope in the amplitudes, and each coefficient's pulls."""

    def one(member: tuple[Tile, Evidence, Array]) -> tuple[tuple[Share, ...], tuple]:
        tile, said, precision = member
        (design, _), back = jax.vjp(
            lambda each: (terms.design(tile, each), terms.covariance(tile, tile, each)), amplitudes
        )
        mean, weighted = tile.take(posterior.mean), precision @ design
        pull = precision @ (said.response - design @ mean)
        explained = weighted @ posterior.among(tile.columns)
        inverse = precision - explained @ weighted.T  # This tile's block of the whole inverse.
        (slope,) = back((jnp.outer(pull, mean) - explained, (jnp.outer(pull, pull) - inverse) / 2))
        moments = transposed(tile.spread(tile.values)) @ (tile.features * pull[:, None])
        total = 1 / jnp.diagonal(inverse)
        cavity = Cavity(said.response - pull * total, jnp.maximum(total - said.variance, 0))
        return (Share(slope), Share(moments, tile.columns)), (pull, cavity)

    shapes = amplitudes.shape, (terms.size, amplitudes.shape[1])
    (slope, moments), (pull, cavity) = over_tiles(one, (tiles, evidence, precisions), shapes)
    return pull, cavity, slope, moments


def _inform(
    terms: Terms,
    data: Observations,
    amplitudes: Amplitudes,
    posterior: LatentPosterior,
    drift: Drift,
    solved: tuple[Array, Array, Array],
) -> tuple[Float[Array, "dim dim"], Float[Array, "size dim"]]:
    def one(member: tuple) -> tuple[tuple[Share, ...], None]:
        tile, noise_features, (precision, pull, variance) = member
        reach = terms.local_reach(tile, tile, pull)
        effects = terms.effects(tile, amplitudes, posterior.mean, reach)
        moved = drift.of_signal(terms, tile, amplitudes, effects, reach)
        moved += drift.of_noise(noise_features, variance * pull)
        weighted = precision @ moved
        moments = transposed(terms.design(tile, amplitudes)) @ weighted
        return (Share(transposed(moved) @ weighted), Share(moments, tile.columns)), None

    size, dim = drift.coefficients.shape
    members = data.tiles, data.noise_features, solved
    (square, moments), _ = over_tiles(one, members, ((dim, dim), (size, dim)))
    absorbed = posterior.covariance @ moments
    return (square - moments.T @ absorbed) / 2, absorbed
