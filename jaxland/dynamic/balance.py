"""In a stationary state as much land enters each use as leaves it. This fixes some rates."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse.csgraph import connected_components

from jaxland.errors import InputError

_TOLERANCE = 1e-6


def balanced_rates(
    rates: Mapping[tuple[int, int], float], use: Float[np.ndarray, " assets"], assets: Sequence[str]
) -> Float[np.ndarray, "assets assets"]:
    """Each asset's yearly chance of becoming each other, or of being kept.

    `rates` has NaN for those that balance is to determine, and `use` is the land under each asset.
    """
    pairs = np.array(list(rates), int).reshape(-1, 2)
    names = [f"from {assets[source]!r} to {assets[target]!r}" for source, target in pairs]
    source, target = pairs.T
    flow = np.array(list(rates.values())) * use[source]
    omitted = np.isnan(flow)
    _check_determined(pairs, omitted, names, len(assets))
    _check_balance(pairs, flow, use, names, assets)

    gain = (np.eye(len(assets))[target] - np.eye(len(assets))[source]).T
    flow[omitted] = np.linalg.lstsq(gain[:, omitted], -gain @ np.nan_to_num(flow))[0]
    for at in np.flatnonzero(omitted & (flow <= 1e-12 * flow.max(initial=0))).tolist():
        raise InputError(
            f"To balance the other flows, the rate {names[at]} would be "
            f"{flow[at] / use[source[at]]:.3g}; it must be above 0. Change the other rates into "
            "and out of these assets, or remove this conversion."
        )
    chance = np.zeros((len(assets), len(assets)))
    chance[source, target] = flow / use[source]
    leaving = chance.sum(axis=1)
    for at in np.flatnonzero(leaving >= 1).tolist():
        raise InputError(
            f"The rates out of {assets[at]!r} come to {leaving[at]:.3g} a year; they must come to "
            "less than 1. Lower the rates into and out of it, or raise its stock."
        )
    return chance + np.diag(1 - leaving)


def _check_determined(
    pairs: Int[np.ndarray, "conversions 2"],
    omitted: Bool[np.ndarray, " conversions"],
    names: Sequence[str],
    size: int,
) -> None:
    """Any flow around a loop balances, so the omitted conversions must not form one."""
    group = np.arange(size)
    for at in np.flatnonzero(omitted).tolist():
        first, second = group[pairs[at]]
        if first == second:
            raise InputError(
                f"The conversion {names[at]} needs a rate: too many are left out for balance to "
                "determine it. Give at least one rate in every loop of conversions."
            )
        group[group == first] = second


def _check_balance(
    pairs: Int[np.ndarray, "conversions 2"],
    flow: Float[np.ndarray, " conversions"],
    use: Float[np.ndarray, " assets"],
    names: Sequence[str],
    assets: Sequence[str],
) -> None:
    """Assets joined by omitted rates can pass land among them, so they must balance as a group."""
    joined = np.zeros((len(assets), len(assets)))
    joined[tuple(pairs[np.isnan(flow)].T)] = 1
    groups, group = connected_components(joined, directed=False)
    source, target = group[pairs].T
    # Small groups and buildings first: they point most closely to the fault.
    for each in sorted(range(groups), key=lambda each: ((group == each).sum(), -each)):
        enters, leaves = (target == each) & (source != each), (source == each) & (target != each)
        gained, lost = flow[enters].sum(), flow[leaves].sum()
        if abs(gained - lost) > _TOLERANCE * (gained + lost):
            at = int(np.argmax(np.where(leaves if gained > lost else enters, flow, 0)))
            fitting = (flow[at] + abs(gained - lost)) / use[pairs[at, 0]]
            members = " and ".join(
                repr(assets[one]) for one in np.flatnonzero(group == each).tolist()
            )
            raise InputError(
                f"The flows of {members} do not balance: each year {gained:,.7g} units of land "
                f"enter and {lost:,.7g} leave. A rate of {fitting:.8g} {names[at]} would fit. "
                "Use it, or leave that rate out."
            )
