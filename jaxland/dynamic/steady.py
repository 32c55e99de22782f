"""The stationary state: equations 11 to 13."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxland.core.linalg.dense import invert
from jaxland.core.linalg.small import diagonal_matrix
from jaxland.core.solvers.implicit import Solved
from jaxland.core.solvers.roots import MAX_STEPS, find_root
from jaxland.dynamic import choices
from jaxland.dynamic.choices import NEVER
from jaxland.dynamic.conditions import Conditions, conditions_of
from jaxland.dynamic.market import Market
from jaxland.dynamic.taxes import Rates, Taxes, as_taxes

Prices = tuple[Float[Array, "buildings 1"], Float[Array, "assets 1"]]
"""Rents, and values for each unit of land."""


class State(Solved):
    """A stationary equilibrium. Unless `status` is zero it is not one, and derivatives are NaN."""

    rent: Float[Array, " buildings"]
    value: Float[Array, " assets"]
    stock: Float[Array, " assets"]
    revenue: Float[Array, ""]
    """Each year's."""
    consumer_surplus: Float[Array, " households"]
    """Each group's in all, each year."""
    status: Int[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]


@partial(jax.jit, static_argnames="max_steps")
def stationary(market: Market, rates: Rates = None, *, max_steps: int = MAX_STEPS) -> State:
    """The state that the market settles in, under the last year's conditions and taxes.

    `rates` are the tax rates on asset value, land first and then buildings, or any `Taxes`.
    """
    return solve_state(market, as_taxes(rates, len(market.assets)), max_steps=max_steps)


def solve_state(
    market: Market, taxes: Taxes, warm: State | None = None, max_steps: int = MAX_STEPS
) -> State:
    """Solve for `Prices` alone, since the stocks follow from the values in closed form.

    The search starts from `warm` if given. With no steps, that is already the answer.
    """
    c = conditions_of(market, taxes).in_year(-1)
    if warm is None:
        rent = (c.cost_occupied - c.cost_empty + 1 / c.letting_dispersion) / c.rent_kept
        guess = rent, jnp.zeros_like(c.lot)
    else:
        guess = warm.rent[:, None], warm.value[:, None] / c.lot
    solution = find_root(
        _residual, guess, c, homotopy=_blurred, admissible=_is_discounted, max_steps=max_steps
    )
    rent, value = solution.value
    use = jnp.exp(log_land_use(c, choices.conversion(c, value)))
    untaxed = conditions_of(market, Taxes()).in_year(-1)
    surplus = c.count * choices.housing(c, rent).best
    return State(
        rent=rent[:, 0],
        value=(value * c.lot)[:, 0],
        stock=(use / c.lot)[:, 0],
        revenue=jnp.sum(use * choices.revenue(c, untaxed, rent, value, value)),
        consumer_surplus=surplus[:, 0] + market.count[-1] * market.income[-1],
        status=solution.status,
        residual=solution.residual,
        steps=solution.steps,
    )


@jax.jit
def log_land_use(c: Conditions, convert: choices.Logit) -> Float[Array, "assets 1"]:
    """Equation 13 and the land totals: the stationary distribution of the conversions' chain.

    The elimination of Grassmann, Taksar and Heyman never subtracts, so in logs it stays exact
    where a linear solve fails: when some conversions are vastly rarer than others.
    """
    size, index = len(c.lot), jnp.arange(len(c.lot))

    def eliminate(rates: Array, last: Array) -> tuple[Array, Array]:
        leaving = jnp.where(index < last, rates[last], NEVER)
        arriving = jnp.where(index < last, rates[:, last] - _log_sum(leaving), NEVER)
        return jnp.logaddexp(rates, arriving[:, None] + leaving), arriving

    def restore(log_use: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        return log_use.at[step[0]].set(_log_sum(log_use + step[1])), None

    buildings = index[c.lands :]
    _, arriving = jax.lax.scan(eliminate, convert.log_chance[..., 0], buildings, reverse=True)
    log_use, _ = jax.lax.scan(restore, jnp.zeros(size, c.lot.dtype), (buildings, arriving))
    land_of = np.array(c.layout.land_of)
    in_market = land_of == np.arange(c.lands)[:, None]
    scale = jnp.log(c.area[:, 0]) - _log_sum(jnp.where(in_market, log_use, NEVER))
    return (log_use + scale[land_of])[:, None]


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
    chance = choices.conversion(c, prices[1]).chance
    ahead = chance + c.option_rate[:, None] * (diagonal_matrix(jnp.ones_like(c.lot)) - chance)
    perpetuity = invert((diagonal_matrix(1 + c.value_rate) - c.discount * ahead)[..., 0])
    return jnp.all(perpetuity.sum(axis=1) > 0)
