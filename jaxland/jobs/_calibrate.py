"""`jaxland calibrate`: observations in, a market file that reproduces them out."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
import tomli_w
from jaxtyping import Array

from jaxland import dynamic
from jaxland.core import Status
from jaxland.dynamic import choices
from jaxland.dynamic.conditions import conditions_of
from jaxland.dynamic.paths import in_first_year
from jaxland.dynamic.targets import Targets, parse_targets
from jaxland.errors import InputError, named_in_errors
from jaxland.jobs._shared.documents import Document, TomlSource
from jaxland.jobs._shared.market.scenarios import CAUSES
from jaxland.jobs._shared.running import Precision, job
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run

MARKET = "market.toml"
TOLERANCE = 1e-5

_PREFACE = """\
# Written by `jaxland calibrate`. Under the [current] taxes this market reproduces the targets.
# Copy this file before you edit it: the next calibration into this folder replaces it.

"""


@job(needs_64="rounding would be as large as the check allows, in a solve that takes no time")
def calibrate(
    targets: TomlSource,
    *,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Precision = 64,
) -> Run:
    """Find the market that reproduces what is observed, and check it by solving it afresh.

    Args:
        targets: A targets file, as a path or as its parsed content. docs/calibrate.md lists the
            keys.
        progress: Hears notes, and how far the job has got.
        distributed: How to share the work among processes: see docs/scaling.md.
        precision: The bits of a float. Only 64 is sound here.

    Returns:
        A run whose `texts["market.toml"]` is the market file, and whose `model["market"]` is its
        parsed content. The table `targets` sets each target beside the market's own figure.
    """
    document, progress = Document.read(targets), progress or Progress()
    progress.update("Calibrating", 0, 2)
    with named_in_errors(document.name):
        content = dynamic.calibrate(document.content)
        progress.update("Calibrating", 1, 2)
        state, solved = jax.device_get(_equilibrium(dynamic.Market.from_dict(content)))
        status = Status(int(state.status))
        if status == Status.INADMISSIBLE:
            raise InputError(f"Under the [current] taxes {CAUSES[status]}. Lower the subsidy.")
        table = _comparison(parse_targets(document.content), solved, status)
    progress.update("Calibrating", 2, 2)

    error, notes = table["error"].abs().max(), _oddities(content)
    for note in notes:
        progress.note(note)
    summary = {
        "headline": _headline(table, status),
        "converged": bool(error <= TOLERANCE),
        "notes": notes,
        "status": status.name.lower(),
        "largest_error": error,
        "yearly_revenue": state.revenue if status == Status.CONVERGED else None,
        "devices": 1,
    }
    model, inputs = {"market": content}, {"targets": document.record}
    texts = {MARKET: _PREFACE + tomli_w.dumps(content)}
    return Run("calibrate", summary, {"targets": table}, model=model, inputs=inputs, texts=texts)


@jax.jit
def _equilibrium(market: dynamic.Market) -> tuple[dynamic.State, dict[str, Array]]:
    """Solve the market afresh, and measure what the targets measure."""
    market = in_first_year(market)
    state, c = dynamic.stationary(market, market.current), conditions_of(market, market.current)
    outside = choices.housing(c, state.rent[:, None]).chance[:, -1, 0]
    housed = market.count[0] * (1 - outside)
    return state, {
        "rent": state.rent,
        "value": state.value,
        "stock": state.stock,
        "vacancy": choices.letting(c, state.rent[:, None]).vacancy[:, 0],
        "chance": choices.conversion(c, state.value[:, None] / c.lot).chance[..., 0],
        "share": housed / housed.sum(),
        "outside_share": outside,
    }


def _comparison(seen: Targets, solved: Mapping[str, Any], status: Status) -> pd.DataFrame:
    """Each target beside the equilibrium's figure, and the relative error."""
    layout, assets = seen.layout, seen.layout.assets
    names = {"rent": layout.buildings, "value": assets, "stock": assets}
    names |= {"vacancy": layout.buildings, "share": layout.households}
    names |= {"outside_share": layout.households}
    rows = [
        (target, *row)
        for target, each in names.items()
        for row in zip(each, getattr(seen, target), solved[target], strict=True)
        if row[1] > 0
    ]
    rows += [
        ("rate", f"{assets[a]} to {assets[b]}", seen.chance[a, b], solved["chance"][a, b])
        for a, b in layout.conversions
        if a != b
    ]
    table = pd.DataFrame(rows, columns=["target", "name", "observed", "equilibrium"])
    if status != Status.CONVERGED:
        table["equilibrium"] = np.nan
    return table.assign(error=table["equilibrium"] / table["observed"] - 1)


def _headline(table: pd.DataFrame, status: Status) -> str:
    if status != Status.CONVERGED:
        return f"{MARKET} was written, but could not be checked: {CAUSES[status]}."
    worst = table.iloc[int(table["error"].abs().argmax())]
    if abs(worst["error"]) > TOLERANCE:
        return (
            f"{MARKET} misses the {worst['target']} of {worst['name']!r} by {worst['error']:.3%}."
        )
    return f"Under today's taxes, the equilibrium of {MARKET} meets all {len(table)} targets."


def _oddities(content: Mapping[str, Any]) -> list[str]:
    """Costs that meet the targets, but that a user should question."""
    cheap = [repr(table["name"]) for table in content["buildings"] if table["cost_occupied"] < 0]
    paid = [
        f"{table['from']!r} to {table['to']!r}"
        for table in content["conversions"]
        if table["cost"] < 0 and table["from"] != table["to"]
    ]
    notes = []
    if cheap:
        notes.append(
            f"The targets imply a negative cost_occupied for {', '.join(cheap)}. A higher letting "
            "elasticity or cost_empty would raise it."
        )
    if paid:
        notes.append(
            f"The targets imply a negative cost of converting {', '.join(paid)}: owners do it more "
            "often than values alone explain, as when buildings wear out."
        )
    return notes
