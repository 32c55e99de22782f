"""Simulated input files, and the truth behind them."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from jaxland.errors import InputError
from jaxland.runs import atomic, store
from jaxland.tables import write_csv
from jaxland.tables.files.decoding import expanded
from jaxland.tables.older_pandas import under_pandas_3

# Checksums of the files simulated into a folder, which a later simulation may replace.
_RECORD = ".jaxland-simulated.json"


@under_pandas_3
@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """Simulated input files.

    Attributes:
        files: Each file's content by its name: a frame for a table, and otherwise text.
    """

    files: dict[str, pd.DataFrame | str]

    def __repr__(self) -> str:
        return f"Simulation(files={list(self.files)})"

    def save(self, folder: str | Path) -> None:
        """Write the files. Only an earlier simulation's unedited files are ever replaced.

        Args:
            folder: Where to write them. It is made if need be.
        """
        folder = expanded(folder)
        atomic.check_writable(folder)
        with atomic.explaining_write_errors(folder):
            folder.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(prefix=f"{atomic.PARTIAL}-", dir=folder) as scratch:
                drafts = [self._write(Path(scratch) / name) for name in self.files]
                simulated = _recorded(folder) | {atomic.checksum(draft) for draft in drafts}
                for name in self.files:
                    _check_replaceable(folder / name, simulated)
                with atomic.replacing_file(folder / _RECORD) as record:
                    store.write_json(sorted(simulated), record)
                for draft in drafts:
                    draft.replace(folder / draft.name)

    def _write(self, path: Path) -> Path:
        content = self.files[path.name]
        if isinstance(content, str):
            path.write_text(content, encoding="utf-8")
        else:
            write_csv(content, path)
        return path


def check_destination(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder where files of these names would replace anything but a simulation's."""
    atomic.check_writable(folder)
    with atomic.explaining_write_errors(folder):
        for name in names:
            _check_replaceable(folder / name, _recorded(folder))


def _recorded(folder: Path) -> set[str]:
    try:
        return {str(checksum) for checksum in json.loads((folder / _RECORD).read_bytes())}
    except (FileNotFoundError, ValueError, TypeError):
        return set()


def _check_replaceable(path: Path, simulated: set[str]) -> None:
    if path.exists() and not (path.is_file() and atomic.checksum(path) in simulated):
        raise InputError(
            f"{path} is not as an earlier simulation left it, so it will not be overwritten. "
            "Move it away, or choose another folder with --out."
        )
