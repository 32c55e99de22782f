"""The taxes that raise a given revenue at the least cost in welfare: Anas's section 4."""

from typing import Literal, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxland.core.linalg.small import entry
from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.anderson import find_fixed_point
from jaxland.core.solvers.box import NEAR, Box
from jaxland.core.solvers.implicit import Solution, Solved, Status, frozen
from jaxland.core.solvers.interior import Minimum, minimise
from jaxland.core.solvers.roots import default_tolerance
from jaxland.core.solvers.stages import in_stages, is_concrete, is_eager, stage
from jaxland.dynamic.market import Market
from jaxland.dynamic.paths import Path, transition
from jaxland.dynamic.planners import Farsighted, OneYear, Settled
from jaxland.dynamic.policy import Policy
from jaxland.dynamic.taxes import Taxes
from jaxland.errors import InputError

_SMOOTHING, _MYOPIC_SMOOTHING = 3e-6, 1e-3
_MOST_ROUNDS = 100


class Optimum(Solved):
    """The best taxes, and the evidence for them. Unless `status` is zero, derivatives are NaN.

    The axis of years below has the policy's `rate_years`, or under a yearly budget the horizon.

    Attributes:
        taxes: The best taxes, as `transition` takes them.
        rates: The same as a table, (years, instruments, assets), whose last year holds for ever.
        path: The market's path under them.
        untaxed: Its path with no tax, from the same stock.
        marginal_cost: The marginal cost of public funds: the private welfare that one more unit of
            revenue costs. It is 1 for a neutral tax, if all the weights are 1.
        at_lower: Whether each rate is at its lower bound, (years, instruments, assets).
        at_upper: Whether it is at its upper bound, in the same shape.
        at_max_change: Whether it has moved from the year before by all that is allowed, likewise.
        unique: False if other rates do as well. These are then the smoothest.
        starts_agree: Whether every start ended within a thousandth of each rate's range.
        status: How the search ended, as the integer of a `core.Status`.
        residual: The largest error in a first-order condition, with money in tenths of untaxed
            wealth and rates in shares of their range.
        steps: The steps that the best search took.
    """

    taxes: Taxes
    rates: Float[Array, "years instruments assets"]
    path: Path
    untaxed: Path
    marginal_cost: Float[Array, ""]
    at_lower: Bool[Array, "years instruments assets"]
    at_upper: Bool[Array, "years instruments assets"]
    at_max_change: Bool[Array, "years instruments assets"]
    unique: Bool[Array, ""]
    starts_agree: Bool[Array, ""]
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]

    @property
    def revenue(self) -> Float[Array, ""]:
        """What the best taxes raise, in money and in present value: a scalar."""
        return self.path.revenue

    @property
    def deadweight_loss(self) -> Float[Array, ""]:
        """The fall in unweighted welfare from `untaxed`, in money and in present value."""
        return self.path.loss_from(self.untaxed)


@in_stages("budget", "years", "starts", "max_steps")
def optimal_tax(
    market: Market,
    revenue: Float[ArrayLike, ""],
    policy: Policy | None = None,
    *,
    budget: Literal["present-value", "yearly"] = "present-value",
    years: int = 200,
    starts: int = 2,
    max_steps: int = 250,
) -> Optimum:
    """Find the taxes that raise a given revenue at the least cost in welfare.

    This solves equation 1 of docs/optimal-tax.md, the problem of Anas's section 4. It is
    differentiable with respect to the market, the target and the policy's numbers. Use float64.

    Args:
        market: The market.
        revenue: The target, in money and in present value: a scalar. Plus or minus infinity finds
            the most or least that can be raised.
        policy: The taxes on offer. By default, a constant rate from 0 to 0.1 on each asset's value.
        budget: "present-value", or "yearly" for the myopic planner, who raises the same amount
            every year. Its rates differ in every year, whatever `policy.rate_years` says.
        years: The horizon of each transition.
        starts: How many places to search from. The best result is returned, and with one start
            `starts_agree` says nothing.
        max_steps: The most Newton steps from each. The myopic planner then takes as many rounds
            of yearly replies, or 100 if that is fewer, and `steps` counts those too.

    Returns:
        The taxes, their path and their loss. An unreachable target raises no error, so check
        `converged`.
    """
    check_shapes("optimal_tax", revenue=(revenue, ""))
    policy = policy or Policy()
    if budget not in ("present-value", "yearly"):
        raise InputError(f"The budget cannot be {budget!r}. Use present-value or yearly.")
    given = market, revenue, policy
    # Python can drive one search, but not a batch of them, nor the myopic planner's for each year.
    search = _search if budget == "present-value" and is_concrete(frozen(given)) else _search_whole
    return search(*given, budget=budget, years=years, starts=starts, max_steps=max_steps)


def _search(
    market: Market,
    revenue: Float[ArrayLike, ""],
    policy: Policy,
    *,
    budget: str,
    years: int,
    starts: int,
    max_steps: int,
) -> Optimum:
    planner = _planner(market, policy, revenue, transition(market, years=years))
    plan = _plan_ahead if budget == "present-value" else _plan_yearly
    best, agree = plan(planner, starts, max_steps)
    return _optimum(planner, best, agree, planner.solve(best.point, best.solved, settled=True))


_search_whole = stage("budget", "years", "starts", "max_steps", optimised_from=0)(_search)


@stage()
def _planner(
    market: Market, policy: Policy, revenue: Float[ArrayLike, ""], untaxed: Path
) -> Farsighted:
    scale = jax.lax.stop_gradient(0.1 * jnp.abs(untaxed.wealth).sum())
    return Farsighted(market, policy, jnp.asarray(revenue, scale.dtype), scale, untaxed)


@stage(optimised_from=100_000)
def _optimum(planner: Farsighted, best: Minimum, agree: Bool[Array, ""], path: Path) -> Optimum:
    market, policy, untaxed = planner.market, planner.policy, planner.untaxed
    binding = policy.by_asset(market.layout, best.binding)
    return Optimum(
        taxes=planner.taxes(best.point),
        rates=policy.rates(market.layout, best.point),
        path=path,
        untaxed=untaxed,
        marginal_cost=1 - best.multiplier,
        at_lower=binding[0],
        at_upper=binding[1],
        at_max_change=binding[2] | binding[3],
        unique=best.unique,
        starts_agree=agree,
        status=best.status,
        residual=best.residual,
        steps=best.steps,
    )


@stage("periods", "smoothing")
def _box(planner: Farsighted, *, periods: int, smoothing: float) -> Box:
    dtype, discount = planner.scale.dtype, 1 / (1 + frozen(planner.market.interest_rate))
    weights = (discount ** jnp.arange(periods, dtype=dtype)).at[:-1].multiply(1 - discount)
    lower, upper = planner.policy.bounds(planner.market.layout)
    limit = jnp.full(len(lower), 2, dtype)
    if planner.policy.max_change is not None:
        allowed = planner.policy.max_change
        limit = jnp.asarray(allowed / jnp.maximum(upper - lower, allowed / 2), dtype)
    return Box(weights, limit, jnp.zeros_like(limit), jnp.asarray(smoothing, dtype), upper == lower)


def _best_of(
    planner: Farsighted | Settled, box: Box, warm: object, starts: int, max_steps: int
) -> tuple[Minimum, Bool[Array, ""]]:
    def search(start: Array) -> Minimum:
        return minimise(planner, box, start, warm, max_steps=max_steps)

    points = _starts(planner, box, starts=starts)
    if is_eager():
        return _best([search(start) for start in np.asarray(frozen(points))])
    return _best(jax.lax.map(search, points))


@stage("starts")
def _starts(
    planner: Farsighted | Settled, box: Box, *, starts: int
) -> Float[Array, "starts periods items"]:
    """The first start has low rates all round. All lie above no tax, where a market clears."""
    items = len(box.anchor)
    levels = np.random.RandomState(0).uniform(0.02, 0.6, (starts, 1, items))
    levels[0] = 0.1
    lower, upper = planner.policy.bounds(planner.market.layout)
    untaxed = jnp.clip(jnp.nan_to_num(lower / (lower - upper)), 0, 0.99)
    levels = untaxed + (1 - untaxed) * levels
    return jnp.broadcast_to(levels.astype(box.weights.dtype), (starts, len(box.weights), items))


@stage(optimised_from=100_000)
def _best(found: Minimum | list[Minimum]) -> tuple[Minimum, Bool[Array, ""]]:
    """The best of the searches, and whether they agree."""
    if isinstance(found, list):
        found = cast(Minimum, jax.tree.map(lambda *leaves: jnp.stack(leaves), *found))
    converged = found.converged
    first = jnp.argmin(jnp.where(converged, found.objective, jnp.inf))
    best = jax.tree.map(lambda leaf: entry(leaf, first), found)
    return best, jnp.all(converged[:, None, None] & (jnp.abs(found.point - best.point) < NEAR))


def _plan_ahead(
    planner: Farsighted, starts: int, max_steps: int
) -> tuple[Minimum, Bool[Array, ""]]:
    box = _box(planner, periods=planner.policy.rate_years, smoothing=_SMOOTHING)
    return _best_of(planner, box, planner.untaxed, starts, max_steps)


def _plan_yearly(
    planner: Farsighted, starts: int, max_steps: int
) -> tuple[Minimum, Bool[Array, ""]]:
    """Choose the stationary state's rates; then each year's, given what all other years choose."""
    market, policy, untaxed = planner.market, planner.policy, planner.untaxed
    if policy.max_change is not None:
        raise InputError(
            "A planner who balances each year cannot also promise to limit changes. Drop the "
            "limit on change, or use the budget in present value."
        )
    settled = Settled(market, policy, planner.target, planner.scale, untaxed.final)
    final, agree = _best_of(
        settled, _box(planner, periods=1, smoothing=_SMOOTHING), untaxed.final, starts, max_steps
    )
    args = planner, final.point[0]
    guess = jnp.repeat(final.point, len(untaxed.rent) - 1, axis=0)

    def best_replies(shares: Array, args: tuple[Farsighted, Array]) -> Array:
        replies = _replies(shares, args)[1]
        # NaN ends the iteration at once when some year cannot meet its budget.
        return replies.point[:, 0] * jnp.where(replies.status.any(), jnp.nan, 1)

    found = find_fixed_point(
        best_replies,
        jnp.where(final.converged, guess, jnp.nan),
        args,
        tolerance=1000 * default_tolerance(guess.dtype),
        max_steps=min(max_steps, _MOST_ROUNDS),
    )
    path, replies = _replies(*frozen((found.value, args)))
    statuses = jnp.stack([final.status, path.status, replies.status.max(), found.status])
    status = statuses[jnp.argmax(statuses != Status.CONVERGED)]
    best = Minimum(
        point=jnp.concatenate([found.value, final.point]),
        multiplier=final.multiplier,
        solved=path,
        objective=final.objective,
        binding=jnp.concatenate([jnp.moveaxis(replies.binding[:, :, 0], 0, 1), final.binding], 1),
        unique=final.unique & replies.unique.all(),
        status=status,
        residual=jnp.stack([final.residual, replies.residual.max(), found.residual]).max(),
        steps=final.steps + found.steps,
    )
    return best, agree


@jax.jit  # It is called twice, and traced once.
def _replies(
    shares: Float[Array, "years-1 items"], args: tuple[Farsighted, Float[Array, " items"]]
) -> tuple[Path, Minimum]:
    """The path under these rates, and each year's best rates given its place on that path."""
    (planner, final), years = args, len(shares)
    market, untaxed = planner.market, planner.untaxed
    path = planner.solve(jnp.vstack([shares, final]), untaxed)
    box = eqx.tree_at(
        lambda box: box.anchor, _box(planner, periods=1, smoothing=_MYOPIC_SMOOTHING), final
    )
    target = planner.target * market.interest_rate / (1 + market.interest_rate)

    def reply(year: Array) -> Minimum:
        def then(leaf: Array) -> Array:
            return leaf[jnp.minimum(year, len(leaf) - 1), None] if leaf.ndim == 2 else leaf

        now = jax.tree.map(then, market), planner.policy, target, planner.scale
        rents = Solution(path.rent[year, :, None], path.status, path.residual, path.steps)
        program = OneYear(*now, path.stock[year], path.value[year + 1])
        return minimise(program, box, jnp.clip(shares[year, None], 0.01, 0.99), rents)

    return path, jax.vmap(reply)(jnp.arange(years))
