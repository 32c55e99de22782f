"""The paper's Metropolis-within-Gibbs sampler: appendices C and D, with their misprints mended."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxland.core.gaussian.conditioning import kalman_update
from jaxland.core.gaussian.covariance import correlation_root
from jaxland.core.linalg.dense import cholesky, log_determinant, solve_lower
from jaxland.core.mcmc.chains import Info, tuned
from jaxland.core.namespaces import as_float
from jaxland.core.shapes import check_shapes
from jaxland.joint.data import Cells
from jaxland.joint.marginal import area_correlation
from jaxland.joint.parameters import Parameters
from jaxland.joint.posterior import Posterior
from jaxland.joint.unshrunken import fit_unshrunken

_TARGET_ACCEPTANCE = 0.25  # The middle of the band that the paper tunes to.


class Field(eqx.Module):
    """One set of area effects, with the factor of their correlation at the current range."""

    effects: Float[Array, " areas"]
    root: Float[Array, "areas areas"]


class GibbsState(eqx.Module):
    position: Float[Array, "7"]
    land: Field
    extra: Field
    range_steps: Float[Array, "2"]
    """The random walk's step for each range: c in A.23."""


class Gibbs(eqx.Module):
    """One step is one sweep of the paper's eleven, each conditioning on the newest draws."""

    posterior: Posterior

    def init(self, position: Float[Array, "7"]) -> GibbsState:
        """Start the area effects from their unshrunken estimates."""
        position = as_float(jnp, position, self.posterior.data.distance.dtype)
        check_shapes("gibbs", position=(position, "7"))
        p, fit = self.posterior.parameters(position), fit_unshrunken(self.posterior.data)
        land, total = (
            each.effects - jnp.nanmean(each.effects) for each in (fit.vacant, fit.improved)
        )
        land = jnp.nan_to_num(land)
        return GibbsState(
            position,
            Field(land, self._root(p.range_land)),
            Field(jnp.nan_to_num(total - p.phi * land), self._root(p.range_extra)),
            jnp.stack([p.range_land, p.range_extra]) / 2,
        )

    def step(self, key: PRNGKeyArray, state: GibbsState) -> tuple[GibbsState, Info]:
        data, priors = self.posterior.data, self.posterior.priors
        vacant, improved, land, extra = data.vacant, data.improved, state.land, state.extra
        p, keys = self.posterior.parameters(state.position), jax.random.split(key, 7)

        # Steps 1 to 4.
        vacant_gap, sigma_vacant = self._equation(
            keys[0], vacant, land.effects, p.sigma_vacant, priors.vacant_scale
        )
        total = p.phi * land.effects + extra.effects
        improved_gap, sigma_improved = self._equation(
            keys[1], improved, total, p.sigma_improved, priors.improved_scale
        )
        # Steps 5 to 8.
        land, sigma_land, range_land, land_acceptance = self._spread(
            keys[2], land, p.sigma_land, p.range_land, state.range_steps[0]
        )
        extra, sigma_extra, range_extra, extra_acceptance = self._spread(
            keys[3], extra, p.sigma_extra, p.range_extra, state.range_steps[1]
        )
        # Step 9.
        vacant_weight = self._by_area(vacant, vacant.count) / sigma_vacant**2
        improved_weight = self._by_area(improved, improved.count) / sigma_improved**2
        shared = improved_weight * (improved_gap - extra.effects)
        precision = improved_weight @ land.effects**2 + priors.phi_scale**-2
        pull = shared @ land.effects + priors.phi_mean / priors.phi_scale**2
        phi = (pull + jnp.sqrt(precision) * jax.random.normal(keys[4], (), pull.dtype)) / precision
        # Steps 10 and 11. The two updates of A.38 make one, with their precisions summed.
        weight = vacant_weight + phi**2 * improved_weight
        pull = vacant_weight * vacant_gap + phi * shared
        land = self._effects(keys[5], land, sigma_land, range_land, weight, pull)
        pull = improved_weight * (improved_gap - phi * land.effects)
        extra = self._effects(keys[6], extra, sigma_extra, range_extra, improved_weight, pull)

        p = Parameters(
            phi, sigma_vacant, sigma_improved, sigma_land, range_land, sigma_extra, range_extra
        )
        info = Info(jnp.stack([land_acceptance, extra_acceptance]))
        return GibbsState(self.posterior.position(p), land, extra, state.range_steps), info

    def adapt(self, state: GibbsState, info: Info, index: Array) -> GibbsState:
        steps = tuned(state.range_steps, info.acceptance, _TARGET_ACCEPTANCE, index)
        return GibbsState(state.position, state.land, state.extra, steps)

    def _root(self, length: Float[Array, ""]) -> Float[Array, "areas areas"]:
        return correlation_root(area_correlation(self.posterior.data, length))

    def _by_area(self, cells: Cells, values: Float[Array, " cells"]) -> Float[Array, " areas"]:
        empty = jnp.zeros(len(self.posterior.data.is_area), values.dtype)
        return empty.at[cells.area].add(jnp.where(cells.count > 0, values, 0))

    def _equation(
        self,
        key: PRNGKeyArray,
        cells: Cells,
        effects: Float[Array, " areas"],
        sigma: Float[Array, ""],
        prior_scale: Float[Array, " terms"],
    ) -> tuple[Float[Array, " areas"], Float[Array, ""]]:
        """Draw b (A.9) and the noise (A.12). Gives each area's mean of y - Wb, and the noise."""
        coefficient_key, sigma_key = jax.random.split(key)
        means = cells.mean.at[:, -1].add(-effects[cells.area])
        gram = cells.scatter + (cells.count * means.T) @ means
        root = cholesky(gram[:-1, :-1] / sigma**2 + jnp.diag(prior_scale**-2))
        white = solve_lower(root, gram[:-1, -1] / sigma**2)
        white += jax.random.normal(coefficient_key, white.shape, white.dtype)
        coefficients = solve_lower(root, white, transposed=True)
        contrast = jnp.append(-coefficients, 1)
        sigma = self._sigma(sigma_key, sigma, contrast @ gram @ contrast, cells.count.sum())
        return self._by_area(cells, cells.residual(coefficients)), sigma

    def _sigma(
        self, key: PRNGKeyArray, sigma: Float[Array, ""], squares: Array, count: Array
    ) -> Float[Array, ""]:
        """A.14 and then A.12: a half-t prior as a mixture of inverse gammas."""
        degrees, scale = self.posterior.priors.sigma_degrees, self.posterior.priors.sigma_scale
        shapes = (degrees + jnp.stack([1, count]).astype(sigma.dtype)) / 2
        first, second = jax.random.gamma(key, shapes, dtype=sigma.dtype)
        mixing = first / (degrees / sigma**2 + scale**-2)
        return jnp.sqrt((squares / 2 + degrees * mixing) / second)

    def _spread(
        self, key: PRNGKeyArray, field: Field, sigma: Array, length: Array, step: Array
    ) -> tuple[Field, Float[Array, ""], Float[Array, ""], Float[Array, ""]]:
        """Draw a field's sigma (A.18), then move its range by a random walk (A.23)."""
        sigma_key, walk_key, accept_key = jax.random.split(key, 3)
        priors, is_area = self.posterior.priors, self.posterior.data.is_area

        def squares(root: Float[Array, "areas areas"]) -> Float[Array, ""]:
            return jnp.sum(solve_lower(root, field.effects) ** 2, where=is_area)

        def log_density(root: Float[Array, "areas areas"], length: Array) -> Float[Array, ""]:
            fit = -(log_determinant(root) + squares(root) / sigma**2) / 2
            return fit + priors.log_range_density(length)

        sigma = self._sigma(sigma_key, sigma, squares(field.root), is_area.sum())
        trial = length + step * jax.random.normal(walk_key, (), length.dtype)
        trial_root = self._root(jnp.abs(trial))
        log_ratio = log_density(trial_root, jnp.abs(trial)) - log_density(field.root, length)
        acceptance = jnp.where(trial > 0, jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0))), 0)
        accept = jax.random.uniform(accept_key, (), length.dtype) < acceptance
        root = jnp.where(accept, trial_root, field.root)
        return Field(field.effects, root), sigma, jnp.where(accept, trial, length), acceptance

    def _effects(
        self,
        key: PRNGKeyArray,
        field: Field,
        sigma: Float[Array, ""],
        length: Float[Array, ""],
        weight: Float[Array, " areas"],
        pull: Float[Array, " areas"],
    ) -> Field:
        """Draw effects that sales measure as `pull / weight`, with precision `weight` (A.41).

        Updating a draw from the prior on a perturbed observation gives a draw from the
        posterior, and saves factoring the posterior's covariance.
        """
        from_prior, noise = jax.random.normal(key, (2, len(weight)), weight.dtype)
        loading = jnp.sqrt(weight)
        update = kalman_update(
            sigma * (field.root @ from_prior),
            sigma**2 * area_correlation(self.posterior.data, length),
            jnp.where(weight > 0, pull / loading + noise, jnp.nan),
            loading,
            jnp.ones_like(weight),
        )
        return Field(update.mean, field.root)
