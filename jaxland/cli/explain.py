"""`jaxland explain`."""

from dataclasses import dataclass
from pathlib import Path

from jaxland.cli.command import JobCommand, Status


@dataclass(frozen=True)
class Explain(JobCommand):
    """Explain one parcel's land value on a printable page."""

    name = "explain"

    run: Path | None = None
    """The folder of a `value` run."""
    parcel_id: str | None = None
    """A parcel of its roll or its sales."""

    def execute(self) -> Status:
        self.require("run", "parcel_id")
        from jaxland import jobs

        return self.fit(jobs.explain)
