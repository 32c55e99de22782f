"""What joint draws of many lots' land values look like, whichever model makes them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from jaxland.runs.run import Run
from jaxland.runs.snapshots import fingerprint


class Moments(NamedTuple):
    """Of each lot's log land value over the draws. NaN for a lot that could not be valued."""

    mean: Float[np.ndarray, " lots"]
    variance: Float[np.ndarray, " lots"]


@dataclass(init=False)
class LandDraws(ABC):
    """Log land values of whole lots, the same whenever asked. A column is one joint draw.

    Attributes:
        identity: A hash of all that the draws depend on. As the only field, it is what a
            checkpoint knows them by.
        reasons: Why each lot could not be valued, or an empty string.
    """

    identity: str

    def __init__(self, run: Run, lots: pd.DataFrame, count: int, seed: int) -> None:
        self.identity, self.count = fingerprint((run.model, run.fit, lots, count, seed)), count
        self.reasons: Shaped[np.ndarray, " lots"] = np.full(len(lots), "", object)

    @property
    @abstractmethod
    def moments(self) -> Moments: ...

    @property
    def order(self) -> Int[np.ndarray, " lots"]:
        """Every lot, in the order in which `errors` is quickest."""
        return np.arange(len(self.reasons))

    @abstractmethod
    def errors(self, lots: Int[np.ndarray, " some"]) -> Float[np.ndarray, "some count"]:
        """The draws less their mean, in single precision. Zero for a lot with no value."""

    def __getitem__(self, lots: slice) -> Float[np.ndarray, "some count"]:
        rows = np.arange(len(self.reasons))[lots]
        return self.moments.mean[rows, None] + self.errors(rows)
