"""`jaxland tax`."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path

from jaxland.cli.command import Count, JobCommand


@dataclass(frozen=True)
class Tax(JobCommand):
    """Compare taxes in a real estate market: paths, welfare, and who pays."""

    name = "tax"
    required = ("market",)

    market: Path | None = None
    """The market file. `jaxland simulate market` writes an example."""
    _: KW_ONLY
    years: Count = None
    """Solve for exactly N years. Default: lengthen the horizon until the answer stops moving."""
