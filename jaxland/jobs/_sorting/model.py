"""The model of a region: the file's parameters, with what it leaves out inferred from the data."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxland import sorting
from jaxland.errors import InputError
from jaxland.jobs._sorting.inventory import Survey, numbers
from jaxland.jobs._sorting.observed import Observed, ties
from jaxland.jobs._sorting.settings import Settings
from jaxland.sorting import Curve, Parcels, Preferences, Region, Supply
from jaxland.sorting.conversion import Conversions, fit_logit


class Demand(NamedTuple):
    preferences: Preferences
    curve: Curve
    log_amenity: Float[np.ndarray, " zones"]
    """At the observed open space."""


class Conversion(NamedTuple):
    """A parcel's log odds: its zone's constant, its terms, and `slope` times log price."""

    slope: float
    terms: dict[str, float]
    constants: Float[np.ndarray, " zones"]


@dataclass(frozen=True, eq=False)
class Model:
    survey: Survey
    observed: Observed
    conversion: Conversion
    parcels: Parcels
    """Every parcel, whatever its use."""
    open_space: Float[np.ndarray, " zones"]
    """As observed, or failing that as expected at the observed prices."""
    region: Region

    @classmethod
    def of(cls, survey: Survey, observed: Observed, demand: Demand, supply: Conversion) -> Self:
        own = traits(survey, list(supply.terms)) @ np.array([*supply.terms.values()])
        parcels = Parcels(survey.zone, survey.size, supply.constants[survey.zone] + own)
        free = parcels.take(survey.uses["developable"])
        area, built = survey.total(), survey.total(survey.uses["residential"])
        other, open_space = survey.total(survey.uses["other"]), observed.open_space
        if open_space is None:
            open_space = 1 - (other + built + free.converted(observed.price, supply.slope)) / area
        if not built.any() and not len(free.area):
            raise InputError(
                f"{survey.parcels.name} has no residential or developable parcel, so there is "
                "nowhere to live. Check its column 'use'."
            )
        by_zone = {
            "other_amenity": demand.log_amenity - demand.curve(open_space),  # pyright: ignore[reportArgumentType]
            "area": area,
            "other_land": other,
            "access": observed.access,
            "wedge": np.zeros(len(area)),
        }
        land = Supply.of(free, built, supply.slope)
        region = Region(demand.preferences, demand.curve, supply=land, **by_zone)  # pyright: ignore[reportArgumentType]
        return cls(survey, observed, supply, parcels, open_space, region)


def traits(survey: Survey, names: list[str]) -> Float[np.ndarray, "parcels terms"]:
    """`lot_size` is in square feet whatever the table's units, like all else in the file."""
    free = survey.uses["developable"]
    columns = [
        survey.size * free if name == "lot_size" else numbers(survey.parcels, name, needed=free)
        for name in names
    ]
    return np.reshape(columns, (len(names), len(free))).T


def given_demand(
    survey: Survey, observed: Observed, settings: Settings, notes: list[str]
) -> Demand:
    p = settings.preferences
    if survey.has("log_amenity"):
        log_amenity = survey.column("log_amenity")
        notes += observed.disorder(survey, p, log_amenity)
    else:
        log_amenity = implied_amenity(survey, observed, p)
    notes += ties(survey, log_amenity, "as observed")
    return Demand(p, settings.curve, log_amenity)


def given_supply(survey: Survey, observed: Observed, settings: Settings) -> Conversion:
    slope, terms = settings.supply_slope, settings.supply_terms
    if slope is None:
        raise InputError(
            "[supply] needs price_slope. Add it, or estimate it with --estimate and a column "
            f"'converted' in {survey.parcels.name}."
        )
    if survey.has("supply_constant"):
        return Conversion(slope, terms, survey.column("supply_constant"))
    if survey.converted is None:
        raise InputError(
            f"The supply of land needs a column 'supply_constant' in {survey.zones.name}, or "
            f"'converted' in {survey.parcels.name} from which to infer it. Add one."
        )
    free = survey.uses["developable"]
    known = traits(survey, list(terms))[free] @ np.array([*terms.values()])
    data = Conversions(survey.zone[free], np.empty((free.sum(), 0)), survey.converted[free])
    constants = fit_logit(data, len(survey.names), known).constants
    return Conversion(slope, terms, constants - slope * np.log(observed.price))


def implied_amenity(survey: Survey, seen: Observed, p: Preferences) -> Float[np.ndarray, " zones"]:
    implied = sorting.invert_shares(p, seen.price, seen.access, seen.needed_shares(survey))
    cheapest = np.min(p.lot_cost(seen.price, seen.access))  # pyright: ignore[reportArgumentType]
    if implied.status or cheapest >= p.means(p.min_income):  # pyright: ignore[reportArgumentType]
        raise InputError(
            f"No amenities explain the shares in {survey.zones.name}, as too many households "
            "cannot afford its prices. Check that price is the yearly rent of a unit of area "
            "(a sale price goes in land_price), or raise min_income."
        )
    return np.asarray(implied.log_amenity)
