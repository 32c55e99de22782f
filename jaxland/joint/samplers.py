"""Three samplers of one posterior.

Each has `init(position)`, `step(key, state)` and, for warm-up, `adapt(state, info, index)`.
Every state has a `position`, which `Posterior.parameters` reads.
"""

from jaxland.core.batching import chunk_for
from jaxland.core.mcmc.metropolis import Independence, Nuts
from jaxland.core.mcmc.proposal import Proposal
from jaxland.core.shapes import check_shapes
from jaxland.joint.data import check_data
from jaxland.joint.parameters import check_priors
from jaxland.joint.posterior import Posterior
from jaxland.joint.sweep import Gibbs

_MOST_AHEAD = 32


def collapsed(posterior: Posterior, proposal: Proposal) -> Independence:
    """Independence Metropolis on the marginal density: equation 13 of docs/joint.md.

    It is the job's default, and evaluates the density once a step.

    Args:
        posterior: The density to sample.
        proposal: A mixture over positions of shape (7,), from `core.fit_proposal`.

    Returns:
        A kernel for `core.start_chains` and `core.run_chains`, or for your own loop.
    """
    _check("collapsed", posterior, proposal)
    data = posterior.data
    order = len(data.vacant.area) + len(data.improved.area)
    fitting = chunk_for(6 * order**2 * data.distance.dtype.itemsize)
    return Independence(posterior, proposal, ahead=min(fitting, _MOST_AHEAD))


def nuts(posterior: Posterior, proposal: Proposal) -> Nuts:
    """blackjax's No-U-Turn sampler on the marginal density, scaled by the proposal's covariance.

    Args:
        posterior: The density to sample.
        proposal: A mixture over positions of shape (7,), from `core.fit_proposal`.

    Returns:
        A kernel for `core.start_chains` and `core.run_chains`, or for your own loop.
    """
    _check("nuts", posterior, proposal)
    return Nuts(posterior, proposal)


def gibbs(posterior: Posterior) -> Gibbs:
    """Albouy and Shin's Metropolis-within-Gibbs sampler, whose step is one sweep of their eleven.

    Start it from `posterior.start()`, as they do. It mixes far more slowly than the other two.

    Args:
        posterior: The density to sample.

    Returns:
        A kernel for `core.start_chains` and `core.run_chains`, or for your own loop.
    """
    _check("gibbs", posterior)
    return Gibbs(posterior)


def _check(owner: str, posterior: Posterior, proposal: Proposal | None = None) -> None:
    check_data(owner, posterior.data)
    check_priors(owner, posterior.priors, posterior.data)
    if proposal is not None:
        wanted = {"log_weights": "parts", "means": "parts 7", "whiteners": "parts 7 7"}
        fields = {f"proposal.{name}": (getattr(proposal, name), wanted[name]) for name in wanted}
        check_shapes(owner, **fields)
