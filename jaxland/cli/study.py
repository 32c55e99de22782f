"""`jaxland study`."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from jaxland.cli import terminal
from jaxland.cli.command import Command, Count, JobCommand, Status, check_folder, deliver
from jaxland.cli.ratios import Ratios
from jaxland.cli.shift import Shift
from jaxland.cli.study_files import with_study
from jaxland.cli.value import Value


@dataclass(frozen=True)
class Study(JobCommand):
    """Run a study file's chain: sales, land values, a reform, the market, and their reports."""

    name = "study"
    has_one_blas_thread = True

    study: Path | None = None
    """The study file, with a [value] and a [shift] table, and optionally [ratios]."""
    _: KW_ONLY
    seed: Count = None
    """The random seed of every step."""

    def completed(self) -> Self:
        self.require("study")
        asked = (command.distributed for command in self._commands.values())
        return replace(self, distributed=next(filter(None, asked), None))

    def host_devices(self) -> int:
        return self._commands[Value.name].host_devices()

    def execute(self) -> Status:
        from jaxland.cli.bars import Bars
        from jaxland.jobs._study import steps

        commands = self._commands
        if others := [key for key in self._tables if key not in commands]:
            terminal.warn(f"Not part of the chain, and so not run: {', '.join(others)}.")
        folders = self._folders(commands)
        inputs = [path for command in commands.values() for path in command.input_files()]
        for folder in folders.values():
            check_folder(folder, inputs)
        options = {name: command.job_options() for name, command in commands.items()}
        status = Status.DONE
        with Bars() as progress:
            progress.checkpoints = folders["value"]
            runs = steps(options["value"], options["shift"], options.get("ratios"), progress)
            for name, run in runs:
                formats = self.formats or commands[name].formats or ()
                status = max(status, deliver(run, folders[name], formats))
                if name == "value":
                    progress.checkpoints = folders["shift"]
        return status

    def _folders(self, commands: dict[str, Command]) -> dict[str, Path]:
        """Inside the study's folder, unless the file gives a step a folder of its own."""
        outs = [command.out for command in commands.values()]
        folders = {}
        for name, out in zip(commands, outs, strict=True):
            is_own = out and not self.out and outs.count(out) == 1
            folders[name] = out if is_own else (out if out and not self.out else self.folder) / name
        return folders

    @cached_property
    def _content(self) -> dict[str, Any]:
        from jaxland.tables import read_toml

        assert self.study is not None
        return read_toml(self.study)

    @property
    def _tables(self) -> list[str]:
        tables = [key for key, value in self._content.items() if isinstance(value, dict)]
        return [key for key in tables if key not in ("column", "columns", "derive")]

    @cached_property
    def _commands(self) -> dict[str, Any]:
        """Each step as its own command would read it from the file."""
        content, tables = self._content, self._tables
        kinds = [Value, Shift, *([Ratios] if Ratios.name in tables else [])]
        shared = {"seed": self.seed, "distributed": self.distributed, "precision": self.precision}
        commands = {
            kind.name: with_study(kind(config=self.study, **shared), tables, kinds)
            for kind in kinds
        }
        # The reform's bills need every digit, so a precision for all steps is the fit's alone.
        if self.precision or "precision" in content:
            own = content.get(Shift.name, {}).get("precision")
            commands[Shift.name] = replace(commands[Shift.name], precision=own)
        if Ratios.name in commands:
            commands[Ratios.name].require("table")
        return commands
