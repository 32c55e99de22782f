"""A reform in every joint draw of land values, and what the draws say of each bill."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxland.assessment.cents import HALF_A_CENT
from jaxland.assessment.levy import Relief, bills, neutral_rate
from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.implicit import Solved
from jaxland.errors import InputError


class BillDraws(Solved):
    """The bills after a reform, in each joint draw of land values.

    Attributes:
        land_rate: Each draw's neutral rate on land, shape (draws,).
        bills: Shape (draws, parcels). Each row adds up to today's revenue.
        lower: The lower end of each bill's interval, shape (parcels,).
        upper: Its upper end, shape (parcels,).
        probability_pays_more: The share of draws in which a bill rises, shape (parcels,).
        status: Each draw's `core.Status`, shape (draws,).
        residual: The share of the revenue that each draw misses, shape (draws,).
        steps: The steps of each draw's search, shape (draws,).
    """

    land_rate: Float[Array, " draws"]
    bills: Float[Array, "draws parcels"]
    lower: Float[Array, " parcels"]
    upper: Float[Array, " parcels"]
    probability_pays_more: Float[Array, " parcels"]
    status: Int[Array, " draws"]
    residual: Float[Array, " draws"]
    steps: Int[Array, " draws"]


@partial(jax.jit, static_argnames="level")
def bill_draws(
    before: Float[ArrayLike, " parcels"],
    land: Float[ArrayLike, "draws parcels"],
    total: Float[ArrayLike, " parcels"],
    building_weight: Float[ArrayLike, ""],
    relief: Relief | None = None,
    relative_rate: Float[ArrayLike, "*parcels"] = 1.0,
    *,
    level: float = 0.9,
) -> BillDraws:
    """Shift one levy toward land in each joint draw of land values, keeping its revenue.

    This is what `jaxland shift --run` computes, for a roll whose draws fit in memory at once.

    Args:
        before: Today's bills, shape (parcels,). Their sum is the revenue to keep.
        land: Joint draws of land values, shape (draws, parcels). Each is capped at its total.
        total: Each parcel's land and building together, shape (parcels,).
        building_weight: The building rate over the land rate: 0 for a pure land tax.
        relief: What lowers the new bills. By default nothing does.
        relative_rate: Each parcel's rate as a multiple of the land rate, as for `bills`.
        level: The probability that each interval holds, with equal tails. It cannot be traced.

    Returns:
        The rate and the bills in each draw, with each bill's interval and its chance of rising.
        All but that chance are differentiable. If any draw fails, intervals and chances are NaN.

    Examples:
        >>> import numpy as np
        >>> from jaxland import assessment
        >>> total = np.array([300e3, 300e3, 300e3])
        >>> errors = np.random.default_rng(0).lognormal(0, 0.1, (200, 3))
        >>> land = np.array([20e3, 110e3, 200e3]) * errors
        >>> found = assessment.bill_draws(0.01 * total, land, total, 0.25)
        >>> low, middle, high = found.probability_pays_more.tolist()
        >>> low, 0.3 < middle < 0.7, high
        (0.0, True, 1.0)
    """
    check_shapes(
        "bill_draws",
        before=(before, "parcels"),
        land=(land, "draws parcels"),
        total=(total, "parcels"),
    )
    if not 0 < level < 1:
        raise InputError(f"bill_draws: level must lie between 0 and 1, not {level!r}.")

    def of_draw(land: Array) -> tuple:
        parcels = jnp.minimum(land, total), total, building_weight, relief, relative_rate
        solution = neutral_rate(jnp.sum(before), *parcels)
        return solution, bills(solution.value, *parcels)

    rate, after = jax.vmap(of_draw)(jnp.asarray(land))
    ordered, tail = jnp.sort(after, axis=0), int((1 - level) / 2 * len(after))
    pays_more = jnp.mean(after - before > HALF_A_CENT, axis=0, dtype=after.dtype)
    summaries = ordered[tail], ordered[-1 - tail], pays_more
    summaries = (jnp.where(rate.converged.all(), each, jnp.nan) for each in summaries)
    return BillDraws(rate.value, after, *summaries, rate.status, rate.residual, rate.steps)
