"""Posterior draws, reduced to the figures that a table prints."""

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

LEVEL = 0.9


def central_interval(
    draws: Float[np.ndarray, "*cases draws"], level: float = LEVEL
) -> tuple[Float[np.ndarray, "*cases"], Float[np.ndarray, "*cases"]]:
    """Equal tails. Sorting outright is several times as fast as `np.quantile`."""
    ordered = np.sort(draws, axis=-1)
    tail = int((1 - level) / 2 * draws.shape[-1])
    return ordered[..., tail], ordered[..., -1 - tail]


def interval_ends(name: str, draws: Float[np.ndarray, "*cases draws"]) -> dict[str, np.ndarray]:
    lower, upper = central_interval(draws)
    return {f"{name}_lower": lower, f"{name}_upper": upper}


def normal_columns(
    mean: Float[np.ndarray, " rows"], sd: Float[np.ndarray, " rows"]
) -> dict[str, np.ndarray]:
    reach = ndtri((1 + LEVEL) / 2) * sd
    return {"mean": mean, "sd": sd, "lower": mean - reach, "upper": mean + reach}


def narrowest_interval(
    draws: Float[np.ndarray, " draws"], level: float = LEVEL
) -> tuple[float, float]:
    """The highest-density interval of a distribution with one peak."""
    ordered = np.sort(draws)
    span = int(level * len(ordered))
    first = np.argmin(ordered[span:] - ordered[: len(ordered) - span])
    return float(ordered[first]), float(ordered[first + span])


def describe(draws: Float[np.ndarray, " draws"]) -> dict[str, float]:
    lower, upper = narrowest_interval(draws)
    p10, p90 = np.quantile(draws, [0.1, 0.9])
    moments = {"mean": float(draws.mean()), "sd": float(draws.std(ddof=1))}
    return moments | {"lower": lower, "upper": upper, "p10": p10, "p90": p90}


def rounded(amount: float) -> str:
    """An amount to three significant figures, for a sentence: 1.24 billion, 38,500, 6.07."""
    amount = float(f"{amount:.3g}")
    for size, word in (1e12, " trillion"), (1e9, " billion"), (1e6, " million"):
        if abs(amount) >= size:
            return f"{amount / size:,.4g}{word}"
    return f"{amount:,g}"
