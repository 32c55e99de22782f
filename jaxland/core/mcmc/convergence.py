"""Whether chains have run long enough, by the diagnostics of Vehtari and others (2021).

They are in NumPy because a stopping rule asks at a new length each time, and compiling
blackjax's versions for one length takes longer than a small model takes to sample.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri
from scipy.stats import rankdata

MAX_RHAT, MIN_ESS = 1.01, 400


@dataclass(frozen=True)
class Diagnostics:
    """Rank-normalised split R-hat and bulk effective sample size. NaN if no chain moved."""

    rhat: Float[np.ndarray, " dim"]
    ess: Float[np.ndarray, " dim"]

    @property
    def converged(self) -> bool:
        return bool(np.all(self.rhat < MAX_RHAT) and np.all(self.ess > MIN_ESS))


def diagnose(draws: Float[np.ndarray, "chains draws dim"]) -> Diagnostics:
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk = _normal_scores(halves)
    tails = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(*(np.sqrt(np.divide(*_variances(each))) for each in (bulk, tails)))
        return Diagnostics(rhat, _effective_size(bulk))


def _normal_scores(
    draws: Float[np.ndarray, "chains draws dim"],
) -> Float[np.ndarray, "chains draws dim"]:
    ranks = rankdata(draws.reshape(-1, draws.shape[-1]), axis=0)
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(
    draws: Float[np.ndarray, "chains draws dim"],
) -> tuple[Float[np.ndarray, " dim"], Float[np.ndarray, " dim"]]:
    """The variance over all chains, and within one."""
    overall = draws.var(axis=1).mean(axis=0) + draws.mean(axis=1).var(axis=0, ddof=1)
    return overall, draws.var(axis=1, ddof=1).mean(axis=0)


def _effective_size(draws: Float[np.ndarray, "chains draws dim"]) -> Float[np.ndarray, " dim"]:
    """Sum autocorrelations in pairs for as long as they stay positive and keep falling."""
    chains, length, dim = draws.shape
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    overall, within = _variances(draws)
    correlation = 1 - (within - autocovariance) / overall
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2, dim).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
