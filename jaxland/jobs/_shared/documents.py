"""An input that is a TOML file, or its parsed content."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxland.runs.atomic import checksum
from jaxland.tables import read_toml
from jaxland.tables.files.decoding import expanded

TomlSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Document:
    content: Mapping[str, Any]
    name: str | None
    """The file's name, if it came from one."""
    sha256: str

    @staticmethod
    def read(source: TomlSource) -> "Document":
        if isinstance(source, Mapping):
            return Document(source, None, _digest(source))
        content, path = read_toml(source), expanded(source)
        # A pipe cannot be read twice.
        return Document(content, path.name, checksum(path) if path.is_file() else _digest(content))

    @property
    def record(self) -> dict[str, str]:
        """For a run's `inputs`."""
        return {"name": self.name or "a dictionary", "sha256": self.sha256}


def _digest(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()
