"""The hyperparameters of a layout: their names, their prior, and what they set."""

from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxland.core.latent.scoring import Setting
from jaxland.parcels.layout import Layout

_MOST_DOF = 30.0
_WITHIN_POOL_SD = 0.7
_NOISE_SLOPE_SD = 0.25
_TAIL, _TAIL_SD = -2.0, 1.5


class Hyperparameters(eqx.Module):
    """A term's amplitude is its scale in its own component, and zero in the others."""

    fixed_log_scale: Float[Array, " terms"]
    scaling: Float[Array, "terms dim"]
    sides: Float[Array, "terms components"]
    noise: Int[Array, " noise_features"]
    tails: Int[Array, " kinds"]
    fewest_dof: Float[Array, " kinds"]
    mean: Float[Array, " dim"]
    """For the logarithm of a scale, its mode."""
    precision: Float[Array, " dim"]
    """Zero for a scale."""

    @jax.jit
    def setting(self, position: Float[Array, " dim"]) -> Setting:
        scale = jnp.exp(self.fixed_log_scale + self.scaling @ position)
        dof = self.fewest_dof + (_MOST_DOF - self.fewest_dof) * jax.nn.sigmoid(position[self.tails])
        return Setting(scale[:, None] * self.sides, position[self.noise], dof)

    def log_prior(self, position: Float[Array, " dim"]) -> Float[Array, ""]:
        """Each scale is Lomax: flat near zero, with a tail that lets strong evidence win."""
        gap = position - self.mean
        lomax = gap - 3 * jax.nn.softplus(gap - float(np.log(2)))
        return jnp.sum(jnp.where(self.precision > 0, -self.precision * gap**2 / 2, lomax))


@dataclass(frozen=True)
class Slot:
    """One hyperparameter. `kind` is scale, pool, noise or tail.

    Scales and pools are the logs of factors on terms' prior scales.
    """

    kind: str
    name: str
    mean: float = 0.0
    sd: float = np.inf
    extension: str | None = None


def slots_of(layout: Layout) -> list[Slot]:
    slots = [
        Slot("scale", term.name, 0, _WITHIN_POOL_SD if term.pool else np.inf, term.extension)
        for term in layout.terms
        if term.learned
    ]
    slots += [Slot("pool", pool) for pool in dict.fromkeys(t.pool for t in layout.terms) if pool]
    slots += [Slot("noise", x.name, np.log(x.noise), x.log_noise_sd) for x in layout.kinds]
    for each in layout.noise:
        slots += [Slot("noise", each.name, 0, _NOISE_SLOPE_SD)] * len(each.centre)
    return slots + [Slot("tail", kind.name, _TAIL, _TAIL_SD) for kind in layout.kinds]


def hyperparameters_of(layout: Layout) -> Hyperparameters:
    slots = slots_of(layout)
    place = {(slot.kind, slot.name): at for at, slot in enumerate(slots)}
    noise, tails = (np.flatnonzero([s.kind == kind for s in slots]) for kind in ("noise", "tail"))
    scaling = np.zeros((len(layout.terms), len(slots)))
    sides = np.eye(len(layout.components))[[layout.component(term) for term in layout.terms]]
    for at, term in enumerate(layout.terms):
        if term.learned:
            scaling[at, place["scale", term.name]] = 1
        if term.pool:
            scaling[at, place["pool", term.pool]] = 1
    fixed = np.log([term.scale for term in layout.terms])
    fewest = np.array([kind.fewest_dof for kind in layout.kinds])
    mean, precision = np.array([[slot.mean, slot.sd**-2] for slot in slots]).T
    parts = fixed, scaling, sides, noise, tails, fewest, mean, precision
    return Hyperparameters(*map(jax.device_put, parts))
