"""The folder of a stored run: its manifest, and the rules for replacing it. See docs/runs.md."""

import hashlib
import json
import shutil
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from jaxland.errors import InputError, some
from jaxland.runs import atomic

FORMAT = "jaxland-run"
FORMAT_VERSION = 2
MANIFEST = "run.json"
REPORT = "report.html"
MAP = "map.html"
CHECKPOINTS = ".jaxland-checkpoints"

# What file managers and spreadsheets leave beside the files they open.
_LITTER = (".DS_Store", "._*", "Thumbs.db", "desktop.ini", "~$*", ".~lock.*")

Manifest = dict[str, Any]
Writer = Callable[[Path], object]


def check_destination(folder: str | Path) -> None:
    """Refuse a folder unless it is new, empty, or holds one stored run and nothing else."""
    folder = Path(folder)
    atomic.check_writable(folder)
    with atomic.explaining_write_errors(folder):
        names = {path.name for path in folder.iterdir()} if folder.exists() else set()
    names -= {atomic.PARTIAL, atomic.COMMITTED, CHECKPOINTS, *files_of_run(folder)}
    foreign = sorted(n for n in names if not any(fnmatchcase(n, litter) for litter in _LITTER))
    if foreign:
        raise InputError(
            f"{folder} holds files that are not part of a jaxland run ({some(foreign, 3)}), so it "
            "will not be overwritten. Move them away, or choose another folder with --out."
        )


def files_of_run(folder: Path) -> set[str]:
    """The names that belong to the run in `folder`, or to one it is in the midst of replacing."""
    return _listed(folder / MANIFEST) | _listed(atomic.current(folder, MANIFEST))


def write_folder(folder: Path, fields: Manifest, writers: Mapping[str, Writer]) -> None:
    """Replace the run in `folder` by the files that `writers` make, and a manifest of them."""
    check_destination(folder)
    with atomic.explaining_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with atomic.exclusive(folder):
            _finish_saving(folder)
            with atomic.committing(folder) as scratch:
                for name, write in writers.items():
                    write(scratch / name)
                files = {name: atomic.checksum(scratch / name) for name in writers}
                manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, **fields}
                manifest["files"] = files
                write_json(manifest | {"sha256": _digest(manifest)}, scratch / MANIFEST)
            _finish_saving(folder)
            shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)


def write_json(content: object, path: Path) -> None:
    """Write strict JSON that people can read."""
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def read_manifest(folder: Path) -> Manifest:
    """The checked manifest of the run in `folder`."""
    try:
        path = atomic.current(folder, MANIFEST)
        if not path.is_file():
            cause = f"it has no {MANIFEST}" if folder.exists() else "there is no such folder"
            raise InputError(
                f"{folder} is not a stored run: {cause}. Name the folder that a job wrote to."
            )
    except OSError as error:
        raise _unreadable(folder, error) from error
    return _parse_manifest(path)


def checked_file(folder: Path, manifest: Manifest, name: str) -> Path:
    """The path of one of the run's files, once its checksum is seen to match."""
    path = atomic.current(folder, name)
    if not path.is_file():
        raise _damaged(path, "is missing")
    try:
        intact = atomic.checksum(path) == manifest["files"].get(name)
    except OSError as error:
        raise _unreadable(path, error) from error
    if not intact:
        raise _damaged(path, "has changed since it was written")
    return path


def _parse_manifest(path: Path) -> Manifest:
    try:
        manifest = json.loads(path.read_bytes())
    except OSError as error:
        raise _unreadable(path, error) from error
    except (ValueError, RecursionError) as error:
        raise _damaged(path, "is not valid JSON") from error
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(f"{path} was not written by jaxland. Name another folder.")
    version = manifest.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} is from a newer jaxland: it has format version {version}, and this release "
            f"reads up to {FORMAT_VERSION}. Upgrade jaxland."
        )
    if manifest.pop("sha256", None) != _digest(manifest):
        raise _damaged(path, "has changed since it was written")
    files = manifest.get("files")
    if not isinstance(files, dict) or any(Path(name).name != name for name in files):
        raise _damaged(path, "does not list the files of its own folder")
    return manifest


def _listed(path: Path) -> set[str]:
    if not path.is_file():
        return set()
    try:
        return {MANIFEST, *_parse_manifest(path)["files"]}
    except InputError as error:
        raise InputError(f"{error} Nothing was written: choose a new place with --out.") from error


def _finish_saving(folder: Path) -> None:
    """Move a committed run into place. The old manifest goes last, as it says what to delete."""
    if (folder / atomic.COMMITTED).is_dir():
        obsolete = _listed(folder / MANIFEST) - _listed(atomic.current(folder, MANIFEST))
        atomic.publish(folder, obsolete, last=MANIFEST)


def _digest(manifest: Manifest) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"The stored run is damaged: {path} {cause}. Restore that file or run the job again."
    )


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror}. Check its name and permissions.")
