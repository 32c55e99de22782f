"""`jaxland hedonic`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

from cyclopts import Parameter

from jaxland.cli.command import Count, Files, Formula, TableCommand


@dataclass(frozen=True)
class Hedonic(TableCommand):
    """Fit hedonic models of whole prices, with an index, and compare them."""

    name = "hedonic"
    required = ("sales",)

    sales: Files = None
    """The table of sales."""
    _: KW_ONLY
    formula: Formula = None
    """The terms, such as `log(floor_area) + use`. Default: picked from the columns."""
    model: Annotated[str | None, Parameter(metavar="NAME")] = None
    """standard, hybrid, random, besag-hybrid, besag-random, walk-hybrid, walk-random, or all."""
    time: Literal["none", "year", "quarter"] | None = None
    """The periods of the price index. Default: years, if the dates span several."""
    index: Literal["fixed", "walk"] | None = None
    """A free level for each period (the default), or a random walk, for thin periods."""
    method: Literal["integrate", "reml", "ml"] | None = None
    """Integrate over the variances (the default), or fix them at an estimate."""
    steps: Literal["equal", "distance"] | None = None
    """Whether the spatial walk's steps are alike (the default), or vary more when longer."""
    neighbours: Annotated[Count, Parameter(alias="--neighbors")] = None
    """How many nearest properties are neighbours in the Besag models. Default: 6."""
    radius: float | None = None
    """Take all within this many miles or kilometres as neighbours instead."""
    drop: Formula = None
    """Also fit each model without these columns, such as `grade + use`, and compare."""
    folds: Count = None
    """Also cross-validate in N folds."""
    screen: Literal["default", "none"] | None = None
    """Leave out suspect sales, or with none keep every valid row."""
    seed: Count = None
    """The random seed, which deals the folds."""
