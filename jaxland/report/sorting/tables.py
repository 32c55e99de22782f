"""The tables of a sorting run, laid out as the paper's are."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from jaxland.report.common.blocks import Column, Table
from jaxland.report.common.formats import MISSING, Format, count, decimal, money, percent
from jaxland.runs.run import Run

Rows = Mapping[str, tuple[str, Format]]

_FINE = partial(percent, places=2)
_MOST_COLUMNS = 6
_GAINS: Rows = {
    "cv_partial": ("CV for access alone, with no adjustment", money),
    "cv_fixed_amenity": ("CV without the mean change in G", money),
    "cv": ("CV in general equilibrium", money),
    "capitalisation_low": ("Owners' gain, lower bound", money),
    "capitalisation_high": ("Owners' gain, upper bound", money),
    "tax_revenue": ("Tax revenue", money),
    "benefit_low": ("Benefit in all, lower bound", money),
    "benefit_high": ("Benefit in all, upper bound", money),
}
_TOTALS: Rows = {
    **_GAINS,
    "spent": ("Spent, once", count),
    "acres_protected": ("Acres protected", count),
    "parcels_protected": ("Parcels protected", count),
    "mean_parcel_acres": ("Their mean size, acres", money),
    "acres_frozen": ("Acres frozen", count),
    "residential_acres_change": ("Change in residential acres", money),
    "acres_saved_per_acre_protected": ("Acres saved from building for each protected", decimal),
    "lot_size_change": ("Change in mean lot size", _FINE),
    "price_change": ("Change in the zones' mean rent", _FINE),
    "augmentation_factor_change": ("Change in the zones' mean augmentation factor", decimal),
    "zone_amenity_change": ("Change in the zones' mean G", decimal),
    "amenity_change": ("Change in the households' mean G", decimal),
}
_ZONES: Rows = {
    "initial_open_space": ("Open space before", partial(percent, places=1)),
    "open_space": ("Open space after", partial(percent, places=1)),
    "acres_protected": ("Acres protected", count),
    "acres_frozen": ("Acres frozen", count),
    "initial_augmentation_factor": ("Augmentation factor before", decimal),
    "augmentation_factor_change": ("Change in that factor", decimal),
    "zone_amenity_change": ("Change in the zone's G", decimal),
    "price_change": ("Change in rent", _FINE),
    "amenity_change": ("Change in G for its first residents", decimal),
    "augmented_price_change": ("Change in their augmented price", decimal),
    **_GAINS,
}


def totals(run: Run) -> Table:
    policies = run.tables["policies"].head(_MOST_COLUMNS)
    caption = (
        "Gains are yearly means over all households; a negative one is a loss. CV is compensating "
        "variation, and G the index of amenity. What was spent is not subtracted. policies.csv "
        "has every policy."
    )
    return _turned("The policies in total", policies, list(policies["scenario"]), _TOTALS, caption)


def sample_zones(run: Run, names: list[str]) -> Table:
    """For each policy, the zone that it acts on most and the most populous that it leaves alone."""
    effects, picked = run.tables["zone_effects"], []
    for name in names[: _MOST_COLUMNS // 2]:
        own = effects[effects["scenario"] == name]
        acres = own["acres_protected"] + own["acres_frozen"]
        picked += [acres.idxmax()] if acres.any() else []
        picked += [own["households"][acres == 0].idxmax()] if not acres.all() else []
    shown = effects.loc[picked]
    headers = list(shown["scenario"] + ": zone\N{NO-BREAK SPACE}" + shown["zone"])
    caption = (
        "For each policy, the zone that it acts on most, and the most populous that it leaves "
        "alone. Gains are yearly, for each first resident. zone_effects.csv has every zone."
    )
    return _turned("Some zones", shown, headers, _ZONES, caption)


def income_table(run: Run) -> Table:
    columns = [
        Column("scenario", "Policy"),
        Column("quintile", "Fifth", count),
        Column("income", "Mean income", count),
        Column("cv_partial", "CV, access alone", money),
        Column("cv", "CV, general", money),
        Column("own_lot_gain", "Gain on own lot", money),
    ]
    caption = "A household that owns its lot has the last column as well as its CV."
    return Table.of(
        "By income", run.tables["income_effects"], columns, caption, "income_effects.csv"
    )


def estimate_table(run: Run, stage: str, title: str, caption: str) -> Table | None:
    rows = run.tables["estimates"]
    if (rows := rows[rows["stage"] == stage]).empty:
        return None
    headers = {"estimate": "Estimate", "standard_error": "Standard error"}
    headers |= {"lower": "95% interval, from", "upper": "to"}
    columns = [Column(name, header, decimal) for name, header in headers.items()]
    return Table.of(title, rows, [Column("parameter", "Parameter"), *columns], caption)


def amenity_models(run: Run) -> Table:
    """Table 5."""
    models = run.summary["estimation"]["models"]
    names = dict.fromkeys(name for each in models.values() for name in each["parameters"])
    names = [name for name in names if not name.startswith("C(jurisdiction)")]

    def cell(found: Mapping[str, Any] | None) -> str:
        if found is None:
            return MISSING
        return f"{decimal(found['estimate'])} ({decimal(found['standard_error'])})"

    last = ("log_g1", "taste_scale")
    rows = [
        [name, *(cell(each["parameters"].get(name)) for each in models.values())]
        for name in sorted(names, key=last.__contains__)
    ]
    rows.append(["Best open share", *(percent(each["peak"], 1) for each in models.values())])
    rows.append(["Instruments' F", *(money(each["instrument_f"]) for each in models.values())])
    caption = (
        "Coefficients are relative to that of open space. Standard errors, in brackets, include "
        "the first stage's. Models IV and V use instruments, and V has a term for each "
        f"jurisdiction. The policies use model {run.summary['estimation']['model']}."
    )
    columns = [Column("", "Parameter"), *(Column("", f"Model {name}", money) for name in models)]
    return Table("What makes a zone pleasant", columns, rows, caption)


def solves(run: Run) -> Table:
    rows = pd.DataFrame([{"name": name, **each} for name, each in run.summary["scenarios"].items()])
    columns = [
        Column("name", "Scenario"),
        Column("status", "Status"),
        Column("steps", "Steps", count),
        Column("residual", "Residual", _tiny),
        Column("supply_error", "Supply against its parcels", _tiny),
        Column("starts_ending_elsewhere", "Of 4 other starts, ended elsewhere", count),
    ]
    return Table.of("Solves", rows.reindex(columns=[each.name for each in columns]), columns)


def _tiny(value: Any) -> str:
    return MISSING if pd.isna(value) else f"{value:.0e}"


def _turned(title: str, frame: pd.DataFrame, headers: list[str], rows: Rows, caption: str) -> Table:
    """A column for each row of the frame. A measure that is zero throughout is left out."""
    cells = [
        [label, *map(show, frame[name])]
        for name, (label, show) in rows.items()
        if frame[name].fillna(0).any()
    ]
    columns = [Column("", ""), *(Column("", header, money) for header in headers)]
    return Table(title, columns, cells, caption)
