"""`jaxland ratios`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

from cyclopts import Parameter

from jaxland.cli.command import Count, Files, TableCommand

Header = Annotated[str | None, Parameter(metavar="COLUMN")]


@dataclass(frozen=True)
class Ratios(TableCommand):
    """Compare assessed values with sale prices: the assessors' ratio study."""

    name = "ratios"
    required = ("table",)

    table: Files = None
    """The sales, each with its assessed value."""
    _: KW_ONLY
    assessed: Header = None
    """The column of assessed values. Default: total_value."""
    price: Header = None
    """The column of sale prices. Default: price."""
    kind: Literal["homogeneous", "residential", "income", "vacant", "rural"] | None = None
    """The kind of property, which sets the highest acceptable COD; rural covers seasonal homes
    too. Default: residential."""
    assessment_level: float | None = None
    """The share of market value that the law assesses at. Default: 1."""
    trim: float | None = None
    """Leave out ratios this many interquartile ranges beyond a quartile: the IAAO's 1.5 or 3."""
    resamples: Count = None
    """The number of bootstrap resamples. Default: 1000."""
    level: float | None = None
    """The confidence level of the intervals. Default: 0.95."""
    screen: Literal["default", "none"] | None = None
    """With default, leave out suspect sales as the models do; with none, keep every row. If not
    given, only repeated rows and deals over several parcels go."""
    seed: Count = None
    """The random seed."""

    def host_devices(self) -> int:
        return 8
