"""Draws of the effects over many positions: a chain's, or those of a refit on less data."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxland.core.batching import batch_map
from jaxland.core.mcmc.importance import fit_proposal, propose
from jaxland.core.mcmc.proposal import Proposal
from jaxland.joint.data import Cells
from jaxland.joint.marginal import draw_effects
from jaxland.joint.parameters import Effects, Parameters
from jaxland.joint.posterior import Posterior, VacantOnly

_SETS, _FOLD_DRAWS = 64, 1024


def effects_at(
    key: PRNGKeyArray,
    posterior: Posterior,
    positions: Float[Array, "sets 7"],
    draws: int,
    chunk: int,
) -> tuple[Parameters, Effects]:
    """The hyperparameters at each position, and `draws` of the effects shared among them."""

    def one_set(member: tuple[PRNGKeyArray, Parameters]) -> Effects:
        return draw_effects(
            *member, posterior.data, posterior.priors, count=draws // len(positions)
        )

    parameters = posterior.parameters(positions)
    keys = jax.random.split(key, len(positions))
    return parameters, batch_map(one_set, (keys, parameters), chunk=chunk)


@eqx.filter_jit
def vacant_only_effects(key: PRNGKeyArray, posterior: Posterior, draws: int, chunk: int) -> Effects:
    """Draws from the model fitted to the vacant sales alone, by importance sampling."""
    keys, model = jax.random.split(key, 3), VacantOnly.of(posterior)
    proposal = fit_proposal(keys[0], model, model.start(), rounds=2, count=128, chunk=chunk)
    positions = propose(keys[1], model, proposal, 4 * _SETS, chunk).resample(_SETS)
    return effects_at(keys[2], model.posterior, model.complete(positions), draws, chunk)[1]


@eqx.filter_jit
def fit_folds(
    key: PRNGKeyArray,
    posterior: Posterior,
    proposal: Proposal,
    training: Cells,
    candidates: int,
    chunk: int,
) -> tuple[Float[Array, " folds"], Effects, Float[Array, " folds"]]:
    """Each fold's noise variance, its draws, and the effective size of its importance sample."""

    def one_fold(member: tuple[PRNGKeyArray, Cells]) -> tuple[Array, Effects, Array]:
        propose_key, effects_key = jax.random.split(member[0])
        own = replace(posterior, data=posterior.data.with_cells(member[1], posterior.data.improved))
        weighted = propose(propose_key, own, proposal, candidates)
        parameters, effects = effects_at(effects_key, own, weighted.resample(_SETS), _FOLD_DRAWS, 1)
        return jnp.mean(parameters.sigma_vacant**2), effects, weighted.effective_size

    keys = jax.random.split(key, len(training.count))
    return batch_map(one_fold, (keys, training), chunk=chunk)
