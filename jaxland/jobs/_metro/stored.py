"""What a metro run keeps, and the predictions made from it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxland.errors import InputError
from jaxland.jobs._metro.centres import Cities, rows_by_city
from jaxland.jobs._metro.inputs import PLACE, Inputs, dated_by_year, year_indicators
from jaxland.jobs._shared.periods import Periods
from jaxland.jobs._shared.predicted import blank_notes, in_input_order, joined, price_table
from jaxland.metro import Lots, Terms
from jaxland.metro.inference import CityPosterior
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

    mean, variance = _given_city(fit, terms.own(lots), terms.shared(lots), city)
    every = terms.restored(fit["coefficients"])
    by_size = every[terms.years.stop : terms.covariates.start] * sizes.std() / terms.scale[0]
    variance += unsized * (terms.own(lots)[:, : terms.gradient] @ by_size) ** 2
    variance += periods.wandering(year) * _yearly_variance(fit, terms, periods)
    slopes = every[terms.covariates] / terms.scale[1:]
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


def _given_city(
    fit: dict[str, np.ndarray],
    own: Float[np.ndarray, "rows own"],
    shared: Float[np.ndarray, "rows shared"],
    city: Int[np.ndarray, " rows"],
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """The mean and variance of a log price per unit of area. A new city keeps the prior."""
    mean, exposure = shared @ fit["coefficients"], shared.copy()
    variance = np.sum(own @ fit["city_covariance"] * own, axis=1)
    for number, rows in rows_by_city(city).items():
        if number != -1:
            effects, covariance, sensitivity = (fit[name][number] for name in _BY_CITY)
            mean[rows] += own[rows] @ effects
            variance[rows] = np.sum(own[rows] @ covariance * own[rows], axis=1)
            exposure[rows] += own[rows] @ sensitivity
    variance += np.sum(exposure @ fit["covariance"] * exposure, axis=1)
    return mean, variance + fit["sigma_error"] ** 2


def _yearly_variance(fit: dict[str, np.ndarray], terms: Terms, periods: Periods) -> float:
    """Of a year's change in a city, as the years with sales show it."""
    steps = np.diff(terms.restored(fit["coefficients"])[terms.years], prepend=0)
    local = np.diag(fit["city_covariance"])[terms.years]
    return float(np.sum(steps**2 + local) / max(periods.gaps.sum(), 1))
