"""The problems of section 4, each as a `core.interior.Program`."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.implicit import Solution
from jaxland.core.interior import Point
from jaxland.core.roots import find_root
from jaxland.dynamic import choices
from jaxland.dynamic.conditions import Conditions, conditions_of
from jaxland.dynamic.market import Market
from jaxland.dynamic.paths import Path, solve_path
from jaxland.dynamic.policy import Policy
from jaxland.dynamic.steady import State, solve_state
from jaxland.dynamic.taxes import Taxes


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


class Farsighted(Planner):
    """Maximises the present value of welfare, under a budget in present value."""

    untaxed: Path

    def solve(self, shares: Point, warm: Path, settled: bool = False) -> Path:
        start = self.untaxed.stock[0], self.untaxed.status
        return solve_path(self.market, self.taxes(shares), len(warm.rent), *start, warm, settled)

    def measure(self, shares: Point, solved: Path) -> Float[Array, "2"]:
        path, before = self.solve(shares, solved, settled=True), self.untaxed
        gains = path.consumer_surplus - before.consumer_surplus, path.wealth - before.wealth
        return self.score(self.policy.worth(*gains), path.revenue)


class Settled(Planner):
    """Maximises the stationary state's consumer surplus and asset values, for a yearly target."""

    def solve(self, shares: Point, warm: State, settled: bool = False) -> State:
        return solve_state(self.market, self.taxes(shares), warm, settled)

    def measure(self, shares: Point, solved: State) -> Float[Array, "2"]:
        state = self.solve(shares, solved, settled=True)
        surplus = state.consumer_surplus - self.market.count[-1] * self.market.income[-1]
        surplus *= 1 + 1 / self.market.interest_rate  # Capitalised, as asset values are.
        return _for_a_year(
            self, self.policy.worth(surplus, state.value * state.stock), state.revenue
        )


class OneYear(Planner):
    """The same for the one year that `market` describes, given its stocks and the next values."""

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
        return _for_a_year(self, worth, jnp.sum(use * paid))


def _for_a_year(planner: Planner, worth: Array, revenue: Array) -> Float[Array, "2"]:
    """A year's budget is smaller than a present value by about the interest rate."""
    return planner.score(worth, revenue).at[1].divide(planner.market.interest_rate)


def _excess_demand(rent: Array, args: tuple[Conditions, Array]) -> Float[Array, "buildings 1"]:
    c, stock = args
    log_supply = jnp.log(stock[c.lands :, None]) + choices.letting(c, rent).log_occupancy
    return choices.demand(c, choices.housing(c, rent))[0] - log_supply
