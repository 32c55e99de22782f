"""`jaxland optimal-tax`."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxland.cli.command import Count, JobCommand
from jaxland.errors import InputError


@dataclass(frozen=True)
class OptimalTax(JobCommand):
    """Find the taxes that raise a given revenue with the least waste."""

    name = "optimal-tax"
    required = ("market", "revenue")

    market: Path | None = None
    """The market file. `jaxland simulate market` writes an example."""
    _: KW_ONLY
    revenue: float | None = None
    """The target, in present value and the market file's money."""
    rates: Literal["constant", "yearly"] | None = None
    """Whether rates can change from year to year. Default: constant."""
    tie: Literal["none", "buildings", "all"] | None = None
    """Which assets must share one rate. Default: none."""
    budget: Literal["present-value", "yearly"] | None = None
    """Balance in present value (the default), or in every year as a myopic planner does."""
    instruments: Annotated[list[str] | None, Parameter(name="--instrument", metavar="NAME")] = None
    """What to tax, such as value (the default), site, rent or site_amount. Repeat it for more."""
    min_rate: float | None = None
    """The lowest rate allowed. Default: 0."""
    max_rate: float | None = None
    """The highest rate allowed. Default: 0.1."""
    min_amount: float | None = None
    """The lowest lump sum allowed. Default: 0."""
    max_amount: float | None = None
    """The highest lump sum allowed, which a lump-sum instrument needs."""
    bounds: Annotated[list[str] | None, Parameter(name="--bound", metavar="ASSET=LOW:HIGH")] = None
    """One asset's own lowest and highest rate. Repeat it for more."""
    max_change: float | None = None
    """The most that a rate can move from one year to the next."""
    weights: Annotated[list[str] | None, Parameter(name="--weight", metavar="NAME=X")] = None
    """The welfare weight of a household group, or of an asset's initial owners. Default: 1."""
    rate_years: Count = None
    """With yearly rates, how many years have their own. The last holds for ever. Default: 30."""
    starts: Count = None
    """How many places to search from. Default: 2."""
    years: Count = None
    """Solve for exactly N years. Default: lengthen the horizon until the answer stops moving."""

    def job_options(self) -> dict[str, Any]:
        options = super().job_options()
        if self.bounds is not None:
            options["bounds"] = dict(
                _numbers(each, "--bound", "house=0:0.02") for each in self.bounds
            )
        if self.weights is not None:
            pairs = (_numbers(each, "--weight", "house=0.8") for each in self.weights)
            options["weights"] = {name: numbers[0] for name, numbers in pairs}
        return options


def _numbers(text: str, option: str, example: str) -> tuple[str, list[float]]:
    name, _, numbers = text.rpartition("=")
    try:
        if name.strip() and numbers.count(":") == example.count(":"):
            return name.strip(), [float(number) for number in numbers.split(":")]
    except ValueError:
        pass
    raise InputError(f"{option} {text!r} cannot be read. Write it like {option} {example}.")
