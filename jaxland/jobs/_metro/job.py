"""`jaxland metro`: land sales in many cities in, each city's land values and their totals out."""

from dataclasses import asdict, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxland.core.batching import devices_for
from jaxland.errors import InputError
from jaxland.jobs._metro import coefficients, findings, validation
from jaxland.jobs._metro.characteristics import Characteristics
from jaxland.jobs._metro.fitting import Fitted, RandomStream, choose_terms, summarised
from jaxland.jobs._metro.inputs import Inputs, read_inputs
from jaxland.jobs._metro.outputs import value_tables
from jaxland.jobs._metro.series import across_cities, read_series, series_tables
from jaxland.jobs._metro.sites import Sites, place_sites
from jaxland.jobs._metro.stored import store
from jaxland.jobs._metro.validation import KEPT, THREADS
from jaxland.jobs._metro.values import Valuer
from jaxland.jobs._shared.options import MAX_SEED, check_count, reading_from
from jaxland.jobs._shared.running import Precision, in_float32, job, refusal_of_32
from jaxland.jobs._shared.summaries import LEVEL
from jaxland.metro import Terms
from jaxland.metro.bootstrap import EACH, REFITS
from jaxland.runs import cluster
from jaxland.runs.checkpoints import Stages, resumable
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run
from jaxland.tables import Source, check_memory
from jaxland.tables.reading import ReadingOptions

_FOLDS, _PRICES, _LOTS = range(3)  # The random streams.
_SPARE_SALES = 5
_LEAST_NOISE = 1e-5  # In log price. Rounding to cents leaves more.
_FLOAT = 8
_COPIES = 4  # Of a large array, alive at once while it is worked on.


@job()
def metro(
    sales: Source,
    *,
    cities: Source,
    tracts: Source | None = None,
    series: Source | None = None,
    formula: str | None = None,
    degree: int = 4,
    cross_validate: bool = False,
    repeats: int = validation.REPEATS,
    seed: int = 0,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Precision = 64,
    **reading: Unpack[ReadingOptions],
) -> Run:
    """Fit each city's land value gradient, shrunk toward a city of its size, and sum the values.

    Each table is a path, a data frame, or a dictionary of columns such as `metro.simulate` gives.
    docs/metro.md lists their columns and units.

    Args:
        sales: One row for each sale of land.
        cities: One row for each centre of each city.
        tracts: The land to be valued. Without it, each city is taken as a disc.
        series: Other yearly series, to set beside the totals.
        formula: The covariates. By default, a cubic in log lot size and every usable column.
        degree: Of each city's polynomial in ln(1 + distance), from 0 to 6.
        cross_validate: Whether to make the paper's table 1 too.
        repeats: How many times the cross-validation samples each city.
        seed: For the intervals and the folds.
        progress: Hears the notes and how far the job has got, and may keep checkpoints.
        distributed: As the command's `--distributed`, to run in several processes.
        precision: 64 or 32, the bits of a float.
        **reading: The fields of `tables.Reading`, such as `units` and `columns`.

    Returns:
        A `Run` with the tables and summary that docs/metro.md lists under Results.
    """
    how, progress = reading_from(reading), progress or Progress()
    check_count("degree", degree, 0, 6)
    check_count("repeats", repeats, 1, 1000)
    check_count("seed", seed, 0, MAX_SEED)
    if cross_validate and in_float32():
        raise refusal_of_32("rounding keeps some refits of --cross-validate from converging")
    inputs = read_inputs(sales, cities, tracts, formula, how)
    if series is not None:
        inputs = replace(
            inputs, tables=inputs.tables | {"series": read_series(series, inputs, how)}
        )
    check_room(inputs, degree, repeats if cross_validate else 0)
    for_folds = RandomStream(seed, _FOLDS).generator()
    splits = validation.split_cities(inputs, repeats, for_folds) if cross_validate else []
    terms, sites = choose_terms(inputs.sold, degree), place_sites(inputs)
    notes = findings.input_notes(inputs, terms, degree, sites["tracts"])
    for note in notes:
        progress.note(note)

    # Far from any sale a polynomial can overflow, which the notes then say.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        progress.update("Fitting", 0, 1)
        valuer = _fit(inputs, terms, sites["tracts"], seed, progress)
        tables = _tables(inputs, valuer, sites)
        progress.update("Fitting", 1, 1)
        if splits:
            by_city = validation.cross_validate(inputs, splits, progress)
            tables["cross_validation"] = validation.table_one(by_city)
            tables["cross_validation_by_city"] = by_city
        summary = _summary(inputs, valuer, tables)
    for remark in (remarks := findings.result_notes(summary, tables["rankings"])):
        progress.note(remark)
    summary["notes"] = notes + remarks
    summary["devices"] = devices_for(len(splits[0].kept) if splits else 1)
    options = {"formula": formula, "degree": degree, "cross_validate": cross_validate}
    options |= {"repeats": repeats if splits else None, **asdict(how)}
    record = {role: table.record for role, table in inputs.tables.items()}
    model, arrays = store(inputs, terms, valuer.fitted.posterior)
    return Run("metro", summary, tables, arrays, model, options, seed, record)


def _fit(inputs: Inputs, terms: Terms, tracts: Sites, seed: int, progress: Progress) -> Valuer:
    cities, unknown = len(inputs.cities.ids), tracts.blank.any(axis=0)

    def describe_lots() -> Characteristics:
        data = inputs.sold, inputs.city, cities, unknown
        return resumable(progress, "Imputing", Characteristics.fit, *data)

    # Both models spend most of their time compiling, which a second core can share.
    with cluster.threads(1) as beside:
        described = beside.submit(describe_lots) if unknown.any() else None
        fitted = _fit_prices(inputs, terms, progress)
        draws = resumable(progress, "Intervals", fitted.draws, RandomStream(seed, _PRICES))
    if described is None:
        return Valuer(terms, fitted, draws, None, cities)
    lots = described.result()
    slopes = terms.to_raw()[terms.covariates] @ fitted.posterior.coefficients
    errors = resumable(
        progress, "Intervals of imputing", lots.errors, slopes, RandomStream(seed, _LOTS)
    )
    return Valuer(terms, fitted, draws, (lots, errors), cities)


def _fit_prices(inputs: Inputs, terms: Terms, progress: Progress) -> Fitted:
    name, price = inputs.tables["sales"].name, inputs.log_price
    if len(price) < terms.kept.sum() + _SPARE_SALES:
        raise InputError(
            f"{name} has {len(price)} usable sales, too few for {len(terms.kept)} coefficients. "
            "Use a shorter --formula or a lower --degree."
        )
    if inputs.counts.max() == 1:
        raise InputError(
            f"No city has two sales in {name}, so a sale's noise cannot be told from its city's "
            "level. Check the city column, or add sales."
        )
    sources = terms, inputs.sold, price[:, None], inputs.city, len(inputs.cities.ids)
    fitted = Stages(progress, "Fitting", *sources)(Fitted.to, summarised(*sources))
    if not fitted.posterior.sigma_error > _LEAST_NOISE:
        raise InputError(
            f"The terms explain every price in {name} exactly, which leaves no noise to estimate. "
            "Check the price and lot_size columns, and that --formula does not use the price."
        )
    return fitted


def _tables(inputs: Inputs, valuer: Valuer, sites: dict[str, Sites]) -> dict[str, pd.DataFrame]:
    tables = value_tables(inputs, valuer, sites)
    excluded = [table.excluded for table in inputs.tables.values()]
    return {
        **tables,
        **series_tables(tables, inputs.tables.get("series")),
        "coefficients": coefficients.coefficient_table(inputs, valuer),
        "gradients": coefficients.gradient_table(inputs, valuer),
        "excluded": pd.concat(excluded, ignore_index=True),
    }


def _summary(inputs: Inputs, valuer: Valuer, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    sales, totals = inputs.tables["sales"], tables["totals"]
    nation = _records(totals[totals["level"] == "nation"].drop(columns=["level", "group"]))
    folds = tables.get("cross_validation", pd.DataFrame({"unconverged": []}))
    lots, errors = valuer.lots or (None, None)
    unconverged = {
        "prices": int(not valuer.fitted.converged),
        "characteristics": lots.unconverged if lots else 0,
        "bootstrap": valuer.draws.unconverged + (errors.unconverged if errors else 0),
        "folds": int(folds["unconverged"].sum()),
    }
    return {
        "headline": findings.headline(nation[-1], "tracts" in inputs.tables),
        "converged": not any(unconverged.values()),
        "unconverged_fits": unconverged,
        "rows": sales.counts,
        "cities": len(inputs.cities.ids),
        "cities_with_sales": np.count_nonzero(inputs.counts),
        "units": inputs.cities.units,
        "level": LEVEL,
        "degree": valuer.terms.gradient - 1,
        **coefficients.variance_summary(inputs, valuer),
        "nation": nation,
        "series_across_cities": across_cities(tables),
        "cross_validation": _records(folds),
    }


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")  # pyright: ignore[reportReturnType]


def check_room(inputs: Inputs, degree: int, repeats: int) -> None:
    """Refuse a job that could not fit in memory. `repeats` is 0 without cross-validation."""
    years, sales = len(inputs.years), len(inputs.city)
    own = degree + years
    columns = 2 * own + degree + 1 + len(inputs.design.names)
    # A city has draws of its effects, and of its central value, total and index in each year.
    a_city = REFITS * EACH * (own + (3 + _COPIES) * years) + _COPIES * own * columns
    rows = sales + (len(inputs.tables["tracts"].frame) if "tracts" in inputs.tables else 0)
    cities = len(inputs.cities.ids)
    a_city += _COPIES * columns * rows / cities
    cure = "Split them by region, or use fewer years or covariates."
    check_memory(lambda count: count * a_city * _FLOAT, cities, "cities", cure)
    if repeats:
        # Each thread holds one city's folds: the sales kept, and the errors for all its sales.
        busiest = np.sort(inputs.counts)[-THREADS:]
        a_fold = sales + _FLOAT * np.sum(_COPIES * busiest + max(KEPT) * years * columns)
        cure = "Use fewer --repeats."
        check_memory(lambda count: count * len(KEPT) * float(a_fold), repeats, "repeats", cure)
