"""`jaxland study`: from sales to land values, a reform, and the market's response."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

from jaxland import jobs
from jaxland.errors import InputError
from jaxland.jobs._shift.job import check_reform
from jaxland.runs import cluster
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run

Options = Mapping[str, Any]


def study(
    *,
    value: Options,
    shift: Options,
    ratios: Options | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Literal[32, 64] = 64,
) -> dict[str, Run]:
    """Run the chain from sales to land values, a reform, and the market's response.

    A step's own keyword wins over those that they share. Only the command reads study files.

    Args:
        value: The keywords of `value`, with `sales`. It values the roll of `shift`.
        shift: The keywords of `shift`, with `roll`, `ratio`, and `rate` or `levies`. It uses the
            run of `value` and, unless `market` is False, adds the market.
        ratios: The keywords of `ratios`, to add a ratio study.
        seed: The random seed of every step.
        progress: Hears notes, and how far each job has got.
        distributed: How to share the work among processes: see docs/scaling.md.
        precision: The bits of a float, for all but `shift`, which needs every digit.

    Returns:
        Each step's run, by the name of its job.
    """
    if distributed is not None:
        cluster.join(distributed)
    shared = {"seed": seed, "precision": precision}
    ratios = None if ratios is None else {**shared, **ratios}
    return dict(steps({**shared, **value}, {"seed": seed, **shift}, ratios, progress))


def steps(
    value: Options, shift: Options, ratios: Options | None, progress: Progress | None
) -> Iterator[tuple[str, Run]]:
    """The same, one result at a time, so that a caller can keep each before the next can fail."""
    _check(value, shift)
    if ratios is not None:
        yield "ratios", jobs.ratios(**ratios, progress=progress)
    values = jobs.value(**{"parcels": shift["roll"], **value}, progress=progress)
    yield "value", values
    shift = {"market": True, **shift}
    yield "shift", jobs.shift(**shift, run=values, progress=progress)


def _check(value: Options, shift: Options) -> None:
    """A slip in the reform should not have to wait for the fit."""
    needed = [("value", "sales", value), ("shift", "roll", shift)]
    needed += [
        ("shift", key, shift) for key in ("levies" if "levies" in shift else "rate", "ratio")
    ]
    for table, key, options in needed:
        if key not in options:
            raise InputError(f"A study needs {key} under [{table}]. Add it.")
    if "run" in shift:
        raise InputError("A study makes its own value run. Remove run from [shift].")
    check_reform(shift)
