"""The text of --filter, --derive and --join, and the table that each is meant for."""

import os
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Self

_SCOPE = re.compile(r"""\s*([^:'"`=<>]+):\s+(.*)""", re.DOTALL)


@dataclass(frozen=True)
class Step:
    """One use of an option. "roll.csv: exempt == 0" has the scope roll.csv."""

    option: str
    scope: str | None
    body: str

    @classmethod
    def of(cls, option: str, text: str) -> Self:
        scoped = _SCOPE.fullmatch(text)
        return cls(option, scoped[1].strip(), scoped[2]) if scoped else cls(option, None, text)

    @property
    def text(self) -> str:
        """As the user would write it."""
        return f"{self.scope}: {self.body}" if self.scope else self.body

    def __str__(self) -> str:
        return f'--{self.option} "{self.text[:200]}"'

    def reaches(self, file: str) -> bool:
        """Whether the scope, if there is one, is this file's name or a pattern for it."""
        name, scope = Path(file).name.lower(), Path(self.scope or "*").name.lower()
        return name == scope or fnmatchcase(name, scope)


def split_join(body: str) -> tuple[str, list[tuple[str, str]]]:
    """The file of "FILE on OURS=THEIRS, KEY", and each key's name in the two tables."""
    file, on, keys = body.rpartition(" on ")
    if not on or os.path.lexists(body) or re.search(r"\.[a-z]{2,8}$", keys):
        return body.strip(), []
    pairs = [key.partition("=") for key in keys.split(",")]
    return file.strip(), [
        (ours.strip(), theirs.strip() or ours.strip()) for ours, _, theirs in pairs
    ]
