"""`jaxland explain`: why one parcel has its value."""

from pathlib import Path

from jaxland.errors import InputError
from jaxland.jobs._shared.running import Precision, job
from jaxland.jobs._value.stored import explain_land
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run, load
from jaxland.tables.cells.grid import plain_label


@job(needs_64="one parcel takes no time, and its parts must add up exactly")
def explain(
    run: Run | str | Path,
    parcel_id: str,
    *,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Precision = 64,
) -> Run:
    """What each term and each sale gave to the land value of one parcel. Nothing is fitted again.

    Args:
        run: A `value` run of the parcel model, or its folder.
        parcel_id: The identifier of a parcel of its roll, or of its sales.
        progress: Hears notes, and how far the job has got.
        distributed: How to share the work among processes: see docs/scaling.md.
        precision: The bits of a float: 64, or 32 where that is sound.

    Returns:
        A run whose summary has the value and its parts, and whose table `sales` has the sales that
        weigh most.
    """
    run = run if isinstance(run, Run) else _load(run)
    parcel_id = plain_label(str(parcel_id)).strip()
    summary, sales = explain_land(run, parcel_id)
    for note in summary["notes"]:
        (progress or Progress()).note(note)
    options = {"parcel_id": parcel_id}
    return Run("explain", summary, {"sales": sales}, options=options, inputs=run.inputs)


def _load(folder: str | Path) -> Run:
    """The exclusions only add a reason, so it is no loss if a spreadsheet has saved them again."""
    try:
        return load(folder, tables=["excluded"])
    except InputError:
        return load(folder, tables=False)
