"""`jaxland check`."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from jaxland.cli import terminal
from jaxland.cli.command import Files, ReadingCommand, Status, check_folder

if TYPE_CHECKING:
    from jaxland.runs.run import Run

_SHOWN = ["header", "column", "role", "unit", "range", "blank"]


@dataclass(frozen=True)
class Check(ReadingCommand):
    """Show how your files would be read, and what is missing, without fitting anything."""

    name = "check"

    table: Files = None
    """The sales, or a parcel roll."""
    _: KW_ONLY
    parcels: Files = None
    """A parcel roll that goes with the sales."""
    screen: Literal["default", "none"] | None = None
    """Leave out suspect sales, or with none keep every valid row."""
    out: Path | None = None
    """A folder for the columns, the dropped rows and the study file. Default: only print."""

    def execute(self) -> Status:
        self.require("table")
        from jaxland import jobs

        if self.out:
            check_folder(self.folder, self.input_files())
        run = jobs.check(**self.job_options())
        terminal.say("\n".join(_lines(run)))
        if self.out:
            run.save(self.folder, formats=self.formats or ())
            terminal.say(f"Saved in {self.folder}")
        return Status.DONE


def _lines(run: "Run") -> list[str]:
    summary, columns, lines = run.summary, run.tables["columns"], []
    for file in summary["files"].values():
        rows = [_SHOWN, *columns[columns["file"] == file["name"]][_SHOWN].astype(str).to_numpy()]
        widths = [min(max(len(row[at]) for row in rows), 40) for at in range(len(_SHOWN))]
        lines += [
            file["account"],
            *(["Dates: {} to {}.".format(*file["dates"])] if file["dates"] else []),
            "",
        ]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines.append("")
    lines += [*summary["notes"], *(f"Problem: {problem}" for problem in summary["problems"])]
    lines += ["", summary["headline"]]
    lines += [
        f"  {command} lacks {', '.join(names)}" for command, names in summary["missing"].items()
    ]
    lines += [
        "",
        "# A study file to start from. Save it as study.toml, and pass --config study.toml.",
    ]
    return [*lines, run.texts["study.toml"]]
