"""Solved scenarios as tables: the paper's tables 6 and 7, and the equilibria behind them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from jaxland.jobs._shared.groups import one_table
from jaxland.jobs._sorting.inventory import Inventory
from jaxland.jobs._sorting.model import Model
from jaxland.jobs._sorting.policies import BASELINE
from jaxland.jobs._sorting.scenarios import Scenario
from jaxland.sorting import Welfare
from jaxland.sorting.geometry import FEET_PER_MILE
from jaxland.sorting.geometry import SQUARE_FEET_PER_ACRE as ACRE

_PIXELS = 220


def tables(model: Model, scenarios: Mapping[str, Scenario]) -> dict[str, pd.DataFrame]:
    base = scenarios[BASELINE]
    compared = {name: (s, s.welfare) for name, s in scenarios.items() if s.welfare is not None}
    found = {
        "zones": one_table({name: _zones(model, each) for name, each in scenarios.items()}),
        "baseline": _baseline(model, base),
        "excluded": model.inventory.parcels.excluded.reset_index(drop=True),
    }
    if compared:
        by_zone = {name: _by_zone(model, base, *each) for name, each in compared.items()}
        totals = {name: [in_total(base, *each)] for name, each in compared.items()}
        found |= {
            "policies": one_table({name: pd.DataFrame(row) for name, row in totals.items()}),
            "zone_effects": one_table(by_zone),
            "income_effects": one_table({n: _by_income(each[1]) for n, each in compared.items()}),
            "policy_parcels": one_table({n: _parcels(model, s) for n, (s, _) in compared.items()}),
        }
    return found


def in_total(base: Scenario, policy: Scenario, welfare: Welfare) -> dict[str, float]:
    """Table 7. Gains are by household and year. The mean price leaves out zones with no land."""
    plan, before, after = policy.plan, base.found, policy.found
    p, mean, lived = plan.region.preferences, welfare.overall, base.has_land & policy.has_land
    acres, parcels = plan.acres_protected.sum(), int(plan.protected.sum())
    built = np.sum(after.residential_land - before.residential_land) / ACRE
    low, high, revenue = (
        np.sum(each) / p.households
        for each in (welfare.capitalisation_low, welfare.capitalisation_high, welfare.tax_revenue)
    )
    factor = p.factor(plan.region.access) - p.factor(base.plan.region.access)
    rows = {
        "acres_protected": acres,
        "parcels_protected": parcels,
        "mean_parcel_acres": acres / parcels if parcels else np.nan,
        "acres_frozen": plan.acres_frozen.sum(),
        "spent": plan.cost.sum(),
        "augmentation_factor_change": factor.mean(),
        "residential_acres_change": built,
        "acres_saved_per_acre_protected": -built / acres if parcels else np.nan,
        "lot_size_change": built * ACRE / before.residential_land.sum(),
        "zone_amenity_change": np.mean(np.exp(after.log_amenity) - np.exp(before.log_amenity)),
        "amenity_change": mean.amenity_change,
        "price_change": after.price[lived].mean() / before.price[lived].mean() - 1,
        "capitalisation_low": low,
        "capitalisation_high": high,
        "tax_revenue": revenue,
        "cv": mean.cv,
        "benefit_low": mean.cv + low + revenue,
        "benefit_high": mean.cv + high + revenue,
        "cv_partial": mean.cv_partial,
        "cv_fixed_amenity": mean.cv_fixed_amenity,
    }
    return {name: np.asarray(figure).item() for name, figure in rows.items()}


def drawing(inventory: Inventory) -> dict[str, np.ndarray]:
    """What the report needs to draw the zones: each pixel takes the nearest parcel's, or -1."""
    low, high = np.quantile(inventory.place, [0.0005, 0.9995], axis=0)
    half = 0.52 * max(*(high - low), 100.0)
    middle, steps = (low + high) / 2, np.linspace(-half, half, _PIXELS)
    pixels = middle + np.stack(np.meshgrid(steps, steps), axis=-1)
    gap, nearest = KDTree(inventory.place, balanced_tree=False, compact_nodes=False).query(pixels)
    zone = inventory.zone[nearest]
    reach = 2 * np.sqrt(inventory.total() / np.bincount(inventory.zone)) + 2 * half / _PIXELS
    kept = inventory.uses["protected"]
    discs = np.column_stack([inventory.place[kept], np.sqrt(inventory.size[kept] / np.pi)])
    return {
        "map.zone": np.where(gap <= reach[zone], zone, -1).astype(np.int16),
        "map.extent": (middle[:, None] + [-half, half]).ravel() / FEET_PER_MILE,
        "map.protected": discs / FEET_PER_MILE,
    }


def _if_solved(scenario: Scenario, name: str) -> np.ndarray:
    return np.where(scenario.solved, getattr(scenario.found, name), np.nan)


def _zones(model: Model, scenario: Scenario) -> pd.DataFrame:
    region, later = scenario.plan.region, ("log_amenity", "open_space", "share", "residential_land")
    columns = {
        "zone": model.inventory.names,
        "price": _if_solved(scenario, "price"),
        "access": region.access,
        **{name: _if_solved(scenario, name) for name in later},
        "area": region.area,
        "tax_wedge": region.wedge,
        "supply_constant": model.conversion.constants,
        "other_amenity": region.other_amenity,
    }
    return pd.DataFrame(columns)


def _baseline(model: Model, base: Scenario) -> pd.DataFrame:
    """Section 6.3."""
    share = np.nan if model.observed.share is None else model.observed.share
    seen = {"open_space": model.open_space, "price": model.observed.price, "share": share}
    columns = {"zone": model.inventory.names}
    for name, observed in seen.items():
        columns |= {f"observed_{name}": observed, name: _if_solved(base, name)}
    return pd.DataFrame(columns)


def _by_zone(model: Model, base: Scenario, policy: Scenario, welfare: Welfare) -> pd.DataFrame:
    """Table 6. The means are over the zone's first residents, so are blank if it had none."""
    plan, before, after = policy.plan, base.found, policy.found
    p, own = plan.region.preferences, welfare.by_zone
    households = np.where(base.has_land, p.households * before.share, np.nan)
    low, high = welfare.capitalisation_low / households, welfare.capitalisation_high / households
    revenue, factor = welfare.tax_revenue / households, p.factor(base.plan.region.access)
    columns = {
        "zone": model.inventory.names,
        "households": np.nan_to_num(households),
        "initial_open_space": before.open_space,
        "acres_protected": plan.acres_protected,
        "acres_frozen": plan.acres_frozen,
        "spent": np.bincount(model.inventory.zone, plan.cost),
        "initial_augmentation_factor": factor,
        "augmentation_factor_change": p.factor(plan.region.access) - factor,
        "open_space": after.open_space,
        "residential_acres_change": (after.residential_land - before.residential_land) / ACRE,
        "zone_amenity_change": np.exp(after.log_amenity) - np.exp(before.log_amenity),
        "price_change": np.where(policy.has_land, after.price / before.price - 1, np.nan),
        "capitalisation_low": low,
        "capitalisation_high": high,
        "tax_revenue": revenue,
        **{name: np.where(base.has_land, mean, np.nan) for name, mean in own._asdict().items()},
        "benefit_low": own.cv + low + revenue,
        "benefit_high": own.cv + high + revenue,
    }
    return pd.DataFrame(columns)


def _by_income(welfare: Welfare) -> pd.DataFrame:
    means = welfare.by_income
    return pd.DataFrame({"quintile": 1 + np.arange(len(means.cv)), **means._asdict()})


def _parcels(model: Model, scenario: Scenario) -> pd.DataFrame:
    inventory, plan = model.inventory, scenario.plan
    chosen = plan.protected | plan.frozen
    east, north = inventory.place[chosen].T / FEET_PER_MILE
    return inventory.parcels.frame.loc[chosen, ["parcel_id", "zone"]].assign(
        action=np.where(plan.protected[chosen], "protected", "frozen"),
        lot_size=inventory.size[chosen],
        cost=plan.cost[chosen],
        miles_east=east,
        miles_north=north,
    )
