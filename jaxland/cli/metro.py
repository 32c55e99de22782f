"""`jaxland metro`, and `jaxland simulate metro`."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from jaxland.cli.command import Count, Files, Formula, TableCommand
from jaxland.cli.simulate import Simulate


@dataclass(frozen=True)
class Metro(TableCommand):
    """Measure land values across cities: their gradients, totals and index."""

    name = "metro"
    required = ("sales", "cities")
    has_one_blas_thread = True

    sales: Files = None
    """The table of land sales, each with its city."""
    _: KW_ONLY
    cities: Files = None
    """The table of cities, with their urban areas and a row for each centre."""
    tracts: Files = None
    """The tracts to sum values over. Default: a disc about each centre."""
    series: Files = None
    """Other series by year, such as residual land values or GDP, to set beside the totals."""
    formula: Formula = None
    """The covariates, such as `log(lot_size) + use`. Default: picked from the columns."""
    degree: Count = None
    """The degree of each city's polynomial in log distance. Default: 4."""
    cross_validate: bool | None = None
    """Also compare seven specifications by how well they predict a city from a few sales."""
    repeats: Count = None
    """How many times the cross-validation samples each city. Default: 30."""
    screen: Literal["default", "none"] | None = None
    """Leave out suspect and distant sales, or with none keep every valid row."""
    seed: Count = None
    """The random seed, for the intervals and the folds."""


@dataclass(frozen=True, kw_only=True)
class Cities(Simulate):
    """Simulate land sales in many cities, for `jaxland metro`. The default is the paper's size."""

    kind = "metro"

    cities: Count = None
    """The number of cities with sales. Default: 324."""
    sales: Count = None
    """The number of sales. Default: 68,756."""
    years: Count = None
    """The number of years that the sales span. Default: 6."""
    unsold: Count = None
    """The number of further cities, with no sales. Default: 0."""
