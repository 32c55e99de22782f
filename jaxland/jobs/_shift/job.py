"""`jaxland shift`: a roll in, a revenue-neutral reform and its winners and losers out."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np

from jaxland.errors import InputError
from jaxland.jobs._shared.groups import by_label, deciles
from jaxland.jobs._shared.maps import MapOptions
from jaxland.jobs._shared.options import (
    MAX_SEED,
    check_choice,
    check_count,
    check_number,
    reading_for,
    reading_from,
)
from jaxland.jobs._shared.running import Precision, job
from jaxland.jobs._shift.accounts import Levy, build_levy, shift_at
from jaxland.jobs._shift.equalisation import Equalisation, equalise
from jaxland.jobs._shift.findings import Findings, ShiftPosterior
from jaxland.jobs._shift.posterior import neutral_rates, spread_of_bills
from jaxland.jobs._shift.projection import MarketProjection, project_market
from jaxland.jobs._shift.roll import RELIEF_COLUMNS, read_roll
from jaxland.jobs._shift.rules import OPTIONS, Reform
from jaxland.jobs._shift.stream import Stream
from jaxland.jobs._shift.totals import divide
from jaxland.jobs._shift.town import LAYOUT, Assumptions, classify, town_of
from jaxland.jobs._value.draws import conventions_of
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run, load
from jaxland.tables import Source
from jaxland.tables.reading import ReadingOptions

MAX_DRAWS = 4000
_COLUMNS = [
    "parcel_id",
    "use",
    "neighborhood",
    "longitude",
    "latitude",
    "exempt",
    "land_value",
    "total_value",
]


@job(needs_64="bills must add up to the revenue to the cent")
def shift(
    roll: Source,
    *,
    rate: float,
    ratio: float,
    run: Run | str | Path | None = None,
    exemption: float = 0.0,
    abated_share: float = 0.0,
    credit: float = 0.0,
    max_bill: float | None = None,
    max_share: float | None = None,
    max_increase: float | None = None,
    phase_in: int = 1,
    cap_land: bool = False,
    assessment_level: float | None = None,
    roll_year: int | None = None,
    totals: Literal["auto", "use", "ignore"] = "auto",
    draws: int = 1000,
    market: bool | None = None,
    assume: Mapping[str, float] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Precision = 64,
    map_columns: Sequence[str] | None = None,
    base_map: str | None = None,
    **reading: Unpack[ReadingOptions],
) -> Run:
    """Replace a `rate` on total value by one on land that is `ratio` times that on buildings.

    The options are those of `jaxland shift`, and `ratio=math.inf` is a pure land tax. `run` is a
    `value` run or its folder. `assume` brings the market, unless `market` is False. `reading` takes
    the fields of `tables.Reading`.
    """
    relief = exemption, abated_share, credit, max_bill, max_share, max_increase
    reform, progress = Reform(rate, ratio, *relief, phase_in), progress or Progress()
    market = bool(assume) if market is None else market
    assumed = Assumptions.checked(assume or {}) if market else None
    _check(assessment_level, roll_year, draws, seed)
    check_choice("totals", totals, ["auto", "use", "ignore"])
    if roll_year is not None and run is None:
        raise InputError("--roll-year needs --run, whose values it dates. Give both or neither.")
    mapping = MapOptions.checked(map_columns, base_map)
    values = _value_run(run)
    how = reading_for(values.options["units"], reading) if values else reading_from(reading)
    parcels = read_roll(roll, reform, how, values and conventions_of(values), mapping.columns)
    drawing = assessment_level, roll_year, draws, seed, progress
    equalised = values and equalise(values, parcels, *drawing)
    levy = build_levy(parcels, reform, equalised, cap_land)
    found = _find(levy, equalised, totals, progress)
    notes = _notes(found, values)
    for note in notes + (found.posterior.notes if found.posterior else []):
        progress.note(note)
    level = equalised.level if equalised else assessment_level or 1.0
    projection = _projection(found, assumed, level, progress) if assumed else None

    summary = found.summary() | {"converged": _converged(found, values), "notes": notes}
    batches = [part.devices for part in (found.posterior, projection) if part]
    summary |= {"units": how.units, "devices": max(batches, default=1)}
    if projection:
        summary |= {"market": projection.summary}
        summary["converged"] &= projection.summary["converged"]
        for note in projection.summary["notes"]:
            progress.note(note)
    options = OPTIONS.store(reform) | {"ratio": ratio if np.isfinite(ratio) else "inf"}
    options |= {"cap_land": cap_land, "assessment_level": assessment_level, "roll_year": roll_year}
    options |= {"totals": values and totals, "draws": values and draws}
    options |= {"market": bool(assumed), "assume": assume, **asdict(how)}
    result = Run(
        "shift",
        summary,
        found.tables() | (projection.tables if projection else {}),
        fit={"land_rate": found.posterior.rates.land_rate} if found.posterior else {},
        options=options,
        seed=seed if values else None,
        inputs={"roll": parcels.table.record} | ({"run": _record(run, values)} if values else {}),
        texts=projection.texts if projection else {},
    )
    return mapping.added_to(result, parcels.table, progress)


def check_reform(options: Mapping[str, Any]) -> None:
    """Refuse the keywords of `shift` that are wrong whatever the roll."""
    OPTIONS.restore(options)
    Assumptions.checked(options.get("assume") or {})


def _check(level: float | None, year: int | None, draws: int, seed: int) -> None:
    check_count("draws", draws, 20, MAX_DRAWS)
    check_count("seed", seed, 0, MAX_SEED)
    if year is not None:
        check_count("roll-year", year, 1900, 2200)
    if level is not None and check_number("assessment-level", level, above=0) > 2:
        raise InputError(f"--assessment-level is a share, not {level:g}. Write 40% as 0.4.")


def _value_run(run: Run | str | Path | None) -> Run | None:
    values = run if run is None or isinstance(run, Run) else load(run, tables=False)
    if values and values.job != "value":
        raise InputError(f"--run needs a run of jaxland value, not of jaxland {values.job}.")
    return values


def _find(levy: Levy, equalised: Equalisation | None, totals: str, progress: Progress) -> Findings:
    table, land, posterior = levy.roll.table, levy.accounts.land, None
    groupings = by_label(table.frame, ["use", "neighborhood"], table.name)
    groupings["value_decile"] = deciles(levy.roll.total)
    if equalised:
        split, verdict = divide(levy.roll, equalised, totals, progress)
        stream = Stream(levy.accounts, equalised.draws, split, progress)
        rates = neutral_rates(levy, stream)
        land = np.where(levy.accounts.drawn, np.minimum(rates.share, 1) * levy.roll.total, land)
        spread = spread_of_bills(levy, stream, rates, groupings, classify(levy, land))
        posterior = ShiftPosterior(equalised, verdict, rates, spread, stream.devices)
    return Findings(levy, land, shift_at(levy, land), groupings, posterior)


def _projection(
    found: Findings, assumed: Assumptions, level: float, progress: Progress
) -> MarketProjection:
    town = town_of(found.levy, found.land, classify(found.levy, found.land), level)
    assets = len(LAYOUT.assets)
    drawn = found.posterior.spread.land[:assets].T if found.posterior else np.empty((0, assets))
    return project_market(assumed, town, found.levy.reform, drawn / level, progress)


def _converged(found: Findings, values: Run | None) -> bool:
    parts = found.shift, values, found.posterior and found.posterior.rates
    return all(part.converged for part in parts if part)


def _notes(found: Findings, values: Run | None) -> list[str]:
    table = found.levy.roll.table
    used = [*_COLUMNS, *RELIEF_COLUMNS]
    used += ["lot_size", "vacant", *conventions_of(values).columns] if values else []
    notes = [*table.notes, table.account, *table.unused(used)]
    if relief := [name for name in RELIEF_COLUMNS if name in table.frame]:
        notes.append(f"Relief from the roll, applied before and after: {', '.join(relief)}.")
    if unbilled := int((~table.excluded["rule"].isin(["exempt", "repeated_parcel"])).sum()):
        notes.append(f"Rows that are not exempt but get no bill (see excluded.csv): {unbilled:,}.")
    if repeated := len(found.levy.roll.repeated.intersection(table.excluded.index)):
        notes.append(f"Exempt or unbilled rows with a repeated identifier: {repeated:,}.")
    notes += [
        f"Parcels with {each.finding}: {each.parcels.sum():,} ({each.action})."
        for each in found.treatments
        if each.parcels.any()
    ]
    if values and not values.converged:
        notes.append("The value run did not converge. Read its diagnostics.")
    return notes


def _record(given: Run | str | Path | None, values: Run) -> dict[str, str]:
    """A run is known by what it was made from."""
    made_from = json.dumps([values.inputs, values.options, values.seed], sort_keys=True)
    name = Path(given).name if isinstance(given, str | Path) else "a run in memory"
    return {"name": name, "sha256": hashlib.sha256(made_from.encode()).hexdigest()}
