"""The checks that practitioners apply to a set of land values."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from jaxland.assessment.limits import Measure, median_within, share_at_most
from jaxland.jobs._value.checks.probes import Probes
from jaxland.jobs._value.checks.verdicts import Check, not_made, of_cases

_ROUNDING = 1e-3
_ABOVE_WHOLE, _MOST_ABOVE_WHOLE, _MOST_ABOVE_PAID = 1.05, 0.01, 0.05
_LAND_SHARES, _AROUND_STATED = (0.1, 0.7), 0.1
_PRICE_GAP, _NEIGHBOUR_GAP, _BOUNDARY_GAP = 0.1, 0.15, 0.25
_MOST_ELASTICITY = 0.99


def practice_checks(probes: Probes, land_share: float | None) -> list[Check]:
    return [
        *_against_the_whole(probes),
        *_against_prices_paid(probes.homes, land_share),
        *_of_vacancy(probes),
        *_of_size(probes),
        *_of_neighbours(probes),
    ]


def _against_the_whole(probes: Probes) -> Iterator[Check]:
    every = pd.concat([probes.lots, probes.homes], ignore_index=True)
    yield of_cases(
        "positive",
        every["land_value"],
        "properties",
        lambda land: share_at_most(~((land > 0) & np.isfinite(land)), 0),
        "The land value is zero, negative or infinite for {figure:.1%} of {cases}.",
    )
    built, what = every[every["built"]], "properties with a building"
    yield of_cases(
        "below_expected_price",
        built["land_value"] / _mean_price(built),
        what,
        lambda ratio: share_at_most(ratio > _ABOVE_WHOLE, _MOST_ABOVE_WHOLE),
        "Land is valued above the expected price of the whole for {figure:.1%} of {cases}.",
    )
    if len(built) and built["building_value"].isna().all():
        yield not_made("adds_up", "This run gives no building values.")
        return
    yield of_cases(
        "adds_up",
        _price_gap(built["land_value"] + built["building_value"], built),
        what,
        partial(median_within, most=_PRICE_GAP),
        "Land plus building is typically {figure:.1%} from the expected price, among {cases}.",
    )


def _against_prices_paid(homes: pd.DataFrame, stated: float | None) -> Iterator[Check]:
    share, what = homes["land_value"] / homes["price"], "recent improved sales"
    yield of_cases(
        "below_price_paid",
        share,
        what,
        lambda ratio: share_at_most(ratio > 1, _MOST_ABOVE_PAID),
        "Land is valued above the price paid for land and building in {figure:.1%} of {cases}.",
        "Land may be overvalued, or those sales may not be at arm's length.",
    )
    least, most = _LAND_SHARES
    if stated is not None:
        least, most = min(least, stated - _AROUND_STATED), max(most, stated + _AROUND_STATED)
    yield of_cases(
        "land_share",
        share,
        what,
        partial(median_within, least=least, most=most),
        "Land is typically {figure:.0%} of the price paid, in {cases}.",
        "That is unusual. Check that the land sales are of lots like those with buildings.",
    )


def _of_vacancy(probes: Probes) -> Iterator[Check]:
    lots, cleared = probes.lots, probes.cleared
    yield of_cases(
        "vacant_is_land",
        _price_gap(cleared["land_value"], cleared),
        "lots",
        partial(median_within, most=_PRICE_GAP),
        "Offered as vacant, {cases} are typically expected to sell {figure:.1%} away from their "
        "land value.",
    )
    yield of_cases(
        "building_ignored",
        _gap(lots["land_value"], cleared["land_value"])[lots["built"]],
        "properties with a building",
        _none_above_rounding,
        "Taking the building away changes the land value of {figure:.1%} of {cases}.",
        "Check that no column among the land terms describes the building.",
    )


def _of_size(probes: Probes) -> Iterator[Check]:
    growth = probes.larger[["land_value", "lot_size"]] / probes.lots[["land_value", "lot_size"]]
    yield of_cases(
        "rises_with_size",
        1 - growth["land_value"],
        "lots",
        _none_above_rounding,
        "Making the lot larger lowers the land value of {figure:.1%} of {cases}.",
    )
    logs = growth.where(growth > 0).transform(np.log)
    yield of_cases(
        "unit_value_falls",
        logs["land_value"] / logs["lot_size"],
        "lots",
        partial(median_within, most=_MOST_ELASTICITY),
        "Among {cases}, 1% more area typically changes the value by {figure:+z.2f}%.",
        "So a larger lot is worth no less for each unit of area, which is unusual.",
    )


def _of_neighbours(probes: Probes) -> Iterator[Check]:
    for name, pairs, where, most in [
        ("like_neighbours", probes.within, "in one neighborhood", _NEIGHBOUR_GAP),
        ("boundaries", probes.across, "across a neighborhood boundary", _BOUNDARY_GAP),
    ]:
        first, second = map(pd.Series, pairs["land_value"].to_numpy(float).reshape(-1, 2).T)
        yield of_cases(
            name,
            _gap(first, second),
            f"pairs of like, nearby lots {where}",
            partial(median_within, most=most),
            "Land values typically differ by {figure:.1%} in {cases}.",
        )


def _none_above_rounding(changes: np.ndarray) -> Measure:
    return share_at_most(changes > _ROUNDING, 0)


def _gap(first: pd.Series, second: pd.Series) -> pd.Series:
    """By what share the greater exceeds the less."""
    return (first / second).clip(lower=second / first) - 1


def _mean_price(rows: pd.DataFrame) -> pd.Series:
    return (rows["log_price_mean"] + rows["log_price_sd"] ** 2 / 2).transform(np.exp)


def _price_gap(value: pd.Series, rows: pd.DataFrame) -> pd.Series:
    """A value has none of a sale's noise, so anything from the median price to the mean agrees."""
    median, mean = np.exp(rows["log_price_mean"]), _mean_price(rows)
    expected = pd.Series(np.clip(value, median, mean), value.index)
    return _gap(value, expected)
