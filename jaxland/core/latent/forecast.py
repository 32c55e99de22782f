"""The posterior of new rows: means term by term, variances, joint draws and each row's weight."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxland.core.latent.drift import Drift
from jaxland.core.latent.posterior import Evidence, LatentPosterior, tile_precision
from jaxland.core.latent.scoring import Setting
from jaxland.core.latent.search import Info
from jaxland.core.latent.tails import Cavity
from jaxland.core.latent.terms import Terms, Tile
from jaxland.core.linalg.dense import cholesky, invert_lower


class Fitted(eqx.Module):
    """The directions of `drift` are independent standard deviations of the hyperparameters."""

    terms: Terms
    setting: Setting
    posterior: LatentPosterior
    drift: Drift
    absorbed: Float[Array, "size directions"]

    @classmethod
    def of(cls, terms: Terms, setting: Setting, info: Info) -> "Fitted":
        found = info.score
        drift, absorbed = jax.tree.map(lambda x: x @ info.root, (found.drift, found.absorbed))
        return cls(terms, setting, found.posterior, drift, absorbed)


class Source(eqx.Module):
    """The observed rows of a tile."""

    tile: Tile
    evidence: Evidence
    noise_features: Float[Array, "*tiles rows noise_features"]


class Forecast(eqx.Module):
    """The rows' noiseless values are their mean plus three independent Gaussian errors."""

    contributions: Float[Array, "rows terms"]
    """They add up to the mean."""
    components: Float[Array, "rows features"]
    """The mean of what each of a row's features multiplies."""
    columns: Int[Array, " width"]
    loadings: Float[Array, "rows width"]
    """On the errors of those coefficients. One past the last that was fitted keeps its prior."""
    sensitivity: Float[Array, "rows directions"]
    """To the hyperparameters, over which the mean is taken to be linear (Kass and Steffey)."""
    local: Float[Array, "rows rows"]
    """The covariance that the local terms have left."""
    kriging: Float[Array, "rows sources"]

    def variance(self, posterior: LatentPosterior) -> Float[Array, " rows"]:
        prior = self.loadings * (self.columns >= len(posterior.mean))
        # Fused with the sums, these products take several times as long on a CPU.
        parts = self.loadings, self.loadings @ posterior.among(self.columns), self.sensitivity
        loadings, covaried, sensitivity = jax.lax.optimization_barrier(parts)
        wide = jnp.sum((covaried + prior) * loadings, axis=1)
        return wide + jnp.sum(sensitivity**2, axis=1) + jnp.diagonal(self.local)

    def errors(self, key: PRNGKeyArray, shared: "SharedErrors") -> Float[Array, "rows draws"]:
        """Joint draws around the mean. Give each tile of rows its own key, and all one `shared`."""
        (size, draws), dtype = shared.coefficients.shape, self.local.dtype
        known = shared.coefficients.at[self.columns].get(mode="fill", fill_value=0)
        unseen = shared.spare[self.columns % len(shared.spare)]
        errors = jnp.where((self.columns < size)[:, None], known, unseen)
        jitter = 100 * jnp.sqrt(jnp.finfo(dtype).eps) ** 1.5 * jnp.eye(len(self.local), dtype=dtype)
        own = jax.random.normal(key, (len(self.local), draws), jnp.float32).astype(dtype)
        return (
            self.loadings @ errors
            + self.sensitivity @ shared.hyperparameters
            + cholesky(self.local + jitter) @ own
        )


class SharedErrors(eqx.Module):
    """Draws of the errors that reach beyond one tile."""

    coefficients: Float[Array, "size draws"]
    hyperparameters: Float[Array, "directions draws"]
    spare: Float[Array, "spares draws"]
    """For coefficients that no observed row touched."""

    @classmethod
    def draw(cls, key: PRNGKeyArray, fitted: Fitted, draws: int) -> "SharedErrors":
        (size, directions), root = fitted.absorbed.shape, fitted.posterior.root
        normal = jax.random.normal(key, (size + directions + 4093, draws), root.dtype)
        white, hyperparameters, spare = jnp.split(normal, [size, size + directions])
        return cls(root.T @ white, hyperparameters, spare)


def forecast(fitted: Fitted, source: Source, target: Tile) -> Forecast:
    """`target` holds rows that lie in the tile whose observed rows are `source`."""
    terms, amplitudes, mean = fitted.terms, fitted.setting.amplitudes, fitted.posterior.mean
    tile, said = source.tile, source.evidence
    precision, _ = tile_precision(terms, tile, amplitudes, said.variance)
    design = terms.design(tile, amplitudes)
    pull = precision @ (said.response - design @ tile.take(mean))
    between = terms.covariance(target, tile, amplitudes)
    kriging = between @ precision

    def effects_and_drift(rows: Tile) -> tuple[Array, Array]:
        reach = terms.local_reach(rows, tile, pull)
        effects = terms.effects(rows, amplitudes, mean, reach)
        return effects, fitted.drift.of_signal(terms, rows, amplitudes, effects, reach)

    effects, moved = effects_and_drift(target)
    noise_moved = fitted.drift.of_noise(source.noise_features, said.variance * pull)
    loadings = jnp.hstack([terms.design(target, amplitudes), -kriging @ design])
    absorbed = jnp.vstack([target.take(fitted.absorbed), tile.take(fitted.absorbed)])
    return Forecast(
        effects * (target.features @ amplitudes.T),
        effects @ amplitudes,
        jnp.concatenate([target.columns, tile.columns]),
        loadings,
        moved - kriging @ (effects_and_drift(tile)[1] + noise_moved) - loadings @ absorbed,
        terms.covariance(target, target, amplitudes) - kriging @ between.T,
        kriging,
    )


def combine(
    fitted: Fitted, sources: Source, targets: Tile, multiples: Float[Array, "tiles rows"]
) -> tuple[Float[Array, " size"], Float[Array, "tiles sources"]]:
    """The targets' means times `multiples`, summed: its loadings on the coefficients, and its
    kriging weights on the rows of each target's own source.
    """

    def of_tile(member: tuple[Source, Tile, Array]) -> tuple[Array, Array, Array]:
        made = forecast(fitted, *member[:2])
        return made.columns, member[2] @ made.loadings, member[2] @ made.kriging

    columns, loadings, kriging = jax.lax.map(of_tile, (sources, targets, multiples))
    return jnp.zeros_like(fitted.terms.step).at[columns].add(loadings, mode="drop"), kriging


def weights(
    fitted: Fitted, sources: Source, loadings: Float[Array, " size"]
) -> Float[Array, "tiles rows"]:
    """The derivative of `loadings` times the coefficients' mean in every observed response."""
    terms, amplitudes = fitted.terms, fitted.setting.amplitudes
    reach = fitted.posterior.covariance @ loadings

    def through_coefficients(source: Source) -> Array:
        precision, _ = tile_precision(terms, source.tile, amplitudes, source.evidence.variance)
        return precision @ (terms.design(source.tile, amplitudes) @ source.tile.take(reach))

    return jax.lax.map(through_coefficients, sources)


def leave_groups_out(fitted: Fitted, source: Source, group: Int[Array, " rows"]) -> Cavity:
    """Each observed row of a tile, as predicted without any row of its group."""
    terms, amplitudes, tile = fitted.terms, fitted.setting.amplitudes, source.tile
    said, design = source.evidence, terms.design(tile, amplitudes)
    precision, _ = tile_precision(terms, tile, amplitudes, said.variance)
    pull = precision @ (said.response - design @ tile.take(fitted.posterior.mean))
    weighted = precision @ design
    inverse = precision - weighted @ fitted.posterior.among(tile.columns) @ weighted.T
    white = invert_lower(cholesky(inverse * (group[:, None] == group)))
    variance = jnp.sum(white**2, axis=0) - said.variance
    return Cavity(said.response - (white @ pull) @ white, jnp.maximum(variance, 0))
