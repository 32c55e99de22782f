"""A figure beside its limits, which are widened by what sampling alone could add.

These run on the host, in NumPy. Each limit is passed by chance about once in a hundred times.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import bdtr, stdtrit

CONFIDENCE = 0.99
FEWEST = 10
"""With fewer cases than this, no limit can allow for sampling error and still mean anything."""

Cases = Float[np.ndarray, " cases"]


class Measure(NamedTuple):
    """A figure from `cases` cases. A limit that is NaN does not bind."""

    figure: float
    lower: float
    upper: float
    cases: int

    @property
    def passes(self) -> bool:
        return not (np.isnan(self.figure) or self.figure < self.lower or self.figure > self.upper)


def share_at_most(faults: Bool[np.ndarray, " cases"], most: float) -> Measure:
    """The share of faults, against the binomial quantile of a true share of `most`."""
    count = len(faults)
    allowed = _binomial_quantile(CONFIDENCE, count, most) if most else 0
    return Measure(float(faults.sum() / count), np.nan, float(allowed / count), count)


def median_within(values: Cases, least: float = np.nan, most: float = np.nan) -> Measure:
    """The median. It is outside its limits when a sign test rejects `least` or `most`."""
    ordered, median = np.sort(values), float(np.median(values))
    tail = max(int(_binomial_quantile(1 - CONFIDENCE, len(values), 0.5)) - 1, 0)
    below, above = median - ordered[tail], ordered[-1 - tail] - median
    return Measure(median, float(least - above), float(most + below), len(values))


def no_worse_than(errors: Cases, rival: Cases) -> Measure:
    """The root mean square of `errors`, against that of a rival's on the same cases.

    It is above its limit when a paired t test of the squares finds the rival better.
    """
    count, excess = len(errors), errors**2 - rival**2
    allowed = stdtrit(count - 1, CONFIDENCE) * excess.std(ddof=1) / np.sqrt(count)
    upper = np.sqrt(np.mean(rival**2) + allowed)
    return Measure(float(np.sqrt(np.mean(errors**2))), np.nan, float(upper), count)


def _binomial_quantile(chance: float, trials: int, each: float) -> float:
    """scipy.stats has it, but takes a second to import."""
    return float(np.searchsorted(bdtr(np.arange(trials + 1), trials, each), chance))
