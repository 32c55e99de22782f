"""Sales drawn from equation 7, with a smooth spatial effect and a known price index."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxland.errors import check_at_least

_WAVES = 64


@dataclass(frozen=True)
class Town:
    """Sales of properties in a square, in kilometres, and the truth behind their prices."""

    log_price: Float[np.ndarray, " sales"]
    design: Float[np.ndarray, "sales terms"]
    """An intercept and standard normal covariates."""
    year: Int[np.ndarray, " sales"]
    parcel: Int[np.ndarray, " sales"]
    points: Float[np.ndarray, "parcels 2"]
    coefficients: Float[np.ndarray, " terms"]
    log_index: Float[np.ndarray, " years"]
    parcel_effects: Float[np.ndarray, " parcels"]
    spatial_effects: Float[np.ndarray, " parcels"]


def simulate(
    seed: int = 0,
    *,
    parcels: int = 2000,
    sales: int = 2500,
    covariates: int = 3,
    years: int = 1,
    sigma_error: float = 0.1,
    sigma_parcel: float = 0.07,
    sigma_spatial: float = 0.15,
) -> Town:
    """Every property sells once, and the remaining sales fall on properties at random.

    `sigma_spatial` is the spread of the spatial effects over the town, not of one step.
    """
    check_at_least(
        parcels=(parcels, 1), sales=(sales, parcels), covariates=(covariates, 0), years=(years, 1)
    )
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, (parcels / 500) ** 0.5, (parcels, 2))
    spatial = np.zeros(parcels)
    for _ in range(_WAVES):  # Random waves make a Gaussian field at a cost linear in the points.
        spatial += np.cos(points @ rng.normal(0, 4, 2) + rng.uniform(0, 2 * np.pi))
    spatial *= sigma_spatial * (2 / _WAVES) ** 0.5
    parcel = np.concatenate([np.arange(parcels), rng.integers(parcels, size=sales - parcels)])
    design = np.column_stack([np.ones(sales), rng.normal(size=(sales, covariates))])
    coefficients = np.append(12.5, rng.normal(0, 0.2, covariates))
    year, index = (
        rng.integers(years, size=sales),
        np.append(0, rng.normal(0.02, 0.04, years - 1)).cumsum(),
    )
    own = rng.normal(0, sigma_parcel, parcels)
    log_price = (
        design @ coefficients
        + index[year]
        + (own + spatial)[parcel]
        + rng.normal(0, sigma_error, sales)
    )
    return Town(log_price, design, year, parcel, points, coefficients, index, own, spatial)
