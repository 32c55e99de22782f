"""Run a sampler until its chains agree, and draw the effects that go with its draws."""

import time
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxland import joint
from jaxland.core import fit_proposal, start_chains
from jaxland.core.batching import chunk_for, devices_sharing_memory
from jaxland.core.mcmc.chains import Kernel
from jaxland.core.mcmc.convergence import Diagnostics, diagnose
from jaxland.core.mcmc.proposal import Proposal
from jaxland.runs.checkpoints import resumable, resumable_chains
from jaxland.runs.progress import Progress
from jaxland.tables import check_memory

MAX_DRAWS = {"collapsed": 16_000, "nuts": 4000, "gibbs": 8000}
EFFECT_DRAWS = 4096
_LARGE = 500  # From this many cells on, factorisations cost more than compiling.
_MATRICES = 12  # How many of the density's largest matrices its derivatives hold at once.
_MATRICES_A_DEVICE = 3
_BYTES_A_DRAW = 6 * 7 * 8  # The positions, the parameters, and the diagnostics' copies.


@dataclass(frozen=True)
class Effort:
    """How much work each stage does. Where the density is cheap, it pays to do more."""

    rounds: int
    candidates: int
    first_check: int
    sets: int
    """How many hyperparameter draws the effects are drawn at."""
    chunk: int

    @staticmethod
    def suited_to(data: joint.Data) -> "Effort":
        order = max(len(data.vacant.area) + len(data.improved.area), len(data.distance))
        chunk = chunk_for(6 * order**2 * data.distance.dtype.itemsize)
        if order >= _LARGE:  # A CPU factors a batch one by one anyway, and best in its cache.
            on_cpu = jax.default_backend() == "cpu"
            return Effort(4, 128, 500, 128, 1 if on_cpu else chunk)
        return Effort(8, 256, 1000, 512, min(chunk, 32))


@dataclass(frozen=True)
class Sampled:
    positions: Float[np.ndarray, "chains draws 7"]
    parameters: Float[np.ndarray, "chains draws 7"]
    diagnostics: Diagnostics
    proposal: Proposal
    record: dict[str, Any]

    def thinned(self, count: int) -> Float[np.ndarray, "count 7"]:
        positions = self.positions.reshape(-1, 7)
        return positions[((np.arange(count) + 0.5) * len(positions) / count).astype(int)]


def sample(
    key: PRNGKeyArray,
    posterior: joint.Posterior,
    sampler: str,
    chains: int,
    draws: int | None,
    progress: Progress,
) -> Sampled:
    """Keep `draws` a chain, or else double them until the chains converge or reach the cap."""
    cap = draws or MAX_DRAWS[sampler]
    _check_memory(posterior.data, sampler, chains, cap)
    began, effort = time.perf_counter(), Effort.suited_to(posterior.data)
    proposal_key, start_key, chain_key = jax.random.split(key, 3)
    progress.update("Finding the posterior", 0, 1)
    proposal = resumable(
        progress,
        "Finding the posterior",
        fit_proposal,
        proposal_key,
        posterior,
        posterior.start(),
        rounds=effort.rounds,
        count=effort.candidates,
        chunk=effort.chunk,
    )
    if sampler == "gibbs":  # Only folds need the proposal, so its time is not this sampler's.
        jax.block_until_ready(proposal)
        began = time.perf_counter()
    kernel, starts, warm_up = _kernel(start_key, posterior, proposal, sampler, chains, draws)
    state = start_chains(chain_key, kernel, starts, chunk=effort.chunk)
    progress.update("Finding the posterior", 1, 1)
    state, _ = resumable_chains(
        progress, "Warming up", kernel, state, warm_up, adapt=True, chunk=effort.chunk
    )
    positions, accepted = np.empty((chains, 0, 7)), 0.0
    goal = draws or effort.first_check
    while True:
        kept = positions.shape[1]
        state, more = resumable_chains(
            progress, "Sampling", kernel, state, goal - kept, chunk=effort.chunk, before=kept
        )
        positions = np.concatenate([positions, more.positions], axis=1)
        accepted += more.acceptance.sum()
        parameters = np.asarray(_natural(posterior, positions))
        diagnostics = diagnose(parameters)
        if diagnostics.converged or goal >= cap:
            break
        goal = min(2 * goal, cap)
    record = {
        "sampler": sampler,
        "chains": chains,
        "draws": goal,
        "acceptance": accepted / (chains * goal),
        "seconds": time.perf_counter() - began,
        "max_rhat": diagnostics.rhat.max(),
        "min_ess": diagnostics.ess.min(),
    }
    return Sampled(positions, parameters, diagnostics, proposal, record)


def _check_memory(data: joint.Data, sampler: str, chains: int, draws: int) -> None:
    areas = len(data.distance)
    cells_an_area = max((len(data.vacant.area) + len(data.improved.area)) / areas, 1)
    held = max(_MATRICES, _MATRICES_A_DEVICE * devices_sharing_memory())
    # Each Gibbs chain carries two Cholesky factors, before and after a step.
    factors = 4 * chains if sampler == "gibbs" else 0

    def for_areas(count: int) -> float:
        matrices = (held * cells_an_area**2 + factors) * count**2
        return 8 * (matrices + 4 * EFFECT_DRAWS * count)

    cure = "Name coarser ones with --column neighborhood=THEIRS"
    cure += ", or use fewer --chains." if factors else "."
    check_memory(for_areas, areas, "areas", cure, on_device=True)
    what, cure = f"draws in each of {chains} chains", "Ask for fewer with --draws."
    check_memory(lambda count: chains * count * _BYTES_A_DRAW, draws, what, cure)


def _kernel(
    key: PRNGKeyArray,
    posterior: joint.Posterior,
    proposal: Proposal,
    sampler: str,
    chains: int,
    draws: int | None,
) -> tuple[Kernel, Float[Array, "chains 7"], int]:
    """The sampler, where its chains start, and how many steps they discard."""
    if sampler == "gibbs":  # The paper discards one sweep for every four that it keeps.
        warm_up = max((draws or MAX_DRAWS["gibbs"]) // 4, 100)
        return joint.gibbs(posterior), jnp.tile(posterior.start(), (chains, 1)), warm_up
    starts = _scattered(key, proposal, chains)
    if sampler == "nuts":
        return joint.nuts(posterior, proposal), starts, 100
    return joint.collapsed(posterior, proposal), starts, 10


@eqx.filter_jit
def _scattered(key: PRNGKeyArray, proposal: Proposal, count: int) -> Float[Array, "count 7"]:
    """Starts a little more spread out than the posterior, but not in the proposal's far tails."""
    normal = jax.random.normal(key, (count, 7), proposal.means.dtype)
    return proposal.means[0] + normal @ proposal.roots[0].T


@eqx.filter_jit
def _natural(
    posterior: joint.Posterior, positions: Float[np.ndarray, "chains draws 7"]
) -> Float[Array, "chains draws 7"]:
    return jnp.stack(jax.tree.leaves(posterior.parameters(jnp.asarray(positions))), axis=-1)
