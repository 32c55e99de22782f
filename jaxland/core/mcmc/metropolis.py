"""Samplers of a posterior of few dimensions, guided by a fitted proposal."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxland.core.linalg.dense import cholesky, solve_lower
from jaxland.core.mcmc.chains import Info, tuned
from jaxland.core.mcmc.proposal import Proposal
from jaxland.core.solvers.implicit import choose, when
from jaxland.core.solvers.mode import LogDensity, finite_or_worst

_MOST_DOUBLINGS = 7


class IndependenceState(eqx.Module):
    position: Float[Array, " dim"]
    log_density: Float[Array, ""]


class Independence(eqx.Module):
    """Metropolis-Hastings with draws from `proposal`: one density evaluation a step.

    A share `local` of the steps are random-walk moves, which free a chain from any spot that
    the proposal undervalues.
    """

    log_density: LogDensity
    proposal: Proposal
    local: float = 0.05
    ahead: int = eqx.field(static=True, default=1)
    """For how many steps a GPU evaluates the draws at once. They do not depend on the chain."""

    def init(self, position: Float[Array, " dim"]) -> IndependenceState:
        return IndependenceState(position, finite_or_worst(self.log_density(position)))

    def foresee(self, key: PRNGKeyArray) -> IndependenceState:
        """Where the step with this key proposes to go, unless it is local."""
        return self.init(self.proposal.sample(jax.random.split(key)[0], 2)[0])

    def step(
        self, key: PRNGKeyArray, state: IndependenceState, foreseen: IndependenceState | None = None
    ) -> tuple[IndependenceState, Info]:
        draw_key, choice_key = jax.random.split(key)
        choice, threshold = jax.random.uniform(choice_key, (2,), state.position.dtype)
        first, second = self.proposal.sample(draw_key, 2)
        # The difference of two draws is symmetric, and has the posterior's shape.
        walk = state.position + (first - second) / len(first) ** 0.5
        is_local = choice < self.local
        proposed = jnp.where(is_local, walk, first)
        if foreseen is None:
            trial = self.init(proposed)
        else:
            trial = IndependenceState(proposed, foreseen.log_density)
            trial = when(is_local, lambda stale: self.init(stale.position), trial)
        there, here = jax.vmap(self.proposal.log_density)(jnp.stack([first, state.position]))
        log_ratio = trial.log_density - state.log_density + jnp.where(is_local, 0, here - there)
        acceptance = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))
        return choose(threshold < acceptance, trial, state), Info(acceptance)

    def adapt(self, state: IndependenceState, info: Info, index: Array) -> IndependenceState:
        return state


class NutsState(eqx.Module):
    position: Float[Array, " dim"]
    log_density: Float[Array, ""]
    gradient: Float[Array, " dim"]
    step_size: Float[Array, ""]


class Nuts(eqx.Module):
    """blackjax's No-U-Turn sampler, with the proposal's covariance as its inverse mass."""

    log_density: LogDensity
    proposal: Proposal
    target_acceptance: float = 0.85

    def init(self, position: Float[Array, " dim"]) -> NutsState:
        value, gradient = jax.value_and_grad(self.log_density)(position)
        return NutsState(position, value, gradient, jnp.asarray(0.4, position.dtype))

    def step(self, key: PRNGKeyArray, state: NutsState) -> tuple[NutsState, Info]:
        # Importing blackjax starts JAX's backend, after which `jax.distributed` cannot start.
        import blackjax
        from blackjax.mcmc.hmc import HMCState

        # blackjax keeps energies and dense mass matrices in JAX's default float. For float32 to
        # work whatever that is, it gets whitened coordinates, and energies in that type.
        root = cholesky(self.proposal.covariance)

        def log_density(white: Float[Array, " dim"]) -> Float[Array, ""]:
            return self.log_density(state.position + root @ white).astype(float)

        origin, unit_mass = jnp.zeros_like(state.position), jnp.ones_like(state.position)
        here = HMCState(origin, state.log_density.astype(float), root.T @ state.gradient)  # pyright: ignore[reportArgumentType]
        kernel = blackjax.nuts.build_kernel()
        there, info = kernel(key, here, log_density, state.step_size, unit_mass, _MOST_DOUBLINGS)
        moved = NutsState(
            state.position + root @ there.position,
            there.logdensity.astype(origin.dtype),
            solve_lower(root, there.logdensity_grad, transposed=True),
            state.step_size,
        )
        return moved, Info(info.acceptance_rate.astype(origin.dtype))

    def adapt(self, state: NutsState, info: Info, index: Array) -> NutsState:
        step_size = tuned(state.step_size, info.acceptance, self.target_acceptance, index)
        return NutsState(state.position, state.log_density, state.gradient, step_size)
