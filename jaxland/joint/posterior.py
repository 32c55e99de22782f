"""The posterior of the seven hyperparameters, in coordinates that suit a sampler."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float

from jaxland.core.namespaces import as_float
from jaxland.core.shapes import check_shapes
from jaxland.joint.data import Cells, Data, check_data
from jaxland.joint.marginal import log_marginal
from jaxland.joint.parameters import Parameters, Priors, check_parameters
from jaxland.joint.unshrunken import fit_unshrunken

# Vacant noise, and the land field's roughness and range. As int32 it serves both precisions.
_FREE = np.array([1, 3, 4], np.int32)


class Posterior(eqx.Module):
    """A log density over a `position` of seven free numbers, for any sampler or optimiser.

    It is a function, so `jax.jit(posterior)`, `jax.grad(posterior)` and `jax.vmap(posterior)`
    work. It is also a pytree, and passing it as an argument lets other data of the same size reuse
    the compiled code. Two posteriors are equal if they hold the very same arrays.

    A field's roughness, equation 12 of docs/joint.md, is how much neighbouring areas differ.
    Sales pin that down even where sigma and the range trade off along a curved ridge. They also
    measure the roughness of improved prices better than its split between land and the rest.
    So a position holds the probit of the angle whose sine is the correlation between neighbours'
    differences in land and in improved prices, which keeps tails light when the extra field may
    vanish, and then the logs of: the two noises, land's roughness and range, improved prices'
    roughness, and the extra field's range. Ranges are in spacings.

    Attributes:
        data: The summarised sales.
        priors: The priors of the coefficients and hyperparameters.
    """

    data: Data
    priors: Priors

    # `jit` hashes and compares the function that it is given, which an array's values forbid.
    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Posterior) and self._identity() == other._identity()

    def _identity(self) -> tuple[object, ...]:
        leaves, structure = jax.tree.flatten(self)
        return structure, *(id(leaf) if eqx.is_array(leaf) else leaf for leaf in leaves)

    def __call__(self, position: Float[Array, "7"]) -> Float[Array, ""]:
        """The log posterior density of a position, up to a constant.

        Args:
            position: Shape (7,). Any real numbers.

        Returns:
            A scalar: `log_marginal`, plus the log prior, plus the log Jacobian of `parameters`.
        """
        position = as_float(jnp, position, self.data.distance.dtype)
        check_shapes("Posterior", position=(position, "7"))
        p = self.parameters(position)
        sigmas = jnp.stack([p.sigma_vacant, p.sigma_improved, p.sigma_land, p.sigma_extra])
        jacobian = jnp.log(sigmas).sum() - position[3] + position[4:].sum()
        jacobian -= position[0] ** 2 / 2 + jnp.log(_cosine(position[0]))
        return log_marginal(p, self.data, self.priors) + self.priors.log_density(p) + jacobian

    def parameters(self, position: Float[Array, "*draws 7"]) -> Parameters:
        """Turn positions into hyperparameters.

        Args:
            position: Shape (*draws, 7). One position, or the draws of any number of chains.

        Returns:
            The hyperparameters, each of shape (*draws,).
        """
        position = as_float(jnp, position, self.data.distance.dtype)
        wanted = " ".join(map(str, (*position.shape[:-1], 7)))
        check_shapes("Posterior.parameters", position=(position, wanted))
        link, logs = position[..., 0], jnp.moveaxis(position[..., 1:], -1, 0)
        vacant, improved, land, land_reach, total, extra_reach = jnp.exp(logs)
        return Parameters(
            phi=total * jnp.sin(jnp.pi * (ndtr(link) - 0.5)) / land,
            sigma_vacant=vacant,
            sigma_improved=improved,
            sigma_land=land / _rough_share(land_reach),
            range_land=land_reach * self.data.spacing,
            sigma_extra=total * _cosine(link) / _rough_share(extra_reach),
            range_extra=extra_reach * self.data.spacing,
        )

    def position(self, parameters: Parameters) -> Float[Array, "*draws 7"]:
        """Turn hyperparameters into positions, undoing `parameters`.

        Args:
            parameters: Seven scalars, or seven arrays of shape (*draws,).

        Returns:
            Shape (*draws, 7).
        """
        check_parameters("Posterior.position", parameters, jnp.shape(parameters.phi))
        p, spacing = parameters, self.data.spacing
        land_reach, extra_reach = p.range_land / spacing, p.range_extra / spacing
        land = p.sigma_land * _rough_share(land_reach)
        extra = p.sigma_extra * _rough_share(extra_reach)
        total = jnp.hypot(p.phi * land, extra)
        positive = [p.sigma_vacant, p.sigma_improved, land, land_reach, total, extra_reach]
        link = ndtri(jnp.arctan2(extra, -p.phi * land) / jnp.pi)
        return jnp.stack([link, *map(jnp.log, positive)], axis=-1)

    @eqx.filter_jit
    def start(self) -> Float[Array, "7"]:
        """A first guess, from least squares with a fixed effect for each area.

        Returns:
            Shape (7,). The position of those estimates, or of typical values where they fail.
        """
        check_data("Posterior.start", self.data)
        fit = fit_unshrunken(self.data)
        phi = jnp.clip(jnp.nan_to_num(fit.phi, nan=0.35), -1, 2)
        land = fit.vacant.effects
        spreads = [jnp.nanstd(land), jnp.nanstd(fit.improved.effects - phi * land)]
        sigmas = jnp.stack([fit.vacant.sigma, fit.improved.sigma, *spreads])
        vacant, improved, land, extra = jnp.where(sigmas > 1e-4, sigmas, 0.5)
        length = self.data.extent / 4
        return self.position(Parameters(phi, vacant, improved, land, length, extra, length))


def _cosine(link: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Of the angle, written so as to stay accurate as it nears zero."""
    return jnp.sin(jnp.pi * ndtr(jnp.where(link > 0, -link, link)))


def _rough_share(reach: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.sqrt(-jnp.expm1(-1 / reach))


class VacantOnly(eqx.Module):
    """Equation 4a alone: the model that section 4.2 measures the joint one against.

    A log density over the three coordinates of a position that vacant sales bear on.
    """

    posterior: Posterior

    @staticmethod
    def of(posterior: Posterior) -> "VacantOnly":
        data, some = posterior.data, posterior.data.improved
        none = Cells(some.area[:1], 0 * some.count[:1], 0 * some.mean[:1], 0 * some.scatter)
        return VacantOnly(replace(posterior, data=data.with_cells(data.vacant, none)))

    def __call__(self, free: Float[Array, "3"]) -> Float[Array, ""]:
        # φ is held at zero, so its part of the Jacobian, one over land's roughness, comes out.
        return self.posterior(self.complete(free)) + free[1]

    def start(self) -> Float[Array, "3"]:
        return self.posterior.start()[_FREE]

    def complete(self, free: Float[Array, "*draws 3"]) -> Float[Array, "*draws 7"]:
        return jnp.zeros((*free.shape[:-1], 7), free.dtype).at[..., _FREE].set(free)
