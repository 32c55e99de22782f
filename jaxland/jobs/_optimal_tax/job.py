"""`jaxland optimal-tax`: the best taxes for a revenue target, beside a conventional tax."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxland.dynamic import Market, Optimum, Policy
from jaxland.errors import named_in_errors
from jaxland.jobs._optimal_tax.planning import OPTIONS, Plan
from jaxland.jobs._optimal_tax.search import CONVENTIONAL, OPTIMAL, TARGETS, search
from jaxland.jobs._shared.documents import Document, TomlSource
from jaxland.jobs._shared.market import findings, horizon, results
from jaxland.jobs._shared.market.horizon import HORIZON
from jaxland.jobs._shared.market.scenarios import baseline_of, load_market
from jaxland.jobs._shared.options import check_count, check_number
from jaxland.jobs._shared.running import Precision, job
from jaxland.jobs._shared.summaries import rounded
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run


@job(needs_64="the losses of near-best taxes differ by less than its rounding of welfare")
def optimal_tax(
    market: TomlSource,
    *,
    revenue: float,
    rates: Literal["constant", "yearly"] | None = None,
    tie: Literal["none", "buildings", "all"] = "none",
    budget: Literal["present-value", "yearly"] = "present-value",
    instruments: str | Sequence[str] = "value",
    min_rate: float = 0.0,
    max_rate: float = 0.1,
    min_amount: float = 0.0,
    max_amount: float | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    max_change: float | None = None,
    weights: Mapping[str, float] | None = None,
    rate_years: int | None = None,
    starts: int = 2,
    years: int | None = None,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Precision = 64,
) -> Run:
    """Find the taxes that raise a given revenue at the least cost in welfare.

    Args:
        market: A market file, as a path or as its parsed content. docs/dynamic.md lists the keys.
        revenue: The target, as a present value in the market's money.
        rates: "constant", or "yearly" for rates that change by year. By default they are constant,
            unless the budget is yearly.
        tie: "none" if each asset has its own rate, "buildings" if those share one, or "all".
        budget: "present-value", or "yearly" for the myopic planner, who raises the same each year.
        instruments: What is taxed: one or more of the names in `dynamic.Taxes`, such as "site".
            Add `_amount` to a name for its lump sum.
        min_rate: The lowest that any rate can be, as a yearly share. Below 0 it is a subsidy.
        max_rate: The highest that any rate can be, as a yearly share.
        min_amount: The lowest that any lump sum can be, in money.
        max_amount: The highest that any lump sum can be, in money. A lump sum needs it.
        bounds: An asset's own (lowest, highest), by its name. They bound its rates, or its lump
            sums if there are only those. Equal ones fix the tax.
        max_change: The most that a rate can move in a year. It needs yearly rates.
        weights: What a unit of money is worth to the planner, by the name of the household group
            that has it or of the asset whose initial owners do. The others weigh 1.
        rate_years: With yearly rates, how many years have their own. By default, 30.
        starts: How many places to search from.
        years: The horizon, from 11 to 3,000 years. By default it is lengthened until the answer
            stops moving.
        progress: Hears notes, and how far the job has got.
        distributed: How to share the work among processes: see docs/scaling.md.
        precision: The bits of a float. Only 64 is sound here.

    Returns:
        A run with the tables `rates`, `frontier`, `paths`, `welfare` and `incidence`. Its summary
        has the best `rates` and their `deadweight_loss`. docs/optimal-tax.md lists the rest.

    Raises:
        InputError: If the bounds cannot raise the target. The message says what they can.
    """
    taxed = (instruments,) if isinstance(instruments, str) else instruments
    limits = min_rate, max_rate, min_amount, max_amount, bounds, max_change
    plan = Plan(rates, tie, budget, taxed, *limits, weights, rate_years, starts)
    revenue = check_number("revenue", revenue, above=0)
    if years is not None:
        check_count("years", years, horizon.EARLY_YEARS, horizon.LONGEST)
    document, progress = Document.read(market), progress or Progress()
    with named_in_errors(document.name):
        model, listed = load_market(document.content)
    policy = plan.policy(model)
    result = search(model, listed, revenue, plan, years, progress)

    best, most, outcomes, rate = result.best, result.most, result.outcomes, result.conventional_rate
    found = {name: findings.scenario_summary(model, outcomes, name) for name in outcomes}
    problems = findings.problems(found, result.horizon)
    if best.status:
        problems.insert(0, "The search did not converge, so these rates may not be the best.")
    notes = problems + _remarks(best, rate, plan)
    for note in notes:
        progress.note(note)
    chosen = _rates_table(model, policy, best)
    summary = {
        "headline": "The search found no optimal tax." if best.status else _headline(found, plan),
        "converged": not problems,
        "notes": notes,
        "revenue": best.revenue,
        "deadweight_loss": best.deadweight_loss,
        "rates": _by_asset(chosen, policy.instruments[0]),
        "rates_by_instrument": {name: _by_asset(chosen, name) for name in policy.instruments},
        "conventional_rate": rate,
        "most_revenue": None if most.status or plan.budget == "yearly" else most.revenue,
        **{key: getattr(best, key) for key in ("marginal_cost", "residual", "steps", "unique")},
        "starts_agree": best.starts_agree if plan.starts > 1 else None,
        "binding": {str(k): int(n) for k, n in chosen["bound"].value_counts().items() if k},
        "interest_rate": model.interest_rate,
        "baseline": baseline_of(outcomes),
        "years_of_change": result.years_of_change,
        "horizon": HORIZON.store(result.horizon),
        "devices": result.devices,
        "scenarios": found,
    }
    tables = {
        "rates": chosen,
        "frontier": _frontier(result.batch),
        "paths": results.paths_table(model, outcomes),
        "welfare": results.welfare_table(outcomes),
        "incidence": results.incidence_table(model, outcomes),
    }
    stored = {"revenue": revenue, "years": years, **OPTIONS.store(plan)}
    return Run("optimal-tax", summary, tables, options=stored, inputs={"market": document.record})


def _rates_table(market: Market, policy: Policy, best: Optimum) -> pd.DataFrame:
    levels = range(len(best.rates)), policy.instruments, market.assets
    table = pd.MultiIndex.from_product(levels, names=["year", "instrument", "asset"]).to_frame(
        index=False
    )
    flags = [np.ravel(each) for each in (best.at_lower, best.at_upper, best.at_max_change)]
    return table.assign(
        rate=np.ravel(best.rates), bound=np.select(flags, ["lower", "upper", "change"], "")
    )


def _by_asset(rates: pd.DataFrame, instrument: str) -> dict[str, Any]:
    """A number for a constant rate, or a list by year."""
    paths = rates[rates["instrument"] == instrument].groupby("asset", sort=False)["rate"]
    return {str(asset): path.tolist() if len(path) > 1 else path.item() for asset, path in paths}


def _frontier(batch: Optimum) -> pd.DataFrame:
    columns = {
        name: getattr(batch, name) for name in ("revenue", "deadweight_loss", "marginal_cost")
    }
    solved = pd.DataFrame(columns)[np.isfinite(TARGETS) & (np.asarray(batch.status) == 0)]
    return solved.sort_values(by="revenue", ignore_index=True)


def _remarks(best: Optimum, conventional_rate: float | None, plan: Plan) -> list[str]:
    chosen = "nearest the long-run rates" if plan.budget == "yearly" else "the smoothest of them"
    remarks = {
        "With --budget yearly the planner does not weigh the losses on the way to the long run, "
        "so other rates may lose less.": plan.budget == "yearly",
        f"Other rates do as well as these, which are {chosen}.": not best.unique
        and not best.status,
        "Searches from different starts did not all end at these rates, which are the best found. "
        "More --starts may find better.": not best.starts_agree and not best.status,
        "No conventional tax raises this much.": conventional_rate is None,
    }
    return [remark for remark, applies in remarks.items() if applies]


def _headline(found: dict[str, dict[str, Any]], plan: Plan) -> str:
    revenue = float(found[OPTIMAL]["revenue"])
    taxes = "The myopic planner's taxes" if plan.budget == "yearly" else "The best taxes"

    def loss(name: str) -> str:
        return f"{float(found[name]['deadweight_loss']) / revenue:z.2%}"

    rival = (
        f", against {loss(CONVENTIONAL)} for a conventional tax" if CONVENTIONAL in found else ""
    )
    return (
        f"{taxes} raise {rounded(revenue)} in present value with a deadweight loss of "
        f"{loss(OPTIMAL)} of that{rival}."
    )
