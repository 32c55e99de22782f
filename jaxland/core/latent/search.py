"""Climb to the mode of the hyperparameters while reweighting the rows. The caller owns the loop."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxland.core.latent.posterior import Evidence
from jaxland.core.latent.scoring import Family, Observations, Score, score
from jaxland.core.latent.terms import Terms
from jaxland.core.linalg.dense import cholesky, invert_lower

# All rows are reweighted at once, so two that contradict each other could take turns to give way.
_RENEWAL = 0.8
# Hyperparameters are logarithms or of order one, and knowing them any better changes nothing.
_FINEST = 0.05
_ALONE = 3  # One that keeps a third of its variance, given all the others, counts as alone.


class State(eqx.Module):
    position: Float[Array, " dim"]
    evidence: Evidence
    move: Float[Array, " dim"]
    """The last one."""
    pace: Float[Array, " dim"]
    """The share of its Newton step that each hyperparameter takes."""


class Info(eqx.Module):
    """About the state that a step started from."""

    score: Score
    root: Float[Array, "dim dim"]
    """The hyperparameters' covariance is root rootᵀ."""
    distance: Float[Array, ""]
    """The longest part of the Newton step, in standard deviations."""
    gain: Float[Array, ""]
    """The rise in log density that the whole step promises."""


def init(data: Observations, family: Family, position: Float[Array, " dim"]) -> State:
    """Start from Gaussian noise."""
    noise = family.setting(position).noise(data.noise_features, data.kind)
    evidence = _padded(data, Evidence(data.response, jnp.exp(2 * noise.log_spread)))
    return State(position, evidence, jnp.zeros_like(position), jnp.ones_like(position))


def step(
    terms: Terms, data: Observations, family: Family, state: State, free: Bool[ArrayLike, " dim"]
) -> tuple[State, Info]:
    """One damped Newton step in the `free` hyperparameters, and one reweighting."""
    found, free = score(terms, data, family, state.position, state.evidence), jnp.asarray(free)
    slope = free * (found.slope + jax.grad(family.log_prior)(state.position))
    curvature = found.information - jax.hessian(family.log_prior)(state.position)
    # In the logarithm of a scale, the likelihood curves by twice its slope beyond the information.
    curvature += jnp.diag(jnp.abs(found.slope) + jnp.maximum(-found.slope, 0))
    curvature = jnp.where(free[:, None] & free, curvature, jnp.diag(~free))
    white = invert_lower(cholesky(curvature))
    root, variance = free[:, None] * white.T, jnp.sum(white**2, axis=0)
    move = root @ (slope @ root)
    distance = jnp.max(jnp.abs(move) / jnp.maximum(jnp.linalg.norm(root, axis=1), _FINEST))
    pace = jnp.clip(state.pace * jnp.where(move * state.move < 0, 0.6, 1.25), 0.2, 1.6)
    position = state.position + jnp.clip(_paced(slope, curvature, variance, pace), -1, 1)

    noise = family.setting(position).noise(data.noise_features, data.kind)
    evidence = _blend(state.evidence, _padded(data, noise.evidence(data.response, found.cavity)))
    return State(position, evidence, move, pace), Info(found, root, distance, slope @ move / 2)


def _paced(
    slope: Float[Array, " dim"],
    curvature: Float[Array, "dim dim"],
    variance: Float[Array, " dim"],
    pace: Float[Array, " dim"],
) -> Float[Array, " dim"]:
    """The Newton step times `pace`, where hyperparameters are independent.

    Those that trade off lie on a narrow ridge, which they would leave at different paces. So one
    that slows holds the others back, and one that hurries does so only as far as it is alone.
    """
    white = invert_lower(cholesky(curvature + jnp.diag(jnp.maximum(1 / pace - 1, 0) / variance)))
    alone = 1 / (jnp.diagonal(curvature) * variance)
    return (white @ slope) @ white * (1 + jnp.maximum(pace - 1, 0) * jnp.minimum(_ALONE * alone, 1))


def _blend(old: Evidence, new: Evidence) -> Evidence:
    kept, taken = (1 - _RENEWAL) / old.variance, _RENEWAL / new.variance
    return Evidence(
        (kept * old.response + taken * new.response) / (kept + taken), 1 / (kept + taken)
    )


def _padded(data: Observations, evidence: Evidence) -> Evidence:
    return Evidence(data.present * evidence.response, jnp.where(data.present, evidence.variance, 1))
