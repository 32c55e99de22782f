"""The checkout and the last release side by side, each run as a user would with empty caches."""

import compileall
import io
import os
import resource
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from records import Skipped

RELEASE = "9970a0f"
CHECKOUT = Path(__file__).resolve().parents[1]
# What the runner or the user has set would hide the defaults. The choice of device stays.
_TUNING = "JAX_", "XLA_FLAGS", "JAXLAND_ENABLE_", "OPENBLAS_", "NUMBA_CACHE_DIR"


@dataclass(frozen=True)
class Side:
    """A folder with one version's package, its caches and whatever it writes."""

    folder: Path

    def python(self, *arguments: str | Path, cached: bool = False) -> tuple[str, float]:
        """What a new process printed, and its processor seconds."""
        kept = {k: v for k, v in os.environ.items() if not k.startswith(_TUNING) or "PLATFORM" in k}
        kept["PYTHONPATH"] = str(self.folder)
        if cached:
            kept["JAX_COMPILATION_CACHE_DIR"] = str(self.folder / "cache")
        line, before = [sys.executable, *map(str, arguments)], _spent_by_children()
        ran = subprocess.run(line, cwd=self.folder, env=kept, capture_output=True, text=True)
        assert ran.returncode == 0, f"{line} ended with status {ran.returncode}:\n{ran.stderr}"
        return ran.stdout, _spent_by_children() - before

    def command(self, *arguments: str | Path) -> float:
        return self.python("-m", "jaxland", *arguments, cached=True)[1]

    def empty_caches(self) -> None:
        shutil.rmtree(self.folder / "cache", ignore_errors=True)


@contextmanager
def sides() -> Iterator[tuple[Side, Side] | Skipped]:
    """The checkout and the release, both compiled to bytecode as an installation would be."""
    with tempfile.TemporaryDirectory() as scratch:
        ours, theirs = Path(scratch) / "checkout", Path(scratch) / "release"
        line = ["git", "-C", CHECKOUT, "archive", RELEASE, "jaxland"]
        try:
            archive = subprocess.run(line, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            yield Skipped(f"release {RELEASE}", "git is absent, or this copy lacks that commit")
            return
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(theirs, filter="data")
        unwanted = shutil.ignore_patterns("__pycache__")
        shutil.copytree(CHECKOUT / "jaxland", ours / "jaxland", ignore=unwanted)
        compileall.compile_dir(scratch, quiet=1)
        yield Side(ours), Side(theirs)


def _spent_by_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
