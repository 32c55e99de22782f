"""`jaxland predict`."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import ClassVar

from jaxland.cli import terminal
from jaxland.cli.command import Files, Formats, Status, TableCommand, check_spared

_NOT_READING = {"level", "model", "distributed", "precision"}


@dataclass(frozen=True)
class Predict(TableCommand):
    """Predict prices and land values for a table from a stored run."""

    name = "predict"
    # Every row is predicted, so none is screened.
    skip_rules: ClassVar[None] = None  # pyright: ignore[reportIncompatibleVariableOverride]

    run: Path | None = None
    """The folder of a stored run."""
    table: Files = None
    """The parcels or sales to predict."""
    _: KW_ONLY
    out: Path | None = None
    """The file to write, ending in .csv, .parquet, .geojson, .xlsx or .gpkg. Default:
    `jaxland-predict.csv`."""
    formats: Formats = None
    """The format of the default file. The ending of `--out` overrules it."""
    level: float | None = None
    """The probability that each interval holds. Default: 0.9."""
    model: str | None = None
    """Which of a hedonic run's models to use. Default: the one that predicted best."""

    def execute(self) -> Status:
        self.require("run", "table")
        from jaxland import jobs
        from jaxland.cli.bars import Bars
        from jaxland.jobs._predict import with_coordinates
        from jaxland.runs import cluster
        from jaxland.runs.atomic import check_file_destination, replacing_file
        from jaxland.runs.run import load
        from jaxland.runs.store import files_of_run
        from jaxland.tables import write_csv
        from jaxland.tables.files import exports
        from jaxland.tables.files.decoding import expanded

        options = self.job_options()
        folder, table = expanded(options.pop("run")), options.pop("table")
        run = load(folder, tables=False)
        out, kind = self._destination()
        check_file_destination(out)
        check_spared([out], [*self.input_files(), *(folder / n for n in files_of_run(folder))])
        predictions = jobs.predict(run, table, **options, progress=Bars())
        if not cluster.is_first():
            return Status.DONE
        if kind in exports.WRITERS:
            reading = {key: options[key] for key in options.keys() - _NOT_READING}
            predictions = with_coordinates(predictions, table, needed=kind == "geojson", **reading)
        with replacing_file(out) as scratch:
            exports.WRITERS.get(kind, write_csv)(predictions, scratch)
        terminal.say(f"Wrote {len(predictions):,} rows to {out}")
        if run.converged:
            return Status.DONE
        terminal.warn(f"Warning: the fit in {folder} did not converge. Read its diagnostics.")
        return Status.NOT_CONVERGED

    def _destination(self) -> tuple[Path, str]:
        """The file to write, and its format."""
        ending = (self.formats or ["csv"])[0]
        out = self.folder if self.out else Path(f"jaxland-predict.{ending}")
        return out, out.suffix.lower().removeprefix(".")
