"""Solving the baseline and each policy, and looking for other equilibria."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxland import sorting
from jaxland.core import Status, batch_map
from jaxland.core.batching import devices_for, devices_sharing_memory
from jaxland.core.compiling import cached_jit, hasty_jit
from jaxland.jobs._sorting.model import Model
from jaxland.jobs._sorting.policies import BASELINE, Policy
from jaxland.jobs._sorting.purchases import Plan, carry_out, no_policy
from jaxland.runs.progress import Progress
from jaxland.sorting import Equilibrium, Region, Welfare
from jaxland.sorting.incomes import NODES
from jaxland.sorting.solver import unskipped_equilibrium
from jaxland.tables import check_memory

_ELSEWHERE = 1e-5
"""The gap in any log price that makes an equilibrium another one."""
_BYTES_A_PAIR = 8 * (NODES + 16)
"""A solve holds a float for each pair of zones at each node of income, and a few matrices."""
_BRIEF = 1000
"""Up to this many zones times scenarios, optimising a kernel takes far longer than it saves."""


class Problem(NamedTuple):
    region: Region
    start: np.ndarray
    origin: Region


@dataclass(frozen=True, eq=False)
class Scenario:
    plan: Plan
    found: Equilibrium
    welfare: Welfare | None
    """Against the baseline, if this is a policy and was solved."""
    gaps: dict[str, float]
    """For each other start, the most that a log price ended from this one's; NaN if it failed."""

    @property
    def solved(self) -> bool:
        return bool(self.found.status == Status.CONVERGED)

    @property
    def has_land(self) -> np.ndarray:
        return np.asarray(self.found.residential_land > 0)

    @property
    def elsewhere(self) -> dict[str, float]:
        return {start: gap for start, gap in self.gaps.items() if gap > _ELSEWHERE}


def check_room(zones: int) -> None:
    a_pair, cure = _BYTES_A_PAIR * devices_sharing_memory(), "Merge neighbouring zones."
    check_memory(lambda count: a_pair * count**2, zones, "zones", cure, on_device=True)


def devices_used(scenarios: Mapping[str, Scenario]) -> int:
    """By the largest batch: the policies, or one scenario's other starts."""
    return devices_for(max(len(scenarios) - 1, *(len(each.gaps) for each in scenarios.values())))


def solve(problems: Sequence[Problem], is_brief: bool = False) -> list[Equilibrium]:
    """One problem to a device at a time, so that any number of them share one compilation."""
    width = jax.device_count()
    if width == 1:
        return [jax.device_get(_alone(problem, is_brief)) for problem in problems]
    found = []
    for first in range(0, len(problems), width):
        some = problems[first : first + width]
        full = [*some, *[some[-1]] * (width - len(some))]
        batch = jax.device_get(_many(jax.tree.map(lambda *leaves: np.stack(leaves), *full)))
        found += [jax.tree.map(lambda leaf, k=k: leaf[k], batch) for k in range(len(some))]
    return found


def _alone(problem: Problem, is_brief: bool) -> Equilibrium:
    if not is_brief:
        return cached_jit(_one)(problem)
    # In most regions nobody skips a zone, and the program that allows for it is never compiled.
    found = hasty_jit(unskipped_equilibrium)(*problem)
    return found if int(found.status) == Status.CONVERGED else hasty_jit(_one)(problem)


def _one(problem: Problem) -> Equilibrium:
    return sorting.equilibrium(*problem)


@cached_jit
def _many(problems: Problem) -> Equilibrium:
    return batch_map(_one, problems)


def run_scenarios(
    model: Model, policies: Sequence[Policy], seed: int, progress: Progress
) -> dict[str, Scenario]:
    """The baseline from the observed prices, and then each policy by continuation from it."""
    base, plans = model.region, [no_policy(model)]
    task, total = "Solving", 2 * len(policies) + 2
    is_brief = jax.default_backend() == "cpu" and len(base.area) * (len(policies) + 1) <= _BRIEF
    compare = (hasty_jit if is_brief else cached_jit)(sorting.welfare)
    progress.update(task, 0, total)
    (before,) = solve([Problem(base, model.observed.price, base)], is_brief)
    for policy in policies if before.status == Status.CONVERGED else []:
        progress.update(task, len(plans), total)
        plans.append(carry_out(policy, model, before, progress))
    moves = [Problem(plan.region, np.asarray(before.price), base) for plan in plans[1:]]
    later = solve(moves, is_brief)
    scenarios, rng = {}, np.random.default_rng(seed)
    for plan, found in zip(plans, [before, *later], strict=True):
        progress.update(task, len(plans) + len(scenarios), total)
        welfare, gaps = None, {}
        if found.status == Status.CONVERGED:
            gaps = _other_starts(plan.region, found, rng, is_brief)
            if plan.name != BASELINE:
                welfare = jax.device_get(compare(base, before, plan.region, found))
        scenarios[plan.name] = Scenario(plan, found, welfare, gaps)
    progress.update(task, total, total)
    return scenarios


def _other_starts(
    region: Region, found: Equilibrium, rng: np.random.Generator, is_brief: bool
) -> dict[str, float]:
    own, has_land = np.log(found.price), np.asarray(found.residential_land > 0)
    middle = own[has_land].mean()
    starts = {
        "nudged": own + rng.normal(0, 0.03, len(own)),
        "level": np.full(len(own), middle),
        "reversed": np.sort(own)[::-1][np.argsort(np.argsort(own))],
        "random": rng.normal(middle, 1.5, len(own)),
    }
    ends = solve([Problem(region, np.exp(start), region) for start in starts.values()], is_brief)
    return {
        name: np.nan if end.status else float(np.abs(np.log(end.price) - own)[has_land].max())
        for name, end in zip(starts, ends, strict=True)
    }
