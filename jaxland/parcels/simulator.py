"""Counties whose land values vary from parcel to parcel, with any of the model's effects."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxland.core.geography import COORDINATES, DEGREE, Projection
from jaxland.errors import InputError, check_among, check_at_least
from jaxland.parcels.inputs import Parcels

_MAP = Projection((-90.0, 40.0), 111.195)
_PARCELS_PER_SQUARE_KILOMETRE = 400
_WAVES = 400
_FIRST_YEAR = 2015
_USUAL_LOT, _LOG_UNIT_PRICE = 8000, 2.5
_EMPTY = 0.1  # The share of parcels with no building, where a price is land plus building.
_SLIVER, _LEFTOVER_WORTH = -2.5, 0.2
FORMS = ("log-linear", "additive")


@dataclass(frozen=True)
class Parameters:
    """The truth behind a simulated county. Each is a scalar in log prices, and zero leaves it out.

    A field, or an effect of each neighborhood or parcel, is given by its standard deviation. The
    four `share_` effects are for the log-linear form, and the last three for the additive one.

    Attributes:
        phi: The slope of log improved prices in log land values, or in the additive form a
            typical land share.
        regional: The land field whose range is a quarter of the county.
        local: The land field whose range is 300 metres.
        extra: A field with a range of 600 metres that moves improved prices and not land.
        neighborhood: Each neighborhood's effect on land.
        walk: A year's change in the price of land, which is a random walk.
        size_bend: The slope of land value in the absolute log of lot size over the usual.
        size_slopes: A field in land's slope in log lot size.
        size_by_date: The change in that slope from the middle of the span to its end.
        next_door: The slope of land value in the mean log floor area of the six nearest other
            parcels.
        parcel: What an improved parcel's sales have in common.
        noise_vacant: The scale of the Student's t noise of vacant sales.
        noise_improved: The same for improved sales.
        noise_by_size: The slope of the noise's log scale in log lot size.
        dof: The noise's degrees of freedom, which must be positive.
        gradients: Each neighborhood's slope in log(1 + miles from the centre). With it, the
            tables have a `distance` column.
        trends: A field in land's growth from the middle of the span to its end.
        share_place: The change in the land share from the county's middle to its eastern edge.
        share_age: The change in the land share for 25 years of a building's age.
        share_value: The slope of the land share in the log value of the location.
        share_time: The change in the land share from the middle of the span to its end.
        leftovers: The share of empty lots that cannot be built on, between 0 and 1.
        teardown_premium: What a teardown's buyer pays beyond the land's value.
        noise_teardown: The scale of the noise of teardowns.
    """

    phi: float = 0.4
    regional: float = 0.5
    local: float = 0.25
    extra: float = 0.1
    neighborhood: float = 0.15
    walk: float = 0.08
    size_bend: float = 0.0
    size_slopes: float = 0.0
    size_by_date: float = 0.0
    next_door: float = 0.0
    parcel: float = 0.0
    noise_vacant: float = 0.4
    noise_improved: float = 0.15
    noise_by_size: float = 0.0
    dof: float = 5.0
    gradients: float = 0.0
    trends: float = 0.0
    share_place: float = 0.0
    share_age: float = 0.0
    share_value: float = 0.0
    share_time: float = 0.0
    leftovers: float = 0.15
    teardown_premium: float = 0.15
    noise_teardown: float = 0.25


@dataclass(frozen=True)
class County:
    """Simulated sales and parcels, with the truth behind them.

    For the kernels there are `sold`, `log_price` and `roll`. For `jobs.value`, pass `sales` and
    `parcels` to `pandas.DataFrame`.

    Attributes:
        sales: Columns of shape (sales,), named as in a sales file. Areas are in square feet.
        parcels: Columns of shape (parcels,), named as on a roll.
        land_value: (parcels,) The true value of the land on the date of the last sale, in the
            prices' unit.
        land_share: (sales,) Land's true share of each property sold, or in the log-linear form
            the slope of its log price in its log land value.
        index: (months,) The log price of land.
        building_value: (parcels,) The true value of each building in the additive form, and
            otherwise None.
    """

    sales: dict[str, np.ndarray]
    parcels: dict[str, np.ndarray]
    land_value: Float[np.ndarray, " parcels"]
    land_share: Float[np.ndarray, " sales"]
    index: Float[np.ndarray, " months"]
    building_value: Float[np.ndarray, " parcels"] | None = None

    @property
    def sold(self) -> Parcels:
        """`sales` as `Parcels`, with the covariates that `jobs.value` would pick."""
        return self._described(self.sales)

    @property
    def log_price(self) -> Float[np.ndarray, " sales"]:
        """(sales,) The natural log of each sale's price."""
        return np.log(self.sales["price"])

    @property
    def roll(self) -> Parcels:
        """`parcels` as `Parcels`. In the log-linear form they have no buildings."""
        return self._described(self.parcels)

    def _described(self, columns: dict[str, np.ndarray]) -> Parcels:
        middle = tuple(float(np.median(self.sales[name])) for name in COORDINATES)
        degrees = np.column_stack([columns[name] for name in COORDINATES])
        land, building = {name: columns[name] for name in {"buildable"} & set(columns)}, {}
        if "distance" in columns:
            land = {"distance": np.log1p(columns["distance"])} | land
        if "floor_area" in columns:
            building["floor_area"] = np.log(columns["floor_area"])
            building["year_built"] = columns["year_built"]
        return Parcels(
            Projection(middle, DEGREE["metric"]).to_plane(degrees),  # pyright: ignore[reportArgumentType]
            columns["lot_size"],
            improved=columns.get("vacant", 1) == 0,
            date=columns.get("date"),
            neighborhood=columns["neighborhood"],
            parcel_id=columns["parcel_id"],
            teardown=columns.get("teardown", False),
            land=land,
            building=building,
        )


@dataclass(frozen=True)
class _Town:
    """Each parcel's traits, and the terms of its log land value per unit of area."""

    place: Float[np.ndarray, "parcels 2"]
    size: Float[np.ndarray, " parcels"]
    age: Float[np.ndarray, " parcels"]
    floor: Float[np.ndarray, " parcels"]
    own: Float[np.ndarray, " parcels"]
    extra: Float[np.ndarray, " parcels"]
    location: Float[np.ndarray, " parcels"]
    lot: Float[np.ndarray, " parcels"]
    growth: Float[np.ndarray, " parcels"]
    index: Float[np.ndarray, " months"]
    roll: dict[str, np.ndarray]

    def when(self, month: np.ndarray) -> np.ndarray:
        """From -1 in the first month to 1 in the last."""
        return np.linspace(-1, 1, len(self.index))[month]

    def market(self, sold: np.ndarray | slice, month: np.ndarray) -> np.ndarray:
        return self.index[month] + self.growth[sold] * self.when(month)

    def land(self, p: Parameters, sold: np.ndarray | slice, month: np.ndarray) -> np.ndarray:
        drift = p.size_by_date * self.size[sold] * self.when(month)
        return (self.lot + self.location)[sold] + self.market(sold, month) + drift

    def buildings(self, sold: np.ndarray | slice, empty: np.ndarray) -> dict[str, np.ndarray]:
        return {
            "vacant": empty.astype(int),
            "floor_area": np.where(empty, np.nan, np.round(1800 * np.exp(self.floor[sold]))),
            "year_built": np.where(empty, np.nan, np.round(1960 - 25 * self.age[sold])),
        }


def simulate(
    seed: int = 0,
    *,
    parcels: int = 8000,
    vacant: int = 400,
    improved: int = 5000,
    areas: int = 30,
    years: int = 8,
    parameters: Parameters = Parameters(),
    form: Literal["log-linear", "additive"] = "log-linear",
    teardowns: int = 0,
) -> County:
    """Simulate a county, and sales of parcels picked at random, so that some sell more than once.

    The fields are sums of random waves with an exponential covariance. They owe nothing to the
    bases that the model fits.

    Args:
        seed: Of NumPy's random numbers.
        parcels: The number of parcels, at 400 to the square kilometre.
        vacant: The number of sales of vacant lots.
        improved: The number of sales of homes.
        areas: The number of neighborhoods.
        years: The span of the sales, which begin in 2015.
        parameters: The size of each effect.
        form: If "log-linear", an improved log price carries a share of the log land value. If
            "additive", a price is land plus a building, and some empty lots are leftovers. Half
            of those are slivers, and the others have `buildable` = 0.
        teardowns: The number of sales whose building was pulled down, in the additive form.

    Returns:
        A `County`.

    Examples:
        >>> from jaxland import parcels
        >>> county = parcels.simulate(0, parcels=200, vacant=20, improved=80, form="additive")
        >>> county.sold.place.shape, county.land_value.shape
        ((100, 2), (200,))
    """
    check_at_least(areas=(areas, 1), parcels=(parcels, areas), years=(years, 1))
    check_at_least(vacant=(vacant, 0), improved=(improved, 0), teardowns=(teardowns, 0))
    check_among("form", form, FORMS)
    if teardowns and form != "additive":
        raise InputError("Only the additive form has teardowns.")
    rng = np.random.default_rng(seed)
    town = _town(rng, parcels, areas, years, parameters)
    if form == "additive":
        return _additive(rng, town, (vacant, teardowns, improved), parameters)
    return _log_linear(rng, town, vacant, improved, parameters)


def _town(rng: np.random.Generator, parcels: int, areas: int, years: int, p: Parameters) -> _Town:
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
    lot = _LOG_UNIT_PRICE + slope * size + p.size_bend * np.abs(size)
    if p.next_door:
        lot += p.next_door * floor[np.asarray(KDTree(place).query(place, 7)[1])[:, 1:]].mean(axis=1)
    extra, growth = p.extra * _field(rng, 0.6, place), p.trends * _field(rng, side, place)
    index = np.cumsum(rng.normal(0, p.walk / 12**0.5, 12 * years))
    degrees = _MAP.to_degrees(place)
    roll = {
        "parcel_id": np.char.zfill(np.arange(parcels).astype(str), 8),
        "neighborhood": np.char.add("N", area.astype(str)),
        "longitude": degrees[:, 0],
        "latitude": degrees[:, 1],
        "lot_size": np.round(_USUAL_LOT * np.exp(size)),
    }
    roll |= {"distance": distance} if p.gradients else {}
    return _Town(place / side, size, age, floor, own, extra, location, lot, growth, index, roll)


def _log_linear(
    rng: np.random.Generator, town: _Town, vacant: int, improved: int, p: Parameters
) -> County:
    sold, lot_size = rng.integers(len(town.size), size=vacant + improved), town.roll["lot_size"]
    is_vacant, month = np.arange(len(sold)) < vacant, rng.integers(len(town.index), size=len(sold))
    location = (town.location - town.location.mean())[sold]
    share = p.phi + p.share_place * 2 * town.place[sold, 0] + p.share_age * town.age[sold]
    share += p.share_time * town.when(month) + p.share_value * location
    built = 3.5 - 0.85 * town.size + 0.6 * town.floor - 0.08 * town.age + town.extra + town.own
    built = built[sold] + share * location + p.phi * town.market(sold, month)
    noise = np.where(is_vacant, p.noise_vacant, p.noise_improved) * rng.standard_t(p.dof, len(sold))
    noise *= np.exp(p.noise_by_size * town.size[sold])
    price = np.exp(np.where(is_vacant, town.land(p, sold, month), built) + noise) * lot_size[sold]
    sales = _sales(rng, town.roll, sold, month, price) | town.buildings(sold, is_vacant)
    land_value = np.exp(town.land(p, slice(None), np.array(-1))) * lot_size
    return County(sales, town.roll, land_value, share, town.index)


def _additive(
    rng: np.random.Generator, town: _Town, counts: tuple[int, int, int], p: Parameters
) -> County:
    """`counts` are of vacant sales, teardowns and improved sales."""
    parcels, everything, last = len(town.size), slice(None), np.array(-1)
    turn = rng.permutation(parcels) / parcels
    empty, leftover, sliver = (turn < _EMPTY * x for x in (1, p.leftovers, p.leftovers / 2))
    lot_size = np.round(town.roll["lot_size"] * np.exp(_SLIVER * sliver)).clip(1)
    # A sliver has what its size alone would leave it, and then a leftover's discount too.
    area_worth = town.roll["lot_size"] * np.exp(_SLIVER / 2 * sliver) * _LEFTOVER_WORTH**leftover
    usual = _USUAL_LOT * np.exp(_LOG_UNIT_PRICE + town.location.mean()) * (1 - p.phi) / p.phi
    grows = 0.2 + 0.8 * np.exp(town.floor)  # Every house has a kitchen, whatever its size.
    cost = ~empty * usual * grows * np.exp(town.extra + town.own - 0.15 * town.age)

    def values(sold: np.ndarray | slice, month: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        land = np.exp(town.land(p, sold, month)) * area_worth[sold]
        return land, cost[sold] * np.exp(town.index[month] / 3)

    land_value, building_value = values(everything, last)
    tempting = ~empty * (land_value / (land_value + building_value)) ** 4
    chances = (x / x.sum() for x in (1.0 * empty, tempting, 1.0 * ~empty))
    picks = [rng.choice(parcels, n, p=chance) for n, chance in zip(counts, chances, strict=True)]
    sold, kind = np.concatenate(picks), np.repeat(np.arange(3), counts)
    month = rng.integers(len(town.index), size=len(sold))
    land, building = values(sold, month)
    noise = np.array([p.noise_vacant, p.noise_teardown, p.noise_improved], float)[kind]
    noise *= rng.standard_t(p.dof, len(sold)) * np.exp(p.noise_by_size * town.size[sold])
    price = (land + building * (kind == 2)) * np.exp(noise + p.teardown_premium * (kind == 1))
    roll = town.roll | {"lot_size": lot_size, "buildable": (sliver | ~leftover).astype(int)}
    roll |= town.buildings(everything, empty)
    sales = _sales(rng, roll, sold, month, price) | {"teardown": (kind == 1).astype(int)}
    return County(sales, roll, land_value, land / (land + building), town.index, building_value)


def _sales(
    rng: np.random.Generator,
    roll: dict[str, np.ndarray],
    sold: np.ndarray,
    month: np.ndarray,
    price: np.ndarray,
) -> dict[str, np.ndarray]:
    first = (np.datetime64(f"{_FIRST_YEAR}-01") + month).astype("datetime64[D]")
    dated = {"date": first + rng.integers(28, size=len(sold)), "price": price}
    return {name: column[sold] for name, column in roll.items()} | dated


def _field(
    rng: np.random.Generator, reach: float, place: Float[np.ndarray, "rows 2"]
) -> Float[np.ndarray, " rows"]:
    """The exponential covariance's spectrum is a Cauchy distribution."""
    frequency = rng.normal(size=(2, _WAVES)) / np.abs(rng.normal(size=_WAVES)) / reach
    frequency, phase = frequency.astype(np.float32), rng.uniform(0, 2 * np.pi, _WAVES).astype("f")
    parts = np.array_split(place.astype(np.float32), len(place) // 4096 + 1)
    waves = [np.cos(part @ frequency + phase).sum(axis=1, dtype=float) for part in parts]
    return np.concatenate(waves) * (2 / _WAVES) ** 0.5
