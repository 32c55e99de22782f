"""Search for the best taxes and the frontier in one batch, over a horizon that is long enough."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy.optimize import brentq

from jaxland import dynamic
from jaxland.core.batching import batch_map, devices_for
from jaxland.core.compiling import quick_jit
from jaxland.core.solvers.stages import briefly
from jaxland.dynamic import Market, Optimum, Policy, Taxes
from jaxland.dynamic.parsing import CURRENT, UNTAXED
from jaxland.errors import InputError
from jaxland.jobs._optimal_tax.planning import Plan
from jaxland.jobs._shared.market import horizon
from jaxland.jobs._shared.market.scenarios import Outcomes, in_turn, solver, work_of
from jaxland.runs.checkpoints import resumable
from jaxland.runs.progress import Progress

OPTIMAL, CONVENTIONAL = "optimal", "conventional"
# Multiples of the target that are solved together: itself, the two extremes, and the frontier.
TARGETS = np.array([1, np.inf, -np.inf, 0.25, 0.5, 0.75, 1.25, 1.5])
_STEPS = 25  # Those of a typical search, each costing about a solve for every unknown.
_WORTH_OPTIMISING = 4e7


@dataclass(frozen=True)
class Search:
    batch: Optimum
    """One member for each of `TARGETS`."""
    best: Optimum
    most: Optimum
    conventional_rate: float | None
    outcomes: Outcomes
    horizon: horizon.Horizon
    years_of_change: int
    devices: int


def search(
    market: Market,
    listed: dict[str, Taxes],
    revenue: float,
    plan: Plan,
    years: int | None,
    progress: Progress,
) -> Search:
    """The search is repeated over a longer horizon only if its answer moves on one."""
    policy = plan.policy(market)
    known = {name: listed[name] for name in (UNTAXED, CURRENT) if name in listed}
    longest = known | {OPTIMAL: Taxes({"value": np.zeros((policy.rate_years, len(market.assets)))})}
    lengths = horizon.lengths(market, longest, years)
    unknowns = (
        policy.rate_years * len(policy.instruments) * (policy.groups(market.layout).max() + 1)
    )
    work = work_of(len(TARGETS) * plan.starts * _STEPS * (2 + unknowns), market, lengths[0])
    if in_turn(work):
        solve, devices = _solve_in_turn, 1
    else:
        solve = quick_jit(_solve_targets, "budget", "years", "starts")
        devices = devices_for(len(TARGETS))
    while True:
        progress.update("Searching", 0, 1)
        problem = market, revenue * TARGETS, policy, plan.budget, lengths[0], plan.starts
        with briefly(work < _WORTH_OPTIMISING):
            batch = jax.device_get(resumable(progress, "Searching", solve, *problem))
        progress.update("Searching", 1, 1)
        best, most, least = (jax.tree.map(lambda leaf, at=at: leaf[at], batch) for at in range(3))
        _check_reach(revenue, best, most, least, market, plan.budget)
        scenarios, rate = _with_conventional(
            market, known | {OPTIMAL: best.taxes}, revenue, lengths
        )
        outcomes, reached = horizon.lengthen(
            solver(market, scenarios, lengths), lengths[:2], progress
        )
        if reached.settled or best.status or len(lengths) <= 2:
            return Search(
                batch,
                best,
                most,
                rate,
                outcomes,
                reached,
                horizon.years_of_change(market, longest),
                devices,
            )
        lengths = lengths[1:]


def _solve_in_turn(
    market: Market,
    targets: Float[np.ndarray, " targets"],
    policy: Policy,
    budget: Any,
    years: int,
    starts: int,
) -> Optimum:
    market, policy = jax.device_put((market, policy))
    search = partial(dynamic.optimal_tax, budget=budget, years=years, starts=starts)
    found = [search(market, target, policy) for target in targets]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *found)


def _solve_targets(
    market: Market,
    targets: Float[Array, " targets"],
    policy: Policy,
    budget: Any,
    years: int,
    starts: int,
) -> Optimum:
    search = partial(
        dynamic.optimal_tax, market, policy=policy, budget=budget, years=years, starts=starts
    )
    return batch_map(search, targets, chunk=1 if jax.default_backend() == "cpu" else None)


def _reach(extreme: Optimum, market: Market, budget: str, tightest: Any) -> float:
    """What an extreme policy raises. Under a yearly budget, its tightest year is a close guide."""
    if budget == "yearly":
        return float(tightest(extreme.path.yearly_revenue) * (1 + 1 / market.interest_rate))
    return float(extreme.revenue)


def _check_reach(
    revenue: float, best: Optimum, most: Optimum, least: Optimum, market: Market, budget: str
) -> None:
    if not best.status:
        return
    about = "about " if budget == "yearly" else ""
    if not most.status and revenue > (limit := _reach(most, market, budget, np.min)):
        raise InputError(
            f"--revenue {revenue:,.10g} is more than these bounds can raise: the most is "
            f"{about}{limit:,.7g}. Lower the target, or raise --max-rate."
        )
    if not least.status and revenue < (limit := _reach(least, market, budget, np.max)):
        raise InputError(
            f"--revenue {revenue:,.10g} is less than these bounds must raise: the least is "
            f"{about}{limit:,.7g}. Raise the target, or lower --min-rate."
        )


def _with_conventional(
    market: Market, scenarios: dict[str, Taxes], revenue: float, lengths: list[int]
) -> tuple[dict[str, Taxes], float | None]:
    """Add the one constant rate on every asset's value that raises the same, if there is one."""

    def at(rate: float) -> dict[str, Taxes]:
        return scenarios | {CONVENTIONAL: Taxes({"value": np.full((1, len(market.assets)), rate)})}

    def excess(rate: float) -> float:
        outcomes = solver(market, at(rate), lengths)(lengths[0], CONVENTIONAL)
        return float(outcomes[CONVENTIONAL].path.revenue) - revenue

    for lower, upper in itertools.pairwise([0, 0.02, 0.1, 0.3, 1]):
        if excess(upper) > 0:
            rate = float(brentq(excess, lower, upper, xtol=1e-13))  # pyright: ignore[reportArgumentType]
            return at(rate), rate
    return scenarios, None
