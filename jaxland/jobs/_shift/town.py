"""From a roll to a market: what the roll shows, what must be assumed, and the market that fits.

Land is measured by its value today, so one market holds dear and cheap sites alike, and a
building type's lot size is its mean land value. Every town has one layout, and so shares code.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit
from jaxtyping import Array, Float

from jaxland.dynamic import Market, Taxes
from jaxland.dynamic.calibration import implied_costs
from jaxland.dynamic.layout import Layout
from jaxland.errors import InputError, suggest
from jaxland.jobs._shared.groups import Grouping
from jaxland.jobs._shared.options import check_number
from jaxland.jobs._shift.accounts import Ledger
from jaxland.jobs._shift.gains import is_vacant
from jaxland.schema import Schema

LAYOUT = Layout(
    lands=("vacant land",),
    buildings=("densely built", "moderately built", "lightly built"),
    households=("households",),
    land_of=(0, 0, 0, 0),
    conversions=tuple((a, b) for a in range(4) for b in range(4) if a == b or 0 in (a, b)),
    can_leave=(True,),
)
_LEAST_VACANT_YEARS = 2  # Of construction, that the vacant land must be able to hold.


class Assumptions(NamedTuple):
    """What a roll cannot tell. The defaults are round numbers, not estimates."""

    interest_rate: float = 0.05
    rent_yield: float = 0.08
    vacancy: float = 0.05
    turnover: float = 0.01
    outside_share: float = 0.25
    demand_elasticity: float = 3.0
    letting_elasticity: float = 5.0
    conversion_elasticity: float = 5.0

    @classmethod
    def checked(cls, given: Mapping[str, float]) -> Self:
        chosen = {}
        for spelled, value in given.items():
            if (name := spelled.replace("-", "_")) not in cls._fields:
                raise InputError(f"--assume has no {spelled!r}. {suggest(name, cls._fields)}")
            chosen[name], (least, most) = check_number(f"assume {name}", value), _LIMITS[name]
            if not least <= value <= most:
                raise InputError(f"--assume {name} must be from {least} to {most}, not {value:g}.")
        return cls(**chosen)


ASSUMED = Schema(
    Assumptions,
    "interest_rate rent_yield vacancy turnover outside_share demand_elasticity letting_elasticity "
    "conversion_elasticity",
)
_LIMITS = dict.fromkeys(Assumptions._fields, (0.1, 50)) | {
    "interest_rate": (0.02, 0.3),
    "rent_yield": (0.01, 0.5),
    "vacancy": (0.001, 0.5),
    "turnover": (0.001, 0.2),
    "outside_share": (0.01, 0.99),
}


class Town(NamedTuple):
    """The roll, summed by asset at market value, and today's tax as a share of that value."""

    parcels: Float[np.ndarray, " buildings"]
    total: Float[np.ndarray, " buildings"]
    land: Float[np.ndarray, " assets"]
    rate: float


class Observed(NamedTuple):
    """Today's stationary state, by asset."""

    lot: Float[Array, " assets"]
    stock: Float[Array, " assets"]
    value: Float[Array, " assets"]
    rent: Float[Array, " buildings"]
    building_rate: Float[Array, " buildings"]
    """The share of vacant land that becomes each type in a year."""


def classify(ledger: Ledger) -> Grouping:
    """Vacant parcels; built ones, in thirds of their land by its share of value; the rest."""
    land, total = ledger.land, ledger.roll.total
    known = ~ledger.held & (total > 0)
    share = np.divide(land, total, out=np.ones_like(land), where=known)
    vacant = known & is_vacant(ledger)
    built = np.flatnonzero(known & ~vacant)
    built = built[np.argsort(share[built], kind="stable")]
    reached = np.cumsum(land[built]) - land[built] / 2
    codes = np.where(vacant, 0, len(LAYOUT.assets))
    codes[built] = 1 + np.searchsorted(land[built].sum() * np.array([1 / 3, 2 / 3]), reached)
    return Grouping(codes, [*LAYOUT.assets, "left out"])


def town_of(ledger: Ledger, classes: Grouping, level: float) -> Town:
    roll, land = ledger.roll, ledger.land

    def sums(values: np.ndarray) -> Float[np.ndarray, " assets"]:
        return np.bincount(classes.codes, values, len(classes.names))[:-1]

    total, site = sums(roll.total), sums(np.minimum(land, roll.total))
    if not ((site[1:] > 0).all() and total[1:].sum() > site[1:].sum() and sums(roll.owed).any()):
        raise InputError(
            f"{roll.table.name} has too few built parcels with land values to form three "
            "building types. Give the whole roll, or leave out --market."
        )
    rate = float(level * sums(roll.owed).sum() / total.sum())
    return Town(sums(np.ones(len(land)))[1:], total[1:] / level, site / level, rate)


def observe(assumed: Assumptions, town: Town) -> Observed:
    """Each type is cleared and built at the rate of `turnover`, so nothing changes."""
    rebuilt = assumed.turnover * town.land[1:]
    vacant = jnp.maximum(town.land[0], _LEAST_VACANT_YEARS * rebuilt.sum())
    value = jnp.append(1.0, town.total / town.parcels)
    lot, stock = jnp.append(1.0, town.land[1:] / town.parcels), jnp.append(vacant, town.parcels)
    return Observed(lot, stock, value, assumed.rent_yield * value[1:], jnp.divide(rebuilt, vacant))


def market_of(assumed: Assumptions, town: Town) -> Market:
    """What `dynamic.calibrate` makes of `targets_of`, in a form that can be differentiated."""
    seen, types = observe(assumed, town), len(town.parcels)
    occupied = seen.stock[1:] * (1 - assumed.vacancy)
    share, nothing = occupied / occupied.sum(), jnp.zeros((1, 1))
    dispersion = assumed.demand_elasticity / (share @ seen.rent)
    at_stake = seen.value.at[0].set(town.total.sum() / town.land[1:].sum())
    draft = Market(
        layout=LAYOUT,
        interest_rate=jnp.asarray(assumed.interest_rate),
        lot_size=seen.lot[1:],
        area=nothing + seen.stock @ seen.lot,
        land_rent=nothing,
        quality=(seen.rent + jnp.log(share) / dispersion)[None],
        cost_occupied=jnp.zeros((1, types)),
        cost_empty=jnp.zeros((1, types)),
        letting_dispersion=assumed.letting_elasticity / seen.rent[None],
        conversion_dispersion=assumed.conversion_elasticity
        * (1 + assumed.interest_rate)
        / at_stake[None],
        conversion_cost=jnp.zeros((1, len(LAYOUT.conversions))),
        count=nothing + occupied.sum() / (1 - assumed.outside_share),
        income=nothing,
        quality_taste=nothing + 1,
        dispersion=nothing + dispersion,
        outside_utility=nothing + logit(assumed.outside_share) / dispersion,
        initial_stock=None,
        current=Taxes({"value": jnp.full((1, types + 1), town.rate)}),
    )
    chance = jnp.zeros((types + 1, types + 1)).at[0, 1:].set(seen.building_rate)
    chance = chance.at[1:, 0].set(assumed.turnover)
    chance += jnp.diag(1 - chance.sum(axis=1))
    costs = implied_costs(draft, seen.rent, jnp.full(types, assumed.vacancy), seen.value, chance)
    return replace(
        draft, cost_occupied=costs.occupied[None], conversion_cost=costs.conversion[None]
    )


def targets_of(assumed: Assumptions, town: Town, seen: Observed) -> dict[str, Any]:
    """The content of a targets file for `jaxland calibrate`."""
    lot, stock, value, rent, building_rate = (np.asarray(each).tolist() for each in seen)
    vacant, buildings, conversions = LAYOUT.lands[0], [], []
    for at, name in enumerate(LAYOUT.buildings):
        sizes = {"lot_size": lot[at + 1], "stock": stock[at + 1], "value": value[at + 1]}
        buildings.append({"name": name, **sizes, "rent": rent[at], "vacancy": assumed.vacancy})
        conversions.append({"from": vacant, "to": name, "rate": building_rate[at]})
        conversions.append({"from": name, "to": vacant})
    kinds = ("demand", "letting", "conversion")
    return {
        "interest_rate": assumed.interest_rate,
        "elasticities": {kind: getattr(assumed, f"{kind}_elasticity") for kind in kinds},
        "land": [{"name": vacant, "stock": stock[0], "value": value[0]}],
        "buildings": buildings,
        "households": [
            {"name": LAYOUT.households[0], "income": 0.0, "outside_share": assumed.outside_share}
        ],
        "conversions": conversions,
        "current": {"rates": town.rate},
    }
