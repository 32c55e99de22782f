"""`jaxland value --model areas`: the model of Albouy and Shin, sampled."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxland.core.batching import devices_for
from jaxland.jobs._value.areas import findings, refits
from jaxland.jobs._value.areas.fitted import AreaFit, flattened
from jaxland.jobs._value.areas.inputs import AreaInputs
from jaxland.jobs._value.areas.problem import Problem, build_problem
from jaxland.jobs._value.areas.sampling import EFFECT_DRAWS, Effort, Sampled, sample
from jaxland.jobs._value.results import Parts, assign_folds
from jaxland.joint.parameters import NAMES
from jaxland.joint.refits import effects_at
from jaxland.runs.progress import Progress


def value_areas(
    inputs: AreaInputs, options: dict[str, Any], seed: int, progress: Progress
) -> Parts:
    priors, sampler, chains, draws, folds = (
        options[name] for name in ("priors", "sampler", "chains", "draws", "folds")
    )
    vacant = inputs.sales.frame[inputs.sales.frame["vacant"] == 1]
    fold = assign_folds(vacant, folds) if folds else None
    problem = build_problem(inputs.sales.frame, inputs.equations, inputs.areas, priors)
    for note in inputs.notes + problem.notes:
        progress.note(note)
    keys = jax.random.split(jax.random.key(seed), 4)
    sampled = sample(keys[0], problem.posterior, sampler, chains, draws, progress)

    progress.update("Valuing", 0, 3)
    fit = _fit(keys[1], inputs, problem, sampled)
    progress.update("Valuing", 1, 3)
    vacant_only = refits.vacant_only_land(keys[2], problem)[:, : len(inputs.areas)]
    held_out = None
    if fold is not None:
        held_out = refits.cross_validate(keys[3], problem, sampled.proposal, fold)
    progress.update("Valuing", 2, 3)
    summary, tables = findings.assemble(inputs, problem, sampled, fit, vacant_only, held_out)
    progress.update("Valuing", 3, 3)
    for note in summary["notes"][len(inputs.notes + problem.notes) :]:
        progress.note(note)

    summary |= {"priors": priors, "devices": devices_for(chains)}
    stored, arrays = fit.stored()
    arrays |= {f"draws.{name}": sampled.parameters[..., at] for at, name in enumerate(NAMES)}
    return summary, tables, arrays, stored


def _fit(key: PRNGKeyArray, inputs: AreaInputs, problem: Problem, sampled: Sampled) -> AreaFit:
    effort, count = Effort.suited_to(problem.posterior.data), len(inputs.areas)
    positions = jnp.asarray(sampled.thinned(effort.sets))
    parameters, effects = eqx.filter_jit(effects_at)(
        key, problem.posterior, positions, EFFECT_DRAWS, effort.chunk
    )
    vacant, improved, land, extra = map(np.asarray, jax.tree.leaves(flattened(effects)))
    has_improved = len(problem.improved.raw.area) > 0
    return AreaFit(
        inputs.equations,
        inputs.areas,
        {name: np.asarray(getattr(parameters, name)) for name in NAMES},
        problem.vacant.restore(vacant),
        problem.improved.restore(improved) * has_improved,
        # Single precision halves the stored run, and is far finer than Monte Carlo error.
        land[:, :count].astype(np.float32),
        extra[:, :count].astype(np.float32),
    )
