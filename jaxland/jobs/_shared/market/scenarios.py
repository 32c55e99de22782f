"""A market's tax scenarios, solved in turn or as one batch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxland.core import Status
from jaxland.core.batching import batch_map, chunk_for, devices_for
from jaxland.core.compiling import quick_jit
from jaxland.core.solvers.stages import briefly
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
# The work that repays optimising a solve, and that repays compiling a batch for several devices.
_WORTH_OPTIMISING, _WORTH_SHARING = 3e6, 2e8
_BY_YEAR = "rent", "value", "stock", "yearly_revenue", "yearly_consumer_surplus", "yearly_welfare"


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


def work_of(solves: int, market: Market, years: int) -> int:
    """A measure of running time, of which a core does about 20 million a second."""
    return solves * years * len(market.assets) ** 3


def in_turn(work: int) -> bool:
    """Whether to take a batch's members one by one, which compiles in a fraction of the time."""
    if jax.default_backend() != "cpu" or jax.process_count() > 1:
        return False
    return jax.device_count() == 1 or work < _WORTH_SHARING


def solver(
    market: Market, scenarios: Mapping[str, Taxes], lengths: Sequence[int]
) -> Callable[..., Outcomes]:
    """A function that solves every scenario over one of these numbers of years.

    The first two always come together, so they share the code compiled for the longer. The
    function's second argument can name the only scenario that is wanted.
    """
    batch = stacked(list(scenarios.values()), len(market.assets))
    start, shared = (*initial_stock(market), initial_age(market)), max(lengths[:2])
    work = work_of(len(scenarios), market, shared)

    def solve(years: int, only: str | None = None) -> Outcomes:
        wanted = {name: at for at, name in enumerate(scenarios) if only in (None, name)}
        horizon = np.asarray(years), max(years, shared)
        if in_turn(work):
            members = (_take(batch, at) for at in wanted.values())
            with briefly(work < _WORTH_OPTIMISING):
                found = jax.device_get(
                    [_solve_one(market, each, start, *horizon) for each in members]
                )
        else:
            solved = jax.device_get(quick_jit(_solve, "years")(market, batch, start, *horizon))
            found = [_take(solved, at) for at in wanted.values()]
        return {name: _checked(_cut(each, years)) for name, each in zip(wanted, found, strict=True)}

    return solve


def devices_used(market: Market, scenarios: Mapping[str, Taxes], lengths: Sequence[int]) -> int:
    """By `solver`."""
    return (
        1
        if in_turn(work_of(len(scenarios), market, max(lengths[:2])))
        else devices_for(len(scenarios))
    )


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


def _solve_one(
    market: Market, taxes: Taxes, start: Start, horizon: Int[ArrayLike, ""], years: int
) -> Outcome:
    stock, status, age = start
    path = solve_path(market, taxes, years, stock, status, horizon=horizon)
    final = stationary_activity(market, taxes, path.final)
    return Outcome(path, path_activity(market, taxes, path, age), final)


def _solve(
    market: Market, batch: Taxes, start: Start, horizon: Int[Array, ""], years: int
) -> Outcome:
    size = len(market.assets) * (len(market.assets) + len(market.layout.households))
    chunk = chunk_for(8 * _WORKING_ARRAYS * years * size)
    return batch_map(
        lambda taxes: _solve_one(market, taxes, start, horizon, years), batch, chunk=chunk
    )


def _take(batch: Any, at: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[at], batch)


def _cut(outcome: Outcome, years: int) -> Outcome:
    """Without the padding beyond its horizon."""
    path = replace(outcome.path, **{name: getattr(outcome.path, name)[:years] for name in _BY_YEAR})
    activity = jax.tree.map(lambda table: table[:years], outcome.activity)
    return Outcome(path, activity, outcome.final_activity)


def _checked(outcome: Outcome) -> Outcome:
    if outcome.solved:
        return outcome
    blank = jax.tree.map(lambda leaf: leaf * np.nan if leaf.dtype.kind == "f" else leaf, outcome)
    return eqx.tree_at(lambda each: each.path.residual, blank, outcome.path.residual)
