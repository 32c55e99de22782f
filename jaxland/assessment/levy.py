"""Bills under a split rate, and the rate that raises a given revenue.

Revenue is piecewise linear in the rate, with a kink wherever a bill leaves zero or meets its
ceiling. A `Tally` adds up over slices of a roll, so the search for the rate is a `start` and a
`step`, and a caller whose roll does not fit in memory can own the loop.
"""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.implicit import Solution, Status, dense_factor, differentiable, frozen
from jaxland.errors import InputError

MAX_STEPS = 200
_ROUNDING = 16  # Epsilons of the revenue.


class Relief(eqx.Module):
    """What lowers a bill, in the order applied. Each is one number, or has shape (parcels,).

    Attributes:
        abatement: Value left untaxed, taken from the building first.
        abated_share: The share of the remaining building that is left untaxed.
        exemption: Value left untaxed, taken from land and building in proportion.
        credit: Money taken off the bill, down to zero.
        ceiling: The most that a bill can be.
    """

    abatement: Float[ArrayLike, "*parcels"] = 0.0
    abated_share: Float[ArrayLike, "*parcels"] = 0.0
    exemption: Float[ArrayLike, "*parcels"] = 0.0
    credit: Float[ArrayLike, "*parcels"] = 0.0
    ceiling: Float[ArrayLike, "*parcels"] = float("inf")


def tax_base(
    land: Float[ArrayLike, " parcels"],
    total: Float[ArrayLike, " parcels"],
    building_weight: Float[ArrayLike, ""],
    relief: Relief,
) -> Float[Array, " parcels"]:
    """Equation 1: the value that the land rate multiplies."""
    building = jnp.maximum(jnp.subtract(total, land) - relief.abatement, 0)
    abated = building * relief.abated_share + relief.abatement
    value = jnp.maximum(total - abated, 0)
    land = jnp.where(abated > 0, jnp.minimum(land, value), land)
    covered = jnp.maximum(value, relief.exemption)
    kept = 1 - relief.exemption / jnp.where(covered > 0, covered, 1)
    return jnp.maximum(land + (value - land) * building_weight, 0) * kept


def bills(
    land_rate: Float[ArrayLike, ""],
    land: Float[ArrayLike, " parcels"],
    total: Float[ArrayLike, " parcels"],
    building_weight: Float[ArrayLike, ""],
    relief: Relief | None = None,
    relative_rate: Float[ArrayLike, "*parcels"] = 1.0,
) -> Float[Array, " parcels"]:
    """Each parcel's bill under a split rate: equations 1 and 2 of docs/shift.md.

    Args:
        land_rate: The yearly rate on land, as a share of value, such as 0.03.
        land: Land values, shape (parcels,).
        total: Each parcel's land and building together, shape (parcels,).
        building_weight: The building rate over the land rate: 0 for a pure land tax.
        relief: What lowers the bills. By default nothing does.
        relative_rate: Each parcel's rate as a multiple of `land_rate`, shape (parcels,), for a
            levy with classes. It is 0 for a parcel that the levy does not reach.

    Returns:
        The bills, shape (parcels,), in the money of the values. They are not rounded.
    """
    relief = relief or Relief()
    _check_broadcast(_by_parcel(land, total, relief, relative_rate))
    base = tax_base(land, total, building_weight, relief) * relative_rate
    return charged(land_rate, base, relief)


def charged(land_rate: ArrayLike, base: Float[Array, " parcels"], relief: Relief) -> Array:
    """Equation 2."""
    return jnp.clip(land_rate * base - relief.credit, 0, relief.ceiling)


class Tally(eqx.Module):
    """What some parcels pay at one rate, and how that changes nearby."""

    revenue: Float[Array, "*draws"]
    slope: Float[Array, "*draws"]
    slack: Float[Array, "*draws"]
    """How far the rate can move before the slope changes."""
    most: Float[Array, "*draws"]
    """The revenue at a rate without bound."""

    def __add__(self, other: "Tally") -> "Tally":
        slack = jnp.minimum(self.slack, other.slack)
        return Tally(
            self.revenue + other.revenue, self.slope + other.slope, slack, self.most + other.most
        )


def tally(
    land_rate: Float[Array, "*draws"], base: Float[Array, "parcels *draws"], relief: Relief
) -> Tally:
    owed, taxed = land_rate * base - relief.credit, base > 0
    to_zero = jnp.where(jnp.asarray(relief.credit) > 0, jnp.abs(owed), jnp.inf)
    to_kink = jnp.minimum(to_zero, jnp.abs(relief.ceiling - owed)) / base
    return Tally(
        revenue=charged(land_rate, base, relief).sum(axis=0),
        slope=jnp.where((owed >= 0) & (owed < relief.ceiling), base, 0).sum(axis=0),
        slack=jnp.where(taxed & (jnp.asarray(relief.ceiling) > 0), to_kink, jnp.inf).min(axis=0),
        most=jnp.where(taxed, relief.ceiling, jnp.zeros_like(base)).sum(axis=0),
    )


class Search(eqx.Module):
    """A rate between `low` and `high`. The status is `OUT_OF_STEPS` until the search ends."""

    rate: Float[Array, "*draws"]
    low: Float[Array, "*draws"]
    high: Float[Array, "*draws"]
    status: Int[Array, "*draws"]

    @property
    def unfinished(self) -> Bool[Array, "*draws"]:
        return self.status == Status.OUT_OF_STEPS


def start(rate: Float[Array, "*draws"]) -> Search:
    """Begin at any positive rate."""
    status = jnp.full(rate.shape, Status.OUT_OF_STEPS, int)
    return Search(rate, jnp.zeros_like(rate), jnp.full_like(rate, jnp.inf), status)


def step(search: Search, paid: Tally, revenue: Float[ArrayLike, ""]) -> Search:
    """Newton's step, kept inside the bracket. One that crosses no kink is exact."""
    rate, gap = search.rate, revenue - paid.revenue
    rounding = _ROUNDING * jnp.finfo(rate.dtype).eps * revenue
    low, high = jnp.where(gap > 0, rate, search.low), jnp.where(gap < 0, rate, search.high)
    newton = rate + gap / paid.slope
    met = jnp.abs(gap) <= rounding
    exact = (paid.slope > 0) & (jnp.abs(newton - rate) <= paid.slack)
    inside = (low < newton) & (newton < high)
    halved = jnp.where(jnp.isfinite(high), (low + high) / 2, 4 * rate)
    following = jnp.where(met, rate, jnp.where(exact | inside, newton, halved))
    status = jnp.select(
        [~jnp.isfinite(gap), met, paid.most < revenue - rounding, exact | (following == rate)],
        [Status.NOT_FINITE, Status.CONVERGED, Status.INADMISSIBLE, Status.CONVERGED],
        Status.OUT_OF_STEPS,
    )
    moved = Search(following, low, high, status.astype(int))
    return jax.tree.map(partial(jnp.where, search.unfinished), moved, search)


@jax.jit
def neutral_rate(
    revenue: Float[ArrayLike, ""],
    land: Float[ArrayLike, " parcels"],
    total: Float[ArrayLike, " parcels"],
    building_weight: Float[ArrayLike, ""],
    relief: Relief | None = None,
    relative_rate: Float[ArrayLike, "*parcels"] = 1.0,
) -> Solution:
    """The land rate at which `bills` come to a revenue: equation 3 of docs/shift.md.

    For several levies, `vmap` it over their revenues and their `relative_rate`. If that holds
    today's rates, the result is the factor that makes each of them its new rate on land.

    Args:
        revenue: The money to raise in a year.
        land: Land values, shape (parcels,).
        total: Each parcel's land and building together, shape (parcels,).
        building_weight: The building rate over the land rate: 0 for a pure land tax.
        relief: What lowers the bills. By default nothing does.
        relative_rate: Each parcel's rate as a multiple of the land rate, as for `bills`.

    Returns:
        A `core.Solution` whose `value` is the rate, differentiable in every argument. Its status is
        `INADMISSIBLE` if no rate reaches the revenue, and its residual is a share of the revenue.

    Examples:
        >>> import numpy as np
        >>> from jaxland import assessment
        >>> land, total = np.array([50e3, 150e3]), np.array([400e3, 200e3])
        >>> rate = assessment.neutral_rate(6000.0, land, total, 0.0).value
        >>> [round(float(bill)) for bill in assessment.bills(rate, land, total, 0.0)]
        [1500, 4500]
    """
    relief = relief or Relief()
    given = _by_parcel(land, total, relief, relative_rate) | {"building_weight": building_weight}
    fields = {name: (each, "| 1 | parcels") for name, each in given.items()}
    check_shapes("neutral_rate", revenue=(revenue, ""), **fields)
    problem = revenue, relative_rate * tax_base(land, total, building_weight, relief), relief
    target, base, limits = frozen(problem)

    def advance(carry: tuple[Search, Array]) -> tuple[Search, Array]:
        search, steps = carry
        return step(search, tally(search.rate, base, limits), target), steps + 1

    guess = target / jnp.where(base.sum() == 0, 1, base.sum())
    search, steps = jax.lax.while_loop(
        lambda carry: carry[0].unfinished & (carry[1] < MAX_STEPS),
        advance,
        (start(guess), jnp.zeros((), int)),
    )
    residual = jnp.abs(_excess(search.rate, (target, base, limits)))
    solution = Solution(search.rate, search.status, residual, steps)
    return differentiable(solution, _excess, partial(dense_factor, _excess), problem)


def _by_parcel(
    land: ArrayLike, total: ArrayLike, relief: Relief, relative_rate: ArrayLike
) -> dict[str, ArrayLike]:
    reliefs = {f"relief.{name}": amounts for name, amounts in vars(relief).items()}
    return {"land": land, "total": total, **reliefs, "relative_rate": relative_rate}


def _check_broadcast(fields: dict[str, ArrayLike]) -> None:
    """Draws may add an axis, but a column beside a row would bill every pair of parcels."""
    shapes = {name: jnp.shape(each) for name, each in fields.items()}
    widest = max(shapes, key=lambda name: np.prod(shapes[name]))
    for name, shape in shapes.items():
        pairs = zip(shape[::-1], (*shapes[widest][::-1], *(1,) * len(shape)), strict=False)
        if any(own not in (1, other) for own, other in pairs):
            raise InputError(
                f"bills: {name} has shape {shape}, but {widest} has shape {shapes[widest]}. "
                "Give both the shape (parcels,)."
            )


def _excess(land_rate: Array, problem: tuple[Array, Array, Relief]) -> Float[Array, ""]:
    revenue, base, relief = problem
    return charged(land_rate, base, relief).sum() / revenue - 1
