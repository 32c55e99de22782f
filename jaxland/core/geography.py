"""Distances on the globe, and flat maps of part of it. Points are (longitude, latitude)."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.shapes import check_shapes

COORDINATES = ["longitude", "latitude"]
EARTH_RADIUS = {"us": 3958.7613, "metric": 6371.0088}
MILE = {"us": 1.0, "metric": 1.609344}
DEGREE = {units: np.radians(radius) for units, radius in EARTH_RADIUS.items()}
"""The length of a degree of latitude."""


class Projection(NamedTuple):
    """An equirectangular map, true near its `origin`. A degree of latitude is `degree` long."""

    origin: tuple[float, float]
    degree: float

    @classmethod
    def around(cls, points: Float[np.ndarray, "n 2"], degree: float) -> Self:
        """From the middle of the points. Its longitude is one of theirs, for the date line."""
        return cls(
            (np.quantile(points[:, 0], 0.5, method="lower"), np.median(points[:, 1])), degree
        )

    def to_plane(self, points: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "n 2"]:
        """East and north of the origin."""
        east, north = (points - self.origin).T
        return np.column_stack([wrapped(east), north]) * self._scale

    def to_degrees(self, places: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "n 2"]:
        east, north = (places / self._scale + self.origin).T
        return np.column_stack([wrapped(east), north])

    @property
    def _scale(self) -> Float[np.ndarray, " 2"]:
        return self.degree * np.array([np.cos(np.radians(self.origin[1])), 1])


@jax.jit
def great_circle(
    first: Float[ArrayLike, "m 2"], second: Float[ArrayLike, "n 2"], radius: float
) -> Float[Array, "m n"]:
    """The distance over a sphere between every pair of points, by the haversine formula.

    Args:
        first: Longitude and then latitude, in degrees, (m, 2).
        second: The same for the other points, (n, 2).
        radius: The sphere's radius. The Earth's is 3958.76 miles, or 6371.01 kilometres.

    Returns:
        The distances, (m, n), in the unit of `radius`.
    """
    first, second = jnp.asarray(first), jnp.asarray(second)
    check_shapes("great_circle", first=(first, "m 2"), second=(second, "n 2"), radius=(radius, ""))
    a, b = first[:, None], second[None]
    half = jnp.sin(jnp.radians(a - b) / 2) ** 2
    shrink = jnp.cos(jnp.radians(a[..., 1])) * jnp.cos(jnp.radians(b[..., 1]))
    haversine = jnp.minimum(half[..., 1] + shrink * half[..., 0], 1)
    # The root has no derivative at zero, and a point's distance to itself would spread a NaN.
    same = haversine <= 0
    return 2 * radius * jnp.where(same, 0, jnp.arcsin(jnp.sqrt(jnp.where(same, 0.5, haversine))))


def wrapped(degrees: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Between -180 and 180."""
    return degrees - 360 * np.round(degrees / 360)


def on_sphere(degrees: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "n 3"]:
    """Unit vectors from the centre of the globe."""
    east, north = np.radians(degrees).T
    across = np.cos(north)
    return np.column_stack([across * np.cos(east), across * np.sin(east), np.sin(north)])
