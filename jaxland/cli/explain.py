"""`jaxland explain`."""

from dataclasses import dataclass
from pathlib import Path

from jaxland.cli.command import JobCommand, Status
from jaxland.errors import InputError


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
        if self.run is not None and self.run.resolve() == self.folder.resolve():
            raise InputError(f"The page would replace the run in {self.run}. Choose another --out.")
        from jaxland import jobs

        return self.fit(jobs.explain)
