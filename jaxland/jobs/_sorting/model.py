"""The model of a region: the file's parameters, with what it leaves out inferred from the data."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float

from jaxland import sorting
from jaxland.core.compiling import hasty_jit
from jaxland.errors import InputError
from jaxland.jobs._sorting.inventory import Inventory, numbers
from jaxland.jobs._sorting.observed import Observed, ties
from jaxland.jobs._sorting.settings import Settings
from jaxland.sorting import Curve, Parcels, Preferences, Region, Supply
from jaxland.sorting.conversion import supply_constants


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
    inventory: Inventory
    observed: Observed
    conversion: Conversion
    parcels: Parcels
    """Every parcel, whatever its use."""
    open_space: Float[np.ndarray, " zones"]
    """As observed, or failing that as expected at the observed prices."""
    region: Region

    @classmethod
    def of(
        cls, inventory: Inventory, observed: Observed, demand: Demand, supply: Conversion
    ) -> Self:
        own = traits(inventory, list(supply.terms)) @ np.array([*supply.terms.values()])
        parcels = Parcels(inventory.zone, inventory.size, supply.constants[inventory.zone] + own)
        free = parcels.take(inventory.uses["developable"])
        area, built = inventory.total(), inventory.total(inventory.uses["residential"])
        other, open_space = inventory.total(inventory.uses["other"]), observed.open_space
        if open_space is None:
            open_space = 1 - (other + built + free.converted(observed.price, supply.slope)) / area
        if not built.any() and not len(free.area):
            raise InputError(
                f"{inventory.parcels.name} has no residential or developable parcel, so there is "
                "nowhere to live. Check its column 'use'."
            )
        by_zone: dict[str, Any] = {
            "log_amenity": demand.log_amenity,
            "open_space": open_space,
            "area": area,
            "other_land": other,
            "access": observed.access,
        }
        land = Supply.of(free, built, supply.slope)
        region = Region.of(demand.preferences, demand.curve, land, **by_zone)
        return cls(inventory, observed, supply, parcels, open_space, region)


def traits(inventory: Inventory, names: list[str]) -> Float[np.ndarray, "parcels terms"]:
    """`lot_size` is in square feet whatever the table's units, like all else in the file."""
    free = inventory.uses["developable"]
    columns = [
        inventory.size * free
        if name == "lot_size"
        else numbers(inventory.parcels, name, needed=free)
        for name in names
    ]
    return np.reshape(columns, (len(names), len(free))).T


def given_demand(
    inventory: Inventory, observed: Observed, settings: Settings, notes: list[str]
) -> Demand:
    p = settings.preferences
    if inventory.has("log_amenity"):
        log_amenity = inventory.column("log_amenity")
        notes += observed.disorder(inventory, p, log_amenity)
    else:
        log_amenity = implied_amenity(inventory, observed, p)
    notes += ties(inventory, log_amenity, "as observed")
    return Demand(p, settings.curve, log_amenity)


def given_supply(inventory: Inventory, observed: Observed, settings: Settings) -> Conversion:
    slope, terms = settings.supply_slope, settings.supply_terms
    if slope is None:
        raise InputError(
            "[supply] needs price_slope. Add it, or estimate it with --estimate and a column "
            f"'converted' in {inventory.parcels.name}."
        )
    if inventory.has("supply_constant"):
        return Conversion(slope, terms, inventory.column("supply_constant"))
    if inventory.converted is None:
        raise InputError(
            f"The supply of land needs a column 'supply_constant' in {inventory.zones.name}, or "
            f"'converted' in {inventory.parcels.name} from which to infer it. Add one."
        )
    free = inventory.uses["developable"]
    known = traits(inventory, list(terms))[free] @ np.array([*terms.values()])
    seen = inventory.converted[free], inventory.zone[free], observed.price
    return Conversion(slope, terms, supply_constants(*seen, known, slope))


def implied_amenity(
    inventory: Inventory, seen: Observed, p: Preferences
) -> Float[np.ndarray, " zones"]:
    shares = seen.needed_shares(inventory)
    implied = jax.device_get(hasty_jit(sorting.invert_shares)(p, seen.price, seen.access, shares))
    cheapest = np.min(p.lot_cost(seen.price, seen.access))  # pyright: ignore[reportArgumentType]
    if implied.status or cheapest >= p.means(p.min_income):  # pyright: ignore[reportArgumentType]
        raise InputError(
            f"No amenities explain the shares in {inventory.zones.name}, as too many households "
            "cannot afford its prices. Check that price is the yearly rent of a unit of area "
            "(a sale price goes in land_price), or raise min_income."
        )
    return np.asarray(implied.log_amenity)
