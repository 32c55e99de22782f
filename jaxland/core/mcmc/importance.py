"""Fit a proposal to a posterior by adaptive importance sampling, and resample from it."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxland.core.batching import batch_map
from jaxland.core.linalg.dense import cholesky, invert_lower
from jaxland.core.mcmc.proposal import Proposal
from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.mode import LogDensity, find_mode, finite_or_worst

_COMPONENTS = 6
_HEAVY_WIDTH = 1.1
_HEAVY_WEIGHT, _HEAVY_WEIGHT_WHILE_EXPLORING = 0.15, 0.4
_FIRST_WIDTH = 1.25
_FIT_STEPS = 200


class Candidates(eqx.Module):
    """Draws from a proposal, with the log densities of the target and of that proposal."""

    positions: Float[Array, "count dim"]
    target: Float[Array, " count"]
    proposed: Float[Array, " count"]

    @property
    def effective_size(self) -> Float[Array, ""]:
        return 1 / jnp.sum(jax.nn.softmax(self.target - self.proposed) ** 2)

    def resample(self, count: int) -> Float[Array, "count dim"]:
        """Equally weighted draws of the target, by systematic resampling."""
        edges = jnp.cumsum(jax.nn.softmax(self.target - self.proposed))
        return self.positions[jnp.searchsorted(edges, (jnp.arange(count) + 0.5) / count)]


def propose(
    key: PRNGKeyArray, log_density: LogDensity, proposal: Proposal, count: int, chunk: int = 1
) -> Candidates:
    positions = proposal.sample(key, count)
    target = finite_or_worst(batch_map(log_density, positions, chunk=chunk))
    return Candidates(positions, target, jax.vmap(proposal.log_density)(positions))


@eqx.filter_jit
def fit_proposal(
    key: PRNGKeyArray,
    log_density: LogDensity,
    start: Float[Array, " dim"],
    *,
    rounds: int = 4,
    count: int = 128,
    chunk: int = 1,
) -> Proposal:
    """Fit a mixture to a posterior of few dimensions, by adaptive importance sampling.

    The mixture starts around the mode. Each round draws from it, and refits it to all draws so far.

    Args:
        key: A JAX random key.
        log_density: A function from a position, (dim,), to its log density, up to a constant.
            Its coordinates should be unbounded and of order one, as logarithms are.
        start: Where the search for the mode begins, (dim,).
        rounds: How many times to draw and refit.
        count: The draws in each round.
        chunk: The most draws at which a device evaluates `log_density` at once.

    Returns:
        The mixture, to propose from in importance sampling or independence Metropolis.
    """
    check_shapes("fit_proposal", start=(start, "dim"))
    mode = find_mode(log_density, start)
    dim, dtype = len(start), start.dtype

    def standard(white: Float[Array, " dim"]) -> Float[Array, ""]:
        return log_density(mode.position + mode.root @ white)

    def one_round(carry: tuple[_Shape, Candidates], index: Array) -> tuple[tuple, None]:
        shape, seen = carry
        exploring = shape.proposal(_HEAVY_WEIGHT_WHILE_EXPLORING)
        new = propose(jax.random.fold_in(key, index), standard, exploring, count, chunk)
        seen = jax.tree.map(lambda old, fresh: jnp.concatenate([fresh, old[:-count]]), seen, new)
        return (_refit(shape, seen, (index + 1) * count), seen), None

    total = rounds * count
    unseen = Candidates(
        jnp.zeros((total, dim), dtype), jnp.full(total, -jnp.inf, dtype), jnp.zeros(total, dtype)
    )
    first = _Shape.around_origin(jax.random.fold_in(key, rounds), dim, dtype)
    (shape, _), _ = jax.lax.scan(one_round, (first, unseen), jnp.arange(rounds))
    white = shape.proposal(_HEAVY_WEIGHT)
    return Proposal(
        white.log_weights,
        mode.position + white.means @ mode.root.T,
        white.whiteners @ invert_lower(mode.root),
    )


class _Shape(eqx.Module):
    """The light components in free coordinates: a shared frame, and each one's departure."""

    logits: Float[Array, " components"]
    centre: Float[Array, " dim"]
    frame: Float[Array, "dim dim"]
    offsets: Float[Array, "components dim"]
    stretches: Float[Array, "components dim dim"]

    @staticmethod
    def around_origin(key: PRNGKeyArray, dim: int, dtype: jnp.dtype) -> "_Shape":
        return _Shape(
            logits=jnp.zeros(_COMPONENTS, dtype),
            centre=jnp.zeros(dim, dtype),
            frame=-math.log(_FIRST_WIDTH) * jnp.eye(dim, dtype=dtype),
            offsets=0.2 * jax.random.normal(key, (_COMPONENTS, dim), dtype),
            stretches=jnp.zeros((_COMPONENTS, dim, dim), dtype),
        )

    def light(self) -> Proposal:
        """The mixture with no weight on its heavy component."""
        logits = jnp.concatenate([jnp.full(1, -jnp.inf, self.logits.dtype), self.logits])
        means = jnp.concatenate([self.centre[None], self.centre + self.offsets])
        frame = _lower(self.frame)
        whiteners = jnp.concatenate([frame[None], _lower(self.stretches) @ frame])
        return Proposal(jax.nn.log_softmax(logits), means, whiteners)

    def proposal(self, heavy_weight: float) -> Proposal:
        light = self.light()
        log_weights = light.log_weights + math.log1p(-heavy_weight)
        wide = invert_lower(_HEAVY_WIDTH * cholesky(light.covariance))
        return Proposal(
            log_weights.at[0].set(math.log(heavy_weight)),
            light.means.at[0].set(jnp.exp(light.log_weights) @ light.means),
            light.whiteners.at[0].set(wide),
        )


def _lower(free: Float[Array, "*batch dim dim"]) -> Float[Array, "*batch dim dim"]:
    return jnp.where(jnp.eye(free.shape[-1], dtype=bool), jnp.exp(free), jnp.tril(free))


def _refit(shape: _Shape, seen: Candidates, count: Array) -> _Shape:
    """Minimise Σ (p log(p/q) - p + q) / r, over draws from densities r, for the mixture q.

    The sum estimates KL(p ‖ q), as maximum likelihood does. Unlike maximum likelihood, every
    term vanishes where q = p, so a good fit has no sampling noise and needs few draws.
    """
    import optax  # Slow to load, and every job imports this package.

    filled = jnp.arange(len(seen.target)) < count
    count = count.astype(seen.target.dtype)
    ratio = seen.target - seen.proposed
    ratio = jnp.maximum(ratio - logsumexp(ratio) + jnp.log(count), -50)
    # A draw whose weight is extreme counts as if it had been proposed more often.
    trust = jnp.where(filled, jnp.minimum(jnp.sqrt(count) * jnp.exp(-ratio), 1), 0)

    def loss(free: tuple[_Shape, Array]) -> Float[Array, ""]:
        shape, level = free
        fitted = jax.vmap(shape.light().log_density)(seen.positions) - seen.proposed + level
        fitted = jnp.where(filled, fitted, 0)
        divergence = jnp.exp(ratio) * (ratio - fitted - 1) + jnp.exp(jnp.minimum(fitted, 20))
        roughness = jnp.sum(shape.stretches**2) + jnp.sum(shape.logits**2)
        roughness += 0.1 * jnp.sum(shape.offsets**2) + jnp.sum(shape.frame**2) + 10 * level**2
        return (trust @ divergence + 0.5 * roughness) / count

    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, _FIT_STEPS), eps=1e-2)

    def descend(_: Array, carry: tuple) -> tuple:
        free, memory = carry
        updates, memory = optimiser.update(jax.grad(loss)(free), memory)
        return jax.tree.map(lambda old, step: old + step.astype(old.dtype), free, updates), memory

    free = (shape, jnp.zeros_like(count))
    (fitted, _), _ = jax.lax.fori_loop(
        0, _FIT_STEPS, descend, (free, optimiser.init(jax.tree.map(jnp.asarray, free)))
    )
    return fitted
