"""From a parsed market file to the fields of a `Market`, and its scenarios."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.toml_fields import Fields, by_year, distinct_names
from jaxland.dynamic.layout import Layout
from jaxland.dynamic.taxes import INSTRUMENTS, Taxes
from jaxland.errors import InputError

MAX_LANDS, MAX_BUILDINGS, MAX_HOUSEHOLDS, MAX_SCENARIOS = 40, 120, 200, 2000
UNTAXED, CURRENT = "untaxed", "current"

FILE_KEYS = (
    "interest_rate",
    "land",
    "buildings",
    "households",
    "conversions",
    "current",
    "scenarios",
)
_LAND = ("name", "area", "rent", "conversion_dispersion")
_BUILDING = (
    *("name", "land", "lot_size", "quality", "cost_occupied", "cost_empty"),
    *("letting_dispersion", "conversion_dispersion", "initial_stock"),
)
_HOUSEHOLD = ("name", "count", "income", "quality_taste", "dispersion", "outside_utility")
_PREFIXES = {name: "" if name == "value" else f"{name}_" for name in INSTRUMENTS}
# `rates` and `amounts` for asset value; `site_rate`, `rent_amount` and so on for the rest.
_TAX_KEYS = {
    f"{prefix}{kind}{'' if prefix else 's'}": (kind, name)
    for name, prefix in _PREFIXES.items()
    for kind in ("rate", "amount")
}


def market_fields(parsed: Mapping[str, Any]) -> dict[str, Any]:
    file = Fields.of(parsed, "the market", FILE_KEYS)
    lands = file.tables("land", _LAND, 1, MAX_LANDS)
    buildings = file.tables("buildings", _BUILDING, 1, MAX_BUILDINGS)
    households = file.tables("households", _HOUSEHOLD, 1, MAX_HOUSEHOLDS)
    assets = distinct_names(lands + buildings)
    listed = file.tables("conversions", ("from", "to", "cost"), 0, len(assets) ** 2)
    costs = {(at, at): np.zeros(1) for at in range(len(assets))}
    costs |= {
        pair: table.yearly("cost") for pair, table in conversion_pairs(listed, assets).items()
    }
    layout = layout_of(lands, buildings, households, costs, "outside_utility")

    def column(tables: Sequence[Fields], key: str, **limits: Any) -> Float[Array, "years items"]:
        return jnp.asarray(by_year([table.yearly(key, **limits) for table in tables]))

    return {
        "layout": layout,
        "interest_rate": jnp.asarray(np.asarray(file.number("interest_rate", above=0))),
        "lot_size": jnp.asarray([table.number("lot_size", above=0) for table in buildings]),
        "area": column(lands, "area", above=0),
        "land_rent": column(lands, "rent", default=0),
        "quality": column(buildings, "quality"),
        "cost_occupied": column(buildings, "cost_occupied"),
        "cost_empty": column(buildings, "cost_empty"),
        "letting_dispersion": column(buildings, "letting_dispersion", above=0),
        "conversion_dispersion": column(lands + buildings, "conversion_dispersion", above=0),
        "conversion_cost": jnp.asarray(by_year([costs[pair] for pair in layout.conversions])),
        "count": column(households, "count", above=0),
        "income": column(households, "income"),
        "quality_taste": column(households, "quality_taste"),
        "dispersion": column(households, "dispersion", above=0),
        "outside_utility": column(households, "outside_utility", default=0),
        "initial_stock": _initial_stock(buildings),
        "current": _taxes(Fields.of(file.get("current", {}), "[current]", list(_TAX_KEYS)), assets),
    }


def parse_scenarios(parsed: Mapping[str, Any], assets: Sequence[str]) -> dict[str, Taxes]:
    """Read the taxes of a market file's scenarios. Call it outside `jit`.

    Args:
        parsed: The file's content, as `tomllib` gives it.
        assets: The assets' names, in order: `market.assets`.

    Returns:
        The `Taxes` of each `[[scenarios]]` table, by its name.

    Raises:
        InputError: If a scenario has a reserved or repeated name, or an unknown key or asset.
    """
    file = Fields.of(parsed, "the market", FILE_KEYS)
    tables = file.tables("scenarios", ("name", *_TAX_KEYS), 0, MAX_SCENARIOS)
    names = distinct_names(tables)
    for name in (name for name in names if name in (UNTAXED, CURRENT)):
        raise InputError(
            f"The scenario name {name!r} is reserved: {UNTAXED!r} is always solved, and "
            f"{CURRENT!r} is the [current] table. Rename the scenario."
        )
    return {name: _taxes(table, assets) for name, table in zip(names, tables, strict=True)}


def layout_of(
    lands: Sequence[Fields],
    buildings: Sequence[Fields],
    households: Sequence[Fields],
    conversions: Iterable[tuple[int, int]],
    outside_key: str,
) -> Layout:
    """A group can leave if its table has `outside_key`."""
    names = distinct_names(lands)
    only = names[0] if len(names) == 1 else None
    land_of = (*range(len(names)), *(table.choice("land", names, only) for table in buildings))
    return Layout(
        lands=names,
        buildings=distinct_names(buildings),
        households=distinct_names(households),
        land_of=land_of,
        conversions=tuple(sorted({*conversions, *((at, at) for at in range(len(land_of)))})),
        can_leave=tuple(outside_key in table for table in households),
    )


def conversion_pairs(
    tables: Sequence[Fields], assets: Sequence[str]
) -> dict[tuple[int, int], Fields]:
    pairs = {}
    for table in tables:
        pair = table.choice("from", assets), table.choice("to", assets)
        if pair in pairs:
            source, target = (assets[at] for at in pair)
            raise InputError(f"The conversion from {source!r} to {target!r} is listed twice.")
        pairs[pair] = table
    return pairs


def _taxes(table: Fields, assets: Sequence[str]) -> Taxes:
    """A schedule is a table by asset, or one number or list of years for every asset."""
    schedules: dict[str, dict[str, Any]] = {"rate": {}, "amount": {}}
    for key, (kind, instrument) in _TAX_KEYS.items():
        if key not in table:
            continue
        given = table.get(key)
        if isinstance(given, Mapping) and not _is_by_year(given, assets):
            by_asset = Fields.of(given, f"{key} of {table.place}", assets)
            paths = [by_asset.yearly(asset, 0) for asset in assets]
        else:
            paths = [table.yearly(key)] * len(assets)
        schedules[kind][instrument] = by_year(paths)
    return jax.tree.map(jnp.asarray, Taxes(schedules["rate"], schedules["amount"]))


def _is_by_year(table: Mapping[str, Any], assets: Sequence[str]) -> bool:
    return bool(table) and all(str(key).isdecimal() and key not in assets for key in table)


def _initial_stock(buildings: Sequence[Fields]) -> Float[Array, " buildings"] | None:
    if not any("initial_stock" in table for table in buildings):
        return None
    stocks = [table.number("initial_stock") for table in buildings]
    for table, stock in zip(buildings, stocks, strict=True):
        if stock < 0:
            raise InputError(
                f"In {table.place}, initial_stock is {stock:g}; it cannot be negative."
            )
    return jnp.asarray(stocks)
