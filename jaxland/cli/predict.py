"""`jaxland predict`."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path

from jaxland.cli import terminal
from jaxland.cli.command import Status, TableCommand
from jaxland.errors import InputError


@dataclass(frozen=True)
class Predict(TableCommand):
    """Predict prices and land values for a table from a stored run."""

    name = "predict"

    run: Path | None = None
    """The folder of a stored run."""
    table: Path | None = None
    """The parcels or sales to predict."""
    _: KW_ONLY
    out: Path | None = None
    """The CSV file to write. Default: `jaxland-predict.csv`."""
    level: float | None = None
    """The probability that each interval holds. Default: 0.9."""
    model: str | None = None
    """Which of a hedonic run's models to use. Default: the one that predicted best."""

    def execute(self) -> Status:
        self.require("run", "table")
        from jaxland import jobs
        from jaxland.jobs.atomic import check_file_destination, replacing_file
        from jaxland.jobs.run import load
        from jaxland.jobs.store import files_of_run
        from jaxland.tables import write_csv

        options = self.job_options()
        folder, table = options.pop("run"), options.pop("table")
        run = load(folder, tables=False)
        out = self.out or Path("jaxland-predict.csv")
        check_file_destination(out)
        _protect(out, [table, self.config, *(folder / name for name in files_of_run(folder))])
        predictions = jobs.predict(run, table, **options)
        with replacing_file(out) as scratch:
            write_csv(predictions, scratch)
        terminal.say(f"Wrote {len(predictions):,} rows to {out}")
        if run.converged:
            return Status.DONE
        terminal.warn(f"Warning: the fit in {folder} did not converge. Read its diagnostics.")
        return Status.NOT_CONVERGED


def _protect(out: Path, inputs: list[Path | None]) -> None:
    if out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise InputError(
            f"{out} is an input of this command or a file of the stored run, so it will not be "
            "overwritten. Choose another name with --out."
        )
