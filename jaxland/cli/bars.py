"""Progress bars. Importing this loads the jobs, so commands do it only when they execute."""

import sys
from typing import Self

import rich.progress
from rich.console import Console

from jaxland.cli import terminal
from jaxland.runs.progress import Progress


class Bars(Progress):
    """Prints a job's notes, and on a terminal draws a bar for each of its tasks."""

    def __init__(self) -> None:
        self._tasks: dict[str, rich.progress.TaskID] = {}
        self._display = rich.progress.Progress(
            rich.progress.TextColumn("{task.description}", markup=False),
            rich.progress.BarColumn(),
            rich.progress.MofNCompleteColumn(),
            rich.progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
        )

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._display.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._display.live.is_started:
            self._display.stop()

    def note(self, text: str) -> None:
        terminal.warn(text)

    def update(self, task: str, done: int, total: int) -> None:
        if task not in self._tasks:
            self._tasks[task] = self._display.add_task(task)
        self._display.update(self._tasks[task], completed=done, total=total)
