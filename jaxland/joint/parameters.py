"""The model's seven hyperparameters, its Gaussian effects, and their priors."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Float

from jaxland.joint.data import Cells, Data


class Parameters(eqx.Module):
    """The seven hyperparameters. Given them, everything else is Gaussian."""

    phi: Float[Array, ""]
    """Land's share: how much of an area's land effect shows in its improved prices, φ."""
    sigma_vacant: Float[Array, ""]
    """Transaction noise in a vacant sale, sigma_e,v."""
    sigma_improved: Float[Array, ""]
    """Transaction noise in an improved sale, sigma_e,m."""
    sigma_land: Float[Array, ""]
    """Spread of the areas' land effects, sigma_η,r."""
    range_land: Float[Array, ""]
    """Distance over which their correlation falls by a factor of e, k_η,r."""
    sigma_extra: Float[Array, ""]
    """Spread of the areas' effects on improved prices alone, sigma_η,u."""
    range_extra: Float[Array, ""]
    """Range of those effects, k_η,u."""


NAMES = tuple(field.name for field in dataclasses.fields(Parameters))


class Effects(eqx.Module):
    """The coefficients of the two equations, b, and the two effects of each area, η."""

    vacant: Float[Array, "*draws vacant_terms"]
    improved: Float[Array, "*draws improved_terms"]
    land: Float[Array, "*draws areas"]
    extra: Float[Array, "*draws areas"]


class Priors(eqx.Module):
    """Independent priors: normal coefficients and φ, half-t standard deviations, and ranges."""

    vacant_scale: Float[Array, " vacant_terms"]
    improved_scale: Float[Array, " improved_terms"]
    phi_mean: float
    phi_scale: float
    sigma_degrees: float
    sigma_scale: float
    range_centre: Float[Array, ""]
    range_spread: float
    log_normal_range: bool = eqx.field(static=True)
    """Whether a range is log-normal about its centre, or normal and cut at zero."""

    @staticmethod
    def default(
        data: Data,
        vacant_scale: Float[ArrayLike, "*terms"] = 2.5,
        improved_scale: Float[ArrayLike, "*terms"] = 2.5,
    ) -> "Priors":
        """Weak priors that no unit enters, for centred prices and standardised covariates."""
        scales = _per_term(data.vacant, vacant_scale), _per_term(data.improved, improved_scale)
        return Priors(*scales, 0.35, 0.5, 4.0, 1.0, data.extent / 4, 2.0, True)

    @staticmethod
    def paper(
        data: Data,
        vacant_scale: Float[ArrayLike, "*terms"] = 5.0,
        improved_scale: Float[ArrayLike, "*terms"] = 5.0,
        mile: float = 1.0,
    ) -> "Priors":
        """The priors behind the paper's tables. `mile` is a mile in the distances' unit."""
        scales = _per_term(data.vacant, vacant_scale), _per_term(data.improved, improved_scale)
        centre = jnp.asarray(10 * mile, data.extent.dtype)
        return Priors(*scales, 0.0, 5.0, 2.0, 25.0, centre, 25 * mile, False)

    def log_density(self, parameters: Parameters) -> Float[Array, ""]:
        """The log prior density of the hyperparameters, up to a constant."""
        p, degrees = parameters, self.sigma_degrees
        sigmas = jnp.stack([p.sigma_vacant, p.sigma_improved, p.sigma_land, p.sigma_extra])
        half_t = -(degrees + 1) / 2 * jnp.log1p((sigmas / self.sigma_scale) ** 2 / degrees)
        ranges = self.log_range_density(jnp.stack([p.range_land, p.range_extra]))
        return half_t.sum() + ranges.sum() - ((p.phi - self.phi_mean) / self.phi_scale) ** 2 / 2

    def log_range_density(self, length: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        if self.log_normal_range:
            logarithm = jnp.log(length / self.range_centre)
            return norm.logpdf(logarithm / self.range_spread) - logarithm
        return norm.logpdf((length - self.range_centre) / self.range_spread)


def _per_term(cells: Cells, scale: Float[ArrayLike, "*terms"]) -> Float[Array, " terms"]:
    scale = jnp.asarray(scale, cells.mean.dtype)
    if scale.ndim == 0:
        return jnp.full(cells.terms, scale)
    return jnp.pad(scale, (0, cells.terms - len(scale)), constant_values=1)
