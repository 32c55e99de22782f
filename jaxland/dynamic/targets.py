"""From a parsed targets file to what a calibrated market must reproduce."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxland.core.toml_fields import Fields, distinct_names
from jaxland.dynamic import parsing
from jaxland.dynamic.balance import balanced_rates
from jaxland.dynamic.layout import Layout, check_conversions
from jaxland.errors import InputError

DEFAULT_ELASTICITIES = {"demand": 3.0, "letting": 5.0, "conversion": 5.0}

_LAND = ("name", "stock", "value", "rent", "conversion_elasticity")
_BUILDING = (*_LAND, "land", "lot_size", "vacancy", "cost_empty", "letting_elasticity")
_HOUSEHOLD = ("name", "share", "income", "outside_share", "quality_taste", "demand_elasticity")


@dataclass(frozen=True)
class Targets:
    """A stationary state as observed, and the parameters that observing it cannot reveal."""

    layout: Layout
    interest_rate: float
    lot: Float[np.ndarray, " assets"]
    stock: Float[np.ndarray, " assets"]
    value: Float[np.ndarray, " assets"]
    chance: Float[np.ndarray, "assets assets"]
    """The yearly rate of each conversion, with the chance of being kept on the diagonal."""
    land_rent: Float[np.ndarray, " lands"]
    rent: Float[np.ndarray, " buildings"]
    vacancy: Float[np.ndarray, " buildings"]
    cost_empty: Float[np.ndarray, " buildings"]
    share: Float[np.ndarray, " households"]
    outside_share: Float[np.ndarray, " households"]
    """Zero for a group that cannot leave."""
    income: Float[np.ndarray, " households"]
    quality_taste: Float[np.ndarray, " households"]
    demand_elasticity: Float[np.ndarray, " households"]
    letting_elasticity: Float[np.ndarray, " buildings"]
    conversion_elasticity: Float[np.ndarray, " assets"]

    @property
    def occupied(self) -> Float[np.ndarray, " buildings"]:
        return self.stock[len(self.layout.lands) :] * (1 - self.vacancy)


def parse_targets(parsed: Mapping[str, Any]) -> Targets:
    file = Fields.of(parsed, "the targets file", (*parsing.FILE_KEYS, "elasticities"))
    lands = file.tables("land", _LAND, 1, parsing.MAX_LANDS)
    buildings = file.tables("buildings", _BUILDING, 1, parsing.MAX_BUILDINGS)
    households = file.tables("households", _HOUSEHOLD, 1, parsing.MAX_HOUSEHOLDS)
    assets = distinct_names(lands + buildings)
    rates = _rates(file, assets)
    layout = parsing.layout_of(lands, buildings, households, rates, "outside_share")
    check_conversions(layout)
    shared = Fields.of(file.get("elasticities", {}), "[elasticities]", list(DEFAULT_ELASTICITIES))

    def elasticity(tables: Sequence[Fields], kind: str) -> Float[np.ndarray, " items"]:
        default = shared.number(kind, DEFAULT_ELASTICITIES[kind], above=0)
        return _column(tables, f"{kind}_elasticity", default=default, above=0)

    lot = np.concatenate([np.ones(len(lands)), _column(buildings, "lot_size", above=0)])
    stock = _column(lands + buildings, "stock", above=0)
    outside = [t.fraction("outside_share") if "outside_share" in t else 0 for t in households]
    return Targets(
        layout=layout,
        interest_rate=file.number("interest_rate", above=0),
        lot=lot,
        stock=stock,
        value=_column(lands + buildings, "value", above=0),
        chance=balanced_rates(rates, stock * lot, assets),
        land_rent=_column(lands, "rent", default=0),
        rent=_column(buildings, "rent", above=0),
        vacancy=np.array([table.fraction("vacancy") for table in buildings]),
        cost_empty=_column(buildings, "cost_empty", default=0),
        share=_shares(households),
        outside_share=np.array(outside, float),
        income=_column(households, "income"),
        quality_taste=_column(households, "quality_taste", default=1, above=0),
        demand_elasticity=elasticity(households, "demand"),
        letting_elasticity=elasticity(buildings, "letting"),
        conversion_elasticity=elasticity(lands + buildings, "conversion"),
    )


def _column(tables: Sequence[Fields], key: str, **limits: Any) -> Float[np.ndarray, " items"]:
    return np.array([table.number(key, **limits) for table in tables])


def _rates(file: Fields, assets: Sequence[str]) -> dict[tuple[int, int], float]:
    listed = file.tables("conversions", ("from", "to", "rate"), 0, len(assets) ** 2)
    tables = parsing.conversion_pairs(listed, assets)
    for name in (assets[source] for source, target in tables if source == target):
        raise InputError(
            f"{name!r} is converted to itself. What is not converted is kept, so remove that table."
        )
    return {pair: t.fraction("rate") if "rate" in t else np.nan for pair, t in tables.items()}


def _shares(households: Sequence[Fields]) -> Float[np.ndarray, " households"]:
    share = _column(households, "share", default=1 if len(households) == 1 else None, above=0)
    if abs(share.sum() - 1) > 1e-6:
        raise InputError(
            f"The shares of the [[households]] come to {share.sum():.8g}. Each is a share of the "
            "occupied units, so make them come to 1."
        )
    return share / share.sum()
