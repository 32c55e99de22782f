"""The result of every job, and how it is saved and loaded."""

import json
import math
import platform
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxland import __version__
from jaxland.errors import InputError, check_among
from jaxland.runs import places, store
from jaxland.runs.arrays import save_arrays
from jaxland.tables import read_result_csv, write_csv
from jaxland.tables.files import exports
from jaxland.tables.files.decoding import expanded
from jaxland.tables.older_pandas import type_name, under_pandas_3

_SUMMARY = "summary.json"
_FIT = "fit.npz"
_MANIFEST_FIELDS = ("job", "model", "options", "seed", "inputs", "versions")
_PACKAGES = ("jax", "jaxlib", "blackjax", "equinox", "numpy", "scipy", "pandas", "formulaic")
OWN_SERIES = "jaxland"
"""What a table calls the run's own series, beside those that the user brought."""


def installed_versions() -> dict[str, str]:
    """The versions of the software that a result depends on."""
    ours = {"jaxland": __version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _PACKAGES}


@under_pandas_3
@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """What a job found, and all that is needed to repeat it or predict from it.

    `summary`, `model` and `options` are turned into plain JSON values on construction, with
    non-finite numbers as None, so a fresh run and a loaded one behave alike.

    Attributes:
        job: The command that made it.
        summary: The main figures. It always has `converged` and a list of `notes`.
        tables: The results by name, each saved as NAME.csv.
        fit: The fitted arrays, such as posterior draws.
        model: The description of the model that prediction needs.
        options: The options the job ran with.
        seed: The random seed, if the job used one.
        inputs: The `name` and `sha256` of each input, by role.
        versions: The versions of the software that made it.
        texts: Other files by name, such as a calibrated market file.
    """

    job: str
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    fit: dict[str, np.ndarray] = field(default_factory=dict)
    model: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    inputs: dict[str, dict[str, str]] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=installed_versions)
    texts: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if "converged" not in self.summary:
            raise ValueError("A run's summary must say whether it converged.")
        for name in ("summary", *_MANIFEST_FIELDS):
            object.__setattr__(self, name, _plain(getattr(self, name)))
        self.summary.setdefault("notes", [])

    def __repr__(self) -> str:
        return f"Run(job={self.job!r}, converged={self.converged}, tables={list(self.tables)})"

    @property
    def converged(self) -> bool:
        """Whether the job met its stopping rule."""
        return bool(self.summary["converged"])

    def save(
        self,
        folder: str | Path,
        report: str | None = None,
        formats: Collection[str] = (),
        map_page: str | None = None,
    ) -> None:
        """Store the run, with its report and its map if they are given.

        An earlier run in the folder is replaced atomically. Any other content is refused.
        Where several processes shared the job, only the first writes.

        Args:
            folder: Where to store it.
            report: The HTML text of `report.html`, from `report.render`.
            formats: Formats for the tables beside CSV: "parquet", "xlsx", "gpkg", and for those
                with coordinates "geojson". All but "xlsx" keep the shapes of a roll's parcels.
            map_page: The HTML text of `map.html`, from `report.render_map`.
        """
        from jaxland.runs import cluster

        if not cluster.is_first():
            return
        writers: dict[str, store.Writer] = {
            _SUMMARY: partial(store.write_json, self.summary),
            _FIT: lambda path: save_arrays(path, self.fit),
            **{f"{name}.csv": partial(write_csv, table) for name, table in self.tables.items()},
        }
        writers |= self._exports([formats] if isinstance(formats, str) else formats)
        pages = {store.REPORT: report, store.MAP: map_page}
        texts = self.texts | {name: page for name, page in pages.items() if page is not None}
        for name, text in texts.items():
            writers[name] = partial(Path.write_text, data=text, encoding="utf-8")
        fields = {name: getattr(self, name) for name in _MANIFEST_FIELDS}
        fields["tables"] = {
            name: {str(header): type_name(column) for header, column in table.items()}
            for name, table in self.tables.items()
        }
        fields["texts"] = list(self.texts)
        store.write_folder(expanded(folder), fields, writers)

    def _exports(self, formats: Collection[str]) -> dict[str, store.Writer]:
        for kind in formats:
            check_among("--format", kind, ["csv", *exports.WRITERS])
        shapes = {}
        if formats and "parcels" in self.tables:
            shapes["parcels"] = places.shapes_of(self.fit, self.tables["parcels"])
        return {
            f"{name}.{kind}": partial(write, table, shapes=shapes.get(name))
            for kind, write in exports.WRITERS.items()
            for name, table in self.tables.items()
            if kind in formats
            and (kind != "geojson" or exports.has_coordinates(table, shapes.get(name)))
        }


@under_pandas_3
def load(folder: str | Path, *, tables: bool | Collection[str] = True) -> Run:
    """Read a stored run, refusing one that is damaged or from a newer release.

    Args:
        folder: The folder that a command, or `Run.save`, wrote.
        tables: Whether to read the result tables, or the names of those to read. A run without
            them is enough to predict, and opens after a spreadsheet has saved one of them again.

    Returns:
        The run.
    """
    folder = expanded(folder)
    manifest = store.read_manifest(folder)
    checked = partial(store.checked_file, folder, manifest)
    with np.load(checked(_FIT), allow_pickle=False) as arrays:
        fit = dict(arrays)
    stored = manifest["tables"]
    names = stored if tables is True else tables or ()
    for name in names:
        check_among("A table", name, stored)
    return Run(
        summary=json.loads(checked(_SUMMARY).read_bytes()),
        tables={name: read_result_csv(checked(f"{name}.csv"), stored[name]) for name in names},
        fit=fit,
        texts={name: checked(name).read_text("utf-8") for name in manifest.get("texts", [])},
        **{name: manifest[name] for name in _MANIFEST_FIELDS},
    )


def to_arviz(run: Run) -> Any:
    """The hyperparameters' chains, for ArviZ. This needs the `arviz` extra.

    Args:
        run: A run that was sampled, such as one of `value` with `model="areas"`.

    Returns:
        A `DataTree`, or before ArviZ 1 an `InferenceData`.
    """
    import arviz

    prefix = "draws."
    chains = {key.removeprefix(prefix): run.fit[key] for key in run.fit if key.startswith(prefix)}
    if not chains:
        raise InputError(f"This {run.job} run holds no Markov chains.")
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=chains)
    return arviz.from_dict({"posterior": chains})


def _plain(value: Any) -> Any:
    """The value in JSON's own types."""
    match value:
        case Mapping():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
        case float():
            return float(value) if math.isfinite(value) else None
        case None | int() | str():
            return value
        case Path():
            return str(value)
        case _ if hasattr(value, "tolist"):
            return _plain(value.tolist())
    raise TypeError(f"A run cannot store a {type(value).__name__} as JSON.")
