"""The fitted hyperparameters and coefficients, as a summary and tables."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from jaxland.core.latent.scoring import Setting
from jaxland.jobs._shared.summaries import central_interval, describe, normal_columns
from jaxland.jobs._value.parcels import roll
from jaxland.jobs._value.parcels.coding import Coding
from jaxland.parcels.coefficients import Coefficient, improved_coefficients, land_coefficients
from jaxland.parcels.estimation import EXTENSIONS, ParcelFit
from jaxland.parcels.fitting import EquationFit
from jaxland.parcels.land_terms import TEARDOWN_PREMIUM
from jaxland.parcels.shares import typical_share

_DRAWS = 1000
_SHIFTS = {"share-age": "age around", "share-time": "land trend"}


def summarise(made: ParcelFit, rng: np.random.Generator, key: PRNGKeyArray) -> dict[str, Any]:
    model, parameters = made.model, {}

    def draws(name: str) -> np.ndarray:
        equation, term = model.land_equation, model.land_equation.layout.named(name)
        if term is None:
            return np.zeros(_DRAWS)
        return rng.normal(equation.coefficients(term), equation.deviations(term), _DRAWS)

    if model.improved:
        parameters["phi"] = describe(typical_share(model, key, roll.DRAWS))
    for each in made.equations.values():
        settings = _settings(each, rng)
        for at, kind in enumerate(each.layout.kinds):
            if kind.name != "teardown" or model.sales["teardown"].any():
                dof, spread = np.asarray(settings.dof[:, at]), np.exp(settings.log_noise[:, at])
                parameters[f"sigma_{kind.name}"] = describe(spread * dof / (dof + 1))
                parameters[f"dof_{kind.name}"] = describe(dof)
    if model.sales["teardown"].any():
        parameters["teardown_premium"] = describe(TEARDOWN_PREMIUM + draws("teardown"))
    if model.improved:
        parameters["site_slope"] = describe(1 + draws("site"))
    extensions = {name: found for name in EXTENSIONS if (found := _verdict(made, name))}
    for name in sorted(_SHIFTS.keys() & extensions.keys()):
        unit = model.sales["date"].std() if name == "share-time" else 1
        extensions[name]["shift"] = describe(
            parameters["phi"]["mean"] * unit * draws(_SHIFTS[name])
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


def _settings(made: EquationFit, rng: np.random.Generator) -> Setting:
    """At draws of the hyperparameters."""
    root = np.asarray(made.last.root)
    positions = np.asarray(made.state.position) + rng.normal(size=(_DRAWS, len(root))) @ root.T
    return jax.tree.map(np.asarray, _at_each(made.family, positions))


_at_each = jax.jit(lambda family, positions: jax.vmap(family.setting)(positions))


def _scales(made: EquationFit, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    amplitudes = np.asarray(_settings(made, rng).amplitudes)
    for at, term in enumerate(made.layout.terms):
        if term.learned:
            scale = amplitudes[:, at, made.layout.component(term)]
            ends = dict(zip(("lower", "upper"), map(float, central_interval(scale)), strict=True))
            row = {"term": term.name, "group": term.group, "side": term.side}
            yield row | {"scale": np.median(scale), **ends}


def _verdict(made: ParcelFit, name: str) -> dict[str, Any] | None:
    """An extension changes one equation. The other kind of sale is predicted alike without it."""
    verdicts = {kind: (each.verdicts or {}).get(name) for kind, each in made.equations.items()}
    if not (verdict := next(filter(None, verdicts.values()), None)):
        return None
    gain = float(verdict.log_scores.sum(axis=1) @ [1, -1])
    found = {"kept": verdict.supported, "improved_error": gain > 0, "log_score_gain": gain}
    for kind, each in made.equations.items():
        errors = verdict.errors if verdicts[kind] else np.tile(each.left_out()[0], (2, 1))
        if errors.size:
            ours, without = np.abs(errors).mean(axis=1)
            found |= {f"mae_{kind}": ours, f"mae_{kind}_without": without}
    return found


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
