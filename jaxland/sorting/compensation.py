"""What a policy is worth to households and to the owners of land: equations 10 and 11."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxland.core.shapes import check_shapes
from jaxland.errors import check_at_least
from jaxland.sorting.checks import as_floats, equilibrium_fields, region_fields
from jaxland.sorting.incomes import REACH, Incomes, normal_cdf, normal_density
from jaxland.sorting.region import Region
from jaxland.sorting.solver import Equilibrium

_CUTS = np.linspace(-REACH, REACH, 29)
_PLACES, _WIDTHS = np.polynomial.legendre.leggauss(3)


class Effects(NamedTuple):
    """What a policy does to some households, on average: equation 10 of docs/sorting.md.

    Each field is a scalar, or has one entry for each group. Money is for a household and a year.
    CV is compensating variation, and is positive for a gain.

    Attributes:
        income: Their income.
        cv_partial: The CV of the new access alone, with nothing else adjusting.
        cv_fixed_amenity: The CV in the new equilibrium, but with the mean change in G taken from
            everyone. It is NaN if that is more than some zone's G.
        cv: The CV in the new equilibrium.
        amenity_change: The change in the level of G, from the old zone to the new.
        augmented_price_change: The same for the augmented yearly rent of a square foot.
        own_lot_gain: The rise in the rent, after tax, of the lot first lived on.
    """

    income: Float[Array, "*groups"]
    cv_partial: Float[Array, "*groups"]
    cv_fixed_amenity: Float[Array, "*groups"]
    cv: Float[Array, "*groups"]
    amenity_change: Float[Array, "*groups"]
    augmented_price_change: Float[Array, "*groups"]
    own_lot_gain: Float[Array, "*groups"]


class Welfare(eqx.Module):
    """What a policy is worth to households, to the owners of land and to the treasury.

    Attributes:
        overall: `Effects` of scalars, over all households.
        by_zone: `Effects` of shape (zones,), for those who lived in each zone before.
        by_income: `Effects` of shape (groups,), for groups of equal size, poorest first.
        capitalisation_low: Shape (zones,). The lower bound on all the owners' yearly gain, in
            equation 11 of docs/sorting.md.
        capitalisation_high: Shape (zones,). The upper bound.
        tax_revenue: Shape (zones,). The rise in yearly revenue, less the income tax that its
            deduction saves.
    """

    overall: Effects
    by_zone: Effects
    by_income: Effects
    capitalisation_low: Float[Array, " zones"]
    capitalisation_high: Float[Array, " zones"]
    tax_revenue: Float[Array, " zones"]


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
    """Compare two equilibria of the same households: equations 10 and 11 of docs/sorting.md.

    It works under `jit`, `vmap` and `grad`.

    Args:
        baseline: The region without the policy.
        before: Its equilibrium.
        policy: The region with the policy, which has the same zones and preferences.
        after: Its equilibrium, solved with the same `nodes`.
        groups: How many groups of equal size to make by income. It is static.

    Returns:
        A `Welfare`, in money a year.
    """
    baseline, policy = as_floats((baseline, policy))
    regions = region_fields("baseline", baseline) | region_fields("policy", policy, "policy_")
    zones = check_shapes("sorting.welfare", **regions)["zones"]
    solved = equilibrium_fields("before", before, zones) | equilibrium_fields("after", after, zones)
    check_shapes("sorting.welfare", **regions, **solved)
    check_at_least(groups=(groups, 1))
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
    """Walsh's footnote 29. Land that the market moves has a reservation price between the rents,
    and land that the policy holds back has one between zero and the old rent."""
    old, new = before.price * (1 - baseline.wedge), after.price * (1 - policy.wedge)
    allowed = policy.supply.at(old)
    held_back = before.residential_land - allowed
    return (new - old) * allowed - old * held_back, (new - old) * after.residential_land
