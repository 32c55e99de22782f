"""A market's tax scenarios, solved as one batch."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxland.core import Status
from jaxland.core.batching import batch_map, chunk_for
from jaxland.core.compiling import quick_jit
from jaxland.dynamic import Activity, Market, Path, Taxes, path_activity, stationary_activity
from jaxland.dynamic.activity import initial_age
from jaxland.dynamic.parsing import CURRENT, UNTAXED, parse_scenarios
from jaxland.dynamic.paths import initial_stock, solve_path

CAUSES = {
    Status.OUT_OF_STEPS: "the solver ran out of steps before it found an equilibrium",
    Status.STALLED: "the solver stopped making progress, and there may be no equilibrium",
    Status.NOT_FINITE: "prices or stocks grew without bound, and there may be no equilibrium",
    Status.INADMISSIBLE: "a subsidy outweighs the interest rate, so assets have no finite value",
}
# A generous count of the years by assets by assets arrays that a Newton step holds at once.
_WORKING_ARRAYS = 40


class Outcome(eqx.Module):
    """All that a scenario leads to. If it failed, every float but its residual is NaN."""

    path: Path
    activity: Activity
    final_activity: Activity

    @property
    def solved(self) -> bool:
        return bool(self.path.status == Status.CONVERGED)


Outcomes = dict[str, Outcome]
Start = tuple[Float[Array, " assets"], Int[Array, ""], Float[Array, " buildings"]]
"""Year 0's stocks, the status of their solve, and year 0's mean ages."""


def load_market(content: Mapping[str, Any]) -> tuple[Market, dict[str, Taxes]]:
    """The market and its scenarios: untaxed, then current if there is one, then the file's."""
    market = Market.from_dict(content)
    current = {CURRENT: market.current} if "current" in content else {}
    return market, {UNTAXED: Taxes(), **current, **parse_scenarios(content, market.assets)}


def baseline_of(outcomes: Outcomes) -> str:
    """The scenario that gains and losses are measured from."""
    return CURRENT if CURRENT in outcomes else UNTAXED


def solver(market: Market, scenarios: Mapping[str, Taxes]) -> Callable[[int], Outcomes]:
    """A function that solves every scenario over a given number of years."""
    batch = stacked(list(scenarios.values()), len(market.assets))
    start = (*initial_stock(market), initial_age(market))

    def solve(years: int) -> Outcomes:
        solved = jax.device_get(quick_jit(_solve, "years")(market, batch, start, years))
        return {name: _member(solved, at) for at, name in enumerate(scenarios)}

    return solve


def stacked(scenarios: Sequence[Taxes], assets: int) -> Taxes:
    """One batch, in which every scenario has the same instruments and number of years."""
    years = max(map(len, jax.tree.leaves(scenarios)), default=1)

    def in_full(schedule: Any) -> Float[np.ndarray, "years assets"]:
        return np.pad(np.asarray(schedule), ((0, years - len(schedule)), (0, 0)), mode="edge")

    def stack(schedules: Sequence[Mapping[str, Any]], names: set[str]) -> dict[str, Any]:
        return {
            name: np.stack([in_full(each.get(name, np.zeros((1, assets)))) for each in schedules])
            for name in names.union(*schedules)
        }

    # A batch needs one array to give its size, even if nothing is taxed.
    rates = stack([taxes.rates for taxes in scenarios], {"value"})
    return Taxes(rates, stack([taxes.amounts for taxes in scenarios], set()))


def _solve(market: Market, batch: Taxes, start: Start, years: int) -> Outcome:
    stock, status, age = start

    def solve_one(taxes: Taxes) -> Outcome:
        path = solve_path(market, taxes, years, stock, status)
        final = stationary_activity(market, taxes, path.final)
        return Outcome(path, path_activity(market, taxes, path, age), final)

    size = len(market.assets) * (len(market.assets) + len(market.layout.households))
    return batch_map(solve_one, batch, chunk=chunk_for(8 * _WORKING_ARRAYS * years * size))


def _member(batch: Outcome, at: int) -> Outcome:
    outcome = jax.tree.map(lambda leaf: leaf[at], batch)
    if outcome.solved:
        return outcome
    blank = jax.tree.map(lambda leaf: leaf * np.nan if leaf.dtype.kind == "f" else leaf, outcome)
    return eqx.tree_at(lambda each: each.path.residual, blank, outcome.path.residual)
