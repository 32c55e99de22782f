"""`jaxland demo`."""

from dataclasses import dataclass

from jaxland.cli import terminal
from jaxland.cli.command import Command, Count, Status, deliver
from jaxland.cli.simulate import deliver_simulation


@dataclass(frozen=True, kw_only=True)
class Demo(Command):
    """Value a simulated county's land, shift its tax, compare taxes in a town, and report."""

    name = "demo"
    has_one_blas_thread = True
    compiles_quickly = True

    seed: Count = None
    """The random seed."""

    def execute(self) -> Status:
        from jaxland.cli.bars import Bars
        from jaxland.jobs._demo import check_demo_destination, demo_steps
        from jaxland.runs.run import Run
        from jaxland.runs.store import MAP

        check_demo_destination(self.folder)
        with Bars() as progress:
            status = max(
                deliver(result, self.folder / name, self.formats or ())
                if isinstance(result, Run)
                else deliver_simulation(result, self.folder / name)
                for name, result in demo_steps(**self.job_options(), progress=progress)
            )
        if status != Status.BAD_INPUT and (page := self.folder / "shift" / MAP).exists():
            terminal.say(f"To look up any parcel's bill, open the map: {page}")
        return status
