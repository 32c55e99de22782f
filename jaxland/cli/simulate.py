"""`jaxland simulate KIND`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

from jaxland.cli import terminal
from jaxland.cli.command import Command, Count, Status

if TYPE_CHECKING:
    from jaxland.runs.simulation import Simulation


@dataclass(frozen=True, kw_only=True)
class Simulate(Command):
    """What every kind of simulation shares."""

    name = "simulate"
    kind: ClassVar[str]
    formats: ClassVar[None] = None  # pyright: ignore[reportIncompatibleVariableOverride]

    seed: Count = None
    """The random seed."""

    def execute(self) -> Status:
        from jaxland import jobs

        return deliver_simulation(jobs.simulate(self.kind, **self.job_options()), self.folder)


@dataclass(frozen=True, kw_only=True)
class County(Simulate):
    """Simulate a county's sales and parcel roll, for `jaxland value`."""

    kind = "county"

    areas: Count = None
    """The number of neighborhoods."""
    vacant: Count = None
    """The number of vacant sales."""
    improved: Count = None
    """The number of improved sales."""
    parcels: Count = None
    """The number of parcels on the roll."""
    years: Count = None
    """The number of years that the sales span."""
    paper: bool | None = None
    """Use the size and the tract estimates of Albouy and Shin."""
    form: Literal["log-linear", "additive"] | None = None
    """The paper's prices (the default), or prices that are land plus a building, with teardowns
    and leftover lots."""
    teardowns: Count = None
    """The number of teardowns, in the additive form."""


@dataclass(frozen=True, kw_only=True)
class Market(Simulate):
    """Write commented examples for `jaxland tax` and `jaxland calibrate`."""

    kind = "market"


def deliver_simulation(simulation: "Simulation", folder: Path) -> Status:
    """Save simulated files and say where they are."""
    simulation.save(folder)
    terminal.say(f"Wrote {', '.join(simulation.files)} to {folder}")
    return Status.DONE
