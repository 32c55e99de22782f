"""A ratio study of any estimates against prices, judged by the ranges that assessors use."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxland.assessment import RatioBootstrap, RatioStatistics, bootstrap_ratios
from jaxland.assessment.ratios import FEWEST_SALES
from jaxland.core.padding import padded_size
from jaxland.jobs._shared.groups import Grouping, deciles

STATISTICS = [field.name for field in fields(RatioStatistics)]
HIGHEST_COD = {"homogeneous": 10, "residential": 15, "rural": 20, "income": 20, "vacant": 25}

_RANGES = {"prd": (0.98, 1.03), "prb": (-0.05, 0.05), "mki": (0.95, 1.05)}
# Inside another job, the study must not take longer than the fit.
_BRIEF_RESAMPLES, _MOST_BRIEFLY_RESAMPLED = 200, 100_000


@dataclass(frozen=True)
class Standard:
    """What the statistics are held to, and how sure their intervals are."""

    kind: str = "residential"
    assessment_level: float = 1.0
    level: float = 0.95
    resamples: int = 1000

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        median = 0.9 * self.assessment_level, 1.1 * self.assessment_level
        return {"median": median, "cod": (5, HIGHEST_COD[self.kind]), **_RANGES}


def ratio_summary(
    estimates: ArrayLike, prices: ArrayLike, *, kind: str = "residential", seed: int = 0
) -> dict[str, Any] | None:
    """The ratio study of a model's held-out estimates, for its summary. None if too few exist."""
    estimates, prices = np.asarray(estimates, float), np.asarray(prices, float)
    known = np.isfinite(estimates) & (estimates > 0)
    if known.sum() < FEWEST_SALES:
        return None
    resamples = _BRIEF_RESAMPLES if len(prices) <= _MOST_BRIEFLY_RESAMPLED else 0
    standard, by_price = (
        Standard(kind, resamples=resamples),
        {"price_decile": deciles(prices[known])},
    )
    table = study(estimates[known], prices[known], by_price, standard, seed)
    return summarise(table, standard) | {"deciles": table.iloc[1:].to_dict("records")}


def study(
    assessed: Float[np.ndarray, " sales"],
    price: Float[np.ndarray, " sales"],
    groupings: Mapping[str, Grouping],
    standard: Standard,
    seed: int,
) -> pd.DataFrame:
    """A row for all sales, then one for each group: every statistic, its interval and verdict."""
    groupings = {"all": Grouping(np.zeros(len(price), int), ["all"]), **groupings}
    slots = padded_size(max(len(each.names) for each in groupings.values()) + 1)
    parts = []
    for number, (by, grouping) in enumerate(groupings.items()):
        key = jax.random.fold_in(jax.random.key(seed), number)
        found = _bootstrap(key, assessed, price, grouping.codes, slots, standard.resamples)
        labels = {"by": by, "group": grouping.names, "sales": grouping.sizes}
        labels["median_price"] = pd.Series(price).groupby(grouping.codes).median().to_numpy()
        parts.append(pd.DataFrame(labels | _judged(found, grouping.sizes, standard)))
    return pd.concat(parts, ignore_index=True)


def summarise(table: pd.DataFrame, standard: Standard) -> dict[str, Any]:
    """The figures of all sales together, and what they were held to."""
    overall = table.drop(columns=["by", "group", "median_price"]).iloc[0].to_dict()
    settings = {"kind": standard.kind, "level": standard.level, "resamples": standard.resamples}
    return (
        {str(key): value for key, value in overall.items()} | settings | {"ranges": standard.ranges}
    )


def _bootstrap(
    key: jax.Array,
    assessed: Float[np.ndarray, " sales"],
    price: Float[np.ndarray, " sales"],
    group: Int[np.ndarray, " sales"],
    slots: int,
    resamples: int,
) -> RatioBootstrap:
    """Every grouping is padded to one shape, so that they share a compiled program."""
    extra = (0, padded_size(len(price), 256) - len(price))
    padded = [np.pad(column, extra, constant_values=1) for column in (assessed, price)]
    padded.append(np.pad(group, extra, constant_values=slots - 1))
    return jax.device_get(bootstrap_ratios(key, *padded, groups=slots, resamples=resamples))


def _judged(
    found: RatioBootstrap, sizes: Int[np.ndarray, " groups"], standard: Standard
) -> dict[str, np.ndarray]:
    columns, enough = {}, sizes >= FEWEST_SALES
    tails = [(1 - standard.level) / 2, (1 + standard.level) / 2]
    for name, (least, most) in standard.ranges.items():
        value = getattr(found.estimate, name)[: len(sizes)]
        # A resample that repeats one sale has no slope, and is passed over.
        resampled = getattr(found.resampled, name)[:, : len(sizes)]
        ends = pd.DataFrame(resampled).quantile(tails).to_numpy()
        lower, upper = np.where(enough, ends, np.nan)
        inside, touches = (least <= value) & (value <= most), (lower <= most) & (upper >= least)
        cases = [~enough | np.isnan(value), inside, touches]
        verdict = np.select(cases, ["", "meets", "unclear"], "misses")
        columns |= {name: value, f"{name}_lower": lower, f"{name}_upper": upper}
        columns[f"{name}_verdict"] = verdict
    return columns
