"""`jaxland value`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

from cyclopts import Parameter

from jaxland.cli.command import Count, Files, Formula, MapCommand


@dataclass(frozen=True)
class Value(MapCommand):
    """Value land from sales with and without buildings."""

    name = "value"
    required = ("sales",)
    has_one_blas_thread = True

    sales: Files = None
    """The table of sales."""
    _: KW_ONLY
    parcels: Files = None
    """A parcel roll. Each parcel gets a land value and an interval."""
    model: Literal["parcels", "areas"] | None = None
    """Value each parcel's own place (the default), or fit the paper's model of neighborhoods."""
    land: Formula = None
    """Terms that describe the land, such as `log(lot_size)`. Default: picked from the columns."""
    sale: Formula = None
    """Terms that describe the transaction."""
    building: Formula = None
    """Terms that enter improved sales only."""
    time: Literal["none", "year", "walk"] | None = None
    """One price level, one a year, or a random walk. Default: picked from the dates."""
    vary: Annotated[list[str] | None, Parameter(metavar="NAMES")] = None
    """The extensions to try, separated by commas: all (the default), none, gradients, trends,
    share-place, share-age, share-value, share-time."""
    sampler: Literal["collapsed", "gibbs", "nuts"] | None = None
    """For the areas model, like the next three. The default, collapsed, is the fastest."""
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
    land_share: Annotated[float | None, Parameter(metavar="SHARE")] = None
    """What is known of land's share of a typical home's price, such as 0.3. It matters most
    where few lots have sold."""

    def host_devices(self) -> int:
        return 8
