"""`jaxland value`."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Literal

from jaxland.cli.command import Count, Formula, Status, TableCommand


@dataclass(frozen=True)
class Value(TableCommand):
    """Value land from vacant and improved sales together."""

    name = "value"

    sales: Path | None = None
    """The table of sales."""
    _: KW_ONLY
    parcels: Path | None = None
    """A parcel roll. Each parcel gets a land value and an interval."""
    model: Literal["areas"] | None = None
    """How location enters: one effect for each neighborhood."""
    land: Formula = None
    """Terms that describe the land, such as `log(lot_size)`. Default: picked from the columns."""
    sale: Formula = None
    """Terms that describe the transaction."""
    building: Formula = None
    """Terms that enter improved sales only."""
    time: Literal["none", "year"] | None = None
    """Whether each year has its own price level. Default: picked from the dates."""
    sampler: Literal["collapsed", "gibbs", "nuts"] | None = None
    """All three sample one posterior. The default, collapsed, is the fastest."""
    priors: Literal["default", "paper"] | None = None
    """Our priors, or those of Albouy and Shin."""
    chains: Count = None
    """The number of chains."""
    draws: Count = None
    """Keep exactly N draws in each chain. Default: sample until converged."""
    folds: Count = None
    """Cross-validate on the vacant sales in N folds."""
    screen: Literal["default", "none"] | None = None
    """Leave out suspect sales, or with none keep every valid row."""
    seed: Count = None
    """The random seed."""

    def execute(self) -> Status:
        self.require("sales")
        from jaxland import jobs

        return self.fit(jobs.value)
