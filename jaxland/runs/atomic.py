"""Writes that happen entirely or not at all, whenever the process dies or the disk fills."""

import hashlib
import os
import secrets
import shutil
import sys
from collections.abc import Collection, Generator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxland.errors import InputError

if sys.platform != "win32":
    import fcntl

PARTIAL = ".jaxland-partial"
COMMITTED = ".jaxland-committed"


def checksum(path: Path) -> str:
    """The SHA-256 of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def explaining_write_errors(path: Path) -> Generator[None]:
    """Turn the system's refusal to write `path` into a message with a cure."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a place that you can write to and that has room."
        ) from error


def check_writable(folder: Path) -> None:
    """Refuse a folder that can be neither written to nor created."""
    with explaining_write_errors(folder):
        nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder. Choose another place with --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"You may not write to {nearest}. Choose another place with --out.")


def check_file_destination(path: Path) -> None:
    """Refuse a path where `replacing_file` could not put a file."""
    with explaining_write_errors(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Give --out a name like values.csv.")
    check_writable(path.parent)


@contextmanager
def replacing_file(path: Path) -> Generator[Path]:
    """Yield a scratch path with the same ending, which becomes `path` if the block succeeds."""
    check_file_destination(path)
    target = path.resolve()
    scratch = target.with_name(f"{PARTIAL}-{secrets.token_hex(4)}-{path.name}")
    with explaining_write_errors(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            _flush(scratch)
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def committing(folder: Path) -> Generator[Path]:
    """Yield a scratch folder whose files all become current at once if the block succeeds.

    One rename commits them: `current` finds them from then on, and `publish` moves them into
    place. The folder itself never moves, so it may be a link, a mount or the working directory.
    """
    scratch = folder / PARTIAL
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        scratch.mkdir()
        yield scratch
        for path in (*scratch.iterdir(), scratch):
            _flush(path)
        scratch.rename(folder / COMMITTED)
        _flush(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def current(folder: Path, name: str) -> Path:
    """Where the latest committed version of a file is."""
    waiting = folder / COMMITTED / name
    return waiting if waiting.exists() else folder / name


def publish(folder: Path, obsolete: Collection[str], last: str) -> None:
    """Delete the `obsolete` files, then move the committed ones into place, ending with `last`."""
    committed = folder / COMMITTED
    for name in obsolete:
        (folder / name).unlink(missing_ok=True)
    for path in sorted(committed.iterdir(), key=lambda path: path.name == last):
        path.replace(folder / path.name)
    committed.rmdir()
    _flush(folder)


@contextmanager
def exclusive(folder: Path) -> Generator[None]:
    """Make other writers to the folder wait, where the file system has locks."""
    if sys.platform == "win32":
        yield
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        # Some network file systems cannot lock a folder; that is no reason to lose a fit.
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _flush(path: Path) -> None:
    if path.is_file():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
        return
    # Windows and some network file systems cannot flush a folder.
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
