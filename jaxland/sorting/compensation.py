"""What a policy is worth to households and to the owners of land: equations 10 and 11."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxland.sorting.incomes import REACH, Incomes, normal_cdf, normal_density
from jaxland.sorting.region import Region
from jaxland.sorting.solver import Equilibrium

_CUTS = np.linspace(-REACH, REACH, 29)
_PLACES, _WIDTHS = np.polynomial.legendre.leggauss(3)


class Effects(NamedTuple):
    """Means over some households. Money is by the year, and a positive CV is a gain."""

    income: Float[Array, "*groups"]
    cv_partial: Float[Array, "*groups"]
    """Compensating variation for the new access alone, with nothing else adjusting."""
    cv_fixed_amenity: Float[Array, "*groups"]
    """In the new equilibrium, but with the mean change in G taken from everyone."""
    cv: Float[Array, "*groups"]
    amenity_change: Float[Array, "*groups"]
    """In the level of G, from the old zone to the new."""
    augmented_price_change: Float[Array, "*groups"]
    own_lot_gain: Float[Array, "*groups"]
    """The rise in the rent, after tax, of the lot first lived on."""


class Welfare(eqx.Module):
    overall: Effects
    by_zone: Effects
    """For those who lived there before."""
    by_income: Effects
    """For groups of equal size, poorest first."""
    capitalisation_low: Float[Array, " zones"]
    """A bound on the owners' yearly gain, in all."""
    capitalisation_high: Float[Array, " zones"]
    tax_revenue: Float[Array, " zones"]
    """The yearly rise, less the income tax that its deduction saves."""


class _Cells(NamedTuple):
    """Ranges of taste, at each income, within which everyone makes the same move."""

    old: Int[Array, "nodes cells"]
    new: Int[Array, "nodes cells"]
    chance: Float[Array, "nodes cells"]
    taste: Float[Array, "points nodes cells"]
    weight: Float[Array, "points nodes cells"]
    """Of each point within its cell."""


@partial(jax.jit, static_argnames="groups")
def welfare(
    baseline: Region, before: Equilibrium, policy: Region, after: Equilibrium, *, groups: int = 5
) -> Welfare:
    """Compare two equilibria of the same households, solved with the same `nodes`."""
    incomes = Incomes.of(baseline.preferences, len(before.bounds), before.price.dtype)
    cells = _cells(incomes, before, after)
    mass = incomes.weight[:, None] * cells.chance
    each_cell = _effects(baseline, before, policy, after, incomes, cells)
    effects = jnp.stack(each_cell, axis=-1)
    by_node = jnp.einsum("nc,nck->nk", cells.chance, effects)
    residents = jnp.zeros_like(before.price).at[cells.old].add(mass)
    by_zone = jnp.zeros((len(residents), len(Effects._fields)), mass.dtype)
    by_zone = by_zone.at[cells.old].add(mass[..., None] * effects)
    paid = policy.wedge * after.price * after.residential_land
    return Welfare(
        # One at a time, or a NaN in one effect would reach the others' gradients.
        Effects(*(jnp.sum(mass * effect) for effect in each_cell)),
        Effects(*by_zone.T / jnp.maximum(residents, jnp.finfo(mass.dtype).eps ** 2)),
        Effects(*incomes.by_group(by_node, groups).T),
        *_capitalisation(baseline, before, policy, after),
        tax_revenue=paid - baseline.wedge * before.price * before.residential_land,
    )


def _cells(incomes: Incomes, before: Equilibrium, after: Equilibrium) -> _Cells:
    """Merge both sets of boundaries with a grid, which keeps the cells in the tails short."""
    nodes, rungs = before.bounds.shape
    dtype = before.bounds.dtype
    grid = jnp.broadcast_to(jnp.asarray(_CUTS, dtype), (nodes, len(_CUTS)))
    cuts = jnp.concatenate([before.bounds, after.bounds, grid], axis=1)
    source = jnp.argsort(cuts, axis=1)
    cuts = jnp.clip(jnp.take_along_axis(cuts, source, axis=1), -REACH, REACH)
    old = jnp.cumsum(source < rungs, axis=1)[:, :-1]
    new = jnp.cumsum(source < 2 * rungs, axis=1)[:, :-1] - old
    place, width = (jnp.asarray(each, dtype)[:, None, None] for each in (_PLACES, _WIDTHS))
    score = cuts[:, :-1] + jnp.diff(cuts, axis=1) * (place + 1) / 2
    weight = width * normal_density(score)
    taste = jnp.exp(incomes.taste_mean[:, None] + incomes.taste_sd * score)
    chance = jnp.diff(normal_cdf(cuts), axis=1)
    return _Cells(before.order[old], after.order[new], chance, taste, weight / weight.sum(axis=0))


def _effects(
    baseline: Region,
    before: Equilibrium,
    policy: Region,
    after: Equilibrium,
    incomes: Incomes,
    cells: _Cells,
) -> Effects:
    """Each cell's means."""
    p, old, new = baseline.preferences, cells.old, cells.new
    income, means = incomes.income[:, None], incomes.means[:, None]
    cost, later_cost = baseline.lot_cost(before.price)[old], policy.lot_cost(after.price)[new]

    def variation(new_cost: Array, amenity_gain: Array | float) -> Float[Array, "nodes cells"]:
        """Income less the income that would restore utility, without subtracting the two."""
        needed = new_cost - cost + (means - cost) * jnp.expm1(-cells.taste * amenity_gain)
        growth = jnp.log1p(jnp.maximum(needed / means, jnp.finfo(cost.dtype).eps - 1))
        return -income * jnp.sum(cells.weight * jnp.expm1(growth / (1 - p.income_elasticity)), 0)

    gain = after.log_amenity[new] - before.log_amenity[old]
    amenity_change = jnp.exp(before.log_amenity)[old] * jnp.expm1(gain)
    mean_change = incomes.weight @ jnp.sum(cells.chance * amenity_change, axis=1)
    # More than a zone has cannot be taken. XLA's maximum may drop a NaN, so it is set afterward.
    taken = (mean_change * jnp.exp(-after.log_amenity))[new]
    gain_of_own = gain + jnp.log1p(-jnp.where(taken < 1, taken, 0))
    augmented = before.price / p.factor(baseline.access), after.price / p.factor(policy.access)
    rise = after.price * (1 - policy.wedge) - before.price * (1 - baseline.wedge)
    on_lot = rise * p.lot_size(before.price, baseline.access, 1.0)
    return Effects(
        income=jnp.broadcast_to(income, old.shape),
        cv_partial=variation(policy.lot_cost(before.price)[old], 0.0),
        cv_fixed_amenity=jnp.where(taken < 1, variation(later_cost, gain_of_own), jnp.nan),
        cv=variation(later_cost, gain),
        amenity_change=amenity_change,
        augmented_price_change=augmented[1][new] - augmented[0][old],
        own_lot_gain=on_lot[old] * income**p.income_elasticity,
    )


def _capitalisation(
    baseline: Region, before: Equilibrium, policy: Region, after: Equilibrium
) -> tuple[Float[Array, " zones"], Float[Array, " zones"]]:
    """Footnote 29. Land that the market moves has a reservation price between the two rents, and
    land that the policy holds back has one between zero and the old rent."""
    old, new = before.price * (1 - baseline.wedge), after.price * (1 - policy.wedge)
    allowed = policy.supply.at(old)
    held_back = before.residential_land - allowed
    return (new - old) * allowed - old * held_back, (new - old) * after.residential_land
