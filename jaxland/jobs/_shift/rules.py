"""What a reform does, as the user states it."""

import math
from dataclasses import dataclass

from jaxland.errors import InputError
from jaxland.jobs._shared.options import check_count, check_number
from jaxland.schema import Schema

MAX_PHASE_IN = 30


@dataclass(frozen=True)
class Reform:
    """The options of `jaxland shift` that set the bills. They are checked on construction."""

    rate: float
    ratio: float
    exemption: float = 0.0
    abated_share: float = 0.0
    credit: float = 0.0
    max_bill: float | None = None
    max_share: float | None = None
    max_increase: float | None = None
    phase_in: int = 1

    def __post_init__(self) -> None:
        if check_number("rate", self.rate, above=0) >= 1:
            raise InputError(
                f"--rate is a share of value, so it cannot be {self.rate:g}. Write 1.3%, or 13 "
                "mills, as 0.013."
            )
        if self.ratio != math.inf:
            check_number("ratio", self.ratio, above=0)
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


OPTIONS = Schema(
    Reform, "rate ratio exemption abated_share credit max_bill max_share max_increase phase_in"
)
