"""The stationary state: Anas's equations 11 to 13."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxland.core.linalg.dense import invert
from jaxland.core.linalg.small import diagonal_matrix, entry, solve
from jaxland.core.solvers.implicit import Solution, Solved, Status, differentiable
from jaxland.core.solvers.roots import MAX_STEPS, rescue_if_needed, search_root
from jaxland.core.solvers.stages import in_stages, stage
from jaxland.dynamic import choices, slopes
from jaxland.dynamic.choices import NEVER
from jaxland.dynamic.conditions import Conditions, conditions_of
from jaxland.dynamic.market import Market
from jaxland.dynamic.taxes import Rates, Taxes, as_taxes

_FEW_UNKNOWNS = 16  # With more, LAPACK repays the time that its call takes to compile.

Prices = tuple[Float[Array, "buildings 1"], Float[Array, "assets 1"]]
"""Rents, and values for each unit of land."""


class State(Solved):
    """A stationary equilibrium. Unless `status` is zero it is not one, and derivatives are NaN.

    Attributes:
        rent: R, in money a year for each unit, (buildings,).
        value: V, in money for each unit, with its land, (assets,).
        stock: S, the vacant land and then the units of each building, (assets,).
        revenue: The tax raised, in money a year: a scalar.
        consumer_surplus: Each whole group's, in money a year, (households,).
        status: How the search ended, as the integer of a `core.Status`.
        residual: The largest error in an equation, free of units.
        steps: The Newton steps taken.
    """

    rent: Float[Array, " buildings"]
    value: Float[Array, " assets"]
    stock: Float[Array, " assets"]
    revenue: Float[Array, ""]
    consumer_surplus: Float[Array, " households"]
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


class _Setting(eqx.Module):
    """All that a state depends on. Its shapes are the same under any taxes."""

    conditions: Conditions
    untaxed: Conditions
    income: Float[Array, " households"]


@in_stages("max_steps")
def stationary(market: Market, rates: Rates = None, *, max_steps: int = MAX_STEPS) -> State:
    """The state that the market settles in, under the last year's conditions and taxes.

    This solves equations 1 to 6 of docs/dynamic.md with nothing changing from year to year. It is
    differentiable with respect to the market and the taxes.

    Args:
        market: The market.
        rates: The yearly tax rates on asset value, as shares: one number, or (assets,) with land
            first, or (years, assets). Or any `Taxes`. None is no tax, whatever `market.current` is.
        max_steps: The most Newton steps.

    Returns:
        The rents, values, stocks and revenue. A failure raises no error, so check `converged`.

    Examples:
        A property tax of 1% lowers the value of every asset:

        >>> from jaxland import dynamic
        >>> market = dynamic.Market.from_dict(dynamic.simulate(0))
        >>> untaxed, taxed = dynamic.stationary(market, 0.0), dynamic.stationary(market, 0.01)
        >>> bool(taxed.converged), taxed.value.shape, bool((taxed.value < untaxed.value).all())
        (True, (4,), True)
    """
    return solve_state(market, rates, max_steps=max_steps)


def solve_state(
    market: Market,
    rates: Rates,
    warm: State | None = None,
    settled: bool = False,
    max_steps: int = MAX_STEPS,
    *,
    at_first: bool = False,
) -> State:
    """Solve for `Prices` alone, since the stocks follow from the values in closed form.

    The search starts from `warm` if given. With `settled`, that is already the answer.
    With `at_first`, it is year 0 that lasts for ever.
    """
    setting, guess = _prepare(market, rates, warm, year=0 if at_first else -1)
    if warm is not None and settled:
        return _state(setting, Solution(guess, warm.status, warm.residual, warm.steps))
    return _state(
        setting, rescue_if_needed(_search, guess, setting.conditions, max_steps=max_steps)
    )


@stage("year")
def _prepare(
    market: Market, rates: Rates, warm: State | None, *, year: int
) -> tuple[_Setting, Prices]:
    c = conditions_of(market, as_taxes(rates, len(market.assets))).in_year(year)
    untaxed = conditions_of(market, Taxes()).in_year(year)
    if warm is None:
        rent = (c.cost_occupied - c.cost_empty + 1 / c.letting_dispersion) / c.rent_kept
        guess = rent, jnp.zeros_like(c.lot)
    else:
        guess = warm.rent[:, None], warm.value[:, None] / c.lot
    return _Setting(c, untaxed, market.income[year]), jax.lax.stop_gradient(guess)


@stage("max_steps", "rescue", optimised_from=250)
def _search(
    guess: Prices, c: Conditions, *, max_steps: int, rescue: bool
) -> tuple[Solution, Bool[Array, ""]]:
    homotopy = _blurred if rescue else None
    found = search_root(_expand, guess, c, homotopy, _is_discounted, max_steps=max_steps)
    return found, ~found.converged & (found.status != Status.INADMISSIBLE)


@stage(optimised_from=2000)
def _state(setting: _Setting, solution: Solution) -> State:
    c = setting.conditions
    rent, value = differentiable(solution, _residual, _factor, c, smooth=True).value
    use = jnp.exp(log_land_use(c, choices.conversion(c, value)))
    return State(
        rent=rent[:, 0],
        value=(value * c.lot)[:, 0],
        stock=(use / c.lot)[:, 0],
        revenue=jnp.sum(use * choices.revenue(c, setting.untaxed, rent, value, value)),
        consumer_surplus=c.count[:, 0] * (choices.housing(c, rent).best[:, 0] + setting.income),
        status=solution.status,
        residual=solution.residual,
        steps=solution.steps,
    )


@jax.jit
def log_land_use(c: Conditions, convert: choices.Logit) -> Float[Array, "assets 1"]:
    """Anas's equation 13 and the land totals: the conversions' stationary distribution.

    The elimination of Grassmann, Taksar and Heyman never subtracts, so in logs it stays exact
    where a linear solve fails: when some conversions are vastly rarer than others. Once a use is
    eliminated, its column holds its land for each unit in the uses that remain.
    """
    index = np.arange(len(c.lot))

    def eliminate(rates: Array, last: Array) -> tuple[Array, None]:
        leaving = entry(rates, last)
        arriving = entry(rates, last, 1) - _log_sum(jnp.where(index < last, leaving, NEVER))
        arriving = arriving[:, None]
        return jnp.where(index == last, arriving, _log_add(rates, arriving + leaving)), None

    buildings = jnp.asarray(index[c.lands :][::-1])
    rates, _ = jax.lax.scan(eliminate, convert.log_chance[..., 0], buildings)
    in_market = np.array(c.layout.land_of) == index[: c.lands, None]
    log_use = jnp.where(in_market, jnp.where(index < c.lands, 0, rates[: c.lands]), NEVER)
    log_use += jnp.log(c.area) - _log_sum(log_use)[:, None]
    return jnp.where(in_market, log_use, 0).sum(axis=0)[:, None]


@jax.custom_jvp
def _log_add(a: Float[Array, "n n"], b: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """`logaddexp` of finite numbers."""
    return jnp.maximum(a, b) + jnp.log(1 + jnp.exp(-jnp.abs(a - b)))


@_log_add.defjvp
def _log_add_jvp(logs: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    found = _log_add(*logs)
    return found, changes[0] * jnp.exp(logs[0] - found) + changes[1] * jnp.exp(logs[1] - found)


@jax.custom_jvp
def _log_sum(logs: Float[Array, "*batch n"]) -> Float[Array, "*batch"]:
    """`logsumexp` of finite numbers, in a third of the operations, which compile many times."""
    top = logs.max(axis=-1)
    return top + jnp.log(jnp.exp(logs - top[..., None]).sum(axis=-1))


_log_sum.defjvps(lambda change, total, logs: (change * jnp.exp(logs - total[..., None])).sum(-1))


@jax.jit
def _residual(prices: Prices, c: Conditions) -> Prices:
    rent, value = prices
    convert = choices.conversion(c, value)
    return choices.imbalances(c, rent, value, log_land_use(c, convert), value, convert)


@jax.jit
def _linearised(prices: Prices, c: Conditions) -> tuple[Prices, Float[Array, "n n"]]:
    """The residual and its Jacobian, of which only the stocks' part is left to autodiff."""
    rent, value = prices
    convert, let = choices.conversion(c, value), choices.letting(c, rent)

    def use_at(log_chance: Array) -> Array:
        return log_land_use(c, dataclasses.replace(convert, log_chance=log_chance))

    def along(change: Array) -> tuple[Array, Array]:
        return jax.jvp(use_at, (convert.log_chance,), (change,))

    every = np.eye(len(value), dtype=value.dtype)[..., None]
    pull = (c.discount * c.conversion_dispersion)[:, None, None]
    on_chance = pull * (every - convert.chance[:, None])
    log_use, on_use = jax.vmap(along, 2, (None, 1))(on_chance)
    on_rent = -every[:, c.lands :] * slopes.capitalised(c, let)
    choice = choices.housing(c, rent)
    clearing = (
        -slopes.demand(c, choice, choices.demand(c, choice)[1], let.vacancy),
        -on_use[c.lands :],
    )
    pricing = jnp.hstack([on_rent, slopes.overpricing(c, convert)])
    matrix = jnp.vstack([jnp.hstack(clearing), c.conversion_dispersion[:, None] * pricing])
    return choices.imbalances(c, rent, value, log_use, value, convert), matrix[..., 0]


@jax.custom_jvp
def _solve(matrix: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    rows = 1 / jnp.abs(matrix).max(axis=1, keepdims=True)  # So that no units steer the pivots.
    if len(matrix) > _FEW_UNKNOWNS:
        return invert(matrix * rows) @ (right * rows)
    return solve(matrix * rows, right * rows)


@_solve.defjvp
def _solve_jvp(given: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    inverse = _solve(given[0], jnp.eye(len(given[0]), dtype=given[0].dtype))
    found = inverse @ given[1]
    return found, inverse @ (changes[1] - changes[0] @ found)


def _expand(prices: Prices, c: Conditions) -> tuple[Prices, Callable[[Prices], Prices]]:
    error, matrix = _linearised(prices, c)
    return error, lambda right: _split(_solve(matrix, jnp.vstack(right)), c)


def _factor(prices: Prices, c: Conditions) -> Callable[[Prices], Prices]:
    matrix = _linearised(prices, c)[1]
    inverse = _solve(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))
    return lambda right: _split(inverse @ jnp.vstack(right), c)


def _split(both: Float[Array, "n 1"], c: Conditions) -> Prices:
    return both[: -len(c.lot)], both[-len(c.lot) :]


def _blurred(c: Conditions, share: Float[Array, ""]) -> Conditions:
    """At zero every choice is close to a coin toss, which makes the equations nearly linear."""
    yearly = [1 / c.dispersion, 1 / c.letting_dispersion, c.appeal, c.cost_occupied, c.cost_empty]
    yearly.append(c.outside * np.array(c.layout.can_leave)[:, None])
    money = jnp.stack([jnp.abs(amount).max() for amount in yearly]).max()
    capital = [money / c.lot / (1 - c.discount), c.cost, 1 / c.conversion_dispersion]
    capital.append(jnp.abs(c.land_income).max() / (1 - c.discount))
    wealth = jnp.stack([jnp.abs(amount).max() for amount in capital]).max()

    def toward(dispersion: Array, scale: Array) -> Array:
        return dispersion * (dispersion * scale) ** (share - 1)

    return dataclasses.replace(
        c,
        dispersion=toward(c.dispersion, money),
        letting_dispersion=toward(c.letting_dispersion, money),
        conversion_dispersion=toward(c.conversion_dispersion, wealth),
    )


@jax.jit
def _is_discounted(prices: Prices, c: Conditions) -> Bool[Array, ""]:
    """Whether a steady income has a finite worth. A subsidy above the interest rate has none."""
    ahead = slopes.ahead(c, choices.conversion(c, prices[1]))
    return jnp.all(
        _solve((diagonal_matrix(1 + c.value_rate) - ahead)[..., 0], jnp.ones_like(c.lot)) > 0
    )
