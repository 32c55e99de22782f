"""Sales drawn from the model, with a smooth spatial effect and a known price index."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxland.core.geography import DEGREE, Projection
from jaxland.errors import check_at_least

_WAVES = 64
_MAP = Projection((4.62, 52.35), DEGREE["metric"])
_LAST_YEAR = 2018


@dataclass(frozen=True)
class Town:
    """Sales of properties in a square, and the truth behind their prices.

    The first five fields go into the kernels, and `columns()` into `jobs.hedonic`.

    Attributes:
        log_price: Shape (sales,). The log of each price.
        design: Shape (sales, terms). An intercept and standard normal covariates. It has no terms
            for the years.
        year: Shape (sales,). Each sale's year, from 0.
        parcel: Shape (sales,). The number of its property, from 0.
        points: Shape (parcels, 2). Each property's place, in kilometres.
        coefficients: Shape (terms,). The true coefficients, in log points.
        log_index: Shape (years,). The log of the true price index, which starts at zero.
        parcel_effects: Shape (parcels,). Each property's own effect, in log points.
        spatial_effects: Shape (parcels,). Its spatial effect, in log points.
    """

    log_price: Float[np.ndarray, " sales"]
    design: Float[np.ndarray, "sales terms"]
    year: Int[np.ndarray, " sales"]
    parcel: Int[np.ndarray, " sales"]
    points: Float[np.ndarray, "parcels 2"]
    coefficients: Float[np.ndarray, " terms"]
    log_index: Float[np.ndarray, " years"]
    parcel_effects: Float[np.ndarray, " parcels"]
    spatial_effects: Float[np.ndarray, " parcels"]

    def columns(self) -> dict[str, np.ndarray]:
        """The sales as the table that `jobs.hedonic` reads.

        Returns:
            Columns of shape (sales,): `parcel_id`, `date` (the middle of a year, the last being
            2018), `price`, `longitude` and `latitude` in degrees, and `covariate_1` and so on.
        """
        longitude, latitude = _MAP.to_degrees(self.points[self.parcel]).T
        year = (_LAST_YEAR - len(self.log_index) + 1 + self.year - 1970).astype("datetime64[Y]")
        return {
            "parcel_id": np.char.mod("P%07d", self.parcel),
            "date": year.astype("datetime64[D]") + 181,
            "price": np.exp(self.log_price),
            "longitude": longitude,
            "latitude": latitude,
            **{f"covariate_{at}": self.design[:, at] for at in range(1, self.design.shape[1])},
        }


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
    """Draw a town's sales, with random property effects and a smooth spatial field.

    Every property sells once, and the remaining sales fall on properties at random.

    Args:
        seed: The seed of NumPy's generator.
        parcels: The number of properties. There are 500 to a square kilometre.
        sales: The number of sales, which is at least `parcels`.
        covariates: The number of covariates, beside the intercept.
        years: The number of years over which the sales are spread.
        sigma_error: The standard deviation of a sale's noise, in log points.
        sigma_parcel: That of a property's own effect.
        sigma_spatial: That of the spatial effects over the town, and not of one step.

    Returns:
        The sales and the truth.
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
