"""Carrying out a policy: which parcels it buys, and the region that results."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxland.errors import InputError
from jaxland.jobs._sorting.model import Model
from jaxland.jobs._sorting.policies import BASELINE, Chosen, Policy, Purchase
from jaxland.runs.checkpoints import resumable
from jaxland.runs.progress import Progress
from jaxland.sorting import Equilibrium, Region, budget
from jaxland.sorting.geometry import SQUARE_FEET_PER_ACRE

_SMALL_CHANGE = 0.01
_DEAREST_IN_SEARCH = 0.02
"""Of the budget. Much dearer parcels would make spending too lumpy for a gradient to guide."""


@dataclass(frozen=True, eq=False)
class Plan:
    name: str
    region: Region
    protected: Chosen
    frozen: Chosen
    cost: np.ndarray
    """What was paid for each parcel."""
    acres_protected: np.ndarray
    acres_frozen: np.ndarray
    search: dict[str, Any] | None


def carry_out(
    policy: Policy, model: Model, before: Equilibrium, progress: Progress | None = None
) -> Plan:
    purchase, search = policy.purchase, None
    protected, cost = policy.protected.copy(), np.zeros(len(policy.protected))
    if purchase is not None:
        if purchase.objective is None:
            bought = _largest_first(purchase, model.inventory.size)
        else:
            bought, search = _searched(policy, purchase, model, before, progress or Progress())
        protected[bought], cost[bought] = True, purchase.cost[bought]
    region = _region(policy, protected, model)
    if not np.any(np.asarray(region.supply.developed)) and not np.any(region.supply.area):
        raise InputError(f"Policy {policy.name!r} leaves no land to live on. Spare some zone.")
    frozen = policy.frozen & ~protected
    acres = [model.inventory.total(each) / SQUARE_FEET_PER_ACRE for each in (protected, frozen)]
    return Plan(policy.name, region, protected, frozen, cost, acres[0], acres[1], search)


def no_policy(model: Model) -> Plan:
    none, no_acres = np.zeros(len(model.inventory.size), bool), np.zeros(len(model.inventory.names))
    return Plan(BASELINE, model.region, none, none, 0.0 * none, no_acres, no_acres, None)


def _region(policy: Policy, protected: Chosen, model: Model) -> Region:
    inventory, supply = model.inventory, model.region.supply
    left = model.parcels.take(inventory.uses["developable"] & ~protected & ~policy.frozen)
    homes = inventory.homes.beside(inventory.place[protected], inventory.size[protected])
    return dataclasses.replace(
        model.region,
        supply=dataclasses.replace(supply, area=supply.stand_ins(left)),
        access=homes.access(model.observed.farthest),
        wedge=policy.wedge,
    )


def _by_size(chosen: Chosen, size: np.ndarray) -> np.ndarray:
    index = np.flatnonzero(chosen)
    return index[np.argsort(-size[index], kind="stable")]


def _largest_first(purchase: Purchase, size: np.ndarray) -> np.ndarray:
    """Pass over what cannot be afforded. Stop short of spending the last cent on slivers, each of
    which would count as a park."""
    bought, left = [], purchase.budget
    for parcel in _by_size(purchase.for_sale, size):
        if purchase.cost[parcel] <= left:
            bought.append(parcel)
            if (left := left - purchase.cost[parcel]) < _SMALL_CHANGE * purchase.budget:
                break
    return np.array(bought, int)


def _searched(
    policy: Policy, purchase: Purchase, model: Model, before: Equilibrium, progress: Progress
) -> tuple[np.ndarray, dict[str, Any]]:
    inventory, share = model.inventory, purchase.cost / purchase.budget
    dearest = max(_DEAREST_IN_SEARCH, share[purchase.for_sale].min())
    ranked = _by_size(purchase.for_sale & (share <= dearest), inventory.size)
    lists = [ranked[inventory.zone[ranked] == zone] for zone in range(len(inventory.names))]
    # Land that is already frozen has no more supply to give up.
    parcels = model.parcels._replace(area=inventory.size * ~policy.frozen)
    queues = [
        budget.Queue(parcels.take(own), inventory.place[own], inventory.size[own], share[own])
        for own in lists
    ]
    protected = inventory.place[policy.protected], inventory.size[policy.protected]
    homes = inventory.homes.beside(*protected)
    rest = _region(policy, policy.protected, model)
    menu = budget.Menu.of(rest, queues, homes, model.observed.farthest)
    problem = model.region, before, menu, str(purchase.objective)
    best = resumable(progress, f"Searching for {policy.name!r}", budget.spread_budget, *problem)
    counts = budget.whole_parcels(queues, best.spending)
    record = {"objective": purchase.objective, "value": best.value, "even_value": best.even_value}
    record |= {"steps": best.steps, "converged": best.converged}
    return np.concatenate([own[:count] for own, count in zip(lists, counts, strict=True)]), record
