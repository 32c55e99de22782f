"""How the fitted values move with the hyperparameters."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxland.core.latent.terms import Amplitudes, Terms, Tile


class Drift(eqx.Module):
    """Derivatives along some directions in the hyperparameters, with every row's pull held still.

    A row's pull is the inverse of the rows' covariance times their responses.
    """

    amplitudes: Float[Array, "terms features directions"]
    log_noise: Float[Array, "noise_features directions"]
    coefficients: Float[Array, "size directions"]

    def of_signal(
        self,
        terms: Terms,
        tile: Tile,
        amplitudes: Amplitudes,
        effects: Float[Array, "rows terms"],
        reach: Float[Array, "rows locals features"],
    ) -> Float[Array, "rows directions"]:
        """The derivative of the prior covariance with the observed rows, times their pulls."""
        loadings = effects[:, :, None] * tile.features[:, None]
        local = (tile.features @ terms.local(amplitudes).T)[..., None] * reach
        loadings += jnp.pad(local, ((0, 0), (len(amplitudes) - len(terms.kernels), 0), (0, 0)))
        slopes = self.amplitudes.reshape(amplitudes.size, -1)
        own = loadings.reshape(len(loadings), -1) @ slopes
        return own + terms.design(tile, amplitudes) @ tile.take(self.coefficients)

    def of_noise(
        self, features: Float[Array, "rows noise_features"], residual: Float[Array, " rows"]
    ) -> Float[Array, "rows directions"]:
        return 2 * residual[:, None] * (features @ self.log_noise)
