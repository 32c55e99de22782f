"""Model-free kernels: solvers with implicit derivatives, Gaussian algebra, chains and batching."""

from jaxland.core.anderson import find_fixed_point
from jaxland.core.batching import batch_map
from jaxland.core.chains import Chains, Draws, Info, Kernel, run_chains, start_chains
from jaxland.core.covariance import exponential_covariance, great_circle
from jaxland.core.dissection import dissect
from jaxland.core.gaussian import Update, kalman_update
from jaxland.core.implicit import Solution, Status
from jaxland.core.importance import fit_proposal
from jaxland.core.kalman import Estimate, StateSpace, kalman_filter, kalman_smoother
from jaxland.core.proposal import Proposal
from jaxland.core.roots import find_root
from jaxland.core.sparse import SparseFactor, sparse_cholesky
from jaxland.core.sweeps import solve_block_tridiagonal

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
