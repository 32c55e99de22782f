"""What commands share: their common options, and the steps around a job."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import partial
from itertools import count, product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from cyclopts import Parameter

from jaxland.cli import terminal
from jaxland.errors import InputError

if TYPE_CHECKING:
    from jaxland.runs.run import Run

Count = Annotated[int | None, Parameter(metavar="N")]
Formula = Annotated[str | None, Parameter(metavar="FORMULA", allow_leading_hyphen=True)]
Formats = Annotated[
    list[Literal["csv", "parquet", "geojson", "xlsx", "gpkg"]] | None, Parameter(name="--format")
]
Files = list[Path] | None
"""A table that may come as several files."""


class Status(IntEnum):
    """The exit status of the command."""

    DONE = 0
    CRASHED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    LOST_PROCESS = 4
    INTERRUPTED = 130


@dataclass(frozen=True, kw_only=True)
class Command(ABC):
    """A command's options. None means not given, which leaves the default to the job."""

    name: ClassVar[str]
    has_one_blas_thread: ClassVar[bool] = False
    """Whether BLAS would gain nothing from threads, or the devices need the cores."""
    compiles_quickly: ClassVar[bool] = False
    """Whether compiling takes the command longer than running does."""

    out: Path | None = None
    """The folder to write to. Default: `jaxland-` and the name of the command."""
    config: Path | None = None
    """A TOML study file, which can hold every option. The command line wins."""
    formats: Formats = None
    """Write result tables in this format too, such as for Excel or QGIS. Repeat it for more."""

    @abstractmethod
    def execute(self) -> Status:
        """Do the job and tell the user what came of it."""

    def completed(self) -> Self:
        """With any options that the command itself has to look up."""
        return self

    def host_devices(self) -> int:
        """The most devices that it pays to make of a CPU's cores."""
        return 1

    @property
    def folder(self) -> Path:
        """Where the results go."""
        from jaxland.tables.files.decoding import expanded

        return expanded(self.out or f"jaxland-{self.name}")

    def input_files(self) -> list[Path]:
        """The files that the options name. A stored run stands here as its manifest."""
        from jaxland.runs.store import MANIFEST
        from jaxland.tables.columns.reshaping import joined_files
        from jaxland.tables.files.decoding import expanded
        from jaxland.tables.files.sources import name_parts

        options = self.job_options()
        given = [self.config, *joined_files(options.get("joins", ()))]
        for value in options.values():
            given += value if isinstance(value, list) else [value]
        parts = [part for path in given if isinstance(path, Path) for _, part in name_parts(path)]
        paths = [expanded(part) for part in parts if isinstance(part, Path)]
        return [path / MANIFEST if os.path.isdir(path) else path for path in paths]  # noqa: PTH112

    def job_options(self) -> dict[str, Any]:
        """The options that the user gave, as keywords of the job."""
        given = {option.name: getattr(self, option.name) for option in fields(self)}
        return {
            name: _one_or_several(value)
            for name, value in given.items()
            if value is not None and name not in ("out", "config", "formats")
        }

    def require(self, *names: str) -> None:
        """Refuse to go on without these inputs, which may come from a study file."""
        flags = {option.name for option in fields(self) if option.kw_only}
        for name in names:
            if getattr(self, name) is None:
                shown = f"--{name}" if name in flags else name.upper()
                raise InputError(
                    f"jaxland {self.name} needs {shown}. Give it on the command line "
                    f"(see jaxland {self.name} --help), or as {name} in a study file."
                )


@dataclass(frozen=True, kw_only=True)
class JobCommand(Command):
    """A command that computes, on one machine or several."""

    distributed: Annotated[str | None, Parameter(metavar="HOW")] = None
    """Share the work among processes: slurm, or INDEX/COUNT@HOST:PORT such as `0/4@node1:7070`."""
    precision: Literal[32, 64] | None = None
    """The bits of a float. 32 is faster on a GPU, and refused where unsound. Default: 64."""

    required: ClassVar[tuple[str, ...]] = ()

    def execute(self) -> Status:
        """Run the job of the command's name, whose result is a stored run with a report."""
        self.require(*self.required)
        from jaxland import jobs
        from jaxland.cli.bars import Bars

        job = getattr(jobs, self.name.replace("-", "_"))
        check_folder(self.folder, self.input_files())
        with Bars() as progress:
            progress.checkpoints = self.folder
            run = job(**self.job_options(), progress=progress)
        return deliver(run, self.folder, self.formats or ())


@dataclass(frozen=True, kw_only=True)
class ReadingCommand(Command):
    """A command that reads the user's tables."""

    units: Literal["us", "metric"] | None = None
    """Square feet and miles (the default), or square metres and kilometres."""
    columns: Annotated[list[str] | None, Parameter(name="--column", metavar="NAME=THEIRS")] = None
    """Read our column NAME from your column THEIRS. Repeat it for each column."""
    date_order: Literal["mdy", "dmy", "ymd"] | None = None
    """The order of month, day and year, if dates such as 01/02/2020 leave it open."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, if numbers such as 1,234 leave it open."""
    encoding: str | None = None
    """The encoding of a text file, such as cp1250. Default: detected."""
    sheet: Annotated[str | None, Parameter(name=["--sheet", "--layer"])] = None
    """The sheet to read from a workbook, or the layer from a GIS file."""
    crs: str | None = None
    """The system of projected coordinates, such as EPSG:2263."""
    joins: Annotated[list[str] | None, Parameter(name="--join", metavar="FILE")] = None
    """Add another table's columns, by parcel or postcode, or as in `FILE on OURS=THEIRS`."""
    derive: Annotated[list[str] | None, Parameter(metavar="NAME=EXPRESSION")] = None
    """Make a column, as in `vacant = startswith(use, 'V')`. Repeat it for more."""
    filters: Annotated[list[str] | None, Parameter(name="--filter", metavar="CONDITION")] = None
    """Keep the rows for which this holds, as in `lot_size > 500`. Repeat it for more."""
    skip_rules: Annotated[list[str] | None, Parameter(name="--skip-rule", metavar="RULE")] = None
    """Turn off one screening rule, such as nominal_price. Repeat it for more."""
    deal: Annotated[str | None, Parameter(metavar="COLUMN")] = None
    """Merge the rows of the sales that share a value in this column into one sale."""
    headers: Annotated[list[str] | None, Parameter(name="--header", metavar="NAMES")] = None
    """The names of the columns of a file that has no header row, separated by commas."""

    def job_options(self) -> dict[str, Any]:
        options = super().job_options()
        if self.columns is not None:
            options["columns"] = _pairs(self.columns, "--column", "THEIRS", "price=SALE PRICE")
        if self.derive is not None:
            options["derive"] = _pairs(self.derive, "--derive", "EXPRESSION", "age=2020-year_built")
        return options


@dataclass(frozen=True, kw_only=True)
class TableCommand(ReadingCommand, JobCommand):
    """A command that computes from the user's tables."""


@dataclass(frozen=True, kw_only=True)
class MapCommand(TableCommand):
    """A command that also writes a map."""

    map_columns: Annotated[list[str] | None, Parameter(name="--map-column", metavar="COLUMN")] = (
        None
    )
    """Show this column of the roll on the map too, such as the owner. Repeat it for more."""
    base_map: Annotated[str | None, Parameter(metavar="TILES")] = None
    """Let the map fetch a background: openstreetmap, or a URL with {z}, {x} and {y}."""


def check_folder(folder: Path, inputs: Collection[Path]) -> None:
    """Refuse a folder that cannot take a run, or whose present run holds one of the inputs."""
    from jaxland.runs.store import check_destination, files_of_run

    check_destination(folder)
    check_spared([folder / name for name in sorted(files_of_run(folder))], inputs)


def check_spared(replaced: Collection[Path], inputs: Collection[Path]) -> None:
    for path, given in product(replaced, inputs):
        with suppress(OSError):  # A file that is not there cannot be lost.
            if path.samefile(given):
                raise InputError(
                    f"{path} is an input of this command, or part of one, so it will not be "
                    "overwritten. Choose another place with --out."
                )


def deliver(run: "Run", folder: Path, formats: Collection[str] = ()) -> Status:
    """Save a run with its report and map, print the answer, and say whether it can be trusted."""
    from jaxland.runs import cluster

    if not cluster.is_first():
        return Status.DONE
    from jaxland import report
    from jaxland.runs.store import MAP, REPORT

    page = map_page = None
    try:
        try:
            map_page = report.render_map(run)
        finally:
            page = report.render(run, link_map=map_page is not None)
    finally:  # a failure to draw must not lose the fit
        saved = _save(partial(run.save, report=page, formats=formats, map_page=map_page), folder)
    terminal.say(run.summary["headline"])
    for name, check in run.summary.get("checks", {}).items() if run.job == "value" else ():
        if check["verdict"] == "failed":
            terminal.say(f"Failed check ({name}): {check['finding']}")
    terminal.say(f"Report: {saved / REPORT}")
    if map_page is not None:
        terminal.say(f"Map: {saved / MAP}")
    if "geojson" in formats and not any(saved.glob("*.geojson")):
        terminal.warn("No result table has coordinates, so none was written as GeoJSON.")
    if not run.converged:
        terminal.warn(
            f"Warning: the run did not converge. The results in {saved} were written, but do not "
            "rely on them before reading the report's diagnostics."
        )
    if saved != folder:  # A script must not go on to read stale results from `folder`.
        return Status.BAD_INPUT
    return Status.DONE if run.converged else Status.NOT_CONVERGED


def _save(save: Callable[[Path], None], folder: Path) -> Path:
    """Save in `folder`, or beside it if it became unusable during the fit. Returns the place."""
    try:
        save(folder)
    except InputError as refusal:
        spares = (Path(f"{folder.resolve()}-{number}") for number in count(2))
        spare = next(path for path in spares if not os.path.lexists(path))
        try:
            save(spare)
        except InputError:
            raise refusal from None
        terminal.warn(f"Error: {refusal}\nThe finished fit was saved in {spare} instead.")
        return spare
    return folder


def _one_or_several(value: Any) -> Any:
    """A list of one file as that file."""
    match value:
        case [Path() as file]:
            return file
    return value


def _pairs(pairs: list[str], option: str, second: str, example: str) -> dict[str, str]:
    found = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.partition("="))
        if not name or not text:
            raise InputError(
                f'{option} {pair!r} is not NAME={second}. Write it like {option} "{example}".'
            )
        found[name] = text
    return found
