"""The reform over time: paths with bands, sensitivities, and the cost of wrong assessments."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
import tomli_w
from jaxtyping import Float

from jaxland import dynamic
from jaxland.jobs._shared.summaries import central_interval, interval_ends
from jaxland.jobs._shift.response import (
    HIGHEST_RATE,
    Effects,
    Plan,
    Response,
    devices,
    gradients,
    respond,
    respond_neutrally,
)
from jaxland.jobs._shift.town import (
    ASSUMED,
    LAYOUT,
    Assumptions,
    Observed,
    Town,
    observe,
    targets_of,
)
from jaxland.runs.checkpoints import resumable
from jaxland.runs.progress import Progress

PATHS = ("construction", "buildings", "rent", "land_price", "welfare")
MOST_DRAWS = 200
_AT_ONCE = 64
_YEARS_KEPT = 100
_SHARES = np.arange(11) / 10
_TASK = "Solving the market"


@dataclass(frozen=True)
class MarketProjection:
    """The market's part of a run."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    texts: dict[str, str]
    devices: int


def project_market(
    assumed: Assumptions,
    town: Town,
    weight: float,
    phase_in: int,
    land: Float[np.ndarray, "draws assets"],
    progress: Progress,
) -> MarketProjection:
    """Buildings bear `weight` times the rate on land, after `phase_in` years.

    The market is calibrated anew to each row of `land`. With none, there are no bands.
    """
    land = land[:MOST_DRAWS]
    cases, responses = [(town._replace(land=each), weight) for each in (town.land, *land)], []
    for first in range(0, len(cases), _AT_ONCE):
        progress.update(_TASK, first, len(cases))
        some = cases[first : first + _AT_ONCE]
        responses += resumable(progress, _TASK, respond_neutrally, assumed, some, phase_in)
    central, *draws = responses
    seen, solved = jax.device_get(jax.jit(observe)(assumed, town)), list(filter(_is_solved, draws))
    losses = _losses(assumed, town, central)
    tables = {
        "market_assets": _assets(seen),
        "market_paths": _paths(central, solved),
        "sensitivity": _sensitivity(assumed, town, central),
        "misassessment": losses,
    }
    progress.update(_TASK, len(cases), len(cases))
    summary = _figures(central.plan.land_rate, central.effects, weight) | _bands(solved)
    summary |= {
        "converged": bool(
            _is_solved(central) and len(solved) == len(draws) and losses.notna().all(axis=None)
        ),
        "notes": _notes(town, seen, central, draws),
        "assumptions": ASSUMED.store(assumed),
        "current_rate": town.rate,
        "neutral": central.neutral,
        "revenue_share": central.effects.revenue_share,
        "draws": len(solved),
        "conventional_loss": losses["conventional_loss"].iloc[0],
        "deadweight_loss": losses["loss_at_same_rates"].iloc[0],
        "break_even_share_at_same_revenue": _first_share_without_gain(losses),
        "break_even_share": _break_even(town, central.plan),
    }
    if solved and summary["break_even_share"] is not None:
        ends = central_interval(np.array([_break_even(town, each.plan) for each in solved], float))
        summary["break_even_share_lower"], summary["break_even_share_upper"] = ends
    return MarketProjection(summary, tables, _files(assumed, town, seen, central.plan), devices())


def _is_solved(response: Response) -> bool:
    return bool(np.isfinite(response.effects.welfare_gain))


def _figures(land_rate: float, effects: Effects, weight: float) -> dict[str, Any]:
    """The numbers that get intervals and sensitivities. Each is linear in the arguments."""
    return {
        "land_rate": land_rate,
        "building_rate": land_rate * weight,
        "construction_first_decade": effects.construction[:10].mean(),
        "rent_year_30": effects.rent[30],
        "land_price_year_0": effects.land_price[0],
        "welfare_gain": effects.welfare_gain,
        "household_gain": effects.household_gain,
        "owner_gain": effects.owner_gain,
    }


def _bands(draws: list[Response]) -> dict[str, float]:
    rows = [
        _figures(each.plan.land_rate, each.effects, each.plan.building_weight) for each in draws
    ]
    return {
        f"{name}_{end}": float(value)
        for name, values in pd.DataFrame(rows, dtype=float).items()
        for end, value in zip(("lower", "upper"), central_interval(values.to_numpy()), strict=True)
    }


def _assets(seen: Observed) -> pd.DataFrame:
    sums = {"land_value": seen.stock * seen.lot, "total_value": seen.stock * seen.value}
    return pd.DataFrame(
        {"asset": LAYOUT.assets, "parcels": np.append(np.nan, seen.stock[1:]), **sums}
    )


def _paths(central: Response, draws: list[Response]) -> pd.DataFrame:
    columns = {}
    for name in PATHS:
        columns[name] = getattr(central.effects, name)
        if draws:
            drawn = np.column_stack([getattr(each.effects, name) for each in draws])
            columns |= interval_ends(name, drawn)
    return pd.DataFrame(columns).head(_YEARS_KEPT).rename_axis("year").reset_index()


def _sensitivity(assumed: Assumptions, town: Town, central: Response) -> pd.DataFrame:
    """Each figure's derivative by the log of each assumption."""
    rows = [
        {"assumption": name, "value": getattr(assumed, name)}
        | {key: float(x) for key, x in _figures(*slopes, central.plan.building_weight).items()}
        for name, slopes in gradients(assumed, town, central).items()
    ]
    return pd.DataFrame(rows)


def _losses(assumed: Assumptions, town: Town, central: Response) -> pd.DataFrame:
    """Equation 9: the share of a building that is assessed as site pays the land rate."""
    plan, rows = central.plan, []
    weights = _SHARES + (1 - _SHARES) * plan.building_weight
    plans = [Plan(0, 0, 1), *(plan._replace(building_weight=each) for each in weights)]
    untaxed, *as_set = (each.effects for each in respond(assumed, [(town, x) for x in plans]))
    neutral = respond_neutrally(assumed, [(town, each) for each in weights], int(plan.phase_in))
    conventional = float(untaxed.welfare_gain)
    for share, held, reset in zip(_SHARES, as_set, neutral, strict=True):
        rows.append(
            {
                "absorbed_share": share,
                "conventional_loss": conventional,
                "loss_at_same_rates": float(conventional - held.welfare_gain),
                "revenue_share_at_same_rates": float(held.revenue_share),
                "loss_at_same_revenue": float(conventional - reset.effects.welfare_gain),
                "land_rate_at_same_revenue": reset.plan.land_rate,
            }
        )
    return pd.DataFrame(rows)


def _break_even(town: Town, plan: Plan) -> float | None:
    """Equation 10: the share at which buildings bear today's rate again. None if they always do."""
    building_rate = plan.land_rate * plan.building_weight
    if plan.building_weight >= 1 or building_rate >= town.rate:
        return None
    return (town.rate - building_rate) / (plan.land_rate - building_rate)


def _first_share_without_gain(losses: pd.DataFrame) -> float | None:
    beaten = losses["loss_at_same_revenue"] >= (1 - 1e-6) * losses["conventional_loss"]
    return min(losses["absorbed_share"][beaten], default=None)


def _notes(town: Town, seen: Observed, central: Response, draws: list[Response]) -> list[str]:
    notes = []
    if not _is_solved(central):
        notes.append("No equilibrium was found for the market. Try other values with --assume.")
    elif not central.neutral:
        notes.append(
            "Once prices respond, the reform cannot raise today's revenue: at a land rate of "
            f"{central.plan.land_rate:.0%} it raises {central.effects.revenue_share:.0%} of it. "
            "The market's figures are for that rate."
        )
    if short := sum(_is_solved(each) and not each.neutral for each in draws):
        notes.append(
            f"In {short} of {len(draws)} draws of the market, no land rate up to "
            f"{HIGHEST_RATE:.0%} raises today's revenue. They enter the bands with their shortfall."
        )
    if failed := sum(not _is_solved(each) for each in draws):
        notes.append(
            f"The bands leave out {failed} of {len(draws)} draws with no equilibrium found."
        )
    if seen.stock[0] > town.land[0]:
        notes.append(
            f"The market's vacant land is raised from {town.land[0]:,.0f} to {seen.stock[0]:,.0f} "
            "in value, to hold two years of the assumed construction."
        )
    return notes


def _files(assumed: Assumptions, town: Town, seen: Observed, plan: Plan) -> dict[str, str]:
    """The market as files, to refine with `jaxland calibrate` and `jaxland tax`."""
    schedules = jax.device_get(jax.jit(Plan.schedules)(plan, town.rate))
    rates = {
        f"{name}_rate": each[: int(plan.phase_in)].tolist() for name, each in schedules.items()
    }
    targets = targets_of(assumed, town, seen) | {"scenarios": [{"name": "reform", **rates}]}
    preface = "# Written by `jaxland shift`. A unit of land is one unit of money's worth today.\n\n"
    contents = {"targets.toml": targets, "market.toml": dynamic.calibrate(targets)}
    return {name: preface + tomli_w.dumps(content) for name, content in contents.items()}
