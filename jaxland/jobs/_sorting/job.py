"""`jaxland sorting`: a region in; its equilibrium under each policy, and who gains, out."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Unpack

from jaxland.errors import InputError, named_in_errors
from jaxland.jobs._shared.documents import Document
from jaxland.jobs._shared.options import MAX_SEED, check_count, reading_from
from jaxland.jobs._shared.running import Precision, job
from jaxland.jobs._sorting import findings, results
from jaxland.jobs._sorting.estimation import Estimator
from jaxland.jobs._sorting.inventory import Inventory
from jaxland.jobs._sorting.model import Model, given_demand, given_supply
from jaxland.jobs._sorting.observed import Observed
from jaxland.jobs._sorting.policies import BASELINE, read_policies
from jaxland.jobs._sorting.scenarios import Scenario, check_room, devices_used, run_scenarios
from jaxland.jobs._sorting.settings import Settings
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run
from jaxland.runs.simulation import Simulation
from jaxland.tables.files.decoding import expanded
from jaxland.tables.reading import ReadingOptions

FILE = "region.toml"
_ROLES = ("zones", "parcels")

RegionSource = str | os.PathLike[str] | Mapping[str, Any] | Simulation


@job()
def sorting(
    region: RegionSource,
    *,
    estimate: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Precision = 64,
    **reading: Unpack[ReadingOptions],
) -> Run:
    """Solve a region's baseline and policies, with its own parameters or with estimates.

    Args:
        region: A folder, its TOML file, a simulation, or the file's parsed content, such as
            `Landscape.columns` gives. There `zones` and `parcels` may be data frames or
            dictionaries of columns. docs/sorting.md lists the keys, columns and units.
        estimate: Whether to fit preferences, amenity and supply to the tables.
        seed: For the other starts that are tried.
        progress: Hears the notes and how far the job has got, and may keep checkpoints.
        distributed: As the command's `--distributed`, to run in several processes.
        precision: 64 or 32, the bits of a float.
        **reading: The fields of `tables.Reading`, such as `units` and `columns`.

    Returns:
        A `Run` with the tables and summary that docs/sorting.md lists under Results.
    """
    check_count("seed", seed, 0, MAX_SEED)
    progress, how = progress or Progress(), reading_from(reading)
    document, sources = _open(region)
    with named_in_errors(document.name):
        settings = Settings.of(document.content)
    inventory = Inventory.read(*sources, list(settings.supply_terms), how)
    check_room(len(inventory.names))
    notes = _reading_notes(inventory, settings)
    observed = Observed.of(inventory, settings, notes)
    with named_in_errors(document.name):
        policies = read_policies(settings, inventory, observed)
    estimator = Estimator(inventory, observed, settings, notes, progress) if estimate else None
    if estimator:
        progress.update("Estimating", 0, 1)
        supply, demand = estimator.supply(), estimator.demand()
        progress.update("Estimating", 1, 1)
    else:
        supply = given_supply(inventory, observed, settings)
        demand = given_demand(inventory, observed, settings, notes)
    model = Model.of(inventory, observed, demand, supply)
    scenarios = run_scenarios(model, policies, seed, progress)
    summary = _summary(model, scenarios, estimator, notes)
    tables = results.tables(model, scenarios)
    for note in summary["notes"]:
        progress.note(note)
    read = zip(_ROLES, (inventory.zones, inventory.parcels), strict=True)
    inputs = {role: table.record for role, table in read}
    return Run(
        "sorting",
        summary,
        tables | ({"estimates": estimator.table} if estimator else {}),
        fit=results.drawing(inventory),
        options={"estimate": estimate} | {k: v for k, v in asdict(how).items() if k != "screen"},
        seed=seed,
        inputs={"region": document.record, **inputs},
    )


def _open(region: RegionSource) -> tuple[Document, tuple[Any, Any]]:
    """The region's file, and the sources of its two tables."""
    if isinstance(region, Simulation):
        files = region.files
        if FILE not in files:
            raise InputError("That simulation is not of a region. Use simulate('region').")
        return Document.read(tomllib.loads(str(files[FILE]))), (
            files["zones.csv"],
            files["parcels.csv"],
        )
    if isinstance(region, Mapping):
        rest = {key: value for key, value in region.items() if key not in _ROLES}
        zones, parcels = (region.get(role, f"{role}.csv") for role in _ROLES)
        return Document.read(rest), (zones, parcels)
    path = expanded(region)
    if os.path.isdir(path):  # noqa: PTH112 (unlike Path's, this never raises)
        found = [path / FILE] if os.path.lexists(path / FILE) else list(path.glob("*.toml"))
        if len(found) != 1:
            raise InputError(
                f"{region} has no {FILE}. Name the region's folder or its TOML file. "
                "`jaxland simulate region` writes an example."
            )
        path = found[0]
    document = Document.read(path)
    names = [document.content.get(role, f"{role}.csv") for role in _ROLES]
    if not all(isinstance(name, str) and "\0" not in name for name in names):
        raise InputError(f"{path.name}: zones and parcels must each be a file's name in quotes.")
    return document, (path.parent / names[0], path.parent / names[1])


def _reading_notes(inventory: Inventory, settings: Settings) -> list[str]:
    notes = [
        note
        for each in (inventory.zones, inventory.parcels)
        for note in (*each.notes, each.account)
    ]
    if left_out := len(inventory.parcels.excluded):
        notes.append(
            f"{inventory.parcels.name}: {left_out:,} of {inventory.parcels.rows_read:,} rows were "
            "left out, and their land with them. excluded.csv has the reasons."
        )
    if settings.borrowed:
        notes.append(f"Wake County's values stand in for {', '.join(settings.borrowed)}.")
    return notes


def _summary(
    model: Model, scenarios: Mapping[str, Scenario], estimator: Estimator | None, notes: list[str]
) -> dict[str, Any]:
    base, curve, parcels = scenarios[BASELINE], model.region.curve, model.inventory.parcels
    found = {name: findings.scenario_summary(model, base, s) for name, s in scenarios.items()}
    remarks = [text for each in scenarios.items() for text in findings.remarks(model, *each)]
    fitted = estimator.summary if estimator else {}
    return {
        "headline": findings.headline(found, fitted.get("weak_instruments", False)),
        "converged": all(s.solved for s in scenarios.values()) and fitted.get("converged", True),
        "notes": list(dict.fromkeys(notes + remarks)),
        "rows": parcels.counts,
        "zones": len(model.inventory.names),
        "devices": devices_used(scenarios),
        "preferences": model.region.preferences.to_dict(),
        "amenity": {"open_space": curve.coefficients, "knots": curve.knots, "peak": curve.peak()},
        "access": {"farthest": model.observed.farthest},
        "supply": {"price_slope": model.conversion.slope, "terms": model.conversion.terms},
        "baseline_fit": findings.baseline_fit(model, base),
        "scenarios": found,
        **({"estimation": fitted} if estimator else {}),
    }
