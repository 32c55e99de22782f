"""How a job tells its caller what it is doing."""

from pathlib import Path

from jaxland.tables.files.decoding import expanded


class Progress:
    """Hears from a running job and does nothing. Subclass it to show or record progress.

    Attributes:
        checkpoints: The folder that the run will be saved in. If it is given, the job keeps its
            work so far there, and resumes from what an interrupted run left.
    """

    checkpoints: Path | None = None

    def __init__(self, checkpoints: str | Path | None = None) -> None:
        self.checkpoints = None if checkpoints is None else expanded(checkpoints)

    def note(self, text: str) -> None:
        """Something the user should know, such as the terms the job picked."""

    def update(self, task: str, done: int, total: int) -> None:
        """`done` of `total` steps of `task` are finished. The total may grow."""
