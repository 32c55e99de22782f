"""Solved scenarios as the figures of a summary, and in a sentence."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxland.core import Status
from jaxland.dynamic import Activity, Market
from jaxland.dynamic.parsing import UNTAXED
from jaxland.jobs._shared.market.horizon import Horizon
from jaxland.jobs._shared.market.results import burdens
from jaxland.jobs._shared.market.scenarios import CAUSES, Outcomes, baseline_of
from jaxland.jobs._shared.summaries import rounded


def scenario_summary(market: Market, outcomes: Outcomes, name: str) -> dict[str, Any]:
    outcome, layout = outcomes[name], market.layout
    path, status = outcome.path, Status(int(outcome.path.status))
    households, owners = burdens(outcome, outcomes[baseline_of(outcomes)])

    def state(rent: Any, value: Any, stock: Any, activity: Activity) -> dict[str, Any]:
        return {
            "rent": _named(layout.buildings, rent),
            "value": _named(layout.assets, value),
            "stock": _named(layout.assets, stock),
            **{key: _named(layout.buildings, each) for key, each in vars(activity).items()},
        }

    def in_year(year: int) -> dict[str, Any]:
        tables = path.rent, path.value, path.stock, outcome.activity
        return state(*jax.tree.map(lambda table: table[year], tables))

    final = path.final
    return {
        "status": status.name.lower(),
        "converged": outcome.solved,
        "cause": CAUSES.get(status),
        "residual": path.residual,
        "steps": path.steps,
        "revenue": path.revenue,
        "deadweight_loss": path.loss_from(outcomes[UNTAXED].path),
        "welfare": path.welfare,
        "incidence": {
            "households": _named(layout.households, households),
            "owners": _named(layout.assets, owners),
        },
        "stationary": state(final.rent, final.value, final.stock, outcome.final_activity),
        "year_0": in_year(0),
        "year_10": in_year(10),
    }


def problems(scenarios: Mapping[str, Mapping[str, Any]], horizon: Horizon) -> list[str]:
    """A sentence for each reason not to trust the run."""
    found = [
        f"Scenario {name!r} was not solved: {scenario['cause']}."
        for name, scenario in scenarios.items()
        if not scenario["converged"]
    ]
    if not horizon.settled:
        found.append(
            f"The answer was still moving at the longest horizon, {horizon.years:,} years."
        )
    return found


def headline(scenarios: Mapping[str, Mapping[str, Any]]) -> str:
    """Which tax loses least for what it raises."""
    cost = {
        name: float(scenario["deadweight_loss"] / scenario["revenue"])
        for name, scenario in scenarios.items()
        if scenario["revenue"] > 0 and np.isfinite(scenario["deadweight_loss"])
    }
    failed = sum(not scenario["converged"] for scenario in scenarios.values())
    warning = f"{failed} of the {len(scenarios)} scenarios could not be solved. " if failed else ""
    if not cost:
        return warning.strip() or "No scenario raises revenue, so there are no taxes to rank."
    best, worst = min(cost, key=cost.__getitem__), max(cost, key=cost.__getitem__)
    revenue = rounded(float(scenarios[best]["revenue"]))
    found = (
        f"raises {revenue} in present value, with a deadweight loss of {cost[best]:z.2%} of that"
    )
    if best == worst:
        return f"{warning}The scenario {best!r} {found}."
    return (
        f"{warning}The scenario {best!r} wastes least for its revenue: it {found}, against "
        f"{cost[worst]:z.2%} for {worst!r}."
    )


def _named(names: Sequence[str], numbers: Any) -> dict[str, float]:
    return dict(zip(names, np.asarray(numbers).tolist(), strict=True))
