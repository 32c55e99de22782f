"""The perfect-foresight transition to the stationary state, and its welfare."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxland.core.solvers.implicit import Solution, Solved, Status, differentiable
from jaxland.core.solvers.roots import MAX_STEPS, rescue_if_needed, search_root
from jaxland.core.solvers.stages import in_stages, is_for_cpu, stage
from jaxland.dynamic import choices, stacked
from jaxland.dynamic.conditions import Conditions, conditions_of
from jaxland.dynamic.market import Market
from jaxland.dynamic.stacked import PathProblem, Unknowns
from jaxland.dynamic.steady import State, solve_state
from jaxland.dynamic.taxes import Rates, Taxes, as_taxes

# With logit demand a type that does not exist would fetch an infinite rent, so an empty initial
# stock is raised to this share of the land.
_LEAST_USE = 1e-12


class Path(Solved):
    """An equilibrium by year. Unless `status` is zero it is not one, and derivatives are NaN.

    Present values are as of year 0, and count the stationary state for ever after the horizon.
    Yearly figures are not discounted.

    Attributes:
        rent: R, in money a year for each unit, (years, buildings).
        value: V, in money for each unit, with its land, as the year starts, (years, assets).
        stock: S, the vacant land and then the units of each building, (years, assets).
        horizon_stock: The stock when the last year ends, (assets,).
        final: The stationary state that the path leads to.
        yearly_revenue: The tax raised, in money, (years,).
        yearly_consumer_surplus: Each whole group's, in money, (years, households).
        yearly_welfare: Consumer surplus, revenue and investors' net receipts, in money, (years,).
        revenue: The present value of the tax raised, a scalar.
        consumer_surplus: The present value of each group's surplus, (households,).
        wealth: What each asset's owners hold in year 0, in money, (assets,). Land's includes land
            that joins the market later.
        gap: The largest share of a land market that is not in its final use at the horizon.
        status: How the search ended, as the integer of a `core.Status`.
        residual: The largest error in an equation, free of units.
        steps: The Newton steps taken on the path.
        horizon_error: About how far `welfare` is from that of an endless horizon, in money.
            `status` does not show this.
    """

    rent: Float[Array, "years buildings"]
    value: Float[Array, "years assets"]
    stock: Float[Array, "years assets"]
    horizon_stock: Float[Array, " assets"]
    final: State
    yearly_revenue: Float[Array, " years"]
    yearly_consumer_surplus: Float[Array, "years households"]
    yearly_welfare: Float[Array, " years"]
    revenue: Float[Array, ""]
    consumer_surplus: Float[Array, " households"]
    wealth: Float[Array, " assets"]
    gap: Float[Array, ""]
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    horizon_error: Float[Array, ""] | None = None

    @property
    def welfare(self) -> Float[Array, ""]:
        """Consumer surplus, wealth and revenue in present value: equation 8 of docs/dynamic.md."""
        return self.consumer_surplus.sum(axis=-1) + self.wealth.sum(axis=-1) + self.revenue

    def loss_from(self, baseline: "Path") -> Float[Array, ""]:
        """The fall in welfare from another path. It is a small difference, so use float64.

        Args:
            baseline: A path of the same market. If it is untaxed, this is the deadweight loss.

        Returns:
            The loss, in money and in present value: a scalar.
        """
        households = (baseline.consumer_surplus - self.consumer_surplus).sum(axis=-1)
        owners = (baseline.wealth - self.wealth).sum(axis=-1)
        return households + owners + (baseline.revenue - self.revenue)


@in_stages("years", "max_steps")
def transition(
    market: Market, rates: Rates = None, *, years: int = 200, max_steps: int = MAX_STEPS
) -> Path:
    """The path after taxes are announced, unexpectedly, at the start of year 0.

    This solves equations 1 to 6 of docs/dynamic.md for all years at once, from the market's initial
    stock. It is differentiable with respect to the market and the taxes.

    Args:
        market: The market.
        rates: The yearly tax rates on asset value, as shares: one number, or (assets,) with land
            first, or (years, assets). Or any `Taxes`. They replace `market.current`, so None is
            no tax.
        years: The horizon, from which on the market is taken to be stationary.
            `Path.horizon_error` says how much that matters, and `choose_horizon` finds enough.
        max_steps: The most Newton steps, for the path and for the state that it leads to.

    Returns:
        The equilibrium by year, with its welfare. A failure raises no error, so check `converged`.

    Examples:
        >>> from jaxland import dynamic
        >>> market = dynamic.Market.from_dict(dynamic.simulate(0, buildings=2))
        >>> path = dynamic.transition(market, 0.01, years=50)
        >>> bool(path.converged), path.rent.shape, bool(path.revenue > 0)
        (True, (50, 2), True)
    """
    return solve_path(market, rates, years, *initial_stock(market), max_steps=max_steps)


def initial_stock(market: Market) -> tuple[Float[Array, " assets"], Int[Array, ""]]:
    """Every asset's stock in year 0, and the status of the solve that found it."""
    if market.initial_stock is None:
        before = first_state(market)
        return before.stock, before.status
    return _given_stock(market)


def first_state(market: Market) -> State:
    """The stationary state of year 0's market under its current taxes."""
    return solve_state(market, market.current, at_first=True)


@stage()
def _given_stock(market: Market) -> tuple[Float[Array, " assets"], Int[Array, ""]]:
    assert market.initial_stock is not None
    lands = len(market.layout.lands)
    built = market.initial_stock * market.lot_size
    vacant = market.area[0].at[np.array(market.layout.land_of[lands:])].subtract(built)
    least = _LEAST_USE * market.area[0, np.array(market.layout.land_of)]
    stock = jnp.maximum(jnp.concatenate([vacant, market.initial_stock]), least)
    return stock, jnp.zeros((), int)


def in_first_year(market: Market) -> Market:
    """The market as if year 0 lasted for ever."""
    return jax.tree.map(lambda leaf: leaf[:1] if jnp.ndim(leaf) == 2 else leaf, market)


def solve_path(
    market: Market,
    taxes: Rates,
    years: int,
    first_stock: Array,
    first_status: Array,
    warm: Path | None = None,
    settled: bool = False,
    max_steps: int = MAX_STEPS,
    horizon: Int[ArrayLike, ""] | None = None,
) -> Path:
    """The search starts from `warm` if given. With `settled`, that is already the answer.

    A `horizon` below `years` gives that horizon's path, padded, without compiling for its length.
    It goes with neither `warm` nor derivatives.
    """
    final = solve_state(market, taxes, warm and warm.final, settled, max_steps)
    problem, guess, ends = _prepare(
        market, taxes, final, first_stock, first_status, warm, horizon, years=years
    )
    parallel = False if is_for_cpu() else None
    if warm is not None and settled:
        solution = Solution(guess, warm.status, warm.residual, warm.steps)
    else:
        search = partial(_search, parallel=parallel)
        solution = rescue_if_needed(search, guess, problem, ends, max_steps=max_steps)
    return _path(market, problem, solution, final, ends, parallel=parallel)


@stage("years")
def _prepare(
    market: Market,
    rates: Rates,
    final: State,
    first_stock: Float[Array, " assets"],
    first_status: Int[Array, ""],
    warm: Path | None,
    horizon: Int[ArrayLike, ""] | None,
    *,
    years: int,
) -> tuple[PathProblem, Unknowns, Int[Array, ""]]:
    """The problem, a guess, and the status of the solves for its two ends."""
    c = conditions_of(market, as_taxes(rates, len(market.assets)), years)
    problem = dataclasses.replace(path_problem(final, c, first_stock), horizon=horizon)
    if warm is None:
        at_rest = final.rent[:, None], problem.final_value, jnp.log(problem.final_use)
        guess = Unknowns(*(jnp.repeat(part, years, axis=1) for part in at_rest))
    else:
        guess = unknowns_of(warm, c)
    ends = jnp.where(first_status == Status.CONVERGED, final.status, first_status)
    # Without both ends there is nothing to solve, and NaN makes the solver stop at once.
    guess = jax.tree.map(lambda x: jnp.where(ends == Status.CONVERGED, x, jnp.nan), guess)
    return problem, jax.lax.stop_gradient(guess), ends


@stage("max_steps", "rescue", "parallel", optimised_from=600, in_turn=True)
def _search(
    guess: Unknowns,
    problem: PathProblem,
    ends: Int[Array, ""],
    *,
    max_steps: int,
    rescue: bool,
    parallel: bool | None,
) -> tuple[Solution, Bool[Array, ""]]:
    expand = partial(stacked.expand, parallel=parallel)
    homotopy = stacked.homotopy if rescue else None
    found = search_root(expand, guess, problem, homotopy, max_steps=max_steps)
    return found, ~found.converged & (ends == Status.CONVERGED)


@stage("parallel")
def _path(
    market: Market,
    problem: PathProblem,
    solution: Solution,
    final: State,
    ends: Int[Array, ""],
    *,
    parallel: bool | None,
) -> Path:
    factor = partial(stacked.factor, parallel=parallel)
    x = differentiable(solution, stacked.residual, factor, problem, smooth=True).value
    return Path(
        **accounts(market, problem, x, final),
        status=jnp.where(ends == Status.CONVERGED, solution.status, ends),
        residual=jnp.maximum(solution.residual, final.residual),
        steps=solution.steps,
    )


def path_problem(final: State, c: Conditions, first_stock: Float[Array, " assets"]) -> PathProblem:
    use = first_stock[:, None] * c.lot, final.stock[:, None] * c.lot
    return PathProblem(c, *use, final.value[:, None] / c.lot)


def unknowns_of(path: Path, c: Conditions) -> Unknowns:
    next_stock = jnp.vstack([path.stock[1:], path.horizon_stock])
    return Unknowns(path.rent.T, path.value.T / c.lot, jnp.log(next_stock.T * c.lot))


def accounts(market: Market, problem: PathProblem, x: Unknowns, final: State) -> dict:
    c, years = problem.conditions, x.rent.shape[1]
    use, next_use = jnp.exp(problem.log_use(x)), jnp.exp(x.next_log_use)
    next_value, untaxed = problem.next_value(x), conditions_of(market, Taxes(), years)
    revenue = jnp.sum(use * choices.revenue(c, untaxed, x.rent, x.value, next_value), axis=0)
    income = market.income[np.minimum(np.arange(years), len(market.income) - 1)]
    surplus = c.count.T * (choices.housing(c, x.rent).best.T + income)
    windfall = c.discount * next_value * problem.new_land
    # Investors earn the interest rate, so they net what their holdings fall short of that by.
    receipts = jnp.sum(use * x.value - c.discount * next_use * next_value + windfall, axis=0)
    horizon = years if problem.horizon is None else problem.horizon
    weight = problem.within(c.discount ** jnp.arange(years, dtype=c.discount.dtype))
    for_ever, last_use = (c.discount**horizon / (1 - c.discount))[0], next_use[:, horizon - 1]
    area = c.area[np.array(c.layout.land_of), -1]
    # The accounts take the market to be stationary from the horizon on. Had it stayed as in its
    # last year, its welfare would differ from that by this much a year.
    last, at_rest = horizon - 1, final.revenue + final.consumer_surplus.sum()
    capital = use[:, last] @ x.value[:, last] - last_use @ problem.final_value[:, 0]
    unsettled = (surplus[last].sum() + revenue[last] - at_rest) + capital
    return {
        "horizon_error": jnp.abs(for_ever * unsettled),
        "rent": x.rent.T,
        "value": (x.value * c.lot).T,
        "stock": (use / c.lot).T,
        "horizon_stock": last_use / c.lot[:, 0],
        "final": final,
        "yearly_revenue": revenue,
        "yearly_consumer_surplus": surplus,
        "yearly_welfare": surplus.sum(axis=1) + revenue + receipts,
        "revenue": weight @ revenue + for_ever * final.revenue,
        "consumer_surplus": weight @ surplus + for_ever * final.consumer_surplus,
        "wealth": use[:, 0] * x.value[:, 0] + windfall @ weight,
        "gap": jnp.max(jnp.abs(last_use - problem.final_use[:, 0]) / area),
    }
