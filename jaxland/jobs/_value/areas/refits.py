"""The same model on less data: on vacant sales alone, and with folds of them held out."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from jaxland.core.mcmc.proposal import Proposal
from jaxland.jobs._value.areas.fitted import flattened
from jaxland.jobs._value.areas.problem import Problem
from jaxland.jobs._value.areas.sampling import EFFECT_DRAWS, Effort
from jaxland.jobs._value.results import held_out_scores
from jaxland.joint.data import summarise_kind
from jaxland.joint.refits import fit_folds, vacant_only_effects
from jaxland.joint.values import moments


def vacant_only_land(key: PRNGKeyArray, problem: Problem) -> Float[np.ndarray, "draws padded"]:
    """The areas' land effects, had there been no improved sales."""
    chunk = Effort.suited_to(problem.posterior.data).chunk
    effects = vacant_only_effects(key, problem.posterior, EFFECT_DRAWS, chunk)
    return np.asarray(flattened(effects).land)


@dataclass(frozen=True)
class HeldOut:
    """Each vacant sale's log price per unit of area, as predicted without its fold."""

    fold: Int[np.ndarray, " sales"]
    mean: Float[np.ndarray, " sales"]
    sd: Float[np.ndarray, " sales"]
    effective_size: float

    def scores(self, log_price: Float[np.ndarray, " sales"]) -> dict[str, float]:
        scores = held_out_scores(log_price - self.mean, self.sd)
        return {"folds": len(np.unique(self.fold)), **scores, "min_ess": self.effective_size}


def cross_validate(
    key: PRNGKeyArray, problem: Problem, proposal: Proposal, fold: Int[np.ndarray, " sales"]
) -> HeldOut:
    """Refit every fold in one batch. The full fit proposes; each fold weighs by its own data."""
    data, vacant, folds = problem.posterior.data, problem.vacant, np.unique(fold)
    training = [
        summarise_kind(vacant.centred(fold != each), data.distance.dtype, len(data.vacant.area))
        for each in folds
    ]
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *training)
    effort = Effort.suited_to(data)
    fits = fit_folds(key, problem.posterior, proposal, batch, effort.sets * 3, effort.chunk)
    noise, effects, effective_size = jax.tree.map(np.asarray, fits)
    mean, sd = np.empty((2, len(fold)))
    for index, each in enumerate(folds):
        held, draws = (
            fold == each,
            flattened(jax.tree.map(lambda leaf, at=index: leaf[at], effects)),
        )
        coefficients, land = vacant.restore(np.asarray(draws.vacant)), np.asarray(draws.land)
        mean[held], variance = moments(
            vacant.raw.design[held], vacant.raw.area[held], coefficients, land
        )
        sd[held] = np.sqrt(variance + noise[index])
    return HeldOut(fold, mean, sd, float(effective_size.min()))
