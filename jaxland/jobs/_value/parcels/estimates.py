"""The fitted hyperparameters and coefficients, as a summary and tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from jaxland.jobs._shared.summaries import central_interval, describe, normal_columns
from jaxland.jobs._value.parcels import roll
from jaxland.jobs._value.parcels.coding import Coding
from jaxland.parcels.coefficients import Coefficient, improved_coefficients, land_coefficients
from jaxland.parcels.estimates import (
    SHIFTS,
    extension_scores,
    parameter_draws,
    scale_draws,
    share_shift,
)
from jaxland.parcels.estimation import EXTENSIONS, ParcelFit
from jaxland.parcels.fitting import EquationFit
from jaxland.parcels.shares import typical_share


def summarise(made: ParcelFit, rng: np.random.Generator, key: PRNGKeyArray) -> dict[str, Any]:
    model = made.model
    draws = {"phi": typical_share(model, key, roll.DRAWS)} if model.improved else {}
    parameters = {name: describe(x) for name, x in (draws | parameter_draws(made, rng)).items()}
    extensions = {name: found for name in EXTENSIONS if (found := extension_scores(made, name))}
    for name in sorted(SHIFTS.keys() & extensions.keys()):
        extensions[name]["shift"] = describe(
            share_shift(model, name, parameters["phi"]["mean"], rng)
        )
    equations = made.equations.values()
    search = {"steps": made.steps, "distance": max(each.distance for each in equations)}
    search["hyperparameters"] = sum(len(each.state.position) for each in equations)
    search["coefficients"] = sum(int(each.layout.starts[-1]) for each in equations)
    return {"parameters": parameters, "extensions": extensions, "search": search}


def notes_on(extensions: dict[str, dict[str, Any]], asked: list[str]) -> list[str]:
    groups = {
        "Extensions that the sales support": [n for n, e in extensions.items() if e["kept"]],
        "Extensions that the sales do not identify, which their priors keep small": [
            name for name, each in extensions.items() if not each["kept"]
        ],
        "Extensions that lack the columns or sales they need": sorted({*asked} - {*extensions}),
    }
    return [f"{label}: {', '.join(names)}." for label, names in groups.items() if names]


def tables(made: ParcelFit, rng: np.random.Generator, coding: Coding) -> dict[str, pd.DataFrame]:
    terms = [row for each in made.equations.values() for row in _scales(each, rng)]
    found = {"vacant": land_coefficients(made.model), "improved": improved_coefficients(made.model)}
    rows = [
        (equation, name, mean, sd, each.part)
        for equation, coefficients in found.items()
        for each in coefficients
        for name, mean, sd in zip(_names(each, coding), each.mean, each.sd, strict=False)
    ]
    table = pd.DataFrame(rows, columns=["equation", "term", "mean", "sd", "part"])
    ends = normal_columns(*table[["mean", "sd"]].to_numpy(float).T)
    coefficients = table.drop(columns="part").assign(**ends, part=table["part"])
    shares = {"site": 1 / made.model.place_slope, "market": 1 / made.model.market_slope}
    terms = pd.DataFrame(row | {"share": shares.get(row["side"], np.nan)} for row in terms)
    return {"terms": terms, "coefficients": coefficients}


def _scales(made: EquationFit, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    for term, scale in scale_draws(made, rng):
        ends = dict(zip(("lower", "upper"), map(float, central_interval(scale)), strict=True))
        row = {"term": term.name, "group": term.group, "side": term.side}
        yield row | {"scale": np.median(scale), **ends}


def _names(coefficient: Coefficient, coding: Coding) -> list[str]:
    role, _, name = coefficient.column.partition(".")
    if role in coding.designs:
        design = coding.designs[role]
        return [each for each, of in zip(design.names, design.terms, strict=True) if of == name]
    for each in (each for each in coding.covariates if (each.role, each.name) == (role, name)):
        if each.levels is not None:
            return [f"{name}[{level}]" for level in each.levels]
        logged = "log1p(distance)" if name == "distance" else f"log({name})"
        return [logged if each.logged or name == "distance" else name]
    return ["log(lot_size)"] if coefficient.column == "size" else [name]
