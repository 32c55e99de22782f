"""The columns of equations 1 and 2: those that each city has its own effects for, and the rest."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float


@dataclass(frozen=True)
class Lots:
    """What the model knows of some pieces of land, sold or not."""

    distance: Float[np.ndarray, " lots"]
    urban_area: Float[np.ndarray, " lots"]
    """Of the lot's city."""
    year: Float[np.ndarray, "lots later_years"]
    """An indicator of each year but the first."""
    covariates: Float[np.ndarray, "lots covariates"]


@dataclass(frozen=True)
class Terms:
    """Columns on a common scale. `kept` can leave out shared ones that the others determine."""

    polynomials: Float[np.ndarray, "gradient gradient"]
    """Each column holds the coefficients of one orthonormal polynomial in ln(1 + distance)."""
    centre: Float[np.ndarray, " 1+covariates"]
    scale: Float[np.ndarray, " 1+covariates"]
    """Of log urban area, and then of each covariate."""
    kept: Bool[np.ndarray, " columns"]

    @classmethod
    def fit(cls, sold: Lots, degree: int) -> Self:
        triangle = np.linalg.qr(powers(sold.distance, degree + 1), mode="r")
        triangle *= np.sign(np.diag(triangle))[:, None] / np.sqrt(len(sold.distance))
        raw = np.column_stack([np.log(sold.urban_area), sold.covariates])
        scale = np.where(np.ptp(raw, axis=0) > 0, raw.std(axis=0), np.inf)
        columns = 2 * (degree + 1) + sold.year.shape[1] + sold.covariates.shape[1]
        return cls(np.linalg.inv(triangle), raw.mean(axis=0), scale, np.ones(columns, bool))

    @property
    def gradient(self) -> int:
        """How many columns describe distance, the intercept included."""
        return len(self.polynomials)

    @property
    def years(self) -> slice:
        """Where the year effects lie, among a city's own terms and among all the shared ones."""
        return slice(self.gradient, self.covariates.start - self.gradient)

    @property
    def covariates(self) -> slice:
        return slice(len(self.kept) - len(self.centre) + 1, len(self.kept))

    def own(self, lots: Lots) -> Float[np.ndarray, "lots own"]:
        """The paper's Z: the gradient, and then the years."""
        return np.hstack([powers(lots.distance, self.gradient) @ self.polynomials, lots.year])

    def shared(self, lots: Lots) -> Float[np.ndarray, "lots shared"]:
        """The meta-city's Z, how its gradient changes with urban area, and the covariates."""
        own = self.own(lots)
        raw = np.column_stack([np.log(lots.urban_area), lots.covariates])
        size, covariates = np.hsplit((raw - self.centre) / self.scale, [1])
        every = np.hstack([own, size * own[:, : self.gradient], covariates])
        return every if self.kept.all() else every[:, self.kept]

    def restored(self, coefficients: Float[np.ndarray, "shared *rest"]) -> np.ndarray:
        """The coefficients, with zeros for the columns that were left out."""
        return np.eye(len(self.kept))[:, self.kept] @ coefficients

    def to_raw(self) -> Float[np.ndarray, "columns shared"]:
        """The matrix that gives the coefficients of powers, log urban area and raw covariates."""
        gradient, by_size = slice(self.gradient), slice(self.years.stop, self.covariates.start)
        change = np.eye(len(self.kept))
        change[gradient, gradient] = self.polynomials
        change[by_size, by_size] = self.polynomials / self.scale[0]
        change[gradient, by_size] = -self.centre[0] * change[by_size, by_size]
        change[self.covariates, self.covariates] = np.diag(1 / self.scale[1:])
        change[0, self.covariates] = -self.centre[1:] / self.scale[1:]
        return change[:, self.kept]


def powers(distance: Float[np.ndarray, " lots"], count: int) -> Float[np.ndarray, "lots count"]:
    """Of the paper's D, from the zeroth."""
    return np.vander(np.log1p(distance), count, increasing=True)
