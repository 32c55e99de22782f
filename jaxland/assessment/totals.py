"""Signs that a roll's totals hold its true land values, and do not only echo the sales."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

Parcels = Float[np.ndarray, " parcels"]


def signs_of_land(
    total: Parcels,
    land: Parcels,
    errors: Float[np.ndarray, "parcels draws"],
    price: Parcels,
    floor_area: Parcels,
    ages: Sequence[Parcels],
) -> tuple[float, float]:
    """The totals' slope on land, and their residual variance over that of the run's errors.

    Totals that only echo the sales rise with the expected `price`, which leaves land no slope.
    `errors` are those of log land values. The last three arguments may have blanks.
    """
    price, floor = _filled(price), _filled(floor_area)
    aged = [floor * _filled(age) for age in ages]
    size = total + land + price  # No parcel, however dear or mistyped, outweighs another.
    design = np.column_stack([land, np.ones(len(land)), price, floor, *aged]) / size[:, None]
    units = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    outcomes = np.column_stack([total, land[:, None] * errors]) / size[:, None]
    slopes = np.linalg.pinv(design / units) @ outcomes / units[:, None]
    unexplained = np.mean((outcomes - design @ slopes) ** 2, axis=0)
    return (float(slopes[0, 0]), float(unexplained[0] / (unexplained[1:].mean() + 1e-12)))


def _filled(values: Parcels) -> Parcels:
    known = np.isfinite(values)
    return np.where(known, values, np.median(values[known]) if known.any() else 0)
