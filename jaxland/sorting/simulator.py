"""A region like Wake County, drawn at random, and what would be observed of its equilibrium."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy  # It loads `stats` on first use, which takes longer than a solve.
from jaxtyping import Float
from scipy.spatial import KDTree
from scipy.special import expit

from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError, check_at_least
from jaxland.sorting.geometry import (
    FEET_PER_DEGREE,
    SQUARE_FEET_PER_ACRE,
    Homes,
    Points,
    distance_to,
)
from jaxland.sorting.preferences import Preferences, wake_county
from jaxland.sorting.region import Curve, Region
from jaxland.sorting.solver import Equilibrium, equilibrium
from jaxland.sorting.supply import Parcels, Supply

ZONES, PARCELS = 91, 230_000
FEWEST_A_ZONE = 25
FARTHEST = 20_326.39
"""Table 2's largest mean distance to protected land, in feet, which the estimate of λ assumes."""
CURVE = (1.0, -1.5687)
CONTROLS = {"commercial_share": 0.2447, "employment_distance": -0.0001}
SOILS = {"suitability": 0.55, "farm_productivity": -0.4, "septic": 0.3, "wet_soils": -0.3}
"""Each soil's effect on the log odds that a zone's land was built on early."""
# The paper takes its supply model from elsewhere, so these are ours.
SUPPLY_SLOPE = 0.8
SUPPLY_TERMS = {"log_acres": -0.25, "farm_yield": -0.4, "steepness": -0.3, "wetland": -1.0}

_RALEIGH = -78.64, 35.79
_ACRES, _PRESERVES, _JURISDICTIONS = 510_677, 450, 13
# For each use, its share of the parcels and the spread of their log sizes.
_USES = {"residential": (0.45, 0.6), "developable": (0.5, 1.45), "other": (0.05, 1.0)}

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Landscape:
    """A simulated region before its market has settled.

    `region` and `start` go into `equilibrium`. `columns` gives what would then be observed, for
    the estimators and for `jobs.sorting`.

    Attributes:
        region: The true `Region`, with Walsh's preferences.
        start: Shape (zones,). Rough yearly rents of a square foot, from which to solve it.
        zones: Columns of shape (zones,): soils, controls, `jurisdiction`, `built_share` and the
            true `supply_constant`.
        parcels: Columns with a row for each parcel: `zone`, `use`, `lot_size` in square feet,
            `place` in feet east and north, and the traits on which supply depends.
        developable: The `Parcels` that could be built on, with their true propensities.
        seed: The seed that drew it, from which `columns` draws its samples too.
    """

    region: Region
    start: Float[np.ndarray, " zones"]
    zones: Columns
    parcels: Columns
    developable: Parcels
    seed: int = 0

    def columns(self, solved: Equilibrium | None = None) -> dict[str, Any]:
        """What would be observed of the region in equilibrium. Call it outside `jit`.

        Prices and shares are exact, and lot sizes and conversions are samples.

        Args:
            solved: The equilibrium of `region`. By default it is solved from `start`.

        Returns:
            The content of a region's file, which `jobs.sorting` takes as it is. It has the true
            parameters and no policies. Its `zones` and `parcels` are dictionaries of the columns
            that docs/sorting.md lists, in feet and dollars, with zones numbered from 0.
        """
        solved = equilibrium(self.region, self.start) if solved is None else solved
        wanted = {"solved.price": (solved.price, str(len(self.start)))}
        check_shapes("sorting.Landscape.columns", **wanted)
        if not solved.converged:
            raise InputError(f"No equilibrium was found for seed {self.seed}. Choose another seed.")
        seen, sold = observe(self.seed, self, solved)
        east, north = self.parcels["place"].T / FEET_PER_DEGREE
        latitude = _RALEIGH[1] + north
        roll = {
            "parcel_id": np.arange(len(east)),
            "zone": self.parcels["zone"],
            "use": self.parcels["use"],
            "lot_size": self.parcels["lot_size"].astype(int),
            "longitude": (_RALEIGH[0] + east / np.cos(np.radians(np.median(latitude)))).round(8),
            "latitude": latitude.round(8),
            "land_value": sold["land_value"].astype(int),
            "converted": sold["converted"],
        }
        return {
            "zones": {"zone": np.arange(len(self.start)), **seen, **self.zones},
            "parcels": roll | {name: self.parcels[name] for name in SUPPLY_TERMS},
            "preferences": self.region.preferences.to_dict(),
            "amenity": {"open_space": list(CURVE)},
            "access": {"farthest": FARTHEST},
            "supply": {"price_slope": SUPPLY_SLOPE, "terms": dict(SUPPLY_TERMS)},
            "estimation": {
                "controls": " + ".join(CONTROLS),
                "instruments": " + ".join(SOILS),
                "price_instruments": " + ".join(["built_share", *CONTROLS]),
            },
        }


def simulate(seed: int = 0, *, zones: int = ZONES, parcels: int = PARCELS) -> Landscape:
    """Draw a round county that is built up at its centre, by default as large as Walsh's.

    It uses NumPy, so call it outside `jit`.

    Args:
        seed: For the random numbers.
        zones: How many zones it has.
        parcels: How many parcels, at least 25 for each zone. Its area is in proportion.

    Returns:
        A `Landscape`, which holds the inputs of the kernels and of `jobs.sorting`, and the truth.
    """
    check_at_least(zones=(zones, 1), parcels=(parcels, FEWEST_A_ZONE * zones))
    rng = np.random.default_rng(seed)
    radius = math.sqrt(_ACRES * SQUARE_FEET_PER_ACRE * parcels / PARCELS / math.pi)
    centres = _spiral(zones, 0.8) + rng.normal(0, 0.15 / math.sqrt(zones), (zones, 2))
    ground = np.vstack([centres, _spiral(max(parcels, 400 * zones), 0.5)])
    zone_of = np.asarray(KDTree(centres).query(ground)[1])
    area = np.bincount(zone_of, minlength=zones) / len(ground) * math.pi * radius**2
    table, other_amenity = _zones(rng, centres, radius)
    roll = _parcels(rng, table, area, radius * ground, zone_of, parcels)

    def total(use: str) -> np.ndarray:
        return np.bincount(roll["zone"], roll["lot_size"] * (roll["use"] == use), zones)

    free, kept, lived = (roll["use"] == use for use in ("developable", "protected", "residential"))
    propensity = table["supply_constant"][roll["zone"]]
    propensity = propensity + sum(size * roll[name] for name, size in SUPPLY_TERMS.items())
    developable = Parcels(roll["zone"], roll["lot_size"], propensity).take(free)
    distance = distance_to(roll["place"][lived], roll["place"][kept], roll["lot_size"][kept])
    access = Homes(roll["zone"][lived], roll["place"][lived], distance).access(FARTHEST)

    start = 0.035 + 0.65 * table["built_share"]
    land = total("residential") + developable.converted(start, SUPPLY_SLOPE)
    lots = wake_county(1.0).lot_size(start, access, 54_000.0)  # pyright: ignore[reportArgumentType]
    region = Region(
        preferences=wake_county(float(round((land / lots).sum()))),
        curve=Curve(jnp.asarray(CURVE)),
        other_amenity=jnp.asarray(other_amenity),
        supply=Supply.of(developable, total("residential"), SUPPLY_SLOPE),
        area=jnp.asarray(np.bincount(roll["zone"], roll["lot_size"])),
        other_land=jnp.asarray(total("other")),
        access=jnp.asarray(access),
        wedge=jnp.asarray(np.zeros(zones)),
    )
    return Landscape(region, start, table, roll, developable, seed)


def observe(seed: int, landscape: Landscape, solved: Equilibrium) -> tuple[Columns, Columns]:
    """The columns that an equilibrium adds to the tables of zones and of parcels.

    Prices, shares and amenities are exact. Lot sizes are those of a sample of households, two for
    every five parcels as in the paper, and each parcel draws its own reservation price.
    """
    rng, roll, region = np.random.default_rng([seed, 1]), landscape.parcels, landscape.region
    names = "price", "share", "open_space", "log_amenity"
    zones = {name: np.asarray(getattr(solved, name)) for name in names}
    p, price, access = region.preferences, zones["price"], np.asarray(region.access)
    sample = 2 * len(roll["zone"]) // 5
    income, home = choose_zones(rng, p, sample, price, access, zones["log_amenity"])
    lots = np.asarray(p.lot_size(price[home], access[home], income))  # pyright: ignore[reportArgumentType]
    zones["lots"] = np.bincount(home, minlength=len(price))
    by_zone = np.split(lots[np.argsort(home)], np.cumsum(zones["lots"])[:-1])
    quartiles = [
        np.quantile(own, [0.25, 0.5, 0.75]) if len(own) else [np.nan] * 3 for own in by_zone
    ]
    zones |= zip(("lot_q1", "lot_median", "lot_q3"), np.array(quartiles).T, strict=True)

    free, converted = landscape.developable, np.zeros(len(roll["zone"]), int)
    chance = expit(free.propensity + SUPPLY_SLOPE * np.log(price)[free.zone])
    converted[roll["use"] == "developable"] = rng.random(len(chance)) < chance
    worth = 0.3 * price[roll["zone"]] ** 0.6 * rng.lognormal(0, 0.25, len(converted))
    return zones, {"land_value": np.ceil(worth * roll["lot_size"]), "converted": converted}


def choose_zones(
    rng: np.random.Generator,
    p: Preferences,
    count: int,
    price: np.ndarray,
    access: np.ndarray,
    log_amenity: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The incomes of random households, and the zone that each likes best of all."""
    sd = math.sqrt(p.var_log_income)
    cut = (math.log(p.min_income) - p.mean_log_income) / sd
    score = scipy.stats.truncnorm.ppf(rng.random(count), cut, np.inf)
    mixed = p.correlation * score + math.sqrt(1 - p.correlation**2) * rng.normal(size=count)
    income = np.exp(p.mean_log_income + sd * score)
    taste = np.exp(p.mean_log_taste + math.sqrt(p.var_log_taste) * mixed)
    means, cost = p.means(income), p.lot_cost(price, access)  # pyright: ignore[reportArgumentType]
    home = np.empty(count, int)
    for part in np.array_split(np.arange(count), 1 + count * len(price) // 2**18):
        utility = (means[part, None] - cost) * np.exp(taste[part, None] * log_amenity)
        home[part] = utility.argmax(axis=1)
    return income, home


def _spiral(count: int, power: float) -> Points:
    """Points spread evenly over the unit disc at a power of one half, and inward above that."""
    turn = np.arange(count) * math.pi * (3 - math.sqrt(5))
    reach = ((np.arange(count) + 0.5) / count) ** power
    return reach[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])


def _zones(rng: np.random.Generator, centres: Points, radius: float) -> tuple[Columns, np.ndarray]:
    """Early building followed soils, and also the amenity that no column records."""
    count, out = len(centres), np.hypot(*centres.T)
    table: Columns = {name: rng.normal(size=count).round(3) for name in SOILS}
    unseen = rng.normal(size=count)
    towns = centres[rng.choice(count, min(_JURISDICTIONS, 1 + count // 7), replace=False)]
    table["jurisdiction"] = np.asarray(KDTree(towns).query(centres)[1])
    odds = 0.5 - 3.6 * out + 0.25 * unseen + sum(SOILS[name] * table[name] for name in SOILS)
    table["built_share"] = (0.01 + 0.62 * expit(odds)).round(4)
    commercial = (0.02 + 0.13 * np.exp(-3 * out)) * rng.lognormal(0, 0.45, count)
    table["commercial_share"] = np.minimum(commercial, 0.2).round(4)
    table["employment_distance"] = (np.hypot(out, 0.2) * radius / 1000).round(2)
    table["supply_constant"] = rng.normal(0.2, 0.3, count)
    amenity = 0.015 * unseen + rng.normal(0, 0.02, len(towns))[table["jurisdiction"]]
    return table, amenity + sum(size * table[name] for name, size in CONTROLS.items())


def _parcels(
    rng: np.random.Generator,
    zones: Columns,
    area: np.ndarray,
    ground: Points,
    zone_of: np.ndarray,
    count: int,
) -> Columns:
    preserves = max(round(_PRESERVES * count / PARCELS), 3)
    kept_zone = rng.choice(len(area), preserves, p=area**0.6 / np.sum(area**0.6))
    spare = area * (1 - zones["built_share"] - zones["commercial_share"])
    kept = np.bincount(kept_zone, minlength=len(area))
    kept_area = spare * np.minimum(0.21 * kept * spare.sum() / preserves / spare, 0.5)
    totals = area * zones["built_share"], spare - kept_area, area * zones["commercial_share"]
    groups = {"protected": (kept_zone, _divide(rng, kept_zone, kept_area, 1.2))}
    left = count - preserves
    for (use, (share, spread)), total in zip(_USES.items(), totals, strict=True):
        number = left if use == "other" else round(share * (count - preserves))
        drawn = rng.choice(len(area), number - len(area), p=total**0.6 / np.sum(total**0.6))
        zone = np.concatenate([np.arange(len(area)), drawn])
        groups[use], left = (zone, _divide(rng, zone, total, spread)), left - number
    zone, size = map(np.concatenate, zip(*groups.values(), strict=True))
    use = np.repeat(list(groups), [len(each) for each, _ in groups.values()])
    spots = np.bincount(zone_of)
    spot = np.argsort(zone_of)[(np.cumsum(spots) - spots)[zone] + rng.integers(spots[zone])]
    return {
        "zone": zone,
        "use": use,
        "lot_size": size,
        "place": ground[spot] + rng.normal(0, 100, (count, 2)),
        "log_acres": np.log(size / SQUARE_FEET_PER_ACRE).round(2),
        "farm_yield": (0.5 * zones["farm_productivity"][zone] + rng.normal(size=count)).round(2),
        "steepness": rng.exponential(size=count).round(2),
        "wetland": (rng.random(count) < expit(0.5 * zones["wet_soils"][zone] - 2)).astype(int),
    }


def _divide(
    rng: np.random.Generator, zone: np.ndarray, total: np.ndarray, spread: float
) -> np.ndarray:
    """Log-normal sizes, in whole square feet, that add up to each zone's total."""
    size = rng.lognormal(0, spread, len(zone))
    return np.ceil(size * total[zone] / np.bincount(zone, size)[zone])
