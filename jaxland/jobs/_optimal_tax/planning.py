"""The options of `jaxland optimal-tax`, checked and turned into a `Policy`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jaxland.dynamic import Market, Policy
from jaxland.dynamic.policy import LEVERS, TIES
from jaxland.errors import InputError, suggest
from jaxland.jobs._shared.options import check_choice, check_count, check_number
from jaxland.schema import Schema

MAX_UNKNOWNS = 6000
_RATE_YEARS = 30


@dataclass(frozen=True)
class Plan:
    """What the planner may do. The fields are the command's options."""

    rates: Literal["constant", "yearly"] | None
    tie: Literal["none", "buildings", "all"]
    budget: Literal["present-value", "yearly"]
    instruments: Sequence[str]
    min_rate: float
    max_rate: float
    min_amount: float
    max_amount: float | None
    bounds: Mapping[str, Sequence[float]] | None
    max_change: float | None
    weights: Mapping[str, float] | None
    rate_years: int | None
    starts: int

    def __post_init__(self) -> None:
        check_choice("rates", self.rates or "constant", ["constant", "yearly"])
        check_choice("tie", self.tie, TIES)
        check_choice("budget", self.budget, ["present-value", "yearly"])
        for instrument in self.instruments:
            check_choice("instrument", instrument, LEVERS)
        check_count(
            "rate-years", _RATE_YEARS if self.rate_years is None else self.rate_years, 2, 1000
        )
        check_count("starts", self.starts, 1, 100)
        if self.budget == "yearly" and self.rates == "constant":
            raise InputError(
                "Constant rates cannot balance every year, since values move. Use --rates yearly "
                "with --budget yearly."
            )
        if self.budget == "yearly" and self.max_change is not None:
            raise InputError(
                "With --budget yearly, each year's budget sets how far rates must move. Leave out "
                "--max-change, or use --rates yearly with the budget in present value."
            )
        if not self.by_year and (self.max_change, self.rate_years) != (None, None):
            raise InputError(
                "--max-change and --rate-years apply only to --rates yearly, with the budget in "
                "present value."
            )
        if self.max_amount is None and any(name.endswith("_amount") for name in self.instruments):
            raise InputError("A lump-sum instrument needs --max-amount, in the market's money.")
        if self.max_change is not None:
            check_number("max-change", self.max_change, above=0)

    @property
    def by_year(self) -> bool:
        """Whether one planner chooses a path of rates."""
        return self.rates == "yearly" and self.budget != "yearly"

    def policy(self, market: Market) -> Policy:
        layout = market.layout
        ranges = np.empty((len(self.instruments), len(layout.assets), 2))
        is_amount = np.array([name.endswith("_amount") for name in self.instruments], bool)
        ranges[~is_amount] = _range("min-rate and --max-rate", (self.min_rate, self.max_rate))
        if self.max_amount is not None:
            ranges[is_amount] = _range(
                "min-amount and --max-amount", (self.min_amount, self.max_amount)
            )
        for name, ends in (self.bounds or {}).items():
            if name not in layout.assets:
                raise InputError(f"--bound names no asset {name!r}. {suggest(name, layout.assets)}")
            ranges[~is_amount | is_amount.all(), layout.assets.index(name)] = _range(
                f"bound {name}", ends
            )
        parties, weights = (*layout.households, *layout.assets), self.weights or {}
        for name, weight in weights.items():
            if name not in parties:
                raise InputError(
                    f"--weight names no group or asset {name!r}. {suggest(name, parties)}"
                )
            if check_number(f"weight {name}", weight) < 0:
                raise InputError(f"--weight {name} cannot be negative.")
        policy = Policy(
            instruments=tuple(self.instruments),
            tie=self.tie,
            rate_years=(self.rate_years or _RATE_YEARS) if self.by_year else 1,
            lower=ranges[..., 0],
            upper=ranges[..., 1],
            max_change=self.max_change,
            household_weights=np.array([weights.get(name, 1) for name in layout.households], float),
            owner_weights=np.array([weights.get(name, 1) for name in layout.assets], float),
        )
        lower, upper = policy.bounds(layout)
        if (lower > upper).any():
            raise InputError(
                f"With --tie {self.tie}, assets share a rate, but their bounds have none in "
                "common. Widen a --bound, or use --tie none."
            )
        if len(lower) * policy.rate_years > MAX_UNKNOWNS:
            raise InputError(
                f"That is {len(lower) * policy.rate_years:,} rates to choose; the limit is "
                f"{MAX_UNKNOWNS:,}. Lower --rate-years, or tie the rates."
            )
        return policy


OPTIONS = Schema(
    Plan,
    "rates tie budget instruments min_rate max_rate min_amount max_amount bounds max_change "
    "weights rate_years starts",
)


def _range(option: str, ends: Sequence[float]) -> list[float]:
    checked = [check_number(option, end) for end in ends]
    if len(checked) != 2 or checked[0] > checked[1]:
        raise InputError(f"--{option} must give a lowest and then a highest rate, not {checked}.")
    return checked
