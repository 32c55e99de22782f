"""How a town responds to new rates. Two compiled programs do it all: a solve, and its tangent."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.optimize.elementwise import find_root

from jaxland.core import Status
from jaxland.core.batching import batch_map, devices_for
from jaxland.core.compiling import hasty_jit, quick_jit
from jaxland.dynamic import Market, Path, Taxes, path_activity
from jaxland.dynamic.paths import solve_path
from jaxland.dynamic.taxes import as_taxes
from jaxland.jobs._shift.rules import MAX_PHASE_IN
from jaxland.jobs._shift.town import Assumptions, Observed, Town, market_of, observe

HORIZON = 200
HIGHEST_RATE = 1.0
"""A yearly land rate this high takes nearly all of the land's rent, so more raises little."""
_TOLERANCE = 1e-8

Cases = Float[np.ndarray, " cases"]


class Plan(NamedTuple):
    """Rates on market value, reached from today's in equal steps."""

    land_rate: float
    building_weight: float
    phase_in: float

    def schedules(self, today: float) -> dict[str, Float[Array, " years"]]:
        share = jnp.minimum(jnp.arange(1, MAX_PHASE_IN + 1) / self.phase_in, 1)
        final = {"site": self.land_rate, "building": self.land_rate * self.building_weight}
        return {name: today + share * (rate - today) for name, rate in final.items()}


class Effects(NamedTuple):
    """Changes from the market under today's tax: shares by year, then money. NaN if unsolved."""

    construction: Float[Array, " years"]
    buildings: Float[Array, " years"]
    rent: Float[Array, " years"]
    land_price: Float[Array, " years"]
    welfare: Float[Array, " years"]
    welfare_gain: Float[Array, ""]
    household_gain: Float[Array, ""]
    owner_gain: Float[Array, ""]
    revenue_share: Float[Array, ""]
    """The present value of revenue, over that of today's tax."""


class Response(NamedTuple):
    plan: Plan
    effects: Effects
    path: Path

    @property
    def neutral(self) -> bool:
        return bool(abs(self.effects.revenue_share - 1) < 100 * _TOLERANCE)


def devices() -> int:
    """How many devices share the solves."""
    return devices_for(_batch_size())


def respond(assumed: Assumptions, cases: Sequence[tuple[Town, Plan]]) -> list[Response]:
    """The equilibrium of each town at its plan's rates."""
    # Any other type of number, or size of batch, would compile again.
    cases = [(town, Plan(*map(float, plan))) for town, plan in cases]
    size, responses = _batch_size(), []
    for first in range(0, len(cases), size):
        some = cases[first : first + size]
        batch = jax.tree.map(lambda *leaves: np.stack(leaves), *(some * size)[:size])
        solved = jax.device_get(quick_jit(_solve)(assumed, batch))
        for at, (_, plan) in enumerate(some):
            effects, path = jax.tree.map(itemgetter(at), solved)
            scale = 1 if path.status == Status.CONVERGED else np.nan
            responses.append(Response(plan, Effects(*(each * scale for each in effects)), path))
    return responses


def respond_neutrally(
    assumed: Assumptions, cases: Sequence[tuple[Town, float]], phase_in: int
) -> list[Response]:
    """For each town and building weight, the equilibrium that keeps revenue: equation 8.

    If no land rate up to `HIGHEST_RATE` does, it is the one at the highest rate tried.
    """
    interest, known = assumed.interest_rate / (1 + assumed.interest_rate), {}

    def at(captured: Cases, members: Int[np.ndarray, " cases"]) -> list[Response]:
        """Revenue is nearly linear in the share of the land's rent that the tax captures."""
        asked = list(zip(captured, members, strict=True))
        new = [each for each in asked if each not in known]
        plans = [
            (cases[member][0], Plan(interest * share / (1 - share), cases[member][1], phase_in))
            for share, member in new
        ]
        known.update(zip(new, respond(assumed, plans), strict=True))
        return [known[each] for each in asked]

    def excess(captured: Cases, members: Int[np.ndarray, " cases"]) -> Cases:
        return np.array([each.effects.revenue_share - 1 for each in at(captured, members)])

    # At fixed values, neutrality would put today's rate between the land and building rates.
    ends = [(town.rate, town.rate / weight if weight else np.inf) for town, weight in cases]
    rungs = np.sort(np.minimum([[0, *pair, 2 * max(pair)] for pair in ends], HIGHEST_RATE))
    return at(_crossings(excess, rungs / (rungs + interest)), np.arange(len(cases)))


def gradients(
    assumed: Assumptions, town: Town, response: Response
) -> dict[str, tuple[float, Effects]]:
    """The derivatives of the land rate and the effects by the log of each assumption.

    The market is calibrated anew as an assumption moves, and a neutral rate stays neutral.
    """
    still = Assumptions(*[0.0] * len(assumed))

    def along(moved: Assumptions, rate: float) -> Effects:
        return jax.device_get(
            hasty_jit(_tangent)(assumed, town, response.plan, response.path, moved, rate)
        )

    by_rate, found = along(still, 1.0), {}
    follows = response.neutral and response.plan.building_weight != 1
    for name, value in assumed._asdict().items():
        direct = along(still._replace(**{name: value}), 0.0)
        rate = float(-direct.revenue_share / by_rate.revenue_share) if follows else 0.0
        found[name] = rate, Effects(*(a + rate * b for a, b in zip(direct, by_rate, strict=True)))
    return found


def _batch_size() -> int:
    return 2 * jax.device_count()


def _crossings(
    excess: Callable[[Cases, Int[np.ndarray, " cases"]], Cases],
    rungs: Float[np.ndarray, "cases rungs"],
) -> Cases:
    """Where each rising function is zero, or else the nearer end, or a point where it is NaN."""
    every, (low, high, *higher) = np.arange(len(rungs)), rungs.T
    for rung in higher:
        short = excess(high, every) < -_TOLERANCE
        low, high = np.where(short, high, low), np.where(short, rung, high)
    over = every[excess(high, every) > _TOLERANCE]
    found, between = high.copy(), over[excess(low[over], over) < 0]
    found[over] = low[over]
    if len(between):
        # A failed solve reads as a root, which ends the search there and so shows in the result.
        found[between] = find_root(
            lambda at, members: np.nan_to_num(excess(at, members.astype(int))),
            (low[between], high[between]),
            args=(between,),
            tolerances={"xatol": _TOLERANCE / 100, "fatol": _TOLERANCE / 100},
        ).x
    return found


def _equilibrium(
    assumed: Assumptions, town: Town, plan: Plan, solved: Path | None = None
) -> tuple[Effects, Path]:
    market, seen = market_of(assumed, town), observe(assumed, town)
    every = jnp.ones(len(market.assets))
    rates = {name: jnp.outer(rate, every) for name, rate in plan.schedules(town.rate).items()}
    taxes, start = as_taxes(Taxes(rates), len(every)), (seen.stock, jnp.zeros((), int))
    path = solve_path(market, taxes, HORIZON, *start, warm=solved, settled=solved is not None)
    built = path_activity(market, taxes, path, jnp.zeros_like(seen.rent)).construction
    return _effects(assumed, town, market, seen, path, built), path


def _solve(assumed: Assumptions, cases: tuple[Town, Plan]) -> tuple[Effects, Path]:
    return batch_map(lambda case: _equilibrium(assumed, *case), cases, chunk=1)


def _tangent(
    assumed: Assumptions, town: Town, plan: Plan, solved: Path, moved: Assumptions, rate: float
) -> Effects:
    def effects(assumed: Assumptions, land_rate: float) -> Effects:
        return _equilibrium(assumed, town, plan._replace(land_rate=land_rate), solved)[0]

    return jax.jvp(effects, (assumed, plan.land_rate), (moved, rate))[1]


def _effects(
    assumed: Assumptions,
    town: Town,
    market: Market,
    seen: Observed,
    path: Path,
    built: Float[Array, "years buildings"],
) -> Effects:
    """Under today's tax the market stands still, so that side needs no solve."""
    for_ever, units = 1 + 1 / assumed.interest_rate, seen.stock[1:]
    wealth, structure = seen.stock @ seen.value, (seen.value - seen.lot)[1:]
    surplus = -(market.count / market.dispersion).sum() * jnp.log1p(-assumed.outside_share)
    yearly = surplus + town.rate * wealth + wealth / for_ever
    return Effects(
        construction=built @ structure / (assumed.turnover * units @ structure) - 1,
        buildings=path.stock[:, 1:] @ structure / (units @ structure) - 1,
        rent=path.rent @ units / (seen.rent @ units) - 1,
        land_price=path.value[:, 0] - 1,
        welfare=path.yearly_welfare - yearly,
        welfare_gain=path.welfare - for_ever * yearly,
        household_gain=path.consumer_surplus.sum() - for_ever * surplus,
        owner_gain=path.wealth.sum() - wealth,
        revenue_share=path.revenue / (for_ever * town.rate * wealth),
    )
