"""Three samplers of one posterior.

Each has `init(position)`, `step(key, state)` and, for warm-up, `adapt(state, info, index)`.
Every state has a `position`, which `Posterior.parameters` reads.
"""

from jaxland.core.batching import chunk_for
from jaxland.core.mcmc.metropolis import Independence, Nuts
from jaxland.core.mcmc.proposal import Proposal
from jaxland.joint.posterior import Posterior
from jaxland.joint.sweep import Gibbs

_MOST_AHEAD = 32


def collapsed(posterior: Posterior, proposal: Proposal) -> Independence:
    """Independence Metropolis on the marginal density, with `core.fit_proposal`'s proposal."""
    data = posterior.data
    order = len(data.vacant.area) + len(data.improved.area)
    fitting = chunk_for(6 * order**2 * data.distance.dtype.itemsize)
    return Independence(posterior, proposal, ahead=min(fitting, _MOST_AHEAD))


def nuts(posterior: Posterior, proposal: Proposal) -> Nuts:
    """blackjax's NUTS on the marginal density, scaled by the proposal's covariance."""
    return Nuts(posterior, proposal)


def gibbs(posterior: Posterior) -> Gibbs:
    """The paper's eleven steps. Start it from `posterior.start()`, as the paper does."""
    return Gibbs(posterior)
