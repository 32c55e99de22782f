"""Equation 4a alone: the model that section 4.2 measures the joint one against."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.joint.data import Cells
from jaxland.joint.posterior import Posterior

# Vacant noise, and the land field's roughness and range. As int32 it serves both precisions.
_FREE = np.array([1, 3, 4], np.int32)


class VacantOnly(eqx.Module):
    """A log density over the three coordinates of a position that vacant sales bear on."""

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
