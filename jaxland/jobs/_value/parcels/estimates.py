"""The fitted hyperparameters and coefficients, as a summary and tables."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxland.core.latent.scoring import Setting
from jaxland.jobs._shared.summaries import central_interval, describe, normal_columns
from jaxland.jobs._value.parcels.coding import Coding
from jaxland.parcels.bases import Levels, Lines
from jaxland.parcels.family import KINDS, slots_of
from jaxland.parcels.fitting import ParcelFit, Verdict
from jaxland.parcels.layout import LOCATION

Positions = Float[np.ndarray, "draws dim"]
_DRAWS = 1000


def hyperparameter_draws(made: ParcelFit, rng: np.random.Generator) -> Positions:
    root = np.asarray(made.info.root)
    return np.asarray(made.state.position) + rng.normal(size=(_DRAWS, len(root))) @ root.T


def settings_at(made: ParcelFit, positions: Positions) -> Setting:
    return jax.tree.map(np.asarray, _settings(made.family, positions))


def land_shares(made: ParcelFit, positions: Positions) -> Float[np.ndarray, "draws features"]:
    """The slope of improved prices on what location adds to land, for each feature of a lot."""
    own = [term.side == "shared" and term.group == LOCATION for term in made.layout.terms]
    amplitudes = settings_at(made, positions).amplitudes[:, own]
    land = amplitudes[..., :1]
    with np.errstate(invalid="ignore"):
        return np.sum(land * amplitudes, axis=1) / np.sum(land**2, axis=1)


def summarise(
    made: ParcelFit, positions: Positions, improved: Bool[np.ndarray, " rows"]
) -> dict[str, Any]:
    settings, parameters = settings_at(made, positions), {}
    if improved.any():
        parameters["phi"] = describe(land_shares(made, positions)[:, 1])
    for at, kind in enumerate(KINDS[: 1 + improved.any()]):
        dof = np.asarray(settings.dof[:, at])
        parameters[f"sigma_{kind}"] = describe(np.exp(settings.log_noise[:, at]) * dof / (dof + 1))
        parameters[f"dof_{kind}"] = describe(dof)
    extensions = {name: _verdict(each) for name, each in made.verdicts.items()}
    slots = slots_of(made.layout)
    for at, slot in enumerate(slots):
        if slot.extension in ("share-age", "share-time") and extensions[slot.extension]["kept"]:
            extensions[slot.extension]["shift"] = describe(positions[:, at])
    search = {"steps": made.steps, "distance": float(made.info.distance)}
    search |= {"hyperparameters": len(slots), "coefficients": int(made.layout.starts[-1])}
    return {"parameters": parameters, "extensions": extensions, "search": search}


def notes_on(extensions: dict[str, dict[str, Any]], asked: list[str]) -> list[str]:
    groups = {
        "Extensions that the sales support": [n for n, e in extensions.items() if e["kept"]],
        "Extensions that the sales do not identify, shrunk to the plain model": [
            name for name, each in extensions.items() if not each["kept"]
        ],
        "Extensions that lack the columns or sales they need": sorted({*asked} - {*extensions}),
    }
    return [f"{label}: {', '.join(names)}." for label, names in groups.items() if names]


def tables(made: ParcelFit, positions: Positions, coding: Coding) -> dict[str, pd.DataFrame]:
    amplitudes, rows = settings_at(made, positions).amplitudes, []
    for at, term in enumerate(made.layout.terms):
        if term.learned and (term.extension is None or made.verdicts[term.extension].kept):
            scale = np.asarray(amplitudes[:, at, term.feature])
            share = amplitudes[:, at, 1] / scale if term.side == "shared" else np.nan
            ends = dict(zip(("lower", "upper"), map(float, central_interval(scale)), strict=True))
            row = {"term": term.name, "group": term.group, "side": term.side}
            rows.append(row | {"scale": np.median(scale), **ends, "share": np.median(share)})
    coefficients = pd.DataFrame(
        _coefficients(made, coding), columns=["equation", "term", "mean", "sd"]
    )
    ends = normal_columns(*coefficients[["mean", "sd"]].to_numpy(float).T)
    return {"terms": pd.DataFrame(rows), "coefficients": coefficients.assign(**ends)}


_settings = jax.jit(lambda family, positions: jax.vmap(family.setting)(positions))


def _verdict(verdict: Verdict) -> dict[str, Any]:
    if verdict.errors is None or verdict.log_scores is None or verdict.improved is None:
        return {"kept": False, "improved_error": False}
    gain = float(verdict.log_scores.sum(axis=1) @ [1, -1])
    found = {"kept": verdict.kept, "improved_error": gain > 0, "log_score_gain": gain}
    for kind, own in zip(KINDS, (~verdict.improved, verdict.improved), strict=True):
        if own.any():
            errors = np.abs(verdict.errors[:, own]).mean(axis=1)
            found |= {f"mae_{kind}": errors[0], f"mae_{kind}_without": errors[1]}
    return found


def _coefficients(made: ParcelFit, coding: Coding) -> Iterator[tuple[str, str, float, float]]:
    """The straight part of each number's effect, and each category's levels."""
    layout, fitted = made.layout, made.fitted
    mean, covariance = np.asarray(fitted.posterior.mean), np.asarray(fitted.posterior.covariance)
    amplitudes = np.asarray(fitted.setting.amplitudes)
    for at, term in enumerate(layout.terms):
        basis = layout.bases[term.bases[0]] if len(term.bases) == 1 else None
        if isinstance(basis, Lines | Levels) and (names := _names(basis.column, coding)):
            own, improved = slice(*layout.starts[at : at + 2]), term.side == "improved"
            scale = amplitudes[at, term.feature] / getattr(basis, "unit", 1)
            figures = mean[own] * scale, np.sqrt(np.diag(covariance)[own]) * scale
            yield from zip([KINDS[improved]] * len(names), names, *figures, strict=False)


def _names(column: str, coding: Coding) -> list[str]:
    role, _, name = column.partition(".")
    if role in coding.designs:
        design = coding.designs[role]
        return [each for each, of in zip(design.names, design.terms, strict=True) if of == name]
    for each in (each for each in coding.covariates if each.name == name):
        if each.levels is not None:
            return [f"{name}[{level}]" for level in each.levels]
        return [
            "log1p(distance)" if name == "distance" else f"log({name})" if each.logged else name
        ]
    return ["log(lot_size)"] if column == "size" else [name] if name else []
