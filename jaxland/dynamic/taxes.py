"""Taxes by instrument, asset and year."""

import dataclasses
from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxland.errors import InputError, suggest

INSTRUMENTS = ("value", "site", "building", "rent", "conversion", "maintenance", "profit", "option")


class Taxes(eqx.Module):
    """Taxes by instrument, asset and year. They add up, and a negative one is a subsidy.

    A schedule is one number for every asset, or (assets,) with land first, or (years, assets) with
    a last row that holds for ever. So `Taxes({"site": 0.02, "building": 0.005})` is a split rate.

    | instrument  | a rate is on                           | an amount is for each            |
    | ----------- | -------------------------------------- | -------------------------------- |
    | value       | the asset's value                      | unit held                        |
    | site        | lot size times vacant land's value     | unit of land under the asset     |
    | building    | the rest of the asset's value          | building held                    |
    | rent        | rent received                          | unit let                         |
    | conversion  | the cost of creating the asset         | unit of it created               |
    | maintenance | running costs, and the cost of keeping | unit kept as it is               |
    | profit      | the year's expected letting profit     | unit held                        |
    | option      | the value of being free to convert     | unit converted to something else |

    Attributes:
        rates: The ad valorem taxes: a schedule of yearly shares, such as 0.01, by instrument.
        amounts: The lump sums: a schedule in the market's money, by instrument.
    """

    rates: Mapping[str, Float[ArrayLike, "*years_assets"]] = dataclasses.field(default_factory=dict)
    amounts: Mapping[str, Float[ArrayLike, "*years_assets"]] = dataclasses.field(
        default_factory=dict
    )

    def __check_init__(self) -> None:
        for name in (*self.rates, *self.amounts):
            if name not in INSTRUMENTS:
                raise InputError(f"There is no tax on {name!r}. {suggest(name, INSTRUMENTS)}")


Rates = Taxes | Float[ArrayLike, "*years_assets"] | None
"""Taxes in full, or just the rates on asset value, or no tax."""


def as_taxes(rates: Rates, assets: int) -> Taxes:
    """The taxes with every schedule as a table of years by assets."""
    if not isinstance(rates, Taxes):
        rates = Taxes({} if rates is None else {"value": rates})

    def table(name: str, schedule: ArrayLike) -> Float[Array, "years assets"]:
        given = jnp.asarray(schedule)
        if given.ndim > 2 or (given.ndim > 0 and given.shape[-1] != assets):
            raise InputError(
                f"The tax on {name} has shape {given.shape}. Give one number, or {assets} with "
                f"land first, or a table of years by {assets}. For many scenarios, use vmap."
            )
        return jnp.broadcast_to(given, (len(given) if given.ndim == 2 else 1, assets))

    schedules = rates.rates, rates.amounts
    return Taxes(*({name: table(name, each[name]) for name in each} for each in schedules))
