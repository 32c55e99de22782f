"""The market whose stationary state is the one observed. All but qualities is in closed form."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import logit, logsumexp

from jaxland.core.solvers.implicit import Solution, Status
from jaxland.core.solvers.roots import find_root
from jaxland.dynamic import choices
from jaxland.dynamic.conditions import Conditions, conditions_of
from jaxland.dynamic.market import Market
from jaxland.dynamic.parsing import parse_scenarios
from jaxland.dynamic.paths import in_first_year
from jaxland.dynamic.targets import Targets, parse_targets
from jaxland.errors import InputError


class _Costs(NamedTuple):
    occupied: Float[Array | np.ndarray, " buildings"]
    conversion: Float[Array | np.ndarray, " conversions"]


class _Demand(NamedTuple):
    rent: Float[np.ndarray, " buildings"]
    unit_share: Float[np.ndarray, " buildings"]
    group_share: Float[np.ndarray, " households"]
    quality_taste: Float[np.ndarray, " households"]
    dispersion: Float[np.ndarray, " households"]


def calibrate(targets: Mapping[str, Any]) -> dict[str, Any]:
    """Find the market whose stationary state is the one observed. Call it outside `jit`.

    The targets are met under year 0 of their `current` taxes. The work is always in float64.

    Args:
        targets: A targets file's content, as `tomllib` gives it: the observed stocks, rents,
            values, vacancies and rates of conversion. docs/calibrate.md lists the keys.

    Returns:
        A market file's content, for `Market.from_dict`.

    Raises:
        InputError: If no market fits the targets. The message gives the cause.
    """
    with jax.enable_x64(True):
        seen = parse_targets(targets)
        carried = {key: targets[key] for key in ("current", "scenarios") if key in targets}
        parse_scenarios(carried, seen.layout.assets)
        households, quality = _households_and_quality(seen)

        def content(costs: _Costs) -> dict[str, Any]:
            return {
                "interest_rate": seen.interest_rate,
                **_assets(seen, quality, costs),
                "households": households,
                "conversions": _conversions(seen, costs),
                "current": {},
                **carried,
            }

        free = _Costs(np.zeros_like(seen.rent), np.zeros(len(seen.layout.conversions)))
        costless = Market.from_dict(content(free))
        costs = jax.device_get(
            implied_costs(costless, seen.rent, seen.vacancy, seen.value, seen.chance)
        )
    if not all(np.isfinite(part).all() for part in costs):
        raise InputError(
            "No costs can meet the targets, since [current] refunds a cost in full. Keep "
            "conversion_rate and maintenance_rate above -1."
        )
    return content(costs)


def _conversion_dispersion(seen: Targets) -> Float[np.ndarray, " assets"]:
    """The elasticity is to a building's own value, or on land to that of what is built on it."""
    lands = len(seen.layout.lands)
    at_stake, building = seen.value.copy(), seen.chance[:lands, lands:]
    for land in np.flatnonzero(building.any(axis=1)):
        at_stake[land] = np.average((seen.value / seen.lot)[lands:], weights=building[land])
    return seen.conversion_elasticity * (1 + seen.interest_rate) / at_stake


def _households_and_quality(
    seen: Targets,
) -> tuple[list[dict[str, Any]], Float[np.ndarray, " buildings"]]:
    unit_share = seen.occupied / seen.occupied.sum()
    dispersion = seen.demand_elasticity / (unit_share @ seen.rent)
    solved = _solve_quality(
        _Demand(seen.rent, unit_share, seen.share, seen.quality_taste, dispersion)
    )
    if solved.status != Status.CONVERGED:
        raise InputError(
            "No qualities were found that fill each building type at its rent. Bring the groups' "
            "quality_taste and demand elasticities closer together."
        )
    quality = np.asarray(solved.value)
    score = dispersion[:, None] * (seen.quality_taste[:, None] * quality - seen.rent)
    outside = seen.income + (logsumexp(score, axis=1) + logit(seen.outside_share)) / dispersion
    tables = _tables(
        name=seen.layout.households,
        count=seen.share * seen.occupied.sum() / (1 - seen.outside_share),
        income=seen.income,
        quality_taste=seen.quality_taste,
        dispersion=dispersion,
        outside_utility=np.where(seen.layout.can_leave, outside, np.array(None)),
    )
    return tables, quality


@jax.jit
def _solve_quality(demand: _Demand) -> Solution:
    """Only differences in quality matter, so its mean is set to the mean rent."""

    def excess(quality: Array, d: _Demand) -> Array:
        score = d.dispersion[:, None] * (d.quality_taste[:, None] * quality - d.rent)
        tenants = jax.nn.logsumexp(jax.nn.log_softmax(score), 0, d.group_share[:, None])
        # Demands always sum to the occupied units, so at a root the last term is zero too.
        level = (d.unit_share @ quality) / (d.unit_share @ d.rent) - 1
        return tenants - jnp.log(d.unit_share) + level

    def alike(d: _Demand, share: Array) -> _Demand:
        """At zero, every group has a taste of one and the mean dispersion."""
        mean = d.group_share @ d.dispersion
        return d._replace(
            quality_taste=d.quality_taste**share, dispersion=mean * (d.dispersion / mean) ** share
        )

    premium = jnp.log(demand.unit_share) / (demand.group_share @ demand.dispersion)
    guess = demand.rent + premium - demand.unit_share @ premium
    return find_root(excess, guess, demand, homotopy=alike)


@jax.jit
def implied_costs(
    costless: Market,
    rent: Float[Array, " buildings"],
    vacancy: Float[Array, " buildings"],
    value: Float[Array, " assets"],
    chance: Float[Array, "assets assets"],
) -> _Costs:
    """Costs before tax. Those after tax are linear in them, whatever the instruments."""
    costless = in_first_year(costless)
    at_one = dataclasses.replace(
        costless,
        cost_occupied=costless.cost_occupied + 1,
        conversion_cost=costless.conversion_cost + 1,
    )
    zero, one = (conditions_of(market, costless.current) for market in (costless, at_one))
    seen = rent[:, None], vacancy[:, None], value[:, None] / zero.lot, chance[..., None]
    taxed = _with_taxed_costs(zero, *seen)
    occupied = (taxed.cost_occupied - zero.cost_occupied) / (one.cost_occupied - zero.cost_occupied)
    listed = tuple(np.transpose(costless.layout.conversions))
    conversion = (taxed.cost - zero.cost)[listed] / (one.cost - zero.cost)[listed]
    return _Costs(occupied[:, 0], conversion[:, 0])


def _with_taxed_costs(
    c: Conditions,
    rent: Float[Array, "buildings 1"],
    vacancy: Float[Array, "buildings 1"],
    value: Float[Array, "assets 1"],
    chance: Float[Array, "assets assets 1"],
) -> Conditions:
    """Invert Anas's equations 4 and 6 for the differences of costs, then his 9 for their level."""
    gain = -jax.scipy.special.logit(vacancy) / c.letting_dispersion
    log_chance = jnp.log(jnp.where(c.possible, chance, 1))
    cost = value - log_chance / (c.discount * c.conversion_dispersion[:, None])
    c = dataclasses.replace(c, cost_occupied=c.rent_kept * rent + c.cost_empty - gain, cost=cost)
    let, convert = choices.letting(c, rent), choices.conversion(c, value)
    worth = let.profit + convert.best - choices.holding_tax(c, value, value, let, convert)
    return dataclasses.replace(c, cost=cost + ((worth - value) / c.discount)[:, None])


def _assets(
    seen: Targets, quality: Float[np.ndarray, " buildings"], costs: _Costs
) -> dict[str, list[dict[str, Any]]]:
    layout, dispersion = seen.layout, _conversion_dispersion(seen)
    lands = len(layout.lands)
    land = _tables(
        name=layout.lands,
        area=np.bincount(layout.land_of, seen.stock * seen.lot),
        rent=seen.land_rent,
        conversion_dispersion=dispersion[:lands],
    )
    buildings = _tables(
        name=layout.buildings,
        land=[layout.lands[at] for at in layout.land_of[lands:]],
        lot_size=seen.lot[lands:],
        quality=quality,
        cost_occupied=costs.occupied,
        cost_empty=seen.cost_empty,
        letting_dispersion=seen.letting_elasticity / seen.rent,
        conversion_dispersion=dispersion[lands:],
    )
    return {"land": land, "buildings": buildings}


def _conversions(seen: Targets, costs: _Costs) -> list[dict[str, Any]]:
    assets = seen.layout.assets
    return [
        {"from": assets[source], "to": assets[target], "cost": float(cost)}
        for (source, target), cost in zip(seen.layout.conversions, costs.conversion, strict=True)
    ]


def _tables(**columns: Any) -> list[dict[str, Any]]:
    """One table of plain values for each row of the columns, without those that are None."""
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return [
        {key: cell for key, cell in zip(columns, row, strict=True) if cell is not None}
        for row in rows
    ]
