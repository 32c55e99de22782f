"""The statistics of a ratio study, equations 1 to 5 of docs/ratios.md, and their bootstrap.

A resample only changes how often each sale counts, so the sales are sorted once for all.
Resamples come last, a few at a time, which makes sums by group several times as fast.
"""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxland.core.batching import batch_map
from jaxland.core.shapes import check_shapes

FEWEST_SALES = 5
"""A smaller group gets no interval and no verdict."""
AT_ONCE = 8
"""The resamples in one member of the batch."""


class RatioStatistics(eqx.Module):
    """The level, uniformity and vertical equity of assessments. What is undefined is NaN.

    Attributes:
        median: The median ratio of assessed value to price.
        cod: The coefficient of dispersion, in percent.
        prd: The price-related differential. Above 1, dear properties are assessed more lightly.
        prb: The price-related bias: the relative change in the ratio when value doubles.
        mki: The modified Kakwani index. Below 1, dear properties are assessed more lightly.
    """

    median: Float[Array, "*batch"]
    cod: Float[Array, "*batch"]
    prd: Float[Array, "*batch"]
    prb: Float[Array, "*batch"]
    mki: Float[Array, "*batch"]


class RatioBootstrap(eqx.Module):
    """Ratio statistics, with resamples from which to take their intervals.

    Attributes:
        estimate: Those of the sales as they are, each of shape (groups,).
        resampled: Those of each resample, each of shape (resamples, groups).
    """

    estimate: RatioStatistics
    resampled: RatioStatistics


class _Sales(eqx.Module):
    """In order of group, and within each of price."""

    assessed: Float[Array, " sales"]
    price: Float[Array, " sales"]
    group: Int[Array, " sales"]
    by_ratio: Int[Array, " sales"]
    """The order by group and ratio."""
    size: Int[Array, " groups"]
    start: Int[Array, " groups"]
    ties: Int[Array, "2 sales"]
    """The first and the last of the sales at each one's price."""


@jax.jit
def ratio_statistics(
    assessed: Float[Array, " sales"], price: Float[Array, " sales"]
) -> RatioStatistics:
    """Measure assessments against sale prices, by the five statistics of a ratio study.

    Args:
        assessed: Positive assessed values, shape (sales,).
        price: Positive sale prices, shape (sales,), in the same money.

    Returns:
        The statistics, each one number.
    """
    assessed, price = _checked("ratio_statistics", assessed, price)
    sales = _sorted(assessed, price, jnp.zeros(len(price), int), 1)
    return jax.tree.map(lambda leaf: leaf[0], _as_sold(sales))


@partial(jax.jit, static_argnames=("groups", "resamples"))
def bootstrap_ratios(
    key: PRNGKeyArray,
    assessed: Float[Array, " sales"],
    price: Float[Array, " sales"],
    group: Int[Array, " sales"],
    *,
    groups: int,
    resamples: int,
) -> RatioBootstrap:
    """Each group's ratio statistics, and those of resamples drawn with replacement within it.

    Args:
        key: A JAX random key.
        assessed: Positive assessed values, shape (sales,).
        price: Positive sale prices, shape (sales,), in the same money.
        group: Each sale's group, from 0 to below `groups`, shape (sales,). To pad the sales, give
            the padding a group of its own.
        groups: The number of groups.
        resamples: The number of resamples.

    Returns:
        The statistics of the sales and of each resample.
    """
    assessed, price = _checked("bootstrap_ratios", assessed, price, group)
    sales = _sorted(assessed, price, group, groups)
    start, size = sales.start[sales.group, None], sales.size[sales.group, None]

    def resampled(key: PRNGKeyArray) -> RatioStatistics:
        offset = jax.random.uniform(key, (len(size), AT_ONCE), sales.price.dtype) * size
        picked = start + jnp.minimum(offset.astype(size.dtype), size - 1)
        times = jnp.zeros(picked.size, jnp.int32).at[picked * AT_ONCE + jnp.arange(AT_ONCE)].add(1)
        return jax.tree.map(jnp.transpose, _statistics(sales, times.reshape(picked.shape)))

    batch = batch_map(resampled, jax.random.split(key, -(-resamples // AT_ONCE)), chunk=1)
    drawn = jax.tree.map(lambda leaf: leaf.reshape(-1, groups)[:resamples], batch)
    return RatioBootstrap(_as_sold(sales), drawn)


def _sorted(assessed: Array, price: Array, group: Array, groups: int) -> _Sales:
    order, dtype = jnp.lexsort((assessed, price, group)), jnp.result_type(assessed, price, float)
    assessed, price, group = assessed[order].astype(dtype), price[order].astype(dtype), group[order]
    size = jnp.bincount(group, length=groups)
    by_ratio = jnp.lexsort((assessed / price, group))
    at, differs = jnp.arange(len(price)), (price[1:] != price[:-1]) | (group[1:] != group[:-1])
    first = jax.lax.cummax(jnp.where(jnp.append(True, differs), at, 0))
    last = jax.lax.cummin(jnp.where(jnp.append(differs, True), at, len(at)), reverse=True)
    start = jnp.cumsum(size) - size
    return _Sales(assessed, price, group, by_ratio, size, start, jnp.stack([first, last]))


def _as_sold(sales: _Sales) -> RatioStatistics:
    once = jnp.ones((len(sales.price), 1), jnp.int32)
    return jax.tree.map(lambda leaf: leaf[:, 0], _statistics(sales, once))


def _statistics(sales: _Sales, times: Int[Array, "sales resamples"]) -> RatioStatistics:
    """Each sale counts `times` times. A group's counts must come to its size."""
    assessed, price, group = sales.assessed[:, None], sales.price[:, None], sales.group
    ratio, size = assessed / price, sales.size[:, None]

    def mean(values: Float[Array, "sales #resamples"]) -> Float[Array, "groups resamples"]:
        return (
            jax.lax.platform_dependent(times * values, sales, cpu=_scattered, default=_accumulated)
            / size
        )

    median = _median(sales, times)
    deviation = ratio / median[group] - 1
    # Measured from the group's cheapest sale, so that like sales have exactly no spread.
    worth = assessed / median[group] + price
    value = jnp.log2(worth / (assessed[sales.start] / median + price[sales.start])[group])
    mean_value, mean_assessed, mean_price = mean(value), mean(assessed), mean(price)
    # Twice the distance of a sale's rank from the middle. Sales at one price share their mean.
    passed, (first, last) = jnp.cumsum(times, axis=0), sales.ties
    rank = (passed - times)[first] + passed[last] - (2 * sales.start[:, None] + size)[group]
    gini = mean(rank * (price - price[sales.start[group]])) / mean_price
    value -= mean_value[group]
    return RatioStatistics(
        median=median,
        cod=100 * mean(jnp.abs(deviation)),
        prd=mean(ratio) * mean_price / mean_assessed,
        prb=_slope(mean(value * deviation), mean(value**2)),
        mki=_slope(mean(rank * assessed) / mean_assessed, gini),
    )


def _scattered(
    values: Float[Array, "sales resamples"], sales: _Sales
) -> Float[Array, "groups resamples"]:
    return jax.ops.segment_sum(values, sales.group, len(sales.size), indices_are_sorted=True)


def _accumulated(
    values: Float[Array, "sales resamples"], sales: _Sales
) -> Float[Array, "groups resamples"]:
    """By a scan that restarts at each group. On a GPU, many threads adding to few slots queue."""

    def add(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        return later[0], later[1] + jnp.where(earlier[0] == later[0], earlier[1], 0)

    _, sums = jax.lax.associative_scan(add, (sales.group[:, None], values))
    return jnp.where(sales.size[:, None] > 0, sums[sales.start + sales.size - 1], 0)


def _median(
    sales: _Sales, times: Int[Array, "sales resamples"]
) -> Float[Array, "groups resamples"]:
    ranks = sales.start + jnp.stack([(sales.size - 1) // 2, sales.size // 2])
    find = jax.vmap(lambda passed: jnp.searchsorted(passed, ranks, side="right"), 1, -1)
    at = sales.by_ratio[find(jnp.cumsum(times[sales.by_ratio], axis=0))]
    middle = (sales.assessed[at] / sales.price[at]).mean(axis=0)
    return jnp.where(sales.size[:, None] > 0, middle, jnp.nan)


def _slope(rise: Float[Array, "*batch"], run: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """NaN where the run is no more than rounding error."""
    return jnp.where(run > jnp.finfo(run.dtype).eps, rise / run, jnp.nan)


def _checked(
    kernel: str, assessed: Array, price: Array, group: Array | None = None
) -> tuple[Array, Array]:
    """Whole amounts of money become floats."""
    check_shapes(
        kernel, assessed=(assessed, "sales"), price=(price, "sales"), group=(group, "sales")
    )
    kind = jnp.result_type(assessed, price, float)
    return assessed.astype(kind), price.astype(kind)
