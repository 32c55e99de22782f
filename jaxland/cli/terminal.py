"""What the command prints. Answers go to standard output, all else to standard error."""

import re
import sys
from typing import TextIO

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str) -> None:
    """Print an answer."""
    _print(text, sys.stdout)


def warn(text: str) -> None:
    """Print a note, a warning or an error."""
    _print(text, sys.stderr)


def _print(text: str, stream: TextIO) -> None:
    """Messages quote users' files, whose text must neither steer the terminal nor stop the job."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    printable = _CONTROL_CHARACTERS.sub("?", text).encode(encoding, "backslashreplace")
    print(printable.decode(encoding), file=stream, flush=True)
