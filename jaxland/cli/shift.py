"""`jaxland shift`."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from cyclopts import Parameter

from jaxland.cli.command import Count, Files, MapCommand
from jaxland.errors import InputError


@dataclass(frozen=True)
class Shift(MapCommand):
    """Move the property tax toward land, keeping its revenue, and see who pays."""

    name = "shift"
    required = ("roll", "ratio")
    # A roll has no sales to screen.
    skip_rules: ClassVar[None] = None  # pyright: ignore[reportIncompatibleVariableOverride]

    roll: Files = None
    """The parcel roll, with each parcel's total value."""
    _: KW_ONLY
    rate: float | None = None
    """Today's yearly rate on total value, such as 0.013."""
    levies: Path | None = None
    """In place of --rate, a table of levy, tax_district, rate and optionally tax_class."""
    only: Annotated[list[str] | None, Parameter(metavar="LEVY")] = None
    """Reform this levy, and leave the others as they are. Repeat it for more."""
    ratio: Annotated[list[float] | None, Parameter(metavar="FLOAT")] = None
    """The land rate over the building rate, such as 4, or inf. Repeat it to compare others."""
    group_by: Annotated[list[str] | None, Parameter(metavar="COLUMN")] = None
    """Also sum the results by this column of the roll, or of a --join. Repeat it for more."""
    quantiles: Count = None
    """The groups to make of a column of numbers, or 0 for one of each value. Default: 5."""
    run: Path | None = None
    """The folder of a value run, whose land values replace the roll's and bring intervals."""
    exemption: float | None = None
    """Value of each parcel that the reform leaves untaxed."""
    abated_share: float | None = None
    """The share of each building's value that the reform leaves untaxed."""
    credit: float | None = None
    """An amount taken off each new bill, down to zero."""
    max_bill: float | None = None
    """The most that a bill can be."""
    max_share: float | None = None
    """The most that a bill can be as a share of total value, such as 0.02."""
    max_increase: float | None = None
    """The most that a bill can rise from today's, such as 0.25."""
    phase_in: Count = None
    """Reach the new bills in N equal yearly steps."""
    cap_land: bool | None = None
    """Cap the roll's own land values at the total. With a run, land always is."""
    assessment_level: float | None = None
    """The roll's values as a share of market value. Default: estimated from the run, or 1."""
    roll_year: Count = None
    """The year that the roll's values are for. Default: the run's."""
    totals: Literal["auto", "use", "ignore"] | None = None
    """Whether totals refine the run's land values. Default: if they show signs of holding them."""
    draws: Count = None
    """The number of joint draws of the run's land values. Default: 1000."""
    market: bool | None = None
    """Also show what the reform does over time to construction, rents, land prices and welfare."""
    assume: Annotated[list[str] | None, Parameter(metavar="NAME=X")] = None
    """Set an assumption of the market, such as interest_rate=0.04. Repeat it for more."""
    seed: Count = None
    """The random seed."""

    def job_options(self) -> dict[str, Any]:
        options = super().job_options()
        if self.assume is not None:
            options["assume"] = dict(map(_name_and_number, self.assume))
        return options

    def host_devices(self) -> int:
        return 8 if self.run else 1


def _name_and_number(pair: str) -> tuple[str, float]:
    name, _, number = pair.partition("=")
    try:
        return name.strip(), float(number)
    except ValueError:
        raise InputError(
            f"--assume {pair!r} is not NAME=X. Write it like --assume interest_rate=0.04."
        ) from None
