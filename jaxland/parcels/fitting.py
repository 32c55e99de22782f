"""Fit one equation to its sales: the loop around the engine's step, and each extension's test."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxland.core.batching import on_one_device
from jaxland.core.compiling import hasty_jit, jit_for
from jaxland.core.latent import search
from jaxland.core.latent.forecast import Fitted
from jaxland.core.latent.scoring import Observations
from jaxland.core.latent.terms import Terms
from jaxland.core.latent.tiling import Tiling
from jaxland.parcels.bases import Lots
from jaxland.parcels.hyperparameters import Hyperparameters, hyperparameters_of, slots_of
from jaxland.parcels.layout import Layout
from jaxland.parcels.observations import FEW_TILES, evened, observe, sample_of, tile_sales

MOST_STEPS = 80
TOLERANCE = 0.25
"""The search ends when no hyperparameter is this many standard deviations from its mode."""
_REWEIGHTINGS = 2
# A sample pays for a second compilation and further steps only when it is a small part of all.
_SAMPLE_TILES, _SAMPLED_BEYOND = 320, 2000
_NO_SCALE = -12.0
_COST_OF_A_SCALE = 1.0  # In log likelihood: what fitting one gains by chance.
_LOG_ODDS_OF_SUPPORT = float(np.log(10))

OnStep = Callable[[int], None]
Stage = Callable[..., Any]
"""Runs a long stage as `stage(function, *arguments)`, so that a caller can keep its result."""


@dataclass(frozen=True)
class Verdict:
    """An extension's effect on each sale's leave-one-out prediction: with it, and without."""

    supported: bool
    errors: Float[np.ndarray, "2 rows"]
    log_scores: Float[np.ndarray, "2 rows"]


@dataclass(frozen=True)
class EquationFit:
    layout: Layout
    tiling: Tiling
    data: Observations
    family: Hyperparameters
    terms: Terms
    state: search.State
    info: search.Info | None = None
    """About `state`, once a step has been taken."""
    steps: int = 0
    verdicts: dict[str, Verdict] | None = None
    max_steps: int | None = None
    """Of each climb, if not `MOST_STEPS`."""

    @property
    def distance(self) -> float:
        """From the mode, in standard deviations."""
        return float(self.last.distance)

    @property
    def converged(self) -> bool:
        return self.distance < TOLERANCE

    @property
    def last(self) -> search.Info:
        assert self.info is not None
        return self.info

    @property
    def fitted(self) -> Fitted:
        setting = self.family.setting(self.state.position)
        return Fitted.of(self.terms, setting, jax.device_get(self.last))

    def left_out(self) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
        """Each sale's error and log score, when it is predicted from all the others."""
        found = self.last.score
        error = np.asarray(self.data.response) - np.asarray(found.cavity.mean)
        return self.tiling.to_rows(error), self.tiling.to_rows(found.log_predictive)

    def left_out_variance(self) -> Float[np.ndarray, " rows"]:
        """Of each sale's noiseless log price, given all the others."""
        return self.tiling.to_rows(self.last.score.cavity.variance)


def fit(
    layout: Layout,
    rows: Lots,
    log_price: Float[np.ndarray, " rows"],
    on_step: OnStep = lambda _: None,
    stage: Stage = operator.call,
    max_steps: int | None = None,
) -> EquationFit:
    whole, family = tile_sales(rows), hyperparameters_of(layout)
    is_large = len(whole.row) > _SAMPLED_BEYOND
    tiling = evened(sample_of(whole, _SAMPLE_TILES) if is_large else whole)
    data = observe(layout, rows, log_price, tiling)
    state = hasty_jit(search.init)(data, family, family.mean)
    terms = layout.engine_terms(rows)
    made = EquationFit(layout, tiling, data, family, terms, state, max_steps=max_steps)
    made = _staged(stage, _climb, made, on_step)
    verdicts, steps = stage(_test_extensions, made, on_step)
    made = replace(made, verdicts=verdicts, steps=steps)
    if not is_large:
        return made
    # The sample has done most of the climbing, at a fraction of the cost.
    whole = evened(whole)
    made = replace(made, tiling=whole, data=observe(layout, rows, log_price, whole), info=None)
    return _staged(stage, _resume, made, on_step)


def refit(made: EquationFit, kept: Bool[np.ndarray, " rows"]) -> EquationFit:
    """The same terms fitted to some of the sales, starting from the fit to all."""
    present = made.tiling.to_tiles(kept)
    tiles = replace(
        made.data.tiles, features=np.asarray(made.data.tiles.features) * present[..., None]
    )
    return _resume(replace(made, data=replace(made.data, tiles=tiles, present=present)))


def _staged(
    stage: Stage,
    climb: Callable[[EquationFit, OnStep], EquationFit],
    made: EquationFit,
    on_step: OnStep,
) -> EquationFit:
    """A stage keeps only where the search ended. The posterior is large, and one step renews it."""
    ended: list[EquationFit] = []
    state, steps = stage(_ending, climb, made, on_step, lambda found: ended.append(found))
    if ended:
        return ended[0]
    return _step(
        replace(made, state=state, steps=steps - 1), np.ones(len(state.position), bool), on_step
    )[0]


def _ending(
    climb: Callable[[EquationFit, OnStep], EquationFit],
    made: EquationFit,
    on_step: OnStep,
    keep: Callable[[EquationFit], None],
) -> tuple[search.State, int]:
    keep(made := climb(made, on_step))
    return made.state, made.steps


def _resume(made: EquationFit, on_step: OnStep = lambda _: None) -> EquationFit:
    """Climb on with other data. Their outliers are weighed down before anything else moves."""
    made = replace(made, state=hasty_jit(search.init)(made.data, made.family, made.state.position))
    for _ in range(_REWEIGHTINGS):
        made = _step(made, np.zeros(len(made.state.position), bool), on_step)[1]
    return _climb(made, on_step)


def _climb(made: EquationFit, on_step: OnStep) -> EquationFit:
    free = np.ones(len(made.state.position), bool)
    last = made.steps + (made.max_steps or MOST_STEPS)
    while True:
        examined, made = _step(made, free, on_step)
        if examined.steps >= last or not examined.distance >= TOLERANCE:
            return examined


def _step(
    made: EquationFit, free: Bool[np.ndarray, " dim"], on_step: OnStep
) -> tuple[EquationFit, EquationFit]:
    """The fit with what a step finds out about it, and the fit that the step leads to."""
    state, info = on_one_device(
        jit_for(len(made.tiling.row) <= FEW_TILES)(search.step)(
            made.terms, made.data, made.family, made.state, free
        )
    )
    made = replace(made, steps=made.steps + 1)
    on_step(made.steps)
    return replace(made, info=info), replace(made, state=state, info=None)


def _test_extensions(made: EquationFit, on_step: OnStep) -> tuple[dict[str, Verdict], int]:
    """Score the sales without each extension, by one step from the whole model's mode."""
    slots, verdicts = slots_of(made.layout), {}
    if not np.isfinite(made.distance) or not np.asarray(made.data.present).any():
        return verdicts, made.steps
    for name in dict.fromkeys(slot.extension for slot in slots if slot.extension):
        own = np.array([slot.extension == name for slot in slots])
        state = replace(made.state, position=jnp.where(own, _NO_SCALE, made.state.position))
        without = _step(replace(made, state=state), ~own, on_step)[0]
        made = replace(made, steps=without.steps)
        with_it, less = (float(each.last.score.log_likelihood) for each in (made, without))
        gain = with_it - less - float(without.last.gain)
        errors, log_scores = np.stack([made.left_out(), without.left_out()], axis=1)
        verdicts[name] = Verdict(gain > _COST_OF_A_SCALE + _LOG_ODDS_OF_SUPPORT, errors, log_scores)
    return verdicts, made.steps
