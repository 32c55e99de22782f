"""What a model of parcels says of any lots, whichever form it has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray
from scipy.sparse import csr_array
from scipy.special import ndtri

from jaxland.core.latent.tails import Noise
from jaxland.parcels.bases import Lots, subset
from jaxland.parcels.numerics import numpy_for
from jaxland.parcels.regression import Nearest, Regression

Rows = Float[np.ndarray, " rows"]

WIDEST_VARIANCE = 25.0
"""Of the log value of a usable lot. One beyond it lies far outside the range of the sales."""
VACANT, IMPROVED, TEARDOWN = range(3)


class Values(eqx.Module):
    """What parcels are worth: equation 8 of docs/parcels.md. Money is in the prices' unit.

    The arrays are NumPy's from `Fit.values`, and JAX's from a `Valuation`.

    Attributes:
        land_value: (parcels,) The posterior mean of the land's value.
        land_value_lower: (parcels,) The lower end of its central interval.
        land_value_upper: (parcels,) The upper end.
        building_value: (parcels,) The posterior mean of the property's worth less `land_value`,
            and at least zero. It is zero for a parcel that is not improved, and NaN for an
            improved one if the fit had no improved sale.
        log_mean: (parcels,) The mean of the log land value, whose posterior is normal.
        log_sd: (parcels,) Its standard deviation. The interval is wider than this implies for a
            parcel with a blank among its `land` numbers. At 5 or more the parcel lies far
            outside the range of the sales, and `jobs.value` would give it no value.
    """

    land_value: Rows
    land_value_lower: Rows
    land_value_upper: Rows
    building_value: Rows
    log_mean: Rows
    log_sd: Rows


def values_of(mean: Rows, variance: Rows, widened: Rows, level: float, building: Rows) -> Values:
    """From the moments of log land values. `widened` adds to the variance of the interval alone."""
    xp, ends = numpy_for(mean), _interval(mean, variance + widened, level)
    return Values(xp.exp(mean + variance / 2), *ends, building, mean, xp.sqrt(variance))


def _interval(mean: Rows, variance: Rows, level: float) -> tuple[Rows, Rows]:
    xp = numpy_for(mean)
    width = float(ndtri((1 + level) / 2)) * xp.sqrt(variance)
    return xp.exp(mean - width), xp.exp(mean + width)


@dataclass(frozen=True)
class LandValues:
    """Each lot's log land value is normal."""

    parts: dict[str, Rows]
    """They add up to its mean."""
    variance: Rows
    rows: Lots
    """The lots as the equation of land values reads them."""

    @cached_property
    def mean(self) -> Rows:
        return np.sum(list(self.parts.values()), axis=0)

    @property
    def log_value(self) -> Rows:
        """The log of the posterior mean."""
        return self.mean + self.variance / 2

    def interval(self, level: float, widened: Rows | float = 0) -> tuple[Rows, Rows]:
        return _interval(self.mean, self.variance + widened, level)

    def of(self, rows: np.ndarray | slice) -> Self:
        return type(self)(subset(self.parts, rows), self.variance[rows], subset(self.rows, rows))


class Prices(NamedTuple):
    """The noiseless log price of each lot's sale, and the noise around it."""

    mean: Rows
    variance: Rows
    noise: Noise
    kind: Int[np.ndarray, " rows"]
    """`VACANT`, `IMPROVED` or `TEARDOWN`."""
    traits: Float[np.ndarray, "rows traits"]
    """Along which the noise of improved sales may be skewed. Zero for land sales."""
    building_value: Rows
    """Zero with no building, and NaN where the model cannot tell."""

    def of(self, rows: np.ndarray | slice) -> Self:
        noise = Noise(self.noise.log_spread[rows], self.noise.dof[rows])
        mean, variance, kind = self.mean[rows], self.variance[rows], self.kind[rows]
        return type(self)(mean, variance, noise, kind, self.traits[rows], self.building_value[rows])


class ParcelModel(ABC):
    sales: Lots
    land_equation: Regression
    draws_by_place: ClassVar[bool] = True

    @abstractmethod
    def land(self, lots: Lots) -> LandValues:
        """No column of a lot's building or of its sale enters."""

    @abstractmethod
    def prices(self, lots: Lots, land: LandValues) -> Prices:
        """Of the lots with whatever stands on them. `land` is theirs."""

    @abstractmethod
    def weights(self, lot: Lots) -> Float[np.ndarray, " sales"]:
        """How one lot's log land value moves with each sale's log price."""

    def draws(
        self, land: LandValues, key: PRNGKeyArray, count: int
    ) -> Iterator[tuple[Int[np.ndarray, " some"], Float[np.ndarray, "some count"]]]:
        """Joint draws of the log values, for some of the lots at a time, in no given order."""
        for rows, errors in self.land_equation.errors(land.rows, key, count, self.draws_by_place):
            yield rows, errors + land.mean[rows, None]

    def totals(
        self, land: LandValues, group: Int[np.ndarray, " rows"], key: PRNGKeyArray, count: int
    ) -> Float[np.ndarray, "groups count"]:
        """Joint draws of the value of the land of each group of lots."""
        totals = np.zeros((group.max(initial=0) + 1, count))
        for rows, draws in self.draws(land, key, count):
            present, member = np.unique(group[rows], return_inverse=True)
            ones = csr_array((np.ones(len(rows)), (member, np.arange(len(rows)))))
            totals[present] += ones @ np.exp(draws)
        return totals

    @cached_property
    def nearest_sale(self) -> Nearest:
        return Nearest(self.sales["place"])
