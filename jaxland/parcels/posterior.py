"""The log density of the hyperparameters, for any sampler or optimiser."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.latent.marginal import Marginal
from jaxland.core.shapes import check_shapes
from jaxland.parcels.fitting import EquationFit


class Posterior(eqx.Module):
    """The log density of the hyperparameters, with every latent effect integrated out.

    Take it from `Fit.posterior`. It is equation 11 of docs/parcels.md, summed over the improved
    sales and the land sales, and accepts `jit`, `vmap`, `grad` and blackjax's samplers. It is
    exact in the Gaussian terms, and approximates Student's t as expectation propagation does.
    As in the fit, the land sales see what the improved sales said at `Fit.position`, so the two
    sets of hyperparameters are independent.

    Attributes:
        improved: The improved sales and their terms, or None if there are none. Its layout is
            not public.
        land: The same for the land sales.
    """

    improved: Marginal | None
    land: Marginal

    # `jax.jit` hashes the function that it is given, and arrays have no hash.
    __hash__, __eq__ = object.__hash__, object.__eq__  # pyright: ignore[reportAssignmentType]

    def __call__(self, position: Float[ArrayLike, " hyperparameters"]) -> Float[Array, ""]:
        """The log density, up to a constant.

        Args:
            position: (hyperparameters,) Unconstrained numbers, in the order of `Fit.names`.

        Returns:
            A scalar.
        """
        return _log_density(self, jnp.asarray(position))


@jax.jit
def _log_density(posterior: Posterior, position: Array) -> Float[Array, ""]:
    pairs = zip(
        (posterior.improved, posterior.land), split("Posterior", posterior, position), strict=True
    )
    return jnp.stack([x.log_likelihood(at) + x.family.log_prior(at) for x, at in pairs if x]).sum()


def split(owner: str, posterior: Posterior, position: Array) -> tuple[Array, Array]:
    """The hyperparameters of the improved sales, and of the land sales."""
    first, second = (len(x.family.mean) if x else 0 for x in (posterior.improved, posterior.land))  # pyright: ignore[reportAttributeAccessIssue]
    check_shapes(owner, position=(position, str(first + second)))
    position = position.astype(jnp.result_type(position, posterior.land.shift))
    return position[:first], position[first:]


def marginal_of(made: EquationFit) -> Marginal:
    state, cavity = made.state, jax.tree.map(np.asarray, made.last.score.cavity)
    return Marginal.around(
        made.terms, made.data, made.family, state.position, state.evidence, cavity
    )
