"""A mixture that stands in for a posterior of few dimensions."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp, ndtr
from jaxtyping import Array, Float, PRNGKeyArray

from jaxland.core.gaussian.conditioning import LOG_TWO_PI
from jaxland.core.linalg.dense import invert_lower
from jaxland.core.shapes import check_shapes

_DEGREES = 3
_LOG_T_PEAK = math.log(2 / (math.pi * math.sqrt(3)))


class Proposal(eqx.Module):
    """A mixture that stands in for a posterior: the result of `fit_proposal`.

    The first component has heavy tails, to reach whatever the Gaussian others miss. Its axes are
    independent Student-t variables with three degrees of freedom. A posterior usually has a long
    tail in one parameter at a time, which a multivariate t, spreading out in all at once, seldom
    hits. Component k is `means[k] + inv(whiteners[k]) @ t`, where t is standard.

    Attributes:
        log_weights: The log of each component's share, (components,).
        means: Each component's centre, (components, dim).
        whiteners: Lower triangular matrices that make each standard, (components, dim, dim).
    """

    log_weights: Float[Array, " components"]
    means: Float[Array, "components dim"]
    whiteners: Float[Array, "components dim dim"]

    def log_density(self, position: Float[Array, " dim"]) -> Float[Array, ""]:
        """The mixture's log density, which is normalised.

        Args:
            position: One point, (dim,). Use `vmap` for many.

        Returns:
            A scalar.
        """
        dim = self.means.shape[-1]
        check_shapes("Proposal.log_density", position=(position, f"{dim}" + " | " * (dim == 1)))
        white = jnp.einsum("kij,kj->ki", self.whiteners, position - self.means)
        heavy = _LOG_T_PEAK - (_DEGREES + 1) / 2 * jnp.log1p(white[:1] ** 2 / _DEGREES)
        shape = jnp.concatenate([heavy, -(white[1:] ** 2 + LOG_TWO_PI) / 2])
        volume = jnp.log(jnp.diagonal(self.whiteners, axis1=1, axis2=2))
        return logsumexp(self.log_weights + jnp.sum(volume + shape, axis=1))

    def sample(self, key: PRNGKeyArray, count: int) -> Float[Array, "count dim"]:
        """Draw independently from the mixture.

        Args:
            key: A JAX random key.
            count: How many draws to make. Under `jit` it must be static.

        Returns:
            The draws, (count, dim).
        """
        # One array of normals serves for everything, since each generator is slow to compile.
        shape = 2 + _DEGREES, count, self.means.shape[1]
        normal = jax.random.normal(key, shape, self.means.dtype)
        edges = jnp.cumsum(jnp.exp(self.log_weights))[:-1]
        component = jnp.sum(ndtr(normal[0, :, :1]) > edges, axis=1)
        stretch = jnp.mean(normal[2:] ** 2, axis=0) ** -0.5
        white = normal[1] * jnp.where(component[:, None] == 0, stretch, 1)
        means = jnp.take(
            self.means, component, axis=0
        )  # Indexing would cost `batch_map` its quick path.
        return means + jnp.einsum("nij,nj->ni", self.roots[component], white)

    @property
    def roots(self) -> Float[Array, "components dim dim"]:
        """The inverse of each whitener, (components, dim, dim)."""
        return jax.vmap(invert_lower)(self.whiteners)

    @property
    def covariance(self) -> Float[Array, "dim dim"]:
        """That of the Gaussian components together, (dim, dim). It estimates the posterior's."""
        weights, means, roots = jax.nn.softmax(self.log_weights[1:]), self.means[1:], self.roots[1:]
        centred = means - weights @ means
        within = jnp.einsum("k,kij,klj->il", weights, roots, roots)
        return within + (weights * centred.T) @ centred
