"""Counties whose land values vary from parcel to parcel, with any of the model's effects."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxland.core.geography import Projection
from jaxland.errors import check_at_least

_MAP = Projection((-90.0, 40.0), 111.195)
_PARCELS_PER_SQUARE_KILOMETRE = 400
_WAVES = 400
_FIRST_YEAR = 2015


@dataclass(frozen=True)
class Parameters:
    """The size of each effect, in log prices. Zero leaves it out."""

    phi: float = 0.4
    regional: float = 0.5
    """The land field whose range is a quarter of the county."""
    local: float = 0.25
    """The land field whose range is 300 metres."""
    extra: float = 0.1
    neighborhood: float = 0.15
    walk: float = 0.08
    size_bend: float = 0.0
    size_slopes: float = 0.0
    size_by_date: float = 0.0
    """The change in land's slope in lot size from the middle of the span to its end."""
    next_door: float = 0.0
    """The slope of land value in the mean log floor area of the six nearest other parcels."""
    parcel: float = 0.0
    """What an improved parcel's sales have in common."""
    noise_vacant: float = 0.4
    noise_improved: float = 0.15
    noise_by_size: float = 0.0
    dof: float = 5.0
    gradients: float = 0.0
    trends: float = 0.0
    share_place: float = 0.0
    """The change in the land share from the county's middle to its eastern edge."""
    share_age: float = 0.0
    share_value: float = 0.0
    share_time: float = 0.0


@dataclass(frozen=True)
class County:
    sales: dict[str, np.ndarray]
    parcels: dict[str, np.ndarray]
    land_value: Float[np.ndarray, " parcels"]
    """At the date of the last sale."""
    land_share: Float[np.ndarray, " sales"]
    index: Float[np.ndarray, " months"]
    """The log price of land."""


def simulate(
    seed: int = 0,
    *,
    parcels: int = 8000,
    vacant: int = 400,
    improved: int = 5000,
    areas: int = 30,
    years: int = 8,
    parameters: Parameters = Parameters(),
) -> County:
    """Sales of parcels picked at random, so that some sell more than once.

    The fields are sums of random waves with an exponential covariance. They owe nothing to the
    bases that the model fits.
    """
    check_at_least(areas=(areas, 1), parcels=(parcels, areas), years=(years, 1))
    check_at_least(vacant=(vacant, 0), improved=(improved, 0))
    rng, p = np.random.default_rng(seed), parameters
    side = (parcels / _PARCELS_PER_SQUARE_KILOMETRE) ** 0.5
    place = side * (rng.beta(2, 2, (parcels, 2)) - 0.5)
    area = KDTree(place[rng.choice(parcels, areas, replace=False)]).query(place)[1]
    size, age = rng.normal(0, 0.6, parcels), rng.normal(0, 1, parcels).clip(-2, 2)
    floor, own = rng.normal(0.3 * size, 0.3), rng.normal(0, p.parcel, parcels)
    distance = np.hypot(*place.T) / 1.609344
    outward = np.log1p(distance) - (np.bincount(area, np.log1p(distance)) / np.bincount(area))[area]
    location = p.regional * _field(rng, side / 4, place) + p.local * _field(rng, 0.3, place)
    location += rng.normal(0, p.neighborhood, areas)[area]
    location += rng.normal(0, p.gradients, areas)[area] * outward
    slope = -0.5 + p.size_slopes * _field(rng, side / 3, place)
    lot = 2.5 + slope * size + p.size_bend * np.abs(size)
    if p.next_door:
        lot += p.next_door * floor[np.asarray(KDTree(place).query(place, 7)[1])[:, 1:]].mean(axis=1)
    extra, growth = p.extra * _field(rng, 0.6, place), p.trends * _field(rng, side, place)
    index = np.cumsum(rng.normal(0, p.walk / 12**0.5, 12 * years))

    sold = rng.integers(parcels, size=vacant + improved)
    is_vacant, month = np.arange(len(sold)) < vacant, rng.integers(12 * years, size=len(sold))
    when = np.linspace(-1, 1, 12 * years)
    market = index[month] + growth[sold] * when[month]
    share = p.phi + p.share_place * 2 * place[sold, 0] / side + p.share_age * age[sold]
    share += p.share_time * when[month] + p.share_value * (location - location.mean())[sold]
    built = 3.5 - 0.85 * size + 0.6 * floor - 0.08 * age + extra + own
    built = built[sold] + share * (location - location.mean())[sold] + p.phi * market
    noise = np.where(is_vacant, p.noise_vacant, p.noise_improved) * rng.standard_t(p.dof, len(sold))
    noise *= np.exp(p.noise_by_size * size[sold])
    lot_size = np.round(8000 * np.exp(size))
    land = (lot + location)[sold] + market + p.size_by_date * size[sold] * when[month]
    unit_price = np.where(is_vacant, land, built) + noise

    degrees = _MAP.to_degrees(place)
    roll = {
        "parcel_id": np.char.zfill(np.arange(parcels).astype(str), 8),
        "neighborhood": np.char.add("N", area.astype(str)),
        "longitude": degrees[:, 0],
        "latitude": degrees[:, 1],
        "lot_size": lot_size,
    }
    roll |= {"distance": distance} if p.gradients else {}
    first = np.datetime64(f"{_FIRST_YEAR}-01")
    sales = {name: column[sold] for name, column in roll.items()} | {
        "date": (first + month).astype("datetime64[D]") + rng.integers(28, size=len(sold)),
        "price": np.exp(unit_price) * lot_size[sold],
        "vacant": is_vacant.astype(int),
        "floor_area": np.where(is_vacant, np.nan, np.round(1800 * np.exp(floor[sold]))),
        "year_built": np.where(is_vacant, np.nan, np.round(1960 - 25 * age[sold])),
    }
    land_value = np.exp(lot + location + index[-1] + growth + p.size_by_date * size) * lot_size
    return County(sales, roll, land_value, share, index)


def _field(
    rng: np.random.Generator, reach: float, place: Float[np.ndarray, "rows 2"]
) -> Float[np.ndarray, " rows"]:
    """The exponential covariance's spectrum is a Cauchy distribution."""
    frequency = rng.normal(size=(2, _WAVES)) / np.abs(rng.normal(size=_WAVES)) / reach
    frequency, phase = frequency.astype(np.float32), rng.uniform(0, 2 * np.pi, _WAVES).astype("f")
    parts = np.array_split(place.astype(np.float32), len(place) // 4096 + 1)
    waves = [np.cos(part @ frequency + phase).sum(axis=1, dtype=float) for part in parts]
    return np.concatenate(waves) * (2 / _WAVES) ** 0.5
