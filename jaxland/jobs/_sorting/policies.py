"""The `[[policies]]` of a region's file, checked against its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxland.core.toml_fields import Fields, distinct_names
from jaxland.errors import InputError, suggest
from jaxland.jobs._sorting.inventory import MAX_ZONES, Inventory, numbers
from jaxland.jobs._sorting.observed import Observed
from jaxland.jobs._sorting.settings import Settings, between, numbers_by_name, whole
from jaxland.sorting.budget import OBJECTIVES
from jaxland.sorting.geometry import SQUARE_FEET_PER_ACRE
from jaxland.tables.cells.grid import plain_label

BASELINE = "baseline"
MAX_POLICIES = 100

_PLACES, _TITLES = ("fringe", "dense", "search"), ("land", "rights")
_LISTS = ("protect_parcels", "protect_zones", "freeze_parcels", "freeze_zones")
_ACTIONS = ("buy", "ring_zones", "land_tax", *_LISTS)
# Keys that mean something only beside another.
_NEEDS = {
    "budget": "buy",
    "title": "buy",
    "rights_share": "buy",
    "within": "buy",
    "dense_zones": "buy",
    "objective": "buy",
    "ring_density": "ring_zones",
}

Chosen = Bool[np.ndarray, " parcels"]


@dataclass(frozen=True, eq=False)
class Purchase:
    budget: float
    cost: Float[np.ndarray, " parcels"]
    for_sale: Chosen
    objective: str | None
    """If given, search for the best spread. Otherwise buy the largest parcels."""


@dataclass(frozen=True, eq=False)
class Policy:
    name: str
    protected: Chosen
    """Never built on, and open to the public."""
    frozen: Chosen
    """Never built on, but private."""
    wedge: Float[np.ndarray, " zones"]
    purchase: Purchase | None


def read_policies(settings: Settings, inventory: Inventory, observed: Observed) -> list[Policy]:
    tables = settings.top.tables("policies", ("name", *_ACTIONS, *_NEEDS), 0, MAX_POLICIES)
    if BASELINE in distinct_names(tables):
        raise InputError(f"The name {BASELINE!r} is kept for no policy at all. Choose another.")
    return [_policy(table, settings, inventory, observed) for table in tables]


def _policy(table: Fields, settings: Settings, inventory: Inventory, observed: Observed) -> Policy:
    for key, needed in _NEEDS.items():
        if key in table and needed not in table:
            raise InputError(
                f"{table.place} has {key} but not {needed}. Add one or drop the other."
            )
    if not any(key in table for key in _ACTIONS):
        raise InputError(f"{table.place} does nothing. Give it any of {', '.join(_ACTIONS)}.")
    free = inventory.uses["developable"]
    protected, frozen = (
        _parcels(table, f"{verb}_parcels", inventory)
        | _zones(table, f"{verb}_zones", inventory)[inventory.zone]
        for verb in ("protect", "freeze")
    )
    if "ring_zones" in table:
        frozen |= _ring(table, inventory)[inventory.zone]
    tax = _land_tax(table, inventory)
    if np.min(settings.user_cost.rate(observed.property_tax + tax)) <= 0:  # pyright: ignore[reportArgumentType]
        raise InputError(f"In {table.place}, the subsidy would make land free. Raise land_tax.")
    wedge = np.asarray(settings.user_cost.wedge(observed.property_tax, tax))  # pyright: ignore[reportArgumentType]
    purchase = _purchase(table, inventory, free & ~protected) if "buy" in table else None
    return Policy(table.text("name"), free & protected, free & frozen, wedge, purchase)


def _purchase(table: Fields, inventory: Inventory, for_sale: Chosen) -> Purchase:
    place, budget = _PLACES[table.choice("buy", _PLACES)], table.number("budget", above=0)
    for key, needed in ("dense_zones", "dense"), ("objective", "search"):
        if key in table and place != needed:
            raise InputError(f'In {table.place}, {key} goes with buy = "{needed}". Take it out.')
    if "within" in table:
        for_sale = for_sale & _zones(table, "within", inventory)[inventory.zone]
    if place == "dense":
        is_built = inventory.uses["residential"] | inventory.uses["other"]
        built = inventory.total(is_built) / inventory.total()
        count = whole(table, "dense_zones", len(built) // 2, len(built))
        for_sale = for_sale & np.isin(inventory.zone, np.argsort(-built, kind="stable")[:count])
    cost = numbers(inventory.parcels, "land_value", "a positive number", for_sale)
    if _TITLES[table.choice("title", _TITLES, "land")] == "rights":
        cost = cost * between(table, "rights_share", 0, 1, 2 / 3)
    elif "rights_share" in table:
        raise InputError(f'In {table.place}, rights_share goes with title = "rights". Add that.')
    if not for_sale.any():
        raise InputError(f"{table.place} has no developable parcel to buy. Allow it more zones.")
    if budget < cost[for_sale].min():
        raise InputError(
            f"In {table.place}, a budget of {budget:,.6g} buys no parcel: the cheapest costs "
            f"{cost[for_sale].min():,.2f}. Raise the budget."
        )
    objective = OBJECTIVES[table.choice("objective", OBJECTIVES, OBJECTIVES[0])]
    return Purchase(budget, cost, for_sale, objective if place == "search" else None)


def home_density(inventory: Inventory) -> Float[np.ndarray, " zones"]:
    """Residential parcels to the acre."""
    homes = np.bincount(inventory.zone, inventory.uses["residential"])
    return homes * SQUARE_FEET_PER_ACRE / inventory.total()


def _ring(table: Fields, inventory: Inventory) -> Bool[np.ndarray, " zones"]:
    """The thinly settled zones nearest to the middle of the region."""
    count, most = whole(table, "ring_zones", None, MAX_ZONES), table.number("ring_density", 0.1)
    density = home_density(inventory)
    if np.sum(density < most) < count:
        raise InputError(
            f"{table.place} asks for {count} zones with fewer than {most:g} homes an acre, and "
            f"there are {np.sum(density < most)}. Lower ring_zones, or raise ring_density."
        )
    middle = np.average(inventory.place, axis=0, weights=inventory.size)
    distance = inventory.total(np.linalg.norm(inventory.place - middle, axis=1)) / inventory.total()
    nearest = np.argsort(np.where(density < most, distance, np.inf), kind="stable")[:count]
    return np.isin(np.arange(len(density)), nearest)


def _land_tax(table: Fields, inventory: Inventory) -> Float[np.ndarray, " zones"]:
    if not isinstance(table.get("land_tax", 0.0), Mapping):
        return np.full(len(inventory.names), between(table, "land_tax", -1, 1, 0.0))
    given = numbers_by_name(table, "land_tax", MAX_ZONES)
    rates = Fields({plain_label(zone): given[zone] for zone in given}, f"{table.place} land_tax")
    _check_known(table, "land_tax", list(rates.entries), inventory.names)
    return np.array([between(rates, name, -1, 1, 0.0) for name in inventory.names])


def _zones(table: Fields, key: str, inventory: Inventory) -> Bool[np.ndarray, " zones"]:
    names = _names(table, key)
    _check_known(table, key, names, inventory.names)
    return np.isin(inventory.names, names)


def _parcels(table: Fields, key: str, inventory: Inventory) -> Chosen:
    names, ids = _names(table, key), inventory.parcels.frame["parcel_id"]
    chosen = ids.isin(names).to_numpy() & inventory.uses["developable"]
    if missing := sorted(set(names) - set(ids[chosen])):
        roll = inventory.parcels
        uses = roll.frame["use"][ids == missing[0]]
        cause = f"is {uses.iloc[0]}" if len(uses) else f"is no usable row of {roll.name}"
        raise InputError(
            f"In {table.place}, {key} lists {missing[0]!r}, which {cause}. "
            "List developable parcels only."
        )
    return chosen


def _names(table: Fields, key: str) -> list[str]:
    names = table.get(key, [])
    if not isinstance(names, list | tuple) or not all(type(name) in (str, int) for name in names):
        raise InputError(f'In {table.place}, {key} must be a list of names, such as ["01", "02"].')
    return [plain_label(str(name)).strip() for name in names]


def _check_known(table: Fields, key: str, names: list[str], known: Sequence[str]) -> None:
    for name in sorted(set(names) - set(known)):
        raise InputError(
            f"In {table.place}, {key} has an unknown zone {name!r}. {suggest(name, known)}"
        )
