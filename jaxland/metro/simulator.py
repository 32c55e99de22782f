"""A nation of cities drawn from equations 1 and 2, by default as large as the paper's."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxland.core.geography import EARTH_RADIUS
from jaxland.errors import check_at_least
from jaxland.metro.terms import Lots, powers

FIRST_YEAR = 2005
_ACRE = 43_560
_ACRES_PER_SQUARE_MILE = 640
_SQUARE_MILES_PER_TRACT = 2
_TYPICAL_AREA = 130
_CITIES_PER_GROUP = 12

# The gradient is written in powers of (D - 2), over which its terms are of like size.
_META_CITY = np.array([11.7, -0.65, -0.05, 0.02, -0.005])
_BY_LOG_AREA = np.array([0.45, -0.16, 0.02, 0.005, 0.0])
_SPREAD = np.array([0.55, 0.25, 0.1, 0.04, 0.015])
_CORRELATION = (-0.3) ** np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
_CYCLE = np.array([0.0, 0.08, 0.01, -0.12, -0.44, -0.39])
_SIGMA_YEAR = 0.15
# The paper's table A1. Lot size is in acres.
_LOT_SIZE = np.array([-0.543, -0.03053, 0.003601])
_COAST = -0.052
_USES = {
    **{"other": 0.0, "none": -0.182, "commercial": -0.38, "industrial": -0.346, "retail": 0.255},
    **{"single_family": 0.003, "multifamily": -0.139, "office": 0.046, "apartment": 0.288},
    **{"development": -0.073, "investment": -0.283, "mixed": 0.25, "medical": 0.171},
    "parking": 0.076,
}
_USE_SHARES = np.array([12, 16, 2, 10, 11, 11, 4, 6, 3, 17, 4, 2, 1, 1]) / 100
_SIGMA_LOT_SIZE = 1.4

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Nation:
    """Simulated sales, cities and tracts, and the truth behind them.

    The three tables are dictionaries of columns, which `jobs.metro` takes as they are. For the
    kernels, the sales are `log_price`, `lots` and `city`, and the sites to be valued are
    `tract_lots`, `tract_city` and `tract_area`.

    Attributes:
        sales: Columns of shape (sales,): `city`, `date`, `price` in dollars, `lot_size` in square
            feet, `use`, `longitude`, `latitude` and `log_coast`.
        cities: Columns of shape (cities,): `city`, `urban_area` in square miles, the centre's
            `longitude` and `latitude`, and `group`.
        tracts: Columns of shape (tracts,): `city`, `tract`, its own `urban_area` in square miles,
            `longitude`, `latitude` and `log_coast`.
        sigma_error: The standard deviation of a sale's noise, in log price.
        coefficients: The effect on log price of `log_coast`, and of each use relative to "other".
        year_effects: Shape (years,). The national effect of each year on log price.
        total_value: Shape (cities, years), in dollars. Equation 7 of docs/metro.md, with the true
            effects and `tract_lots`.
        city: Shape (sales,). Each sale's city, from 0.
        distance: Shape (sales,). Each sale's miles from its centre.
        tract_lots: The tracts in the first year, with the true means of their lots' covariates.
        tract_city: Shape (tracts,). Each tract's city, from 0.
    """

    sales: Columns
    cities: Columns
    tracts: Columns
    sigma_error: float
    coefficients: dict[str, float]
    year_effects: Float[np.ndarray, " years"]
    total_value: Float[np.ndarray, "cities years"]
    city: Int[np.ndarray, " sales"]
    distance: Float[np.ndarray, " sales"]
    tract_lots: Lots | None = None
    tract_city: Int[np.ndarray, " tracts"] | None = None

    @property
    def tract_area(self) -> Float[np.ndarray, " tracts"]:
        """Shape (tracts,). Each tract's urban area in square feet, the unit of `log_price`."""
        return self.tracts["urban_area"] * _ACRES_PER_SQUARE_MILE * _ACRE

    @property
    def log_price(self) -> Float[np.ndarray, " sales"]:
        """Shape (sales,). The log of each sale's dollars a square foot."""
        return np.log(self.sales["price"] / self.sales["lot_size"])

    @property
    def lots(self) -> Lots:
        """The sales. Their covariates are the coast, the uses, and a cubic in log acres."""
        year = self.sales["date"].astype("datetime64[Y]").astype(int) + 1970 - FIRST_YEAR
        later_years = np.eye(len(self.year_effects))[year, 1:]
        uses = self.sales["use"][:, None] == list(_USES)[1:]
        sizes = np.log(self.sales["lot_size"] / _ACRE)[:, None] ** [1, 2, 3]
        covariates = np.column_stack([self.sales["log_coast"], uses, sizes])
        return Lots(self.distance, self.cities["urban_area"][self.city], later_years, covariates)


@dataclass(frozen=True)
class _Cities:
    area: Float[np.ndarray, " cities"]
    centre: Float[np.ndarray, "cities 2"]
    coast: Float[np.ndarray, " cities"]
    gradient: Float[np.ndarray, "cities terms"]
    years: Float[np.ndarray, "cities years"]
    lot_size: Float[np.ndarray, "cities 2"]
    """The intercept and slope in D of the mean log lot size."""


def simulate(
    seed: int = 0,
    *,
    cities: int = 324,
    sales: int = 68_756,
    years: int = 6,
    degree: int = 4,
    unsold: int = 0,
    sigma_error: float = 0.94,
) -> Nation:
    """Draw a nation from equations 1 and 2 of docs/metro.md, by default as large as the paper's.

    It uses NumPy, so call it outside `jit`.

    Args:
        seed: For the random numbers.
        cities: How many cities have sales. Each has at least one, and larger ones far more.
        sales: How many sales there are in all.
        years: How many years they span, from 2005.
        degree: Of the true polynomials in ln(1 + miles), up to 4.
        unsold: How many further cities have no sale. They come last.
        sigma_error: The standard deviation of a sale's noise, in log price.

    Returns:
        A `Nation`, which holds the inputs of the kernels and of `jobs.metro`, and the truth.
    """
    check_at_least(cities=(cities, 1), sales=(sales, cities), years=(years, 1), unsold=(unsold, 0))
    rng = np.random.default_rng(seed)
    truth = _draw_cities(rng, cities + unsold, years, degree)
    ids = np.char.zfill(np.arange(1, cities + unsold + 1).astype(str), 4)
    busy = truth.area[:cities] ** 1.2 * rng.lognormal(0, 0.9, cities)
    city = np.append(np.arange(cities), rng.choice(cities, sales - cities, p=busy / busy.sum()))
    city, year = np.sort(city), rng.integers(years, size=sales)

    distance = _distances(rng, truth, city)
    places, location, mean_size = _scatter(rng, truth, city, distance)
    size = rng.normal(mean_size, _SIGMA_LOT_SIZE)
    use, by_use = rng.choice(len(_USES), sales, p=_USE_SHARES), np.array(list(_USES.values()))
    per_acre = location + truth.years[city, year] + _plattage(size, 0) + by_use[use]
    day = rng.integers(365, size=sales)
    sold = {
        "city": ids[city],
        "date": (np.datetime64(str(FIRST_YEAR)) + year).astype("datetime64[D]") + day,
        "price": np.exp(rng.normal(per_acre, sigma_error) + size).round(2),
        "lot_size": (_ACRE * np.exp(size)).round(2),
        "use": np.array(list(_USES))[use],
    }

    counts = np.ceil(truth.area / _SQUARE_MILES_PER_TRACT).astype(int)
    of_tract = np.repeat(np.arange(len(ids)), counts)
    miles = _distances(rng, truth, of_tract)
    tracts, location, mean_size = _scatter(rng, truth, of_tract, miles)
    area = (truth.area / counts)[of_tract]
    typical = location + _plattage(mean_size, _SIGMA_LOT_SIZE**2) + _USE_SHARES @ by_use
    worth = np.bincount(of_tract, area * np.exp(typical + sigma_error**2 / 2))
    uses = np.tile(_USE_SHARES[1:], (len(area), 1))
    means = np.column_stack([tracts["log_coast"], uses, *_moments(mean_size, _SIGMA_LOT_SIZE**2)])
    group = np.char.add("Region ", (np.arange(len(ids)) // _CITIES_PER_GROUP + 1).astype(str))
    centres = {"longitude": truth.centre[:, 0], "latitude": truth.centre[:, 1]}
    return Nation(
        sold | places,
        {"city": ids, "urban_area": truth.area, **centres, "group": group},
        {"city": ids[of_tract], "tract": np.arange(len(area)), "urban_area": area, **tracts},
        sigma_error,
        {"log_coast": _COAST} | _USES,
        np.resize(_CYCLE, years),
        _ACRES_PER_SQUARE_MILE * worth[:, None] * np.exp(truth.years),
        city,
        distance,
        Lots(miles, truth.area[of_tract], np.zeros((len(area), years - 1)), means),
        of_tract,
    )


def _draw_cities(rng: np.random.Generator, count: int, years: int, degree: int) -> _Cities:
    area = np.clip(rng.lognormal(np.log(_TYPICAL_AREA), 1.05, count), 15, 2200).round(1)
    size = np.log(area / _TYPICAL_AREA)[:, None]
    own = rng.normal(size=(count, 5)) @ np.linalg.cholesky(_CORRELATION).T * _SPREAD
    gradient = (_META_CITY + size * _BY_LOG_AREA + own)[:, : degree + 1]
    path = np.resize(_CYCLE, years) + rng.normal(0, _SIGMA_YEAR, (count, years)) * (
        np.arange(years) > 0
    )
    centre = rng.uniform([-122, 28], [-72, 47], (count, 2)).round(5)
    lot_size = [0, 0.6] + size * [-0.2, 0] + rng.normal(0, [0.35, 0.12], (count, 2))
    return _Cities(area, centre, rng.lognormal(4, 1.2, count), gradient, path, lot_size)


def _distances(
    rng: np.random.Generator, truth: _Cities, city: Int[np.ndarray, " lots"]
) -> Float[np.ndarray, " lots"]:
    radius = np.sqrt(truth.area / np.pi)[city]
    return np.minimum(radius, 25) * 2.3 * rng.beta(1.7, 2.6, len(city))


def _scatter(
    rng: np.random.Generator,
    truth: _Cities,
    city: Int[np.ndarray, " lots"],
    distance: Float[np.ndarray, " lots"],
) -> tuple[Columns, Float[np.ndarray, " lots"], Float[np.ndarray, " lots"]]:
    """Points about their centres, the log value of each place, and its mean log lot size."""
    bearing, arc = rng.uniform(0, 2 * np.pi, len(city)), distance / EARTH_RADIUS["us"]
    start = np.radians(truth.centre[city, 1])
    sine = np.sin(start) * np.cos(arc) + np.cos(start) * np.sin(arc) * np.cos(bearing)
    east = np.arctan2(
        np.sin(bearing) * np.sin(arc) * np.cos(start), np.cos(arc) - np.sin(start) * sine
    )
    log_coast = np.log1p(np.abs(truth.coast[city] + distance * np.sin(bearing))).round(4)
    columns = {
        "longitude": (truth.centre[city, 0] + np.degrees(east)).round(6),
        "latitude": np.degrees(np.arcsin(sine)).round(6),
        "log_coast": log_coast,
    }
    terms = np.vander(np.log1p(distance) - 2, truth.gradient.shape[1], increasing=True)
    location = np.sum(terms * truth.gradient[city], axis=1) + _COAST * log_coast
    return columns, location, np.sum(powers(distance, 2) * truth.lot_size[city], axis=1)


def _plattage(mean: Float[np.ndarray, " lots"], variance: float) -> Float[np.ndarray, " lots"]:
    """The mean effect of a normal log lot size on log price per acre."""
    return _LOT_SIZE @ _moments(mean, variance)


def _moments(mean: Float[np.ndarray, " lots"], variance: float) -> Float[np.ndarray, "3 lots"]:
    """The first three of a normal."""
    return np.array([mean, mean**2 + variance, mean**3 + 3 * mean * variance])
