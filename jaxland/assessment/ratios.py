"""The statistics of a ratio study, equations 1 to 5 of docs/ratios.md, and their bootstrap.

A resample only changes how often each sale counts, so the sales are sorted once for all.
"""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxland.core.batching import batch_map

_CELLS_AT_ONCE = 2**19  # Sales times resamples. Larger chunks fall out of the processor's cache.


class RatioStatistics(eqx.Module):
    """The level, uniformity and vertical equity of assessments. What is undefined is NaN."""

    median: Float[Array, "*batch"]
    cod: Float[Array, "*batch"]
    """The coefficient of dispersion, in percent."""
    prd: Float[Array, "*batch"]
    """The price-related differential. Above 1, dear properties are assessed more lightly."""
    prb: Float[Array, "*batch"]
    """The price-related bias: the relative change in the ratio when value doubles."""
    mki: Float[Array, "*batch"]
    """The modified Kakwani index. Below 1, dear properties are assessed more lightly."""


class _Sales(eqx.Module):
    """In order of group, and within each of price."""

    assessed: Float[Array, " sales"]
    price: Float[Array, " sales"]
    group: Int[Array, " sales"]
    by_ratio: Int[Array, " sales"]
    """The order by group and ratio."""
    size: Int[Array, " groups"]
    start: Int[Array, " groups"]


@jax.jit
def ratio_statistics(
    assessed: Float[Array, " sales"], price: Float[Array, " sales"]
) -> RatioStatistics:
    """The five statistics of positive assessed values and sale prices."""
    sales = _sorted(assessed, price, jnp.zeros(len(price), int), 1)
    return jax.tree.map(lambda leaf: leaf[0], _statistics(sales, jnp.ones_like(sales.group)))


@partial(jax.jit, static_argnames=("groups", "resamples"))
def bootstrap_ratios(
    key: PRNGKeyArray,
    assessed: Float[Array, " sales"],
    price: Float[Array, " sales"],
    group: Int[Array, " sales"],
    *,
    groups: int,
    resamples: int,
) -> tuple[RatioStatistics, RatioStatistics]:
    """Each group's statistics, and those of `resamples` draws with replacement within it.

    `group` numbers run from 0 to below `groups`. To pad the sales, give the padding its own.
    """
    sales = _sorted(assessed, price, group, groups)
    start, size = sales.start[sales.group], sales.size[sales.group]

    def resampled(key: PRNGKeyArray) -> RatioStatistics:
        offset = jax.random.uniform(key, size.shape, sales.price.dtype) * size
        picked = start + jnp.minimum(offset.astype(size.dtype), size - 1)
        return _statistics(sales, jnp.zeros_like(size).at[picked].add(1))

    chunk = max(_CELLS_AT_ONCE // len(price), 1)
    batch = batch_map(resampled, jax.random.split(key, resamples), chunk=chunk)
    return _statistics(sales, jnp.ones_like(size)), batch


def _sorted(assessed: Array, price: Array, group: Array, groups: int) -> _Sales:
    order, dtype = jnp.lexsort((price, group)), jnp.result_type(assessed, price, float)
    assessed, price, group = assessed[order].astype(dtype), price[order].astype(dtype), group[order]
    size = jnp.bincount(group, length=groups)
    by_ratio = jnp.lexsort((assessed / price, group))
    return _Sales(assessed, price, group, by_ratio, size, jnp.cumsum(size) - size)


def _statistics(sales: _Sales, times: Int[Array, " sales"]) -> RatioStatistics:
    """Each sale counts `times` times. A group's counts must come to its size."""
    assessed, price, group = sales.assessed, sales.price, sales.group
    ratio, size = assessed / price, sales.size.astype(price.dtype)

    def mean(values: Float[Array, " sales"]) -> Float[Array, " groups"]:
        return jax.ops.segment_sum(times * values, group, len(size), indices_are_sorted=True) / size

    median = _median(sales, times)
    deviation = ratio / median[group] - 1
    # Measured from the group's cheapest sale, so that one price throughout is exactly no spread.
    value = jnp.log2(assessed / median[group] + price)
    value -= value[sales.start[group]]
    value -= mean(value)[group]
    # Twice the distance of a sale's rank from the middle. Its copies share their mean rank.
    rank = 2 * (jnp.cumsum(times) - sales.start[group]) - times - sales.size[group]
    mean_assessed, mean_price = mean(assessed), mean(price)
    gini = mean(rank * (price - price[sales.start[group]])) / mean_price
    concentration = mean(rank * assessed) / mean_assessed
    return RatioStatistics(
        median=median,
        cod=100 * mean(jnp.abs(deviation)),
        prd=mean(ratio) * mean_price / mean_assessed,
        prb=_slope(mean(value * deviation), mean(value**2)),
        mki=_slope(concentration, gini),
    )


def _median(sales: _Sales, times: Int[Array, " sales"]) -> Float[Array, " groups"]:
    ranks = sales.start + jnp.stack([(sales.size - 1) // 2, sales.size // 2])
    at = jnp.searchsorted(jnp.cumsum(times[sales.by_ratio]), ranks, side="right")
    middle = (sales.assessed / sales.price)[sales.by_ratio[at]]
    return jnp.where(sales.size > 0, middle.mean(axis=0), jnp.nan)


def _slope(rise: Float[Array, " groups"], run: Float[Array, " groups"]) -> Float[Array, " groups"]:
    """NaN where the run is no more than rounding error."""
    return jnp.where(run > jnp.finfo(run.dtype).eps, rise / run, jnp.nan)
