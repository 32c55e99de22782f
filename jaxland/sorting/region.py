"""A region under one policy: its households, its land, and what makes a zone pleasant."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.namespaces import namespace
from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError
from jaxland.sorting.checks import BY_ZONE, as_array, region_fields
from jaxland.sorting.preferences import Preferences
from jaxland.sorting.supply import Supply


class Curve(eqx.Module):
    """The part of ln G that is due to open space: f in equation 3 of docs/sorting.md.

    It is a polynomial with no constant, bent further at any knots.

    Attributes:
        coefficients: Shape (degree + knots,). Of the first power of the open share, the second and
            so on, and then of the top power of its excess over each knot.
        knots: The open shares at which it bends. They are static.
    """

    coefficients: Float[Array, " terms"]
    knots: tuple[float, ...] = eqx.field(static=True, default=())

    def __call__(self, open_space: Float[Array, "*zones"]) -> Float[Array, "*zones"]:
        """Evaluate the curve.

        Args:
            open_space: Of any shape. The open share of land, from 0 to 1.

        Returns:
            Its part of ln G, in the same shape.
        """
        sizes = check_shapes("sorting.Curve", coefficients=(as_array(self.coefficients), "terms"))
        if self.knots and sizes["terms"] <= len(self.knots):
            raise InputError(
                f"sorting.Curve: coefficients has shape ({sizes['terms']},), but must have one for "
                f"each power and then for each of the {len(self.knots)} knots."
            )
        terms = curve_terms(open_space, len(self.coefficients) - len(self.knots), self.knots)
        return sum((c * t for c, t in zip(self.coefficients, terms, strict=True)), 0 * open_space)

    def peak(self) -> float:
        """The share of open space that households like best. Call it outside `jit`.

        Returns:
            The share from 0 to 1, to five places.
        """
        shares = np.linspace(0, 1, 100_001)
        on_host = Curve(np.asarray(self.coefficients), self.knots)  # pyright: ignore[reportArgumentType]
        return float(shares[np.argmax(on_host(shares))])  # pyright: ignore[reportArgumentType]


def curve_terms(open_space: Array | np.ndarray, degree: int, knots: tuple[float, ...]) -> list:
    beyond = [(open_space > knot) * (open_space - knot) ** degree for knot in knots]
    return [*(open_space**power for power in range(1, degree + 1)), *beyond]


class Region(eqx.Module):
    """All that an equilibrium depends on. A policy changes `supply`, `access` and `wedge`.

    A field of shape (zones,) may also be a scalar, which stands for the same in every zone.

    Attributes:
        preferences: The households.
        curve: How amenity depends on open space.
        other_amenity: Shape (zones,). ξ, the part of ln G that open space does not explain.
        supply: The residential land that each rent calls forth.
        area: Shape (zones,). All of each zone's land, in square feet.
        other_land: Shape (zones,). The square feet that are neither residential nor open, such as
            shops and roads.
        access: Shape (zones,). Nearness to protected land, from 0 to 1.
        wedge: Shape (zones,). The share of rent that a tax on land takes. See `UserCost.wedge`.
    """

    preferences: Preferences
    curve: Curve
    other_amenity: Float[Array, " zones"]
    supply: Supply
    area: Float[Array, " zones"]
    other_land: Float[Array, " zones"]
    access: Float[Array, " zones"]
    wedge: Float[Array, " zones"]

    @classmethod
    def of(
        cls,
        preferences: Preferences,
        curve: Curve,
        supply: Supply,
        *,
        log_amenity: Float[Array, " zones"],
        open_space: Float[Array, " zones"],
        area: Float[Array, " zones"],
        other_land: Float[Array, " zones"],
        access: Float[Array, " zones"],
    ) -> Self:
        """The untaxed region that has these amenities at this open space, as estimation finds them.

        Args:
            preferences: The households, with the mean log taste that suits the scale of ln G.
            curve: How amenity depends on open space.
            supply: The residential land that each rent calls forth.
            log_amenity: Shape (zones,). ln G at the observed open space.
            open_space: Shape (zones,). The observed open share, from 0 to 1.
            area: Shape (zones,). All of each zone's land, in square feet.
            other_land: Shape (zones,). The square feet that are neither residential nor open.
            access: Shape (zones,). Nearness to protected land, from 0 to 1.

        Returns:
            A `Region` whose `other_amenity` is what the curve leaves of `log_amenity`.
        """
        given = log_amenity, open_space, area, other_land, access
        xp = namespace(given)
        log_amenity, open_space, area, other_land, access = map(xp.asarray, given)
        seen = {"log_amenity": (log_amenity, "zones"), "open_space": (open_space, "zones")}
        check_shapes("sorting.Region.of", **seen)
        other = log_amenity - curve(open_space)
        region = cls(
            preferences, curve, other, supply, area, other_land, access, xp.zeros_like(other)
        )
        check_shapes("sorting.Region.of", **seen, **region_fields("region", region))
        return region

    def residential_land(self, price: Float[Array, " zones"]) -> Float[Array, " zones"]:
        """The land that is lived on at these rents: equation 4 of docs/sorting.md.

        Args:
            price: Shape (zones,). The yearly rent of a square foot, tax included.

        Returns:
            Shape (zones,), in square feet.
        """
        self._check("residential_land", "price", price)
        return self.supply.at(price * (1 - self.wedge))

    def open_space(self, residential_land: Float[Array, " zones"]) -> Float[Array, " zones"]:
        """The share of each zone that is left open.

        Args:
            residential_land: Shape (zones,) or (cases, zones), in square feet.

        Returns:
            The open share, in the same shape.
        """
        self._check("open_space", "residential_land", residential_land)
        return 1 - (self.other_land + residential_land) / self.area

    def log_amenity(self, open_space: Float[Array, " zones"]) -> Float[Array, " zones"]:
        """Each zone's amenity: equation 3 of docs/sorting.md.

        Args:
            open_space: Shape (zones,) or (cases, zones). The open share, from 0 to 1.

        Returns:
            ln G, in the same shape.
        """
        self._check("log_amenity", "open_space", open_space)
        return self.curve(open_space) + self.other_amenity

    def lot_cost(self, price: Float[Array, " zones"]) -> Float[Array, " zones"]:
        """The price term of utility in each zone, at its own access.

        Args:
            price: Shape (zones,) or (cases, zones). The yearly rent of a square foot.

        Returns:
            c in equation 1 of docs/sorting.md, in the same shape.
        """
        self._check("lot_cost", "price", price)
        return self.preferences.lot_cost(price, jnp.asarray(self.access))

    def _check(self, method: str, name: str, given: Array) -> None:
        argument = {name: (as_array(given), f"cases zones | {BY_ZONE}")}
        check_shapes(f"sorting.Region.{method}", **region_fields("region", self), **argument)
