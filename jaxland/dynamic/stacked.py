"""Anas's equations 8 to 10 for all years at once, and the solver for their Jacobian."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxland.core.linalg.small import apply, diagonal_matrix, inverse, product, total
from jaxland.core.linalg.tridiagonal import factor_saddle_path, solve_saddle_path
from jaxland.core.solvers.chained import reduced_hessian
from jaxland.dynamic import choices, slopes
from jaxland.dynamic.conditions import Conditions

# If nobody can leave, vacancy alone sets the level of rents. Below this it sets nothing that
# rounding does not swamp, so the Jacobian is kept from turning singular.
_LEAST_VACANCY = 1e-9
_SLACK = 0.05


class Unknowns(NamedTuple):
    """Each year's prices, and the log of the land in each use at its end."""

    rent: Float[Array, "buildings years"]
    value: Float[Array, "assets years"]
    next_log_use: Float[Array, "assets years"]


class PathProblem(eqx.Module):
    """The conditions, and the two ends that a transition joins."""

    conditions: Conditions
    first_use: Float[Array, "assets 1"]
    final_use: Float[Array, "assets 1"]
    final_value: Float[Array, "assets 1"]
    horizon: Int[Array, ""] | None = None
    """The unknowns from this year on are only padding, and stay at the final state."""

    def within(self, table: Float[Array, "*rows years"]) -> Float[Array, "*rows years"]:
        """The table, with zeros from the horizon on."""
        if self.horizon is None:
            return table
        return jnp.where(np.arange(table.shape[-1]) < self.horizon, table, 0)

    def log_use(self, x: Unknowns) -> Float[Array, "assets years"]:
        return jnp.concatenate([jnp.log(self.first_use), x.next_log_use[:, :-1]], axis=1)

    def next_value(self, x: Unknowns) -> Float[Array, "assets years"]:
        return jnp.concatenate([x.value[:, 1:], self.final_value], axis=1)

    @property
    def new_land(self) -> Float[Array, "assets years"]:
        """Land that joins at each year's end, vacant. It is negative where the area shrinks."""
        c = self.conditions
        change = jnp.diff(c.area, append=c.area[:, -1:])
        return jnp.pad(change, ((0, len(c.lot) - c.lands), (0, 0)))


@jax.jit
def residual(x: Unknowns, problem: PathProblem) -> Unknowns:
    c, log_use, next_value = problem.conditions, problem.log_use(x), problem.next_value(x)
    convert = choices.conversion(c, next_value)
    _, arriving, ending = _flows(x, problem, convert)
    excess, overpricing = choices.imbalances(c, x.rent, x.value, log_use, next_value, convert)
    return Unknowns(*map(problem.within, (excess, overpricing, jnp.log(ending / arriving))))


def factor(
    x: Unknowns, problem: PathProblem, parallel: bool | None = None
) -> Callable[[Unknowns], Unknowns]:
    """The inverse of the residual's Jacobian."""
    return _inverse(
        problem, _chosen(x, problem), lambda blocks: factor_saddle_path(*blocks, parallel=parallel)
    )


def expand(
    x: Unknowns, problem: PathProblem, parallel: bool | None = None
) -> tuple[Unknowns, Callable[[Unknowns], Unknowns]]:
    """The residual, and the inverse of its Jacobian for a single use."""
    chosen = _chosen(x, problem)  # XLA merges this with the residual's own.

    def sweeper(blocks: tuple[Array, ...]) -> Callable:
        return partial(solve_saddle_path, blocks, parallel=parallel)

    return residual(x, problem), lambda right: _inverse(problem, chosen, sweeper)(right)


class _Chosen(NamedTuple):
    """What the Jacobian shares with the residual."""

    housing: choices.Logit
    shares: Float[Array, "households buildings years"]
    let: choices.Letting
    convert: choices.Logit
    flow: Float[Array, "assets assets years"]
    arriving: Float[Array, "assets years"]
    stretch: Float[Array, "assets years"]


def _chosen(x: Unknowns, problem: PathProblem) -> _Chosen:
    c = problem.conditions
    housing, convert = choices.housing(c, x.rent), choices.conversion(c, problem.next_value(x))
    flow, arriving, ending = _flows(x, problem, convert)
    shares, stretch = choices.demand(c, housing)[1], ending / jnp.exp(x.next_log_use)
    return _Chosen(housing, shares, choices.letting(c, x.rent), convert, flow, arriving, stretch)


def _inverse(
    problem: PathProblem, chosen: _Chosen, sweeper: Callable[[tuple[Array, ...]], Callable]
) -> Callable[[Unknowns], Unknowns]:
    """Eliminate rents year by year, which leaves a saddle path in values and land uses."""
    c, lands = problem.conditions, problem.conditions.lands
    housing, shares, let, convert, flow, arriving, stretch = chosen
    vacancy, capitalised = jnp.maximum(let.vacancy, _LEAST_VACANCY), slopes.capitalised(c, let)
    rent_response = inverse(slopes.demand(c, housing, shares, vacancy), pivot=False)

    def after_tax(gain: Float[Array, "assets n years"]) -> Float[Array, "assets n years"]:
        """The change in values that a change in their untaxed worth brings."""
        own = gain * (1 / (1 + c.value_rate[:, None]))
        return own - (c.site_rate / (1 + c.value_rate))[:, None] * c.of_site(own)

    def for_assets(array: Array, axes: int = 1) -> Array:
        return jnp.pad(array, [(lands, 0)] * axes + [(0, 0)] * (array.ndim - axes))

    # Rents add nothing to the worth of vacant land, so no tax on sites follows from them.
    on_stock = (capitalised / (1 + c.value_rate[lands:]))[:, None] * rent_response
    forward = after_tax(slopes.ahead(c, convert)), for_assets(-on_stock, axes=2)
    origin = jnp.swapaxes(flow, 0, 1) * (stretch / arriving)[:, None]
    pull = origin * (c.discount * c.conversion_dispersion)
    response = diagonal_matrix(total(pull, axis=1)) - product(pull, convert.chance)
    blocks = *map(problem.within, forward), origin, response
    sweep = sweeper(tuple(jnp.moveaxis(block, -1, 0) for block in blocks))

    def solve(right: Unknowns) -> Unknowns:
        direct = -apply(rent_response, right.rent)
        gain = right.value / c.conversion_dispersion + for_assets(capitalised * direct)
        value, next_use = sweep(after_tax(gain[:, None])[:, 0].T, (stretch * right.next_log_use).T)
        use = jnp.pad(next_use.T[lands:, :-1], ((0, 0), (1, 0)))
        rent = direct - apply(rent_response, use)
        return Unknowns(*map(problem.within, (rent, value.T, next_use.T)))

    return solve


def hessian(
    evaluate: Callable[[Unknowns, Array], tuple[Float[Array, ""], PathProblem]],
    x: Unknowns,
    controls: Float[Array, "periods items"],
) -> Float[Array, "periods*items periods*items"]:
    """Of an outcome in each year's `controls`, as the equilibrium `x` moves with them.

    `evaluate` gives the outcome, which is a sum over years, and the passage. A row of controls
    may change only its own year's conditions.
    """
    slope, problem = jax.grad(evaluate, has_aux=True)(x, controls)
    (prices,) = jax.vjp(factor(x, problem), x)[1](slope)
    edges = np.cumsum([len(x.rent), len(x.value)])

    def by_year(x: Unknowns) -> Float[Array, "years+1 unknowns"]:
        """With land use dated at the start of the next year, only adjacent years meet."""
        early, late = ((0, 0), (0, 1)), ((0, 0), (1, 0))
        return jnp.vstack(list(map(jnp.pad, x, (early, early, late)))).T

    def from_years(table: Array) -> Unknowns:
        rent, value, log_use = jnp.split(table.T, edges)
        return Unknowns(rent[:, :-1], value[:, :-1], log_use[:, 1:])

    def lagrangian(states: Array, controls: Array) -> Array:
        x, prices = map(from_years, jnp.split(states, 2, axis=1))
        outcome, problem = evaluate(x, controls)
        return outcome - sum(map(jnp.vdot, prices, residual(x, problem)))

    absent = 1 - jnp.tile(by_year(jax.tree.map(jnp.ones_like, x)), 2)
    return reduced_hessian(lagrangian, jnp.hstack([by_year(x), by_year(prices)]), controls, absent)


def _flows(
    x: Unknowns, problem: PathProblem, convert: choices.Logit
) -> tuple[Float[Array, "assets assets years"], Array, Array]:
    """Land moving between uses, and the two sides of Anas's equation 10, kept positive."""
    flow = jnp.exp(problem.log_use(x))[:, None] * convert.chance
    new_land = problem.new_land
    gained = jnp.where(new_land > 0, new_land, 0)
    return flow, total(flow) + gained, jnp.exp(x.next_log_use) + gained - new_land


def homotopy(problem: PathProblem, share: Float[Array, ""]) -> PathProblem:
    """At zero the market starts in its final state, and nothing changes but to give it room."""

    def toward(final: Array, actual: Array) -> Array:
        return actual + (1 - share) * (final - actual)

    c = problem.conditions
    first_use = toward(problem.final_use, problem.first_use)
    conditions = jax.tree.map(toward, c.in_year(-1), c)
    fewer = conditions.count * (1 - _SLACK * (1 - share) ** 3)
    conditions = dataclasses.replace(conditions, count=fewer)
    return dataclasses.replace(problem, conditions=conditions, first_use=first_use)
