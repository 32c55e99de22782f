"""The problems of Anas's section 4, each as a `core.barrier.Program`."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.solvers.barrier import Point
from jaxland.core.solvers.implicit import Solution, jacobian
from jaxland.core.solvers.roots import find_root
from jaxland.core.solvers.stages import stage
from jaxland.dynamic import choices, stacked
from jaxland.dynamic.conditions import Conditions, conditions_of
from jaxland.dynamic.layout import Layout
from jaxland.dynamic.market import Market
from jaxland.dynamic.paths import Path, accounts, path_problem, solve_path, unknowns_of
from jaxland.dynamic.policy import Policy
from jaxland.dynamic.stacked import PathProblem, Unknowns
from jaxland.dynamic.steady import State, solve_state
from jaxland.dynamic.taxes import Taxes

_MANY_RATES = 256  # With fewer, a Hessian by years saves less time than it takes to compile.


class Planner(eqx.Module):
    market: Market
    policy: Policy
    target: Float[Array, ""]
    """Infinity asks for the most revenue that the policy can raise, and its negative the least."""
    scale: Float[Array, ""]
    """An amount of money that makes the objective and the budget of order one."""

    def taxes(self, shares: Point) -> Taxes:
        return self.policy.taxes(self.market.layout, shares)

    def score(self, worth: Array, revenue: Array) -> Float[Array, "2"]:
        has_target = jnp.isfinite(self.target)
        excess = jnp.where(has_target, revenue - self.target, 0)
        aim = jnp.where(has_target, worth + excess, jnp.where(self.target < 0, -revenue, revenue))
        return jnp.stack([-aim, excess]) / self.scale

    def measure(self, shares: Point, solved: Any) -> Float[Array, "2"]:
        raise NotImplementedError

    def hessian(self, shares: Point, solved: Any, mix: Array) -> Float[Array, "size size"]:
        found = self.hessian_columns(shares, solved, mix, 0)
        return (found + found.T) / 2

    def hessian_columns(self, shares: Point, solved: Any, mix: Array, first: int) -> Array:
        """Those of the periods from `first` on, at one Hessian-vector product each."""

        def slope(later: Array) -> Array:
            point = jnp.vstack([shares[:first], later.reshape(-1, shares.shape[1])])
            return jax.grad(lambda at: mix @ self.measure(at, solved))(point).ravel()

        return jacobian(slope, shares[first:].ravel())


class Farsighted(Planner):
    """Maximises the present value of welfare, under a budget in present value."""

    untaxed: Path

    def solve(self, shares: Point, warm: Path, settled: bool = False) -> Path:
        taxes, stock = _taxes_and_stock(self.policy, self.market.layout, shares, self.untaxed.stock)
        return solve_path(
            self.market, taxes, len(warm.rent), stock, self.untaxed.status, warm, settled
        )

    def measure(self, shares: Point, solved: Path) -> Float[Array, "2"]:
        path = self.solve(shares, solved, settled=True)
        return self._gains(path.consumer_surplus, path.wealth, path.revenue)

    def hessian(self, shares: Point, solved: Path, mix: Array) -> Float[Array, "size size"]:
        if shares.size <= _MANY_RATES or len(shares) == 1:
            return super().hessian(shares, solved, mix)
        # The last rates hold for ever, so they touch every later year and the stationary state.
        last = self.hessian_columns(shares, solved, mix, len(shares) - 1)
        early = self.early_hessian(shares, solved, mix)
        return jnp.block([[early, last[: len(early)]], [last.T]])

    def early_hessian(self, shares: Point, solved: Path, mix: Array) -> Array:
        """That of all periods but the last, whose rates each enter one year's equations."""

        def evaluate(x: Unknowns, early: Array) -> tuple[Array, PathProblem]:
            taxes = self.taxes(jnp.vstack([early, shares[-1]]))
            c = conditions_of(self.market, taxes, len(solved.rent))
            problem = path_problem(solved.final, c, self.untaxed.stock[0])
            found = accounts(self.market, problem, x, solved.final)
            gains = self._gains(found["consumer_surplus"], found["wealth"], found["revenue"])
            return mix @ gains, problem

        x = unknowns_of(solved, conditions_of(self.market, Taxes()))
        return stacked.hessian(evaluate, x, shares[:-1])

    def _gains(self, surplus: Array, wealth: Array, revenue: Array) -> Float[Array, "2"]:
        gains = surplus - self.untaxed.consumer_surplus, wealth - self.untaxed.wealth
        return self.score(self.policy.worth(*gains), revenue)


class Settled(Planner):
    """Maximises the stationary state's consumer surplus and asset values, net of what it built.

    Stock beyond the untaxed state's is charged at its untaxed value, which is what it costs at
    the margin. Counted as a gift, it would reward any tax that makes the market overbuild.
    """

    untaxed: State

    def solve(self, shares: Point, warm: State, settled: bool = False) -> State:
        return solve_state(self.market, self.taxes(shares), warm, settled)

    def measure(self, shares: Point, solved: State) -> Float[Array, "2"]:
        state, before = self.solve(shares, solved, settled=True), self.untaxed
        for_ever, rise = 1 + 1 / self.market.interest_rate, state.value - before.value
        surplus = for_ever * (state.consumer_surplus - before.consumer_surplus)
        worth = self.policy.worth(surplus, rise * before.stock)
        return self.score(worth + rise @ (state.stock - before.stock), for_ever * state.revenue)


class OneYear(Planner):
    """Maximises one year's surplus and asset values, given its stocks and the next values."""

    stock: Float[Array, " assets"]
    next_value: Float[Array, " assets"]

    def solve(self, shares: Point, warm: Solution, settled: bool = False) -> Solution:
        args = conditions_of(self.market, self.taxes(shares)), self.stock
        return find_root(_excess_demand, warm.value, args, max_steps=0 if settled else 50)

    def measure(self, shares: Point, solved: Solution) -> Float[Array, "2"]:
        c = conditions_of(self.market, self.taxes(shares))
        rent, next_value = self.solve(shares, solved, True).value, self.next_value[:, None] / c.lot
        let, convert = choices.letting(c, rent), choices.conversion(c, next_value)
        worth = let.profit + convert.best
        worth -= choices.holding_tax(c, jnp.zeros_like(worth), next_value, let, convert)
        own = worth / (1 + c.value_rate)
        value = own - c.site_rate / (1 + c.value_rate) * own[np.array(c.layout.land_of)]
        use, surplus = self.stock[:, None] * c.lot, c.count * choices.housing(c, rent).best
        paid = choices.revenue(c, conditions_of(self.market, Taxes()), rent, value, next_value)
        worth = self.policy.worth(surplus[:, 0], (use * value)[:, 0])
        # A year's budget is smaller than a present value by about the interest rate.
        return self.score(worth, jnp.sum(use * paid)).at[1].divide(self.market.interest_rate)


@stage()
def _taxes_and_stock(
    policy: Policy, layout: Layout, shares: Point, stock: Float[Array, "years assets"]
) -> tuple[Taxes, Float[Array, " assets"]]:
    return policy.taxes(layout, shares), stock[0]


def _excess_demand(rent: Array, args: tuple[Conditions, Array]) -> Float[Array, "buildings 1"]:
    c, stock = args
    log_supply = jnp.log(stock[c.lands :, None]) + choices.letting(c, rent).log_occupancy
    return choices.demand(c, choices.housing(c, rent))[0] - log_supply
