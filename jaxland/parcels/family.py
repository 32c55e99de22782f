"""The hyperparameters of a layout: their names, their prior, and what they set."""

from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxland.core.latent.scoring import Setting
from jaxland.parcels.layout import LOCATION, Layout

FEWEST_DOF, MOST_DOF = (3.0, 1.5), 30.0  # Vacant sales are too few to show a heavier tail.
KINDS = ("vacant", "improved")
# Of logarithms. A share near zero would free land values from all that improved prices show.
_SHARE, _SHARE_SD, _SHARE_BY_TERM_SD = float(np.log(0.35)), 0.35, 0.25
_SHIFT_SD = 0.15
_NOISE, _NOISE_SD, _NOISE_SLOPE_SD = -1.5, 1.5, 0.15
_NOISE_SHARE, _NOISE_SHARE_SD = 0.8, 0.25
_TAIL, _TAIL_SD = -2.0, 1.5


class Hyperparameters(eqx.Module):
    """A term's amplitudes are its scale times (`base` + `mixing` @ the shares and shifts)."""

    fixed_log_scale: Float[Array, " terms"]
    scaling: Float[Array, "terms dim"]
    base: Float[Array, "terms features"]
    mixing: Float[Array, "terms features dim"]
    shares: Int[Array, " shared_terms"]
    noise: Int[Array, " noise_features"]
    tails: Int[Array, " kinds"]
    mean: Float[Array, " dim"]
    """For the logarithm of a scale, its mode."""
    precision: Float[Array, "dim dim"]

    @jax.jit
    def setting(self, position: Float[Array, " dim"]) -> Setting:
        scale = jnp.exp(self.fixed_log_scale + self.scaling @ position)
        fewest = jnp.asarray(FEWEST_DOF, position.dtype)
        dof = fewest + (MOST_DOF - fewest) * jax.nn.sigmoid(position[self.tails])
        loadings = position.at[self.shares].set(jnp.exp(position[self.shares]))
        amplitudes = scale[:, None] * (self.base + self.mixing @ loadings)
        return Setting(amplitudes, position[self.noise], dof)

    def log_prior(self, position: Float[Array, " dim"]) -> Float[Array, ""]:
        """Each scale is Lomax: flat near zero, with a tail that lets strong evidence win."""
        gap = position - self.mean
        lomax = gap - 3 * jax.nn.softplus(gap - np.log(2))
        return self.scaling.sum(axis=0) @ lomax - gap @ self.precision @ gap / 2


@dataclass(frozen=True)
class Slot:
    """One hyperparameter. `kind` is scale, share, shift, noise or tail."""

    kind: str
    name: str
    mean: float
    sd: float = np.inf
    extension: str | None = None


def slots_of(layout: Layout) -> list[Slot]:
    slots = [
        Slot("scale", term.name, np.log(term.scale), extension=term.extension)
        for term in layout.terms
        if term.learned
    ]
    shared = [term for term in layout.terms if term.side == "shared"]
    slots += [Slot("share", term.name, _SHARE, _SHARE_BY_TERM_SD) for term in shared]
    for each in layout.shares:
        slots += [Slot("shift", each.name, 0, _SHIFT_SD, each.name)] * len(each.centre)
    # With few vacant sales a local term can pass for their noise, unless the prior holds it up.
    slots += [Slot("noise", "vacant", np.log(_NOISE_SHARE * layout.scatter), _NOISE_SHARE_SD)]
    slots += [Slot("noise", "improved", _NOISE, _NOISE_SD)]
    for each in layout.noise:
        slots += [Slot("noise", each.name, 0, _NOISE_SLOPE_SD)] * len(each.centre)
    return slots + [Slot("tail", kind, _TAIL, _TAIL_SD) for kind in KINDS]


def hyperparameters_of(layout: Layout) -> Hyperparameters:
    slots = slots_of(layout)
    place = {(slot.kind, slot.name): at for at, slot in enumerate(slots)}
    shares, shifts, noise, tails = (
        np.flatnonzero([slot.kind == kind for slot in slots])
        for kind in ("share", "shift", "noise", "tail")
    )
    fixed, scaling = np.zeros(len(layout.terms)), np.zeros((len(layout.terms), len(slots)))
    base = np.zeros((len(layout.terms), 3 + len(shifts) + layout.slopes))
    mixing = np.zeros((*base.shape, len(slots)))
    for at, term in enumerate(layout.terms):
        base[at, term.feature] = 1
        if term.learned:
            scaling[at, place["scale", term.name]] = 1
        else:
            fixed[at] = np.log(term.scale)
        if term.side == "shared":
            mixing[at, 1, place["share", term.name]] = 1
            mixing[at, 2 + np.arange(len(shifts)), shifts] = term.group == LOCATION
    precision = np.diag([slot.sd**-2 for slot in slots])
    # The terms' land shares scatter around a common one.
    among = _SHARE_SD**2 + _SHARE_BY_TERM_SD**2 * np.eye(len(shares))
    precision[np.ix_(shares, shares)] = np.linalg.inv(among)
    mean = np.array([slot.mean for slot in slots])
    parts = fixed, scaling, base, mixing, shares, noise, tails, mean, precision
    return Hyperparameters(*map(jnp.asarray, parts))
