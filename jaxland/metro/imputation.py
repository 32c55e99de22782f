"""What the lots at a site are like, where that is not known: the paper's equation B14.

Each unknown covariate takes the place of the price in a small model of the same kind.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxland.metro.bootstrap import Draws
from jaxland.metro.data import Data
from jaxland.metro.inference import CityPosterior
from jaxland.metro.intervals import Part
from jaxland.metro.terms import Lots, Terms

_LEAST_NOISE = 1e-6  # A variance. A characteristic that is constant in each city has none.


@dataclass(frozen=True)
class Imputation:
    """For each unknown covariate, a line in D for each city, shrunk as prices are."""

    unknown: Bool[np.ndarray, " covariates"]
    terms: Terms
    scale: Float[np.ndarray, " unknown"]
    """What each covariate was divided by before it was fitted."""
    posteriors: Sequence[CityPosterior]

    def filled(
        self, lots: Lots, city: Int[np.ndarray, " lots"], blank: Bool[np.ndarray, "lots covariates"]
    ) -> Lots:
        """A lot keeps what is known of it."""
        own, shared = self._columns(lots)
        covariates = lots.covariates.copy()
        each = zip(*self.unknown.nonzero(), self.posteriors, self.scale, strict=True)
        for column, posterior, scale in each:
            local = np.einsum("lk,lk->l", own, posterior.effects[city])
            covariates[:, column] = scale * (shared @ posterior.coefficients + local)
        return replace(lots, covariates=np.where(blank, covariates, lots.covariates))

    def error(self, lots: Lots, blank: Bool[np.ndarray, "lots covariates"], draws: Draws) -> Part:
        """The `draws` of its error in log price, which apply to each lot that has any blank."""
        own, shared = self._columns(lots)
        is_imputed = blank.any(axis=1, keepdims=True)
        return Part(own * is_imputed, shared * is_imputed, draws)

    def _columns(self, lots: Lots) -> tuple[np.ndarray, np.ndarray]:
        known = as_known(lots, self.unknown)
        return self.terms.own(known), self.terms.shared(known)


def as_known(lots: Lots, unknown: Bool[np.ndarray, " covariates"]) -> Lots:
    """The lots as this model sees them, with neither years nor the unknown covariates."""
    return replace(lots, year=lots.year[:, :0], covariates=lots.covariates[:, ~unknown])


def of_mixture(sales: Data, weights: Float[np.ndarray, " unknown"]) -> Data:
    """The statistics of one weighted sum of the responses, which are the last columns."""
    shared = len(sales.within) - len(weights)
    mix = np.eye(len(sales.within), shared + 1)
    mix[shared:, -1] = weights
    within = mix.T @ np.asarray(sales.within) @ mix
    within[-1, -1] += _LEAST_NOISE * sales.count
    return replace(sales, shared=sales.shared @ mix, within=within)


def about_mean(draws: Draws, mean: CityPosterior) -> Draws:
    return replace(
        draws,
        coefficients=draws.coefficients - mean.coefficients[:, None],
        effects=draws.effects - mean.effects[..., None],
    )
