"""`jaxland shift`: a roll in, a revenue-neutral reform and its winners and losers out."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np

from jaxland.errors import InputError
from jaxland.jobs._shared.groups import Grouping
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
from jaxland.jobs._shift.accounts import Ledger, open_ledger
from jaxland.jobs._shift.equalisation import Equalisation, equalise
from jaxland.jobs._shift.findings import Findings, ShiftPosterior
from jaxland.jobs._shift.gains import by_development, groupings_of
from jaxland.jobs._shift.levies import read_schedule
from jaxland.jobs._shift.posterior import neutral_rates, spread_of_bills
from jaxland.jobs._shift.projection import MarketProjection, project_market
from jaxland.jobs._shift.rates import levies_paid
from jaxland.jobs._shift.roll import RELIEF_COLUMNS, read_roll
from jaxland.jobs._shift.rules import OPTIONS, Reform, check_rates_given, names_of, ratios_of
from jaxland.jobs._shift.solving import shift_at
from jaxland.jobs._shift.stream import Stream
from jaxland.jobs._shift.totals import divide
from jaxland.jobs._shift.town import LAYOUT, Assumptions, classify, town_of
from jaxland.jobs._value.draws import conventions_of
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run, load
from jaxland.tables import Reading, Source
from jaxland.tables.reading import ReadingOptions

MAX_DRAWS, MAX_QUANTILES = 4000, 100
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
    rate: float | None = None,
    ratio: float | Sequence[float],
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
    levies: Source | None = None,
    only: Sequence[str] | None = None,
    group_by: Sequence[str] | None = None,
    quantiles: int = 5,
    map_columns: Sequence[str] | None = None,
    base_map: str | None = None,
    **reading: Unpack[ReadingOptions],
) -> Run:
    """Move a property tax toward land, keep its revenue to the cent, and see who pays.

    Args:
        roll: The parcel roll, as a path or a frame. It needs `total_value`, and `land_value`
            unless there is a `run`.
        rate: Today's yearly rate on total value, as a share, such as 0.013.
        ratio: The new rate on land over that on buildings, or `math.inf` for a pure land tax.
            Of several, the first is the reform, and the others are compared with it.
        run: A `value` run or its folder. Its land values replace the roll's, and bring intervals.
        exemption: The value of each parcel that the reform leaves untaxed.
        abated_share: The share of each building's value that the reform leaves untaxed.
        credit: Money taken off each new bill, down to zero.
        max_bill: The most that a bill can be.
        max_share: The most that a bill can be, as a share of total value.
        max_increase: The most that a bill can rise, as a share of today's.
        phase_in: The number of equal yearly steps to the new bills.
        cap_land: Whether to cap the roll's own land values at the total.
        assessment_level: The roll's values as a share of market value. By default it is
            estimated from the run, or is 1.
        roll_year: The year that the roll's values are for. By default, the run's.
        totals: Whether totals refine the run's land values: "use", "ignore" or "auto".
        draws: The number of joint draws of the run's land values.
        market: Whether to add the market's response over time. By default, if `assume` is given.
        assume: Assumptions of the market by name, such as `{"interest_rate": 0.04}`.
        seed: The random seed of the draws.
        progress: Hears notes, and how far the job has got.
        distributed: How to share the work among processes: see docs/scaling.md.
        precision: The bits of a float. Only 64 is sound here.
        levies: In place of `rate`, a path or a frame with `levy`, `tax_district`, `rate` and
            optionally `tax_class`. The roll then needs `tax_district`, and any `tax_class`.
        only: The levies to reform. By default, all.
        group_by: More columns of the roll, or of a joined table, by which to sum the results.
        quantiles: The groups to make of such a column if it holds numbers. 0 gives one a value.
        map_columns: More columns of the roll to show on the map.
        base_map: The address of map tiles to draw under the parcels: see docs/map.md.
        **reading: How to read the tables: the fields of `tables.Reading`.

    Returns:
        A run whose table `parcels` has each bill before and after. docs/shift.md lists the rest.

    Examples:
        >>> import pandas as pd
        >>> from jaxland import jobs
        >>> roll = pd.DataFrame({"land_value": [50e3, 150e3], "total_value": [400e3, 200e3]})
        >>> jobs.shift(roll, rate=0.01, ratio=4).tables["parcels"]["bill_after"].tolist()
        [2750.0, 3250.0]
    """
    ratios, only = ratios_of(ratio), names_of("only", only)
    check_rates_given(rate, levies, only)
    relief = exemption, abated_share, credit, max_bill, max_share, max_increase
    reform, progress = Reform(rate, ratios[0], *relief, phase_in), progress or Progress()
    group_by = names_of("group-by", group_by)
    check_count("quantiles", quantiles, 0, MAX_QUANTILES)
    market = bool(assume) if market is None else market
    assumed = Assumptions.checked(assume or {}) if market else None
    _check(assessment_level, roll_year, draws, seed)
    check_choice("totals", totals, ["auto", "use", "ignore"])
    if roll_year is not None and run is None:
        raise InputError("--roll-year needs --run, whose values it dates. Give both or neither.")
    mapping = MapOptions.checked(map_columns, base_map)
    values = _value_run(run)
    how = reading_for(values.options["units"], reading) if values else reading_from(reading)
    schedule = None if levies is None else read_schedule(levies, only, how)
    fitted = values and conventions_of(values)
    parcels = read_roll(roll, schedule or rate or 0.0, how, fitted, mapping.columns)
    groupings = groupings_of(parcels, group_by, quantiles)
    drawing = assessment_level, roll_year, draws, seed, progress
    equalised = values and equalise(values, parcels, *drawing)
    ledger = open_ledger(parcels, reform, equalised, cap_land)
    found = _find(ledger, ratios, groupings, equalised, totals, progress)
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
    stored = [each if np.isfinite(each) else "inf" for each in ratios]
    options = OPTIONS.store(reform) | {"ratio": stored[0], "compared_ratios": stored[1:]}
    options |= {"only": only, "group_by": group_by, "quantiles": quantiles}
    options |= {"cap_land": cap_land, "assessment_level": assessment_level, "roll_year": roll_year}
    options |= {"totals": values and totals, "draws": values and draws}
    options |= {"market": bool(assumed), "assume": assume, **asdict(how)}
    inputs = {"roll": parcels.table.record} | ({"run": _record(run, values)} if values else {})
    fit = {"land_rate": found.drawn_rates["land_rate"]} if found.posterior else {}
    result = Run(
        "shift",
        summary,
        found.tables() | (projection.tables if projection else {}),
        fit=fit | ({"levies_paid": levies_paid(parcels)} if schedule else {}),
        options=options,
        seed=seed if values else None,
        inputs=inputs | ({"levies": schedule.table.record} if schedule else {}),
        texts=projection.texts if projection else {},
    )
    return mapping.added_to(result, parcels.table, progress)


def check_reform(options: Mapping[str, Any]) -> None:
    """Refuse the keywords of `shift` that are wrong whatever the roll."""
    rate, levies = options.get("rate"), options.get("levies")
    only = names_of("only", options.get("only"))
    check_rates_given(rate, levies, only)
    OPTIONS.restore({**options, "rate": rate, "ratio": ratios_of(options["ratio"])[0]})
    if levies is not None:
        fields = Reading.__dataclass_fields__
        read_schedule(levies, only, reading_from({k: v for k, v in options.items() if k in fields}))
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


def _find(
    ledger: Ledger,
    ratios: list[float],
    groupings: dict[str, Grouping],
    equalised: Equalisation | None,
    totals: str,
    progress: Progress,
) -> Findings:
    posterior = None
    if equalised:
        split, verdict = divide(ledger.roll, equalised, totals, progress)
        accounts, most = ledger.side_by_side()
        stream = Stream(accounts, equalised.draws, split, progress)
        rates = neutral_rates(ledger, stream)
        mean = np.minimum(rates.share, 1) * ledger.roll.total
        ledger = replace(ledger, land=np.where(ledger.drawn, mean, ledger.land))
        groupings = groupings | {"development": by_development(ledger)}
        terms = rates.factors, ledger.reform.building_weight
        spread = spread_of_bills(stream, terms, most, groupings, classify(ledger))
        posterior = ShiftPosterior(equalised, verdict, rates, spread, stream.devices)
    else:
        groupings = groupings | {"development": by_development(ledger)}
    return Findings(ledger, ratios, shift_at(ledger, 1 / np.array(ratios)), groupings, posterior)


def _projection(
    found: Findings, assumed: Assumptions, level: float, progress: Progress
) -> MarketProjection:
    reform, assets = found.ledger.reform, len(LAYOUT.assets)
    town = town_of(found.ledger, classify(found.ledger), level)
    drawn = found.posterior.spread.land[:assets].T if found.posterior else np.empty((0, assets))
    # Both rates are weighted alike, or classes would make today's tax look like a split rate.
    factors, average = found.shift.factors[0], found.averages.total
    borne = reform.building_weight * (1 - reform.abated_share)
    weight = float(average.at(borne * factors) / average.at(factors))
    return project_market(assumed, town, weight, reform.phase_in, drawn / level, progress)


def _converged(found: Findings, values: Run | None) -> bool:
    parts = found.shift, values, found.posterior and found.posterior.rates
    return all(part.converged for part in parts if part)


def _notes(found: Findings, values: Run | None) -> list[str]:
    table = found.ledger.roll.table
    used = [*_COLUMNS, *RELIEF_COLUMNS, *found.groupings, "vacant", "floor_area"]
    used += ["lot_size", *conventions_of(values).columns] if values else []
    notes = [*table.notes, table.account, *table.unused(used), *found.ledger.roll.notes]
    if relief := [name for name in RELIEF_COLUMNS if name in table.frame]:
        notes.append(f"Relief from the roll, applied before and after: {', '.join(relief)}.")
    if unbilled := int((~table.excluded["rule"].isin(["exempt", "repeated_parcel"])).sum()):
        notes.append(f"Rows that are not exempt but get no bill (see excluded.csv): {unbilled:,}.")
    if repeated := len(found.ledger.roll.repeated.intersection(table.excluded.index)):
        notes.append(f"Exempt or unbilled rows with a repeated identifier: {repeated:,}.")
    notes += [
        f"Parcels with {each.finding}: {each.parcels.sum():,} ({each.action})."
        for each in found.treatments
        if each.parcels.any()
    ]
    notes += [
        f"At a ratio of {ratio:g}, no rate raises today's revenue, so its figures are blank."
        for ratio, factors in zip(found.ratios, found.shift.factors, strict=True)
        if np.isnan(factors).any()
    ]
    if values and not values.converged:
        notes.append("The value run did not converge. Read its diagnostics.")
    return notes


def _record(given: Run | str | Path | None, values: Run) -> dict[str, str]:
    """A run is known by what it was made from."""
    made_from = json.dumps([values.inputs, values.options, values.seed], sort_keys=True)
    name = Path(given).name if isinstance(given, str | Path) else "a run in memory"
    return {"name": name, "sha256": hashlib.sha256(made_from.encode()).hexdigest()}
