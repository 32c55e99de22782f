"""What a metro run says in words."""

from typing import Any

import numpy as np
import pandas as pd

from jaxland.errors import some
from jaxland.jobs._metro.centres import row_name
from jaxland.jobs._metro.inputs import PLACE, Inputs
from jaxland.jobs._metro.sites import Sites
from jaxland.jobs._shared.summaries import LEVEL, rounded
from jaxland.jobs._shared.terms import MOST_LEVELS
from jaxland.metro import Terms
from jaxland.tables.columns.covariates import unused_note

_FEW_CITIES = 30
_SKEWED = 2  # A mean this many times the median rests on outcomes too rare to lead with.


def input_notes(inputs: Inputs, terms: Terms, degree: int, tracts: Sites) -> list[str]:
    notes = [note for table in inputs.tables.values() for note in (*table.notes, table.account)]
    notes.append(f"Terms: {inputs.design.formula or 'none'}.")
    used = [*inputs.design.variables, *PLACE, "city", "urban_area", "tract", "group"]
    notes += unused_note(inputs.tables["sales"].frame, [*used, "year"], "--formula", MOST_LEVELS)
    for role in (role for role in ("cities", "tracts") if role in inputs.tables):
        notes += inputs.tables[role].unused(used)
    for table in inputs.tables.values():
        if len(table.excluded):
            notes.append(
                f"{table.name}: rows left out, as excluded.csv lists: {len(table.excluded):,}."
            )
    if terms.gradient <= degree:
        notes.append(f"The sales' distances allow a gradient of degree {terms.gradient - 1} only.")
    if not terms.kept[terms.years.stop]:
        notes.append("The cities with sales are all of one size, so size does not enter.")
    if dropped := list(np.array(inputs.design.names)[~terms.kept[terms.covariates]]):
        notes.append(f"Left out, since other terms determine them: {some(dropped)}.")
    if unsold := list(inputs.cities.ids[inputs.counts == 0]):
        notes.append(f"With no sales, these are valued as typical of their size: {some(unsold)}.")
    if np.count_nonzero(inputs.counts) < _FEW_CITIES:
        notes.append("With so few cities, how they differ is barely known: intervals run narrow.")
    if problems := list(tracts.problems[tracts.problems != ""]):
        notes.append(
            f"Tracts valued at the sales' mean covariates: {len(problems):,}. In the first, "
            f"{problems[0]}."
        )
    return notes + _tract_notes(inputs) + _covariate_notes(inputs, tracts)


def result_notes(summary: dict[str, Any], rankings: pd.DataFrame) -> list[str]:
    notes = []
    if count := summary["directions_without_variance"]:
        notes.append(
            f"The cities' covariance is estimated on its boundary: in {count} of its directions "
            "they do not differ from the meta-city. The fit is valid."
        )
    if wild := list(rankings["city"][rankings["total_value"] > rankings["total_value_upper"]]):
        notes.append(
            "So little is known of these cities' outskirts that the log-normal correction takes "
            f"their totals above their own intervals: {some(wild)}. Go by total_value_median, or "
            "lower --degree."
        )
    return notes


def headline(nation: dict[str, Any], has_tracts: bool) -> str:
    """`nation` is the latest year's total."""
    value, lower, upper = (nation[f"total_value{end}"] for end in ("", "_lower", "_upper"))
    when = "" if pd.isna(nation["year"]) else f" in {nation['year']}"
    if not upper < np.inf:
        return "No total can be given, since the curves explode far from the sales. Lower --degree."
    is_sound = value <= min(upper, _SKEWED * nation["total_value_median"])
    sentences = [
        f"The urban land of {nation['cities']:,} cities was worth about "
        f"{rounded(value if is_sound else nation['total_value_median'])}{when} "
        f"({LEVEL:.0%} interval: {rounded(lower)} to {rounded(upper)})."
    ]
    if not is_sound:
        sentences.append("That is the median, since tracts far from any sale swamp the mean.")
    if not has_tracts:
        sentences.append("With no tracts given, each city is taken to be a disc.")
    return " ".join(sentences)


def _tract_notes(inputs: Inputs) -> list[str]:
    if "tracts" not in inputs.tables:
        return [
            "With no --tracts, totals are for discs about the centres, which tends to raise them."
        ]
    tracts, cities, notes = inputs.tables["tracts"], inputs.cities, []
    area = np.bincount(cities.number(tracts.frame), tracts.frame["urban_area"], len(cities.ids))
    if bare := list(cities.ids[area == 0]):
        notes.append(f"With no tracts, these have no total and add to none: {some(bare)}.")
    if odd := list(cities.ids[(area > 0) & ~np.isclose(area, cities.urban_area, rtol=0.25)]):
        notes.append(
            f"The tracts in {tracts.name} do not add up to these cities' urban_area, and totals "
            f"cover the tracts: {some(odd)}."
        )
    return notes


def _covariate_notes(inputs: Inputs, tracts: Sites) -> list[str]:
    """Where the tracts' covariates come from."""
    if (table := inputs.tables.get("tracts")) is None:
        return []
    given = table.frame.drop(columns="urban_area").reindex(columns=inputs.design.variables)
    blanks, notes = given.isna().sum(), []
    if imputed := [f"{name} in {count:,}" for name, count in blanks.items() if count]:
        notes.append(
            f"Imputed from the sales, among the {len(given):,} tracts: {', '.join(imputed)}."
        )
    if "lot_size" in given and blanks["lot_size"] < len(given):
        notes.append(
            f"{table.name}: lot_size is taken as the size of a typical lot in each tract. If it is "
            "the tract's own area, rename or remove it."
        )
    rows, columns = tracts.unseen.nonzero()
    if len(rows):
        notes.append(
            "Tracts with a category that no sale had, valued at the sales' mix of categories: "
            f"{len(set(rows)):,}. The first is in {row_name(table, given.index[rows[0]])}, for "
            f"{inputs.design.terms[columns[0]]}."
        )
    return notes
