"""How a job tells its caller what it is doing."""


class Progress:
    """Hears from a running job and does nothing. Subclass it to show or record progress."""

    def note(self, text: str) -> None:
        """Something the user should know, such as the terms the job picked."""

    def update(self, task: str, done: int, total: int) -> None:
        """`done` of `total` steps of `task` are finished. The total may grow."""
