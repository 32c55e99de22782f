"""Posterior draws of the model's parameters, and how much each extension helps."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxland.core.latent.scoring import Setting
from jaxland.parcels.estimation import ParcelFit
from jaxland.parcels.fitting import EquationFit
from jaxland.parcels.land_terms import TEARDOWN_PREMIUM
from jaxland.parcels.layout import Term
from jaxland.parcels.model import LandPlusBuilding

Draws = Float[np.ndarray, " draws"]

SHIFTS = {"share-age": "age around", "share-time": "land trend"}
"""The extensions that move the land share along one line, and the term of that line."""
_DRAWS = 1000


def parameter_draws(made: ParcelFit, rng: np.random.Generator) -> dict[str, Draws]:
    """Of each kind of sale's noise, of a teardown's premium, and of the slope in equation 4."""
    model, found = made.model, {}
    has_teardowns = model.sales["teardown"].any()
    for each in made.equations.values():
        settings = _settings(each, rng)
        for at, kind in enumerate(each.layout.kinds):
            if kind.name != "teardown" or has_teardowns:
                dof, spread = np.asarray(settings.dof[:, at]), np.exp(settings.log_noise[:, at])
                found[f"sigma_{kind.name}"], found[f"dof_{kind.name}"] = (
                    spread * dof / (dof + 1),
                    dof,
                )
    if has_teardowns:
        found["teardown_premium"] = TEARDOWN_PREMIUM + _coefficient(model, "teardown", rng)
    if model.improved:
        found["site_slope"] = 1 + _coefficient(model, "site", rng)
    return found


def share_shift(
    model: LandPlusBuilding, name: str, share: float, rng: np.random.Generator
) -> Draws:
    """What one of `SHIFTS` adds to the typical `share`, for a standard deviation of its column."""
    unit = model.sales["date"].std() if name == "share-time" else 1
    return share * unit * _coefficient(model, SHIFTS[name], rng)


def scale_draws(made: EquationFit, rng: np.random.Generator) -> Iterator[tuple[Term, Draws]]:
    """For each term whose scale is learned."""
    amplitudes = np.asarray(_settings(made, rng).amplitudes)
    for at, term in enumerate(made.layout.terms):
        if term.learned:
            yield term, amplitudes[:, at, made.layout.component(term)]


def extension_scores(made: ParcelFit, name: str) -> dict[str, Any] | None:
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


def _coefficient(model: LandPlusBuilding, name: str, rng: np.random.Generator) -> Draws:
    equation, term = model.land_equation, model.land_equation.layout.named(name)
    if term is None:
        return np.zeros(_DRAWS)
    return rng.normal(equation.coefficients(term), equation.deviations(term), _DRAWS)


def _settings(made: EquationFit, rng: np.random.Generator) -> Setting:
    """At draws of the hyperparameters."""
    root = np.asarray(made.last.root)
    positions = np.asarray(made.state.position) + rng.normal(size=(_DRAWS, len(root))) @ root.T
    return jax.tree.map(np.asarray, _at_each(made.family, positions))


_at_each = jax.jit(lambda family, positions: jax.vmap(family.setting)(positions))
