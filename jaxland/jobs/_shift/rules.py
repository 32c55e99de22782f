"""What a reform does, as the user states it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxland.errors import InputError
from jaxland.jobs._shared.options import check_count, check_number
from jaxland.schema import Schema

MAX_PHASE_IN, MAX_RATIOS = 30, 12


@dataclass(frozen=True)
class Reform:
    """The options of `jaxland shift` that set the bills. They are checked on construction."""

    rate: float | None
    """None if a file of levies has the rates."""
    ratio: float
    exemption: float = 0.0
    abated_share: float = 0.0
    credit: float = 0.0
    max_bill: float | None = None
    max_share: float | None = None
    max_increase: float | None = None
    phase_in: int = 1

    def __post_init__(self) -> None:
        if self.rate is not None and check_number("rate", self.rate, above=0) >= 1:
            raise InputError(
                f"--rate is a share of value, so it cannot be {self.rate:g}. Write 1.3%, or 13 "
                "mills, as 0.013."
            )
        ratios_of(self.ratio)
        for name, amount in self._relief.items():
            if check_number(name, amount) < 0:
                raise InputError(f"--{name} cannot be negative, but it is {amount:g}.")
        for name in ("abated-share", "max-share"):
            if (share := self._relief.get(name, 0)) > 1:
                raise InputError(
                    f"--{name} is a share, so it cannot be {share:g}. Write 5% as 0.05."
                )
        check_count("phase-in", self.phase_in, 1, MAX_PHASE_IN)

    @property
    def building_weight(self) -> float:
        """The building rate over the land rate."""
        return 1 / self.ratio

    @property
    def caps(self) -> dict[str, float]:
        """Those that are given, by option."""
        caps = {"max-bill": self.max_bill, "max-share": self.max_share}
        caps["max-increase"] = self.max_increase
        return {name: cap for name, cap in caps.items() if cap is not None}

    @property
    def _relief(self) -> dict[str, float]:
        amounts = {"exemption": self.exemption, "credit": self.credit}
        return amounts | {"abated-share": self.abated_share} | self.caps


def ratios_of(ratio: Any) -> list[float]:
    """One ratio or several, as a list without repeats."""
    given = list(ratio) if np.ndim(ratio) else [ratio]
    if not 0 < len(given) <= MAX_RATIOS:
        raise InputError(f"--ratio can be given 1 to {MAX_RATIOS} times, not {len(given):,}.")
    for each in given:
        if each != math.inf:
            check_number("ratio", each, above=0)
    return list(dict.fromkeys(given))


def check_rates_given(rate: float | None, levies: Any, only: Sequence[str]) -> None:
    if rate is None and levies is None:
        raise InputError(
            "jaxland shift needs --rate, which is today's rate, or --levies, a file of several. "
            "Give one on the command line (see jaxland shift --help), or in a study file."
        )
    if rate is not None and levies is not None:
        raise InputError("--rate and --levies both give today's rates. Leave one of them out.")
    if only and levies is None:
        raise InputError("--only picks among the levies of --levies. Give both, or neither.")


def names_of(option: str, given: Any) -> list[str]:
    """A repeatable option's value, which Python users may give as one text."""
    names = [given] if isinstance(given, str) else [] if given is None else given
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise InputError(f"--{option} takes a name, or a list of names, not {given!r:.200}.")
    return list(names)


OPTIONS = Schema(
    Reform, "rate ratio exemption abated_share credit max_bill max_share max_increase phase_in"
)
