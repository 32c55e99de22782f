import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxland.core import fit_proposal, run_chains, start_chains
from jaxland.core.mcmc.chains import _advance
from jaxland.core.mcmc.convergence import diagnose
from jaxland.core.mcmc.importance import propose
from jaxland.core.mcmc.metropolis import Independence

KEY = jax.random.key(0)


def skewed_banana(position):
    """The first coordinate is the log of a Gamma(3), and the second is normal about its square."""
    x, y = position
    return 3 * x - jnp.exp(x) - (y - x**2) ** 2 / 2


def distances_from_exact(positions):
    x, y = np.reshape(positions, (-1, 2)).T
    return stats.kstest(np.exp(x), stats.gamma(3).cdf)[0], stats.kstest(y - x**2, "norm")[0]


@pytest.fixture(scope="module")
def kernel():
    return Independence(skewed_banana, fit_proposal(KEY, skewed_banana, jnp.array([-2.0, 3.0])))


@pytest.fixture(scope="module")
def chains(kernel):
    return start_chains(KEY, kernel, jnp.ones((4, 2)))


def test_independence_draws_follow_a_known_target(kernel, chains):
    _, draws = run_chains(kernel, chains, 10_000)
    assert draws.acceptance.mean() > 0.7
    # The Kolmogorov distance passes 1.95 / √n once in a thousand times.
    size = diagnose(draws.positions).ess.min()
    assert max(distances_from_exact(draws.positions)) < 1.95 / np.sqrt(size) < 0.02


def test_resampled_candidates_follow_it_too(kernel):
    candidates = eqx.filter_jit(propose)(KEY, skewed_banana, kernel.proposal, 20_000, 20_000)
    assert max(distances_from_exact(candidates.resample(20_000))) < 0.02


def test_the_proposals_density_is_a_mixture_of_student_ts_and_gaussians(kernel):
    proposal, point = jax.tree.map(np.asarray, kernel.proposal), np.array([0.3, 2.0])
    (centre, whitener), *light = zip(proposal.means, proposal.whiteners, strict=True)
    each = [stats.t(3).pdf(whitener @ (point - centre)).prod() * np.linalg.det(whitener)]
    each += [stats.multivariate_normal(m, np.linalg.inv(w.T @ w)).pdf(point) for m, w in light]
    found = np.exp(jax.jit(lambda x: proposal.log_density(x))(point))
    assert found == pytest.approx(np.exp(proposal.log_weights) @ each)


def test_draws_are_the_same_however_a_run_is_cut_or_stored(kernel, chains, tmp_path):
    whole = run_chains(kernel, chains, 600)[1].positions
    paused, first = run_chains(kernel, chains, 37)
    eqx.tree_serialise_leaves(tmp_path / "chains.eqx", paused)
    resumed, none = run_chains(
        kernel, eqx.tree_deserialise_leaves(tmp_path / "chains.eqx", chains), 0
    )
    rest = run_chains(kernel, resumed, 563)[1]
    np.testing.assert_array_equal(
        np.hstack([first.positions, none.positions, rest.positions]), whole
    )
    np.testing.assert_allclose(
        run_chains(kernel, chains, 600, chunk=1)[1].positions, whole, atol=1e-10
    )
    assert len(np.unique(whole[:, -1, 0])) == 4


def test_progress_counts_up_to_the_last_step(kernel, chains):
    heard = []
    run_chains(kernel, chains, 600, progress=heard.append)
    assert heard == sorted(set(heard))
    assert heard[0] < heard[-1] == 600


def test_a_gpus_batches_of_proposals_give_the_same_draws(kernel, chains):
    eager = Independence(kernel.log_density, kernel.proposal, local=0.3, ahead=8)
    one_by_one, batched = (
        _advance(eager, chains, jnp.asarray(43), jnp.asarray(False), None, parallel)
        for parallel in (False, True)
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-10), batched, one_by_one)


@pytest.mark.slow
def test_float32_draws_follow_the_target():
    start = np.float32([-2, 3])
    kernel = Independence(skewed_banana, fit_proposal(KEY, skewed_banana, start))
    _, draws = run_chains(kernel, start_chains(KEY, kernel, np.ones((4, 2), np.float32)), 10_000)
    assert draws.positions.dtype == np.float32
    assert max(distances_from_exact(draws.positions)) < 0.02
