"""The marginal likelihood and the posterior near a finished fit, as differentiable functions."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxland.core.gaussian.conditioning import LOG_TWO_PI
from jaxland.core.latent.drift import Drift
from jaxland.core.latent.forecast import Fitted, Source
from jaxland.core.latent.passes import over_tiles
from jaxland.core.latent.posterior import Evidence, LatentPosterior, condition
from jaxland.core.latent.scoring import Family, Observations, Setting
from jaxland.core.latent.tails import Cavity
from jaxland.core.latent.terms import Terms, Tile

Tiled = Float[Array, "tiles rows"]


class Marginal(eqx.Module):
    """A search stops a little short of the reweighting's fixed point. What it left undone is kept
    in `shift` and `stretch`, so that at the fit's own position the evidence is the fit's own.
    """

    terms: Terms
    data: Observations
    family: Family
    cavity: Cavity
    """At the fit."""
    shift: Tiled
    stretch: Tiled

    @staticmethod
    @jax.jit
    def around(
        terms: Terms,
        data: Observations,
        family: Family,
        position: Float[Array, " dim"],
        evidence: Evidence,
        cavity: Cavity,
    ) -> "Marginal":
        noise = family.setting(position).noise(data.noise_features, data.kind)
        due = noise.evidence(data.response, cavity)
        gaps = evidence.response - due.response, evidence.variance / due.variance
        return Marginal(terms, data, family, cavity, *gaps)

    def log_likelihood(self, position: Float[Array, " dim"]) -> Float[Array, ""]:
        """Expectation propagation's: that of the Gaussian evidence, with each row's factor
        exchanged for its heavy-tailed one under the row's cavity.
        """
        setting, data = self.family.setting(position), self.data
        said = self._evidence(setting, data.response, self.cavity)
        _, cavity, gaussian = self._solve(setting, data.tiles, said)
        total = cavity.variance + said.variance
        # Padding is in `gaussian`, and this takes it out again.
        misfit = (said.response - cavity.mean) ** 2 / total + jnp.log(total) + LOG_TWO_PI
        heavy = setting.noise(data.noise_features, data.kind).log_density(data.response, cavity)
        return gaussian + jnp.sum(data.present * heavy + misfit / 2)

    def given(
        self, position: Float[Array, " dim"], tiles: Tile, response: Tiled
    ) -> tuple[Fitted, Source]:
        """What `forecast` needs, for known hyperparameters and other responses and designs.

        The first round moves the evidence as far as the responses moved, and finds the cavities.
        The second reweights each row against its new cavity.
        """
        setting, data = self.family.setting(position), self.data
        said = self._evidence(setting, data.response, self.cavity)
        said = replace(said, response=said.response + data.present * (response - data.response))

        def reweight(said: Evidence, _: None) -> tuple[Evidence, tuple[LatentPosterior, Evidence]]:
            posterior, cavity, _ = self._solve(setting, tiles, said)  # pyright: ignore[reportAssignmentType]
            return self._evidence(setting, response, cavity), (posterior, said)

        rounds = jax.lax.scan(reweight, said, length=2)[1]
        posterior, said = jax.tree.map(lambda leaf: leaf[-1], rounds)
        moving = setting.amplitudes, setting.log_noise, posterior.mean
        still = Drift(*(jnp.zeros_like(each)[..., None] for each in moving))
        fitted = Fitted(self.terms, setting, posterior, still, still.coefficients)
        return fitted, Source(tiles, said, data.noise_features)

    def _evidence(self, setting: Setting, response: Tiled, cavity: Cavity) -> Evidence:
        data = self.data
        due = setting.noise(data.noise_features, data.kind).evidence(response, cavity)
        variance = jnp.where(data.present, due.variance * self.stretch, 1)
        return Evidence(data.present * (due.response + self.shift), variance)

    def _solve(
        self, setting: Setting, tiles: Tile, evidence: Evidence
    ) -> tuple[LatentPosterior, Cavity, Float[Array, ""]]:
        terms, amplitudes = self.terms, setting.amplitudes
        posterior, precisions, log_likelihood = condition(terms, tiles, amplitudes, evidence)

        def left_out(member: tuple[Tile, Evidence, Array]) -> tuple[tuple, Cavity]:
            tile, said, precision = member
            weighted = precision @ terms.design(tile, amplitudes)
            pull = precision @ said.response - weighted @ tile.take(posterior.mean)
            explained = jnp.sum(weighted @ posterior.among(tile.columns) * weighted, axis=1)
            total = 1 / (jnp.diagonal(precision) - explained)
            return (), Cavity(said.response - pull * total, jnp.maximum(total - said.variance, 0))

        return posterior, over_tiles(left_out, (tiles, evidence, precisions), ())[1], log_likelihood
