"""Fit a layout to sales: the loop around the engine's step, and the verdict on each extension."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxland.core.batching import on_one_device
from jaxland.core.latent import search
from jaxland.core.latent.forecast import Fitted
from jaxland.core.latent.scoring import Observations
from jaxland.core.latent.terms import Terms
from jaxland.core.latent.tiling import Tiling
from jaxland.parcels.bases import Lines, Lots
from jaxland.parcels.family import Hyperparameters, Slot, hyperparameters_of, slots_of
from jaxland.parcels.layout import LOCATION, Layout, subset
from jaxland.parcels.observations import evened, observe, observed_tiles, sample_of, tile_sales

MOST_STEPS = 80
TOLERANCE = 0.25
"""The search ends when no hyperparameter is this many standard deviations from its mode."""
_SETTLING_STEPS, _REWEIGHTINGS = 4, 2
# A sample pays for a second compilation and further steps only when it is a small part of all.
_SAMPLE_TILES, _SAMPLED_BEYOND = 320, 2000
# With fewer vacant sales, only the shape of improved prices would speak for a varying land share.
_FEWEST_FOR_SHARES = 50
_NO_SCALE = -12.0
_VAGUE_SCALE = 0.65  # The deviation of a log scale within 1.5 standard errors of zero.
_COST_OF_A_SCALE = 1.0  # In log likelihood: what fitting one gains by chance.
_LOG_ODDS_TO_KEEP = float(np.log(10))

_compiled_step = eqx.filter_jit(search.step)


@dataclass(frozen=True)
class Verdict:
    """An extension's effect on each sale's leave-one-out prediction: with it, and without."""

    kept: bool
    errors: Float[np.ndarray, "2 rows"] | None = None
    """None if the extension showed no sign of an effect."""
    log_scores: Float[np.ndarray, "2 rows"] | None = None
    improved: Bool[np.ndarray, " rows"] | None = None


@dataclass(frozen=True)
class ParcelFit:
    layout: Layout
    tiling: Tiling
    data: Observations
    family: Hyperparameters
    terms: Terms
    free: Bool[np.ndarray, " dim"]
    state: search.State
    info: search.Info
    """About `state`."""
    steps: int
    verdicts: dict[str, Verdict]

    @property
    def converged(self) -> bool:
        return bool(self.info.distance < TOLERANCE)

    @property
    def fitted(self) -> Fitted:
        return Fitted.of(self.terms, self.family.setting(self.state.position), self.info)

    def left_out(self) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
        """Each sale's error and log score, when it is predicted from all the others."""
        found = self.info.score
        error = np.asarray(self.data.response) - found.cavity.mean
        return self.tiling.to_rows(error), self.tiling.to_rows(found.log_predictive)

    def left_out_variance(self) -> Float[np.ndarray, " rows"]:
        """Of each sale's noiseless log price, given all the others."""
        return self.tiling.to_rows(self.info.score.cavity.variance)


def fit(
    layout: Layout,
    lots: Lots,
    log_price: Float[np.ndarray, " rows"],
    on_step: Callable[[int], None] = lambda _: None,
    stage: Callable[..., Any] = operator.call,
) -> ParcelFit:
    """Each long stage is run as `stage(function, *arguments)`, so a caller can keep its result."""
    whole, family, slots = tile_sales(lots), hyperparameters_of(layout), slots_of(layout)
    is_large = len(whole.row) > _SAMPLED_BEYOND
    tiling = evened(sample_of(whole, lots, _SAMPLE_TILES) if is_large else whole)
    data = observe(layout, lots, log_price, tiling)
    terms, free = layout.engine_terms(lots), np.array([slot.kind != "shift" for slot in slots])
    state = search.init(data, family, family.mean)
    following, info = _step(terms, data, family, state, free)
    made = ParcelFit(layout, tiling, data, family, terms, free, state, info, 1, {})
    made = stage(_climb, made, on_step, _SETTLING_STEPS, following)
    made = replace(_with_surface(made, lots), free=np.ones(len(slots), bool))
    made = stage(_judge, stage(_climb, made, on_step), slots, on_step)
    if not is_large:
        return made
    # The sample has done most of the climbing, at a fraction of the cost.
    whole = evened(whole)
    made = replace(made, tiling=whole, data=observe(made.layout, lots, log_price, whole))
    return _resume(made, on_step)


def refit(made: ParcelFit, kept: Bool[np.ndarray, " rows"]) -> ParcelFit:
    """The same terms fitted to some of the sales, starting from the fit to all."""
    present = jnp.asarray(made.tiling.to_tiles(kept))
    tiles = replace(made.data.tiles, features=made.data.tiles.features * present[..., None])
    data = replace(made.data, tiles=tiles, present=present)
    return _resume(replace(made, data=data))


def _step(*arguments: Any) -> tuple[search.State, search.Info]:
    return on_one_device(_compiled_step(*arguments))


def _resume(made: ParcelFit, on_step: Callable[[int], None] = lambda _: None) -> ParcelFit:
    """Climb on with other data. Their outliers are weighed down before anything else moves."""
    state, held = search.init(made.data, made.family, made.state.position), made.free & False
    for done in range(1, _REWEIGHTINGS + 1):
        state = _step(made.terms, made.data, made.family, state, held)[0]
        on_step(made.steps + done)
    made = replace(made, state=state, steps=made.steps + _REWEIGHTINGS)
    return _climb(made, on_step, made.steps + MOST_STEPS // 2)


def _climb(
    made: ParcelFit,
    on_step: Callable[[int], None] = lambda _: None,
    until: int = MOST_STEPS,
    state: search.State | None = None,
) -> ParcelFit:
    state = state or made.state
    while True:
        following, info = _step(made.terms, made.data, made.family, state, made.free)
        made = replace(made, state=state, info=info, steps=made.steps + 1)
        on_step(made.steps)
        if made.steps >= until or not info.distance >= TOLERANCE:
            return made
        state = following


def _with_surface(made: ParcelFit, lots: Lots) -> ParcelFit:
    """Give the layout a first estimate of what location is worth, for land values to bend in."""
    layout = made.layout
    if "bend" not in layout.bases:
        return made
    scale = np.asarray(made.family.setting(made.state.position).amplitudes)[:, 0]
    mean = np.asarray(made.info.score.posterior.mean)
    surface = {
        term.name: scale[at] * mean[slice(*layout.starts[at : at + 2])]
        for at, term in enumerate(layout.terms)
        if term.bases and term.side == "shared" and term.group == LOCATION
    }
    worth = replace(layout, surface=surface).worth(subset(lots, ~lots["improved"]))
    surface["level"] = -worth.mean(keepdims=True)
    bend = Lines.through("bend", (worth - worth.mean()) ** 2, 0.01)
    layout = replace(layout, surface=surface, bases=layout.bases | {"bend": bend})
    tiles = observed_tiles(layout, lots, made.tiling, made.data.tiles.columns.shape[1])
    return replace(made, layout=layout, data=replace(made.data, tiles=tiles))


def _judge(made: ParcelFit, slots: list[Slot], on_step: Callable[[int], None]) -> ParcelFit:
    """Drop the extensions that the data do not support, and score the sales without each other."""
    position, root = np.asarray(made.state.position), np.asarray(made.info.root)
    plain = np.array([_NO_SCALE if slot.kind == "scale" else 0 for slot in slots])
    vacant = int(jnp.sum(made.data.present & (made.data.kind == 0)))
    verdicts, free = {}, made.free.copy()
    for name in dict.fromkeys(slot.extension for slot in slots if slot.extension):
        own = np.array([slot.extension == name for slot in slots])
        slot, covariance = slots[own.argmax()], root[own] @ root[own].T
        if slot.kind == "shift":
            promising = _log_odds_of_shifts(position[own], covariance, slot.sd) > _LOG_ODDS_TO_KEEP
        else:
            # The scale of a lone coefficient stays vague, however clear its effect.
            promising = name == "share-value" or np.diag(covariance).min() < _VAGUE_SCALE**2
        verdicts[name] = Verdict(kept=False)
        if promising and (vacant >= _FEWEST_FOR_SHARES or not name.startswith("share")):
            state = replace(made.state, position=jnp.where(own, plain, position))
            without = _climb(replace(made, state=state, free=~own), on_step, until=0)
            made = replace(made, steps=without.steps)
            retuned = without.info.score.log_likelihood + without.info.gain
            gain = float(made.info.score.log_likelihood - retuned)
            kept = slot.kind == "shift" or gain > _COST_OF_A_SCALE + _LOG_ODDS_TO_KEEP
            errors, log_scores = np.stack([made.left_out(), without.left_out()], axis=1)
            verdicts[name] = Verdict(
                kept, errors, log_scores, made.tiling.to_rows(made.data.kind) == 1
            )
        free &= verdicts[name].kept | ~own
    made = replace(made, verdicts=verdicts)
    if free.all():
        return made
    state = replace(made.state, position=jnp.where(free, position, plain))
    return _climb(replace(made, free=free, state=state), on_step, made.steps + MOST_STEPS // 2)


def _log_odds_of_shifts(
    estimate: Float[np.ndarray, " k"], covariance: Float[np.ndarray, "k k"], prior_sd: float
) -> float:
    """Savage and Dickey: the Bayes factor is the prior's density at zero over the posterior's."""
    narrowing = np.linalg.slogdet(covariance / prior_sd**2)[1]
    return float(estimate @ np.linalg.solve(covariance, estimate) + narrowing) / 2
