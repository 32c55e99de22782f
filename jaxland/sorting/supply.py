"""The supply of residential land, from the parcels' reservation prices: equation 4."""

import dataclasses
import math
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import expit

from jaxland.core.padding import padded_size
from jaxland.sorting.preferences import Scalar

_DIGITS = 12
_MOST_NODES = 512


class Parcels(NamedTuple):
    """Land that could be built on. Each parcel is, with log odds that rise with log price."""

    zone: Int[np.ndarray, " parcels"]
    area: Float[np.ndarray, " parcels"]
    propensity: Float[np.ndarray, " parcels"]
    """The log odds at a price of one."""

    def take(self, chosen: np.ndarray) -> "Parcels":
        return Parcels(*(column[chosen] for column in self))

    def converted(self, price: np.ndarray, slope: float) -> Float[np.ndarray, " zones"]:
        """The expected area converted in each zone, summed parcel by parcel."""
        chance = expit(self.propensity + slope * np.log(price)[self.zone])
        return np.bincount(self.zone, self.area * chance, len(price))


class Supply(eqx.Module):
    """Each zone's parcels, stood in for by a few dozen at Chebyshev points of propensity.

    The stand-ins' areas, which may be negative, give every polynomial in propensity the total that
    the parcels do. The logistic is within 1e-12 of such a polynomial, at any price and slope.
    """

    developed: Float[Array, " zones"]
    """The land that is residential whatever the price."""
    propensity: Float[Array, "nodes zones"]
    area: Float[Array, "nodes zones"]
    slope: Scalar
    """The rise in log odds with log price."""

    @classmethod
    def of(cls, parcels: Parcels, developed: Float[np.ndarray, " zones"], slope: float) -> Self:
        low, high = np.full(len(developed), np.inf), np.full(len(developed), -np.inf)
        np.minimum.at(low, parcels.zone, parcels.propensity)
        np.maximum.at(high, parcels.zone, parcels.propensity)
        low, high = np.where(low <= high, low, 0), np.where(low <= high, high, 0)
        half = np.maximum((high - low) / 2, 1)
        # The logistic's poles, at ±iπ, set the rate at which its interpolants converge.
        needed = math.ceil(_DIGITS * math.log(10) / math.asinh(math.pi / half.max()))
        place = np.cos(_angles(min(padded_size(needed, 32), _MOST_NODES)))
        propensity = (low + high) / 2 + half * place[:, None]
        area = _stand_ins(parcels, propensity)
        built, place, area = jax.device_put((np.asarray(developed, float), propensity, area))
        return cls(built, place, area, slope)

    def stand_ins(self, parcels: Parcels) -> Float[np.ndarray, "nodes zones"]:
        """The part of `area` that is due to some of the parcels that made this supply."""
        return _stand_ins(parcels, np.asarray(self.propensity))

    def without(self, parcels: Parcels) -> Self:
        """The supply once these parcels can no longer be built on."""
        return dataclasses.replace(self, area=self.area - self.stand_ins(parcels))

    def at(self, price: Float[Array, " zones"]) -> Float[Array, " zones"]:
        """Residential land, at the yearly rent that its owners keep."""
        chance = jax.nn.sigmoid(self.propensity + self.slope * jnp.log(price))
        converted = jnp.sum(self.area * chance, axis=0)
        # Taking every parcel away leaves rounding error of either sign.
        return self.developed + jnp.where(converted < 0, 0, converted)


def _angles(nodes: int) -> Float[np.ndarray, " nodes"]:
    return np.pi * (np.arange(nodes) + 0.5) / nodes


def _stand_ins(
    parcels: Parcels, propensity: Float[np.ndarray, "nodes zones"]
) -> Float[np.ndarray, "nodes zones"]:
    angles, zones = _angles(len(propensity)), propensity.shape[1]
    middle = (propensity[0] + propensity[-1]) / 2
    half = (propensity[0] - middle) / np.cos(angles[0])
    place = (parcels.propensity - middle[parcels.zone]) / half[parcels.zone]
    moments, before, term = np.empty(propensity.shape), parcels.area * place, parcels.area
    for degree in range(len(angles)):
        moments[degree] = np.bincount(parcels.zone, term, zones)
        before, term = term, 2 * place * term - before
    moments[0] /= 2
    return np.cos(np.outer(angles, np.arange(len(angles)))) @ moments * (2 / len(angles))
