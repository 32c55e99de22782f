"""What was seen in each zone, and what is odd about it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.errors import InputError
from jaxland.jobs._sorting.inventory import QUARTILE_COLUMNS, Inventory, numbers
from jaxland.jobs._sorting.settings import Settings
from jaxland.sorting import Preferences

_TIE = 1e-10


class Sample(NamedTuple):
    """The arrays that `sorting.fit_preferences` takes."""

    price: Float[np.ndarray, " zones"]
    access: Float[np.ndarray, " zones"]
    share: Float[np.ndarray, " zones"]
    lots: Float[np.ndarray, " zones"]
    quartiles: Float[np.ndarray, "zones 3"]


@dataclass(frozen=True, eq=False)
class Observed:
    price: Float[np.ndarray, " zones"]
    property_tax: Float[np.ndarray, " zones"]
    share: Float[np.ndarray, " zones"] | None
    open_space: Float[np.ndarray, " zones"] | None
    farthest: float
    access: Float[np.ndarray, " zones"]

    @classmethod
    def of(cls, inventory: Inventory, settings: Settings, notes: list[str]) -> Self:
        tax = np.full(len(inventory.names), settings.property_tax)
        if inventory.has("property_tax"):
            tax = inventory.column("property_tax", "a share from 0 to 1")
        rate = np.asarray(settings.user_cost.rate(tax))  # pyright: ignore[reportArgumentType]
        if rate.min() <= 0:
            raise InputError(
                f"[rents] gives a yearly cost of {rate.min():.2%} of land's price, and it must be "
                "above zero. Lower appreciation."
            )
        if inventory.has("land_price") and not inventory.has("price"):
            price = rate * inventory.column("land_price", "a positive number")
        else:
            price = inventory.column("price", "a positive number")
        farthest = settings.farthest or float(inventory.homes.mean_distance().max())
        if not 0 < farthest < np.inf:
            raise InputError(
                f"{inventory.parcels.name} has no protected parcel, or no home away from one, so "
                "access has no scale. Set farthest under [access], in feet."
            )
        seen = _shares(inventory, notes), _open_space(inventory)
        if seen[1] is None:
            notes.append(
                f"Open space was not observed: {inventory.zones.name} has no 'open_space' and "
                f"{inventory.parcels.name} no 'converted'. What is shown as observed is the supply "
                "model's figure at the observed prices, so agreement with it proves nothing."
            )
        access = inventory.homes.access(farthest)
        return cls(price / inventory.square_feet, tax, *seen, farthest, access)

    def needed_shares(self, inventory: Inventory) -> Float[np.ndarray, " zones"]:
        if self.share is None:
            raise InputError(
                f"{inventory.zones.name} has no column 'share', from which to infer each zone's "
                "amenity. Add the zones' shares of households, or their counts."
            )
        return self.share

    def sample(self, inventory: Inventory) -> Sample:
        read = _given_lots if inventory.has("lot_median") else _parcel_lots
        lots, quartiles = read(inventory)
        if np.sum(lots > 0) < 4 or not np.any(quartiles[:, 2] > quartiles[:, 0]):
            raise InputError(
                "Estimation needs lots of different sizes in at least 4 zones. Add lots, "
                f"{', '.join(QUARTILE_COLUMNS)} to {inventory.zones.name}, or leave out --estimate."
            )
        return Sample(self.price, self.access, self.needed_shares(inventory), lots, quartiles)

    def disorder(self, inventory: Inventory, p: Preferences, log_amenity: np.ndarray) -> list[str]:
        """Households pay more only for more amenity, so any other pattern is no equilibrium."""
        cost = np.asarray(p.lot_cost(self.price, self.access))  # pyright: ignore[reportArgumentType]
        beaten = (cost[:, None] > cost * (1 + 1e-5)) & (log_amenity[:, None] <= log_amenity)
        if not len(dear := np.flatnonzero(beaten.any(axis=1))):
            return []
        return [
            f"Observed prices do not rise with G. Zone {inventory.some(dear)}: another zone has as "
            "much amenity at a lower price, after allowing for access, so nobody would choose it. "
            "The baseline's prices therefore differ from the observed ones. To infer amenities "
            f"that fit those prices, take log_amenity out of {inventory.zones.name}."
        ]


def ties(inventory: Inventory, log_amenity: np.ndarray, where: str) -> list[str]:
    order = np.argsort(log_amenity)
    close = np.diff(log_amenity[order]) < _TIE
    if not close.any():
        return []
    tied = np.union1d(order[:-1][close], order[1:][close])
    return [
        f"Zones {inventory.some(tied)} tie in amenity {where}. Tied zones have the same augmented "
        "price and households are indifferent between them, so which of their residents live in "
        "which is arbitrary."
    ]


def _shares(inventory: Inventory, notes: list[str]) -> Float[np.ndarray, " zones"] | None:
    if not inventory.has("share"):
        return None
    share, file = inventory.column("share", "a number of zero or more"), inventory.zones.name
    if share.sum() == 0:
        raise InputError(f"{file}: every share is zero. Give each zone's share of households.")
    if abs(share.sum() - 1) > 1e-6:
        notes.append(
            f"{file}: the shares sum to {share.sum():,.6g}, not 1, so each was divided by that. "
            "If the cause is a missing zone, add it: the model allows no living elsewhere."
        )
    return share / share.sum()


def _open_space(inventory: Inventory) -> Float[np.ndarray, " zones"] | None:
    if inventory.has("open_space"):
        return inventory.column("open_space", "a share from 0 to 1")
    if inventory.converted is None:
        return None
    unbuilt = inventory.uses["developable"] & ~inventory.converted
    return inventory.total(inventory.uses["protected"] | unbuilt) / inventory.total()


def _given_lots(inventory: Inventory) -> tuple[np.ndarray, Float[np.ndarray, "zones 3"]]:
    zones, lots = inventory.zones, inventory.column("lots", "a number of zero or more")
    columns = [numbers(zones, name, "a positive number", lots > 0) for name in QUARTILE_COLUMNS]
    quartiles = inventory.square_feet * np.column_stack(columns)
    if len(falling := np.flatnonzero(np.any(np.diff(quartiles) < 0, axis=1))):
        raise InputError(
            f"{zones.name}: the quartiles of lot size fall in zone {inventory.some(falling)}. "
            f"Check the order of {', '.join(QUARTILE_COLUMNS)}."
        )
    return lots, quartiles


def _parcel_lots(inventory: Inventory) -> tuple[np.ndarray, Float[np.ndarray, "zones 3"]]:
    lived, count = inventory.uses["residential"], len(inventory.names)
    if inventory.converted is not None:
        lived = lived | inventory.converted
    by_zone = pd.Series(inventory.size[lived]).groupby(inventory.zone[lived])
    columns = [by_zone.quantile(q).reindex(range(count)).fillna(0) for q in (0.25, 0.5, 0.75)]
    return np.bincount(inventory.zone[lived], minlength=count), np.column_stack(columns)
