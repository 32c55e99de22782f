"""What a metro run keeps, and the predictions made from it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxland.errors import InputError
from jaxland.jobs._metro.centres import Cities
from jaxland.jobs._metro.inputs import PLACE, Inputs, dated_by_year, year_indicators
from jaxland.jobs._shared.periods import Periods
from jaxland.jobs._shared.predicted import blank_notes, in_input_order, joined, price_table
from jaxland.metro import Lots, Terms
from jaxland.metro.inference import CityPosterior
from jaxland.metro.prediction import log_price_moments, size_variance, yearly_variance
from jaxland.runs.run import Run
from jaxland.schema import Schema
from jaxland.tables import Design, Reading, Source, Table
from jaxland.tables.columns.conventions import Conventions
from jaxland.tables.reader import read_like

_TERMS = Schema(Terms, "polynomials centre scale kept")
_REQUIRED, _OPTIONAL = ["city", "lot_size"], ["parcel_id", "date", "urban_area", *PLACE]
_SHARED = ("sigma_error", "city_covariance", "coefficients", "covariance")
_BY_CITY = ("effects", "effect_covariance", "sensitivity")


def store(
    inputs: Inputs, terms: Terms, posterior: CityPosterior
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The run's `model` and its `fit`."""
    cities = inputs.cities
    arrays = {name: getattr(posterior, name) for name in _SHARED}
    arrays |= {name: getattr(posterior, name)[: len(cities.ids)] for name in _BY_CITY}
    arrays |= _TERMS.store(terms, "terms.")
    arrays |= {name: getattr(cities, name) for name in ("urban_area", "centres", "of_centre")}
    model = {"design": inputs.design.to_dict(), "years": inputs.periods.numbers}
    model |= inputs.tables["sales"].as_fitted(inputs.design.variables).stored()
    return model | {"cities": cities.ids.tolist()}, arrays | {"farthest_sale": inputs.farthest}


def predict_sales(
    run: Run, source: Source, level: float, reading: Reading, model: str | None
) -> pd.DataFrame:
    if model is not None:
        raise InputError("A metro run has one model. Leave out --model.")
    fit, design = run.fit, Design.from_dict(run.model["design"])
    places = fit["urban_area"], fit["centres"], fit["of_centre"]
    cities = Cities(pd.Index(run.model["cities"], dtype="str"), *places, reading.units)
    terms = _TERMS.restore(fit, "terms.")
    fitted = Conventions.restore(run.model, run.options, design.variables, design.text_variables)
    table = _read(source, cities, design, fitted, reading)
    frame, periods = table.frame, Periods(tuple(run.model["years"]))
    city, year, described = cities.number(frame), periods.of(frame), design.matrix(frame)
    area = np.where(city >= 0, cities.urban_area[city], frame["urban_area"])
    sizes = np.log(cities.urban_area)  # Over cities: the terms' own moments favour the busy ones.
    unsized, area = np.isnan(area), np.nan_to_num(area, nan=np.exp(sizes.mean()))
    lots = Lots(
        frame["distance"].to_numpy(), area, year_indicators(periods, year), described.values
    )

    kept = {name: fit[name] for name in (*_SHARED, *_BY_CITY)}
    posterior = CityPosterior(log_likelihood=np.nan, **kept)  # pyright: ignore[reportArgumentType]
    mean, variance = log_price_moments(posterior, terms, lots, city)
    variance += unsized * size_variance(posterior, terms, lots, sizes.std())
    variance += periods.wandering(year) * yearly_variance(posterior, terms, periods.gaps.sum())
    slopes = terms.restored(fit["coefficients"])[terms.covariates] / terms.scale[1:]
    variance += described.unseen @ (design.level_weights @ slopes**2)
    variance += design.blank_variances(frame) @ slopes**2

    farthest = np.where(city >= 0, fit["farthest_sale"][city], np.nan)
    remarks = {
        "a city with no sale in the fit": np.isnan(farthest),
        "not in --cities under that spelling": city < 0,
        "no urban_area given, so a city of typical size": unsized,
        "beyond the city's farthest sale": lots.distance > farthest,
        "a year with no sales": periods.wandering(year) > 0,
        "a category that no sale had": described.unseen.any(axis=1),
    }
    notes = np.full(len(frame), "")
    for remark, applies in remarks.items():
        notes = joined(notes, np.where(applies, remark, ""))
    notes = joined(notes, blank_notes(frame, design.variables))
    mean += np.log(frame["lot_size"].to_numpy())
    with np.errstate(over="ignore"):
        prices = price_table(mean, np.sqrt(variance), level, frame.index).assign(note=notes)
    return in_input_order(
        pd.concat([frame.filter(["parcel_id", "city"]), prices], axis=1),
        table,
        [*_REQUIRED, *_OPTIONAL, *design.variables],
    )


def _read(
    source: Source, cities: Cities, design: Design, fitted: Conventions, reading: Reading
) -> Table:
    """The rows that can be predicted."""
    table = read_like(source, fitted, required=_REQUIRED, reading=reading, optional=_OPTIONAL)
    table = dated_by_year(table)
    frame = table.frame.assign(distance=cities.locate(table.frame)["distance"])
    absent = design.absent(frame)
    lacking = dict.fromkeys({*absent, "urban_area"} - {*frame}, np.nan)
    reason = "no distance, and no coordinates in a city whose centre the run knows"
    table = replace(table, frame=frame.assign(**lacking))
    table = table.without(frame["distance"].isna(), "missing_distance", reason)
    problems = design.matrix(table.frame).problems
    return table.without(problems != "", "formula", problems)
