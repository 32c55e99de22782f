"""A county drawn from the model, with the paper's tract estimates as its truth."""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxland.core.geography import DEGREE, EARTH_RADIUS, Projection, great_circle
from jaxland.errors import check_at_least
from jaxland.joint.data import Sales
from jaxland.joint.parameters import Parameters, check_parameters
from jaxland.joint.values import Lots

Columns = dict[str, np.ndarray]

PAPER_SIZE = {"areas": 887, "vacant": 1133, "improved": 92674}
_TRACT_ESTIMATES = (0.43, 0.60, 0.26, 1.31, 58.57, 0.14, 0.07)  # Table 2.
# Tables 1 and 4: a feature's frequency among vacant and improved lots, then its two effects.
_FEATURES = {
    "corner": (0.14, 0.09, 0.14, 0.03),
    "cul_de_sac": (0.10, 0.04, 0.11, 0.00),
    "gated": (0.15, 0.06, 0.27, 0.01),
    "mountain": (0.04, 0.01, -0.15, 0.03),
    "paved": (0.92, 0.98, 0.26, 0.06),
}
_GRADE_EFFECTS = np.array([0, 0.27, 0.52, 0.55, 0.72, 0.92, 0.87])  # Table 5.
_MAP = Projection((-112.07, 33.45), DEGREE["us"])
_LAST_YEAR = 2018


@dataclass(frozen=True)
class County:
    """Sales and a parcel roll, and the truth behind them.

    `sales` and `parcels` are the tables that `jobs.value` reads. `vacant`, `improved`, `distance`
    and `lots` are the same as the kernels take them.

    Attributes:
        sales: Columns of shape (sales,) by name, in dollars, square feet and miles.
        parcels: The roll, as columns of shape (parcels,) in the same units.
        land_value: Shape (parcels,). Each parcel's true land value in the latest year, in dollars.
        land_effect: Shape (areas,). Each area's true effect on the log of land value.
        parameters: The true hyperparameters, with ranges in miles.
        distance: Shape (areas, areas). The miles between the areas.
    """

    sales: Columns
    parcels: Columns
    land_value: Float[np.ndarray, " parcels"]
    land_effect: Float[np.ndarray, " areas"]
    parameters: Parameters
    distance: Float[np.ndarray, "areas areas"] = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def vacant(self) -> Sales:
        """The vacant sales, in log dollars a square foot.

        Their terms are those of `lots`, a flag for each year before the latest, and a flag for a
        sale of several parcels.
        """
        return _sales(self.sales, vacant=True)

    @property
    def improved(self) -> Sales:
        """The improved sales, in log dollars a square foot of lot.

        Their terms are those of `vacant`, the log of floor area over 1,800 square feet, age in
        decades, and a flag for each grade but the lowest.
        """
        return _sales(self.sales, vacant=False)

    @property
    def lots(self) -> Lots:
        """The roll, with sizes in square feet.

        Its terms are an intercept, the log of lot size over 10,000 square feet, the log of one
        plus the miles to the centre, and five flags.
        """
        roll = self.parcels
        return Lots(_land_design(roll), roll["neighborhood"].astype(int), roll["lot_size"])


def simulate(
    seed: int = 0,
    *,
    areas: int = 120,
    vacant: int = 400,
    improved: int = 12_000,
    parcels: int = 20_000,
    years: int = 1,
    parameters: Parameters | None = None,
) -> County:
    """Draw a county from equations 1 to 4 of docs/joint.md.

    As in Maricopa County, vacant sales bunch at the fringe, so that most areas have none. Each
    area's sales are centred on the area's point, which is where the model places it.

    Args:
        seed: The seed of NumPy's generator.
        areas: The number of areas.
        vacant: The number of vacant sales.
        improved: The number of improved sales.
        parcels: The number of parcels on the roll.
        years: The number of years over which the sales are spread, ending in 2018.
        parameters: The true hyperparameters: seven scalars, with ranges in miles. By default they
            are Albouy and Shin's estimates for census tracts.

    Returns:
        The county's tables, the same as arrays for the kernels, and the truth.
    """
    check_at_least(
        areas=(areas, 1),
        vacant=(vacant, 0),
        improved=(improved, 0),
        parcels=(parcels, 0),
        years=(years, 1),
    )
    rng = np.random.default_rng(seed)
    truth = parameters or Parameters(*map(jnp.asarray, _TRACT_ESTIMATES))
    check_parameters("simulate", truth, ())
    radius = 35 * (areas / PAPER_SIZE["areas"]) ** 0.5
    reach, bearing = rng.uniform(size=areas) ** 0.7, rng.uniform(0, 2 * np.pi, areas)
    miles = radius * reach[:, None] * np.column_stack([np.cos(bearing), np.sin(bearing)])
    points = _MAP.to_degrees(miles)
    distance = np.asarray(great_circle(points, points, EARTH_RADIUS["us"]), float)
    land = float(truth.sigma_land) * _field(rng, distance, float(truth.range_land))
    extra = float(truth.sigma_extra) * _field(rng, distance, float(truth.range_extra))
    land_trend = np.append(np.cumsum(rng.normal(-0.05, 0.1, years - 1))[::-1], 0)

    homes = rng.gamma(2.0, size=areas)
    fringe = rng.gamma(0.5, size=areas) * (0.5 + reach)
    area = np.concatenate([_assign(rng, fringe, vacant), _assign(rng, homes, improved)])
    is_vacant = np.arange(vacant + improved) < vacant
    sales = _lots(rng, "S", miles, area, is_vacant)
    year = rng.integers(years, size=len(area))
    first_day = (_LAST_YEAR - years + 1 + year - 1970).astype("datetime64[Y]")
    sales["date"] = first_day.astype("datetime64[D]") + rng.integers(365, size=len(area))
    sales["multiparcel"] = (rng.uniform(size=len(area)) < 0.05).astype(int)
    noise = rng.normal(size=len(area))
    level = land[area] + land_trend[year]
    as_vacant = _land_terms(sales) + level + 0.77 * sales["multiparcel"]
    as_improved = _improved_terms(sales) + float(truth.phi) * level + extra[area]
    log_price = np.where(
        is_vacant,
        as_vacant + float(truth.sigma_vacant) * noise,
        as_improved + 0.3 * sales["multiparcel"] + float(truth.sigma_improved) * noise,
    )
    sales["price"] = np.round(np.exp(log_price) * sales["lot_size"], 2)

    area = _assign(rng, homes, parcels)
    roll = _lots(rng, "P", miles, area, rng.uniform(size=parcels) < 0.05)
    land_value = np.exp(_land_terms(roll) + land[area]) * roll["lot_size"]
    return County(sales, roll, land_value, land, truth, distance)


def _land_design(lots: Columns) -> Float[np.ndarray, "lots terms"]:
    size, features = np.log(lots["lot_size"] / 10_000), (lots[name] for name in _FEATURES)
    return np.column_stack([np.ones(len(size)), size, np.log1p(lots["distance"]), *features])


def _sales(columns: Columns, *, vacant: bool) -> Sales:
    year, chosen = columns["date"].astype("datetime64[Y]"), columns["vacant"] == vacant
    earlier = np.setdiff1d(year, np.datetime64(str(_LAST_YEAR)))
    sold = {name: column[chosen] for name, column in columns.items()}
    terms = [_land_design(sold), year[chosen, None] == earlier, sold["multiparcel"]]
    if not vacant:
        grades = sold["grade"][:, None] == np.array(list("FEDCBA"))
        terms += [np.log(sold["floor_area"] / 1800), sold["age"] / 10, grades]
    log_price = np.log(sold["price"] / sold["lot_size"])
    return Sales(log_price, np.column_stack(terms), sold["neighborhood"].astype(int))


def _field(
    rng: np.random.Generator, distance: Float[np.ndarray, "areas areas"], length: float
) -> Float[np.ndarray, " areas"]:
    correlation = np.exp(-distance / length) + 1e-9 * np.eye(len(distance))
    return np.linalg.cholesky(correlation) @ rng.normal(size=len(distance))


def _assign(
    rng: np.random.Generator, weights: Float[np.ndarray, " areas"], count: int
) -> Int[np.ndarray, " count"]:
    return rng.choice(len(weights), count, p=weights / weights.sum())


def _lots(
    rng: np.random.Generator,
    prefix: str,
    miles: Float[np.ndarray, "areas 2"],
    area: Int[np.ndarray, " lots"],
    vacant: np.ndarray,
) -> Columns:
    count = len(area)
    offset = rng.normal(0, 0.4, (count, 2))
    for axis in offset.T:
        axis -= (np.bincount(area, axis) / np.maximum(np.bincount(area), 1))[area]
    longitude, latitude = np.round(_MAP.to_degrees(miles[area] + offset), 6).T
    lots = {
        "parcel_id": np.array([f"{prefix}{number:07d}" for number in range(count)], str),
        "neighborhood": np.array([f"{number:04d}" for number in range(len(miles))])[area],
        "longitude": longitude,
        "latitude": latitude,
        "distance": np.round(np.hypot(*(miles[area] + offset).T), 3),
        "lot_size": np.ceil(rng.lognormal(np.where(vacant, 9.7, 8.8), np.where(vacant, 0.7, 0.45))),
        "vacant": vacant.astype(int),
    }
    for name, (if_vacant, if_improved, *_) in _FEATURES.items():
        lots[name] = (rng.uniform(size=count) < np.where(vacant, if_vacant, if_improved)) * 1
    lots["floor_area"] = np.where(vacant, np.nan, np.round(rng.lognormal(7.5, 0.35, count)))
    lots["age"] = np.where(vacant, np.nan, rng.integers(70, size=count))
    lots["grade"] = np.where(vacant, "", np.array(list("GFEDCBA"))[rng.binomial(6, 0.4, count)])
    return lots


def _land_terms(lots: Columns) -> Float[np.ndarray, " lots"]:
    features = sum(effect * lots[name] for name, (_, _, effect, _) in _FEATURES.items())
    return 5.48 + 0.10 * np.log1p(lots["distance"]) - 0.38 * np.log(lots["lot_size"]) + features


def _improved_terms(lots: Columns) -> Float[np.ndarray, " lots"]:
    features = sum(effect * lots[name] for name, (*_, effect) in _FEATURES.items())
    site = 6.70 + 0.09 * np.log1p(lots["distance"]) - 0.86 * np.log(lots["lot_size"]) + features
    grade = (lots["grade"][:, None] == np.array(list("GFEDCBA"))) @ _GRADE_EFFECTS
    return site + 0.57 * np.log(lots["floor_area"]) - 0.002 * lots["age"] + grade
