"""Where a city is valued when nothing else says: near its centre, far out, and in rings."""

import numpy as np
from jaxtyping import Float, Int

CENTRAL_MILES, OUTER_MILES = 0.5, 10
RINGS = 16


def rings(
    urban_area: Float[np.ndarray, " cities"], centres: Int[np.ndarray, " cities"]
) -> tuple[Float[np.ndarray, "cities rings"], Float[np.ndarray, "cities rings"]]:
    """The area and middle distance of each ring, if a city is equal discs about its centres."""
    radius = np.sqrt(urban_area / np.maximum(centres, 1) / np.pi)
    middle = (np.arange(RINGS) + 0.5) / RINGS
    return np.outer(urban_area, 2 * middle / RINGS), np.outer(radius, middle)


def rows_by_city(city: Int[np.ndarray, " rows"]) -> dict[int, Int[np.ndarray, " some"]]:
    """Rows whose city is -1 are left out."""
    order = np.argsort(city, kind="stable")
    numbers, starts = np.unique(city[order], return_index=True)
    groups = zip(numbers.tolist(), np.split(order, starts)[1:], strict=True)
    return {number: rows for number, rows in groups if number >= 0}
