"""A region under one policy: its households, its land, and what makes a zone pleasant."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.sorting.preferences import Preferences
from jaxland.sorting.supply import Supply


class Curve(eqx.Module):
    """The part of ln G that is due to open space: a polynomial, bent further at any knots."""

    coefficients: Float[Array, " terms"]
    """Of the first power, the second and so on, and then of the top power beyond each knot."""
    knots: tuple[float, ...] = eqx.field(static=True, default=())

    def __call__(self, open_space: Float[Array, "*zones"]) -> Float[Array, "*zones"]:
        terms = curve_terms(open_space, len(self.coefficients) - len(self.knots), self.knots)
        return sum((c * t for c, t in zip(self.coefficients, terms, strict=True)), 0 * open_space)

    def peak(self) -> float:
        """The share of open space that households like best, to five places."""
        shares = np.linspace(0, 1, 100_001)
        on_host = Curve(np.asarray(self.coefficients), self.knots)  # pyright: ignore[reportArgumentType]
        return float(shares[np.argmax(on_host(shares))])  # pyright: ignore[reportArgumentType]


def curve_terms(open_space: Array | np.ndarray, degree: int, knots: tuple[float, ...]) -> list:
    beyond = [(open_space > knot) * (open_space - knot) ** degree for knot in knots]
    return [*(open_space**power for power in range(1, degree + 1)), *beyond]


class Region(eqx.Module):
    """All that an equilibrium depends on. A policy changes `supply`, `access` and `wedge`."""

    preferences: Preferences
    curve: Curve
    other_amenity: Float[Array, " zones"]
    """The part of ln G that open space does not explain."""
    supply: Supply
    area: Float[Array, " zones"]
    other_land: Float[Array, " zones"]
    """Land that is neither residential nor open, such as shops and roads."""
    access: Float[Array, " zones"]
    """O^p: nearness to protected land, from 0 to 1."""
    wedge: Float[Array, " zones"]
    """The share of rent that a tax on land takes. See `UserCost.wedge`."""

    def residential_land(self, price: Float[Array, " zones"]) -> Float[Array, " zones"]:
        return self.supply.at(price * (1 - self.wedge))

    def open_space(self, residential_land: Float[Array, " zones"]) -> Float[Array, " zones"]:
        return 1 - (self.other_land + residential_land) / self.area

    def log_amenity(self, open_space: Float[Array, " zones"]) -> Float[Array, " zones"]:
        return self.curve(open_space) + self.other_amenity

    def lot_cost(self, price: Float[Array, " zones"]) -> Float[Array, " zones"]:
        return self.preferences.lot_cost(price, jnp.asarray(self.access))
