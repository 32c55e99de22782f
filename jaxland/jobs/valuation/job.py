"""`jaxland value`: sales in, land values out."""

from dataclasses import asdict
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxland.core.batching import devices_for
from jaxland.jobs.options import MAX_SEED, check_choice, check_count, reading_from
from jaxland.jobs.progress import Progress
from jaxland.jobs.run import Run
from jaxland.jobs.valuation import findings, refits
from jaxland.jobs.valuation.fitted import Fit, flattened
from jaxland.jobs.valuation.inputs import Inputs, read_inputs
from jaxland.jobs.valuation.problem import Problem, pose
from jaxland.jobs.valuation.sampling import EFFECT_DRAWS, Effort, Sampled, effects_at, sample
from jaxland.joint.parameters import NAMES
from jaxland.tables import Source


def value(
    sales: Source,
    *,
    parcels: Source | None = None,
    model: Literal["areas"] = "areas",
    land: str | None = None,
    sale: str | None = None,
    building: str | None = None,
    time: Literal["none", "year"] | None = None,
    sampler: Literal["collapsed", "gibbs", "nuts"] = "collapsed",
    priors: Literal["default", "paper"] = "default",
    chains: int = 4,
    draws: int | None = None,
    folds: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **reading: Any,
) -> Run:
    """Value land from vacant and improved sales, and every parcel of a roll if one is given.

    The options are those of `jaxland value`. A formula or `time` left at None is picked from the
    columns. `reading` takes the fields of `tables.Reading`, such as `units` and `screen`.
    """
    formulas, how = {"land": land, "sale": sale, "building": building}, reading_from(reading)
    options = {"model": model, **formulas, "time": time, "sampler": sampler, "priors": priors}
    options |= {"chains": chains, "draws": draws, "folds": folds, **asdict(how)}
    _check(options, seed)
    progress = progress or Progress()
    with jax.enable_x64(True):
        inputs = read_inputs(sales, parcels, formulas, time, how)
        vacant = inputs.sales.frame[inputs.sales.frame["vacant"] == 1]
        fold = refits.assign_folds(vacant, folds) if folds else None
        problem = pose(inputs.sales.frame, inputs.equations, inputs.areas, priors)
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

    summary |= {"priors": priors, "devices": devices_for(chains)}
    stored, arrays = fit.stored()
    arrays |= {f"draws.{name}": sampled.parameters[..., at] for at, name in enumerate(NAMES)}
    read = {"sales": inputs.sales, "parcels": inputs.roll}
    hashes = {role: {"name": t.name, "sha256": t.sha256} for role, t in read.items() if t}
    return Run("value", summary, tables, arrays, stored, options, seed, hashes)


def _check(options: dict[str, Any], seed: int) -> None:
    check_choice("model", options["model"], ["areas"])
    check_choice("time", options["time"] or "none", ["none", "year"])
    check_choice("sampler", options["sampler"], ["collapsed", "gibbs", "nuts"])
    check_choice("priors", options["priors"], ["default", "paper"])
    check_count("seed", seed, 0, MAX_SEED)
    check_count("chains", options["chains"], 1, 1024)
    if options["draws"] is not None:
        check_count("draws", options["draws"], 8, 10**7 // options["chains"])
    if options["folds"] is not None:
        check_count("folds", options["folds"], 2, 50)


def _fit(key: PRNGKeyArray, inputs: Inputs, problem: Problem, sampled: Sampled) -> Fit:
    effort, count = Effort.suited_to(problem.posterior.data), len(inputs.areas)
    positions = jnp.asarray(sampled.thinned(effort.sets))
    parameters, effects = eqx.filter_jit(effects_at)(
        key, problem.posterior, positions, EFFECT_DRAWS, effort.chunk
    )
    vacant, improved, land, extra = map(np.asarray, jax.tree.leaves(flattened(effects)))
    has_improved = len(problem.improved.raw.area) > 0
    return Fit(
        inputs.equations,
        inputs.areas,
        {name: np.asarray(getattr(parameters, name)) for name in NAMES},
        problem.vacant.restore(vacant),
        problem.improved.restore(improved) * has_improved,
        # Single precision halves the stored run, and is far finer than Monte Carlo error.
        land[:, :count].astype(np.float32),
        extra[:, :count].astype(np.float32),
    )
