"""The same model on less data: on vacant sales alone, and with folds of them held out."""

from dataclasses import dataclass, replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxland import joint
from jaxland.core import batch_map, fit_proposal
from jaxland.core.mcmc.importance import propose
from jaxland.core.mcmc.proposal import Proposal
from jaxland.jobs._value.areas.fitted import flattened, moments
from jaxland.jobs._value.areas.problem import Problem
from jaxland.jobs._value.areas.sampling import EFFECT_DRAWS, Effort, effects_at
from jaxland.jobs._value.results import held_out_scores
from jaxland.joint.data import Cells, summarise_kind
from jaxland.joint.posterior import VacantOnly

_SETS, _FOLD_DRAWS = 64, 1024


def vacant_only_land(key: PRNGKeyArray, problem: Problem) -> Float[np.ndarray, "draws padded"]:
    """The areas' land effects, had there been no improved sales."""
    chunk = Effort.suited_to(problem.posterior.data).chunk
    return np.asarray(flattened(_vacant_only_effects(key, problem.posterior, chunk)).land)


@eqx.filter_jit
def _vacant_only_effects(
    key: PRNGKeyArray, posterior: joint.Posterior, chunk: int
) -> joint.Effects:
    """Draws from the model fitted to the vacant sales alone, by importance sampling."""
    keys, model = jax.random.split(key, 3), VacantOnly.of(posterior)
    proposal = fit_proposal(keys[0], model, model.start(), rounds=2, count=128, chunk=chunk)
    positions = propose(keys[1], model, proposal, 4 * _SETS, chunk).resample(_SETS)
    return effects_at(keys[2], model.posterior, model.complete(positions), EFFECT_DRAWS, chunk)[1]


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
    fits = _fit_folds(key, problem.posterior, proposal, batch, effort.sets * 3, effort.chunk)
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


@eqx.filter_jit
def _fit_folds(
    key: PRNGKeyArray,
    posterior: joint.Posterior,
    proposal: Proposal,
    training: Cells,
    candidates: int,
    chunk: int,
) -> tuple[Float[Array, " folds"], joint.Effects, Float[Array, " folds"]]:
    def one_fold(member: tuple[PRNGKeyArray, Cells]) -> tuple[Array, joint.Effects, Array]:
        propose_key, effects_key = jax.random.split(member[0])
        own = replace(posterior, data=posterior.data.with_cells(member[1], posterior.data.improved))
        weighted = propose(propose_key, own, proposal, candidates)
        parameters, effects = effects_at(effects_key, own, weighted.resample(_SETS), _FOLD_DRAWS, 1)
        return jnp.mean(parameters.sigma_vacant**2), effects, weighted.effective_size

    keys = jax.random.split(key, len(training.count))
    return batch_map(one_fold, (keys, training), chunk=chunk)
