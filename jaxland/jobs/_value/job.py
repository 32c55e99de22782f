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

    A formula, or `time`, that is left at None is picked from the columns.

    Args:
        sales: A path, a frame or a dictionary of columns, with `price`, `lot_size` and coordinates.
            docs/value.md lists the other columns that help.
        parcels: A roll of the parcels to value, with `lot_size` and coordinates or `neighborhood`.
        model: "parcels" values each parcel's own place, and "areas" is the paper's model of
            neighborhoods. By default the first, unless an option of the sampler is given.
        land: Terms that describe the land, as a formula such as "log(lot_size) + zoning".
        sale: Terms that describe the transaction.
        building: Terms that enter improved sales only.
        time: One price level ("none"), one a year ("year"), or a random walk ("walk").
        vary: The parcel model's extensions to try, such as "gradients". By default, all.
        sampler: For the area model: "collapsed", which is the default, "gibbs" or "nuts".
        priors: For the area model: "default", or "paper" for those of Albouy and Shin.
        chains: For the area model: the number of chains, by default 4.
        draws: For the area model: the draws to keep in each chain. By default, enough to converge.
        folds: The number of folds in which to cross-validate on the land sales.
        seed: The random seed.
        progress: Hears notes, and how far the job has got.
        distributed: How to share the work among processes: see docs/scaling.md.
        precision: The bits of a float: 64, or 32 where that is sound.
        land_share: What is known of land's share of a typical home's price, such as 0.3.
        map_columns: More columns of the roll to show on the map.
        base_map: The address of map tiles to draw under the parcels: see docs/map.md.
        **reading: How to read the tables: the fields of `tables.Reading`.

    Returns:
        A run. With a roll, its table `parcels` has each `land_value` and its 90% interval, in the
        money of the prices. docs/value.md lists the rest.

    Examples:
        >>> from jaxland import jobs, parcels
        >>> county = parcels.simulate(0, parcels=400, vacant=40, improved=200, form="additive")
        >>> run = jobs.value(county.sales, parcels=county.parcels)
        >>> run.converged, len(run.tables["parcels"]["land_value"])
        (True, 400)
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
