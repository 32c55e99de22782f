"""Three samplers of one posterior.

Each has `init(position)`, `step(key, state)` and, for warm-up, `adapt(state, info, index)`.
Every state has a `position`, which `Posterior.parameters` reads.
"""

from jaxland.core.metropolis import Independence, Nuts
from jaxland.core.proposal import Proposal
from jaxland.joint.posterior import Posterior
from jaxland.joint.sweep import Gibbs


def collapsed(posterior: Posterior, proposal: Proposal) -> Independence:
    """Independence Metropolis on the marginal density, with `core.fit_proposal`'s proposal."""
    return Independence(posterior, proposal)


def nuts(posterior: Posterior, proposal: Proposal) -> Nuts:
    """blackjax's NUTS on the marginal density, scaled by the proposal's covariance."""
    return Nuts(posterior, proposal)


def gibbs(posterior: Posterior) -> Gibbs:
    """The paper's eleven steps. Start it from `posterior.start()`, as the paper does."""
    return Gibbs(posterior)
