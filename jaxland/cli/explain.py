"""`jaxland explain`."""

from dataclasses import dataclass
from pathlib import Path

from jaxland.cli.command import JobCommand


@dataclass(frozen=True)
class Explain(JobCommand):
    """Explain one parcel's land value on a printable page."""

    name = "explain"
    required = ("run", "parcel_id")

    run: Path | None = None
    """The folder of a `value` run."""
    parcel_id: str | None = None
    """A parcel of its roll or its sales."""
