"""Model-free kernels: solvers with implicit derivatives, Gaussian algebra, chains and batching."""

from jaxland.core.batching import batch_map
from jaxland.core.gaussian.conditioning import Update, kalman_update
from jaxland.core.gaussian.covariance import exponential_covariance
from jaxland.core.gaussian.kalman import Estimate, StateSpace, kalman_filter, kalman_smoother
from jaxland.core.geography import great_circle
from jaxland.core.linalg.dissection import dissect
from jaxland.core.linalg.sparse import SparseFactor, sparse_cholesky
from jaxland.core.linalg.tridiagonal import solve_block_tridiagonal
from jaxland.core.mcmc.chains import Chains, Draws, Info, Kernel, run_chains, start_chains
from jaxland.core.mcmc.importance import fit_proposal
from jaxland.core.mcmc.proposal import Proposal
from jaxland.core.solvers.anderson import find_fixed_point
from jaxland.core.solvers.implicit import Solution, Status
from jaxland.core.solvers.roots import find_root

__all__ = [
    "Chains",
    "Draws",
    "Estimate",
    "Info",
    "Kernel",
    "Proposal",
    "Solution",
    "SparseFactor",
    "StateSpace",
    "Status",
    "Update",
    "batch_map",
    "dissect",
    "exponential_covariance",
    "find_fixed_point",
    "find_root",
    "fit_proposal",
    "great_circle",
    "kalman_filter",
    "kalman_smoother",
    "kalman_update",
    "run_chains",
    "solve_block_tridiagonal",
    "sparse_cholesky",
    "start_chains",
]
