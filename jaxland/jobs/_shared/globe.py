"""Longitudes, latitudes and miles, on the host."""

import numpy as np
from jaxtyping import Float

from jaxland.tables.columns import coordinates

COORDINATES = list(coordinates.COORDINATES)
"""As a list, with which pandas picks both columns."""
MILE = {"us": 1.0, "metric": 1.609344}


def wrapped(degrees: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Between -180 and 180."""
    return degrees - 360 * np.round(degrees / 360)


def on_sphere(degrees: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "n 3"]:
    """Unit vectors from the centre of the globe."""
    east, north = np.radians(degrees).T
    across = np.cos(north)
    return np.column_stack([across * np.cos(east), across * np.sin(east), np.sin(north)])
