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

from jaxland.core.namespaces import as_indices
from jaxland.core.padding import padded_size
from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError
from jaxland.sorting.checks import BY_ZONE, as_array, supply_fields
from jaxland.sorting.preferences import Scalar

_DIGITS = 12
_MOST_NODES = 512


class Parcels(NamedTuple):
    """Land that could be built on, with log odds that rise with log price.

    Its methods use NumPy, so call them outside `jit`.

    Attributes:
        zone: Shape (parcels,). Each parcel's zone, from 0.
        area: Shape (parcels,). In square feet.
        propensity: Shape (parcels,). The log odds that it is built on at a price of one.
    """

    zone: Int[np.ndarray, " parcels"]
    area: Float[np.ndarray, " parcels"]
    propensity: Float[np.ndarray, " parcels"]

    def take(self, chosen: np.ndarray) -> "Parcels":
        """Some of the parcels.

        Args:
            chosen: A mask of shape (parcels,), or a vector of their positions.

        Returns:
            Those `Parcels`.
        """
        return Parcels(*(column[chosen] for column in self))

    def converted(self, price: np.ndarray, slope: float) -> Float[np.ndarray, " zones"]:
        """The expected area that is built on in each zone, summed parcel by parcel.

        Args:
            price: Shape (zones,). The yearly rent of a square foot that its owner keeps.
            slope: The rise in log odds with log price.

        Returns:
            Shape (zones,), in square feet.
        """
        owner, price = "sorting.Parcels.converted", np.asarray(price)
        check_shapes(owner, price=(price, "zones"), slope=(as_array(slope), ""))
        zone, area, propensity = _checked(owner, self, len(price))
        return np.bincount(zone, area * expit(propensity + slope * np.log(price)[zone]), len(price))


class Supply(eqx.Module):
    """The residential land that each rent calls forth: equation 4 of docs/sorting.md.

    Make it with `Supply.of`. A few dozen stand-ins, at Chebyshev points of propensity, replace each
    zone's parcels. Their areas give every polynomial in propensity the total that the parcels do,
    and the logistic is within 1e-12 of such a polynomial, at any price and slope.

    Attributes:
        developed: Shape (zones,). The square feet that are residential whatever the price.
        propensity: Shape (stand-ins, zones). Each stand-in's log odds at a price of one.
        area: Shape (stand-ins, zones). Its square feet, which may be negative.
        slope: A scalar. The rise in log odds with log price.
    """

    developed: Float[Array, " zones"]
    propensity: Float[Array, "nodes zones"]
    area: Float[Array, "nodes zones"]
    slope: Scalar

    @classmethod
    def of(cls, parcels: Parcels, developed: Float[np.ndarray, " zones"], slope: float) -> Self:
        """Replace parcels by stand-ins. This decides shapes, so call it outside `jit`.

        Args:
            parcels: The land that could be built on.
            developed: Shape (zones,). The square feet that are already residential.
            slope: A scalar. The rise in log odds with log price.

        Returns:
            A `Supply` with 32 to 512 stand-ins for each zone.
        """
        owner, developed = "sorting.Supply.of", np.asarray(developed)
        check_shapes(owner, developed=(developed, "zones"), slope=(as_array(slope), BY_ZONE))
        parcels = _checked(owner, parcels, len(developed))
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
        """The part of `area` that is due to some of the parcels that made this supply.

        Args:
            parcels: Those parcels. This uses NumPy, so call it outside `jit`.

        Returns:
            Shape (stand-ins, zones), in square feet.
        """
        owner = "sorting.Supply.stand_ins"
        zones = check_shapes(owner, **supply_fields("supply", self))["zones"]
        return _stand_ins(_checked(owner, parcels, zones), np.asarray(self.propensity))

    def without(self, parcels: Parcels) -> Self:
        """The supply once these parcels can no longer be built on. Call it outside `jit`.

        Args:
            parcels: Some of those that made this supply.

        Returns:
            A `Supply` of the same shapes, so that it needs no new compiling.
        """
        return dataclasses.replace(self, area=self.area - self.stand_ins(parcels))

    def at(self, price: Float[Array, " zones"]) -> Float[Array, " zones"]:
        """Residential land, at the yearly rent that its owners keep.

        Args:
            price: Shape (zones,). The yearly rent of a square foot, after tax.

        Returns:
            Shape (zones,), in square feet.
        """
        price = as_array(price)
        check_shapes("sorting.Supply.at", **supply_fields("supply", self), price=(price, BY_ZONE))
        chance = jax.nn.sigmoid(self.propensity + self.slope * jnp.log(price))
        converted = jnp.sum(self.area * chance, axis=0)
        # Taking every parcel away leaves rounding error of either sign.
        return self.developed + jnp.where(converted < 0, 0, converted)


def _checked(owner: str, parcels: Parcels, zones: int) -> Parcels:
    zone = as_indices(owner, "parcels.zone", parcels.zone, np)
    area, propensity = np.asarray(parcels.area), np.asarray(parcels.propensity)
    fields = {"parcels.zone": zone, "parcels.area": area, "parcels.propensity": propensity}
    check_shapes(owner, **{name: (column, "parcels") for name, column in fields.items()})
    if np.any((zone < 0) | (zone >= zones)):
        raise InputError(f"{owner}: parcels.zone must run from 0 to {zones - 1}.")
    return Parcels(zone, area, propensity)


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
