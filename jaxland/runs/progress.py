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
        """Hear something that the user should know, such as the terms that the job picked.

        Args:
            text: One or two sentences.
        """

    def update(self, task: str, done: int, total: int) -> None:
        """Hear how far a task has got.

        Args:
            task: What the job is doing, such as "Fitting".
            done: The number of its steps that are finished.
            total: The number of steps in all. It may grow.
        """
