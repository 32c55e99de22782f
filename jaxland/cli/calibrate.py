"""`jaxland calibrate`."""

from dataclasses import dataclass
from pathlib import Path

from jaxland.cli.command import JobCommand


@dataclass(frozen=True)
class Calibrate(JobCommand):
    """Write the market file that reproduces observed rents, values, stocks and flows."""

    name = "calibrate"
    required = ("targets",)

    targets: Path | None = None
    """The targets file. `jaxland simulate market` writes an example."""
