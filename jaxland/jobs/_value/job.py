"""`jaxland value`: sales in, land values out."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Literal, Unpack

from jaxland.errors import InputError
from jaxland.jobs._shared.maps import MapOptions
from jaxland.jobs._shared.options import (
    MAX_SEED,
    check_choice,
    check_count,
    check_number,
    reading_from,
)
from jaxland.jobs._shared.running import Precision, job
from jaxland.jobs._value.areas.inputs import area_inputs
from jaxland.jobs._value.checks.run import with_checks
from jaxland.jobs._value.inputs import read_inputs
from jaxland.jobs._value.parcels.inputs import parcel_inputs
from jaxland.jobs._value.parcels.job import extensions_named, value_parcels
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run
from jaxland.tables import Source
from jaxland.tables.reading import ReadingOptions

_SAMPLING = {"sampler": "collapsed", "priors": "default", "chains": 4, "draws": None}


@job()
def value(
    sales: Source,
    *,
    parcels: Source | None = None,
    model: Literal["parcels", "areas"] | None = None,
    land: str | None = None,
    sale: str | None = None,
    building: str | None = None,
    time: Literal["none", "year", "walk"] | None = None,
    vary: str | Sequence[str] | None = None,
    sampler: Literal["collapsed", "gibbs", "nuts"] | None = None,
    priors: Literal["default", "paper"] | None = None,
    chains: int | None = None,
    draws: int | None = None,
    folds: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Precision = 64,
    land_share: float | None = None,
    map_columns: Sequence[str] | None = None,
    base_map: str | None = None,
    **reading: Unpack[ReadingOptions],
) -> Run:
    """Value land from vacant and improved sales, and every parcel of a roll if one is given.

    The options are those of `jaxland value`. A formula or `time` left at None is picked from the
    columns. The model is `parcels`, unless an option of the sampler asks for `areas`.
    `land_share` is what is known of land's share of a typical home's price. `map_columns` are more
    columns of the roll for the map to show, and `base_map` is a background for it to fetch.
    `reading` takes the fields of `tables.Reading`, such as `units` and `screen`.
    """
    formulas, how = {"land": land, "sale": sale, "building": building}, reading_from(reading)
    vary = vary if vary is None or isinstance(vary, str) else ",".join(map(str, vary)) or "none"
    sampling = {"sampler": sampler, "priors": priors, "chains": chains, "draws": draws}
    given = {name: each for name, each in sampling.items() if each is not None}
    options = {"model": model or ("areas" if given else "parcels"), **formulas, "time": time}
    options |= {"vary": vary, "folds": folds, "land_share": land_share, **asdict(how)}
    _check(options | _SAMPLING | given, seed)
    mapping = MapOptions.checked(map_columns, base_map)
    if mapping.columns and parcels is None:
        raise InputError("--map-column names a column of the roll. Give one with --parcels.")
    tables_and_terms = sales, parcels, formulas, time, how, mapping.columns
    progress = progress or Progress()
    if options["model"] == "areas":
        from jaxland.jobs._value.areas.job import value_areas  # Its samplers are slow to import.

        options |= _SAMPLING | given
        inputs = area_inputs(read_inputs("areas", *tables_and_terms))
        if model is None:
            inputs.notes.append(f"Model: areas, since only it takes --{next(iter(given))}.")
        parts = value_areas(inputs, options, seed, progress)
    else:
        extensions = extensions_named(vary)
        inputs = parcel_inputs(read_inputs("parcels", *tables_and_terms))
        inputs.notes.extend(f"--{name} has no effect on the parcel model." for name in given)
        parts = value_parcels(inputs, extensions, options, seed, progress)
    read = {"sales": inputs.sales, "parcels": inputs.roll}
    hashes = {role: table.record for role, table in read.items() if table}
    summary, tables, arrays, described = parts
    described |= inputs.sales.as_fitted(["lot_size", *inputs.variables]).stored()
    run = Run("value", summary, tables, arrays, described, options, seed, hashes)
    progress.update("Checking", 0, 1)
    run = with_checks(
        run, inputs.sales.frame.sort_index(), inputs.roll.frame if inputs.roll else None
    )
    progress.update("Checking", 1, 1)
    return mapping.added_to(run, inputs.roll, progress)


def _check(options: dict[str, Any], seed: int) -> None:
    check_choice("model", options["model"], ["parcels", "areas"])
    check_choice("time", options["time"] or "none", ["none", "year", "walk"])
    check_choice("sampler", options["sampler"], ["collapsed", "gibbs", "nuts"])
    check_choice("priors", options["priors"], ["default", "paper"])
    check_count("seed", seed, 0, MAX_SEED)
    check_count("chains", options["chains"], 1, 1024)
    if options["draws"] is not None:
        check_count("draws", options["draws"], 8, 10**7 // options["chains"])
    if options["folds"] is not None:
        check_count("folds", options["folds"], 2, 50)
    if options["model"] == "areas" and (options["time"] == "walk" or options["vary"] is not None):
        raise InputError("--time walk and --vary need --model parcels.")
    if (share := options["land_share"]) is not None:
        if not 0 < check_number("land-share", share) < 1:
            raise InputError(f"--land-share must lie between 0 and 1, such as 0.3, not {share!r}.")
        if options["model"] == "areas":
            raise InputError("--land-share needs --model parcels.")
    if options["model"] == "parcels" and options["priors"] == "paper":
        raise InputError("--priors paper needs --model areas.")
