"""Solved scenarios as the figures of a summary, and in sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxland.core import Status
from jaxland.jobs._shared.summaries import rounded
from jaxland.jobs._sorting.model import Model
from jaxland.jobs._sorting.observed import ties
from jaxland.jobs._sorting.policies import BASELINE
from jaxland.jobs._sorting.results import in_total
from jaxland.jobs._sorting.scenarios import Scenario
from jaxland.sorting.clearing import FREE

_CAUSES = {
    Status.OUT_OF_STEPS: "prices were still moving at the last step",
    Status.STALLED: "no prices were found that clear every zone",
    Status.NOT_FINITE: "prices rose past what anyone can pay; check households against the land",
    Status.INADMISSIBLE: "the poorest households could afford no zone; raise min_income",
}
_FAR_FROM_OBSERVED = 0.2
"""The gap in open space that section 6.3 counts."""
_SUPPLY_TOLERANCE = 1e-6


def scenario_summary(model: Model, base: Scenario, scenario: Scenario) -> dict[str, Any]:
    found, status = scenario.found, Status(int(scenario.found.status))
    summary: dict[str, Any] = {
        "status": status.name.lower(),
        "converged": scenario.solved,
        "cause": _cause(model, scenario),
        "residual": found.residual,
        "steps": found.steps,
    }
    if scenario.solved:
        summary["supply_error"] = _supply_error(model, scenario)
        summary["other_starts"] = scenario.gaps
        summary["starts_ending_elsewhere"] = len(scenario.elsewhere)
    if scenario.welfare is not None:
        summary |= in_total(base, scenario, scenario.welfare)
    if scenario.plan.search is not None:
        summary["search"] = scenario.plan.search
    return summary


def baseline_fit(model: Model, base: Scenario) -> dict[str, Any] | None:
    if not base.solved:
        return None
    gap = np.abs(base.found.open_space - model.open_space)
    far = np.sum(gap > _FAR_FROM_OBSERVED)
    return {
        "median_gap": np.median(gap),
        "largest_gap": gap.max(),
        "zones_over_20_points": far,
        "observed": model.observed.open_space is not None,
    }


def remarks(model: Model, name: str, scenario: Scenario) -> list[str]:
    """What a reader of this scenario's figures must know."""
    if not scenario.solved:
        after = " No policy was tried." if name == BASELINE else ""
        return [f"Scenario {name!r} was not solved: {_cause(model, scenario)}.{after}"]
    found = ties(model.inventory, np.asarray(scenario.found.log_amenity), f"in {name!r}")
    if len(empty := np.flatnonzero(~scenario.has_land)):
        found.append(
            f"In {name!r}, zone {model.inventory.some(empty)} has no land left to live on. The "
            "price shown there is one that keeps all but about one household in a billion away."
        )
    if elsewhere := scenario.elsewhere:
        found.append(
            f"Scenario {name!r} has other equilibria: {len(elsewhere)} of {len(scenario.gaps)} "
            f"other starts ended elsewhere, with prices that differ by a factor of up to "
            f"{np.exp(max(elsewhere.values())):.3g}. A zone that building improves can tip."
        )
    if "nudged" in elsewhere:
        found.append(
            f"Scenario {name!r} is fragile: after a small nudge its prices did not return. A "
            "comparison with it may show a zone tipping more than it shows the policy."
        )
    if scenario.plan.search and not scenario.plan.search["converged"]:
        found.append(f"The search for {name!r} stopped early, so a better spread may exist.")
    return found + _inexact_supply(model, name, scenario) + _undefined_cv(model, name, scenario)


def headline(scenarios: Mapping[str, Mapping[str, Any]], weak_instruments: bool) -> str:
    """Which policy does most for households and owners together."""
    if not scenarios[BASELINE]["converged"]:
        return f"The baseline could not be solved: {scenarios[BASELINE]['cause']}."
    failed = sum(not each["converged"] for each in scenarios.values())
    before = (
        f"{failed} of the {len(scenarios) - 1} policies could not be solved. " if failed else ""
    )
    after = " These figures rest on weak instruments." if weak_instruments else ""
    ranked = sorted(
        (name for name, each in scenarios.items() if "cv" in each),
        key=lambda name: -scenarios[name]["benefit_low"] - scenarios[name]["benefit_high"],
    )
    if not ranked:
        return (
            before.strip() or f"The baseline is solved. The file has no policy to compare.{after}"
        )

    def worth(name: str) -> str:
        ends = (f"{scenarios[name][f'benefit_{end}']:z,.2f}" for end in ("low", "high"))
        return " to ".join(dict.fromkeys(ends))

    best, built = ranked[0], scenarios[ranked[0]]["residential_acres_change"]
    lead = f"Of {len(ranked)} policies, {best!r} does most: it" if ranked[1:] else f"{best!r}"
    last = f" Last is {ranked[-1]!r}, at {worth(ranked[-1])}." if ranked[1:] else ""
    return (
        f"{before}{lead} is worth {worth(best)} a year for each household, landowners' gains "
        f"included, and leaves {rounded(abs(built))} {'fewer' if built > 0 else 'more'} acres open."
        f"{last}{after}"
    )


def _cause(model: Model, scenario: Scenario) -> str | None:
    log_price = np.log(scenario.found.price)
    if not scenario.solved and np.ptp(log_price) > FREE:
        return (
            f"nobody would live in zone {model.inventory.names[np.argmin(log_price)]!r} even if "
            "its land were free; check its amenity, and that there are enough households"
        )
    return _CAUSES.get(Status(int(scenario.found.status)))


def _undefined_cv(model: Model, name: str, scenario: Scenario) -> list[str]:
    if scenario.welfare is None or np.isfinite(scenario.welfare.overall.cv_fixed_amenity):
        return []
    lowest = model.inventory.names[np.argmin(scenario.found.log_amenity)]
    return [
        f"In {name!r}, cv_fixed_amenity is blank. The households' mean gain in G is more than all "
        f"of G in zone {lowest!r}, so it cannot be taken away there. The other CVs do not use it."
    ]


def _inexact_supply(model: Model, name: str, scenario: Scenario) -> list[str]:
    if (error := _supply_error(model, scenario)) <= _SUPPLY_TOLERANCE:
        return []
    free = model.parcels.take(model.inventory.uses["developable"])
    odd = np.argmax(np.abs(free.propensity - model.conversion.constants[free.zone]))
    free = model.inventory.uses["developable"]
    parcel = model.inventory.parcels.frame["parcel_id"][free].iloc[odd]
    return [
        f"In {name!r}, a zone's supply differs from its parcels' own sum by {error:.2g} of its "
        "area, as their odds of being built on span too wide a range. Look for outliers in the "
        f"columns of [supply.terms], starting with parcel {parcel!r}."
    ]


def _supply_error(model: Model, scenario: Scenario) -> float:
    """The largest gap between a zone's supply and its parcels' own sum, as a share of its area."""
    plan, found = scenario.plan, scenario.found
    left = model.parcels.take(model.inventory.uses["developable"] & ~plan.protected & ~plan.frozen)
    kept = np.asarray(found.price * (1 - plan.region.wedge))
    summed = np.asarray(plan.region.supply.developed) + left.converted(kept, model.conversion.slope)
    return float(np.max(np.abs(found.residential_land - summed) / plan.region.area))
