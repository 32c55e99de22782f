"""Student-t noise, as a mixture of normals, and the Gaussian evidence that stands in for it."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.gaussian.conditioning import LOG_TWO_PI
from jaxland.core.latent.posterior import Evidence

# Nodes for the log of the mixing precision, in its standard deviations. They are even near the
# mode and stretch into the tail, so that a residual of hundreds of scales still finds its node.
_EVEN = np.linspace(-9.0, 3.5, 20)
_NODES = _EVEN - 0.02 * np.exp(-0.75 * _EVEN)
_LOG_WIDTHS = np.log1p(0.015 * np.exp(-0.75 * _EVEN))


class Cavity(eqx.Module):
    """What all other rows say of each row's noiseless value: its leave-one-out prediction."""

    mean: Float[Array, "*rows"]
    variance: Float[Array, "*rows"]


class Noise(eqx.Module):
    log_spread: Float[Array, "*rows"]
    """The log of the scale times (dof + 1) / dof, which the data pin down apart from `dof`."""
    dof: Float[Array, "*rows"]

    @property
    def scale(self) -> Float[Array, "*rows"]:
        # A power leaves NumPy's arrays to NumPy, where JAX would compile for every length.
        return np.e**self.log_spread * self.dof / (self.dof + 1)

    def mixture(self) -> tuple[Float[Array, "nodes *rows"], Float[Array, "nodes *rows"]]:
        """The log weights and the variances of the normals."""
        shape, dtype = (-1,) + (1,) * self.dof.ndim, self.dof.dtype
        nodes, widths = (jnp.asarray(each, dtype).reshape(shape) for each in (_NODES, _LOG_WIDTHS))
        log_precision = nodes * jnp.sqrt(2 / self.dof)
        mass = widths + self.dof / 2 * (log_precision - jnp.exp(log_precision))
        return jax.nn.log_softmax(mass, axis=0), self.scale**2 * jnp.exp(-log_precision)

    def log_density(self, observed: Float[Array, "*rows"], cavity: Cavity) -> Float[Array, "*rows"]:
        return jax.nn.logsumexp(self._joint(observed, cavity)[0], axis=0)

    def evidence(self, observed: Float[Array, "*rows"], cavity: Cavity) -> Evidence:
        """A Gaussian observation that moves the cavity's mean as far as the heavy-tailed one does.

        Reweighting alone would credit each row with too much information, by (dof + 3) / (dof + 1)
        where the cavity is narrow, and so shrink every variance. The observation's variance and
        its distance are therefore both stretched.
        """
        joint, total = self._joint(observed, cavity)
        posterior = jax.nn.softmax(joint, axis=0)
        weight = jnp.sum(posterior / total, axis=0)
        variance = jnp.sum(posterior * (total - cavity.variance) / total, axis=0) / weight
        noisiness = self.scale**2 / (self.scale**2 + cavity.variance)
        # The power follows the exact ratio, found by quadrature, as the cavity widens.
        variance /= 1 - 2 * noisiness ** (self.dof / (self.dof + 10)) / (self.dof + 3)
        pull = weight * (observed - cavity.mean)
        return Evidence(cavity.mean + pull * (cavity.variance + variance), variance)

    def _joint(self, observed: Array, cavity: Cavity) -> tuple[Array, Array]:
        log_weights, variances = self.mixture()
        total = variances + cavity.variance
        misfit = (observed - cavity.mean) ** 2 / total + jnp.log(total) + LOG_TWO_PI
        return log_weights - misfit / 2, total
