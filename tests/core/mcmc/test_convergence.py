import numpy as np
import pytest
from scipy.signal import lfilter

from jaxland.core.mcmc.convergence import diagnose


def autoregression(memory, length):
    return lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(4, length, 1)), axis=1)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("memory", "length"), [(0, 1000), (0.5, 1001), (0.95, 2000), (-0.3, 1000)])
def test_diagnostics_match_arviz(memory, length):
    arviz = pytest.importorskip("arviz")
    draws = np.exp(autoregression(memory, length))
    found = diagnose(draws)
    assert found.rhat[0] == pytest.approx(arviz.rhat(draws[..., 0]), abs=1e-4)
    # ArviZ ends its sum of autocorrelations half a pair later.
    assert found.ess[0] == pytest.approx(arviz.ess(draws[..., 0]), rel=0.03)


def test_only_chains_that_mix_have_converged():
    draws, first = autoregression(0, 1000), (np.arange(4) == 0)[:, None, None]
    assert diagnose(draws).converged
    for faulty in (
        draws + first,
        draws * (1 + 2 * first),
        draws[:, :50],
        0 * draws,
        0 * draws + first,
    ):
        assert not diagnose(faulty).converged
