"""What the lots in a tract are like, where its table does not say: the paper's equation B14."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxland.jobs._metro.fitting import Fitted, RandomStream, choose_terms, summarised
from jaxland.jobs._metro.sites import Sites
from jaxland.metro import Data, Lots, Terms
from jaxland.metro.bootstrap import Draws

_LEAST_NOISE = 1e-6  # A variance. A characteristic that is constant in each city has none.


@dataclass(frozen=True)
class Characteristics:
    """For each unknown covariate, a line in D for each city, shrunk as prices are."""

    unknown: Bool[np.ndarray, " covariates"]
    terms: Terms
    sales: Data
    """With all the unknown covariates, divided by `scale`, in place of the price."""
    scale: Float[np.ndarray, " unknown"]
    fits: list[Fitted]

    @classmethod
    def fit(
        cls,
        sold: Lots,
        city: Int[np.ndarray, " sales"],
        cities: int,
        unknown: Bool[np.ndarray, " covariates"],
    ) -> Self:
        sold, responses = _as_known(sold, unknown), sold.covariates[:, unknown]
        terms, scale = choose_terms(sold, 1), np.abs(responses).max(axis=0, initial=1e-100)
        sales = summarised(terms, sold, responses / scale, city, cities)
        fits = [Fitted.to(_of_mixture(sales, unit)) for unit in np.eye(len(scale))]
        return cls(unknown, terms, sales, scale, fits)

    def impute(self, sites: Sites) -> Lots:
        """A site keeps what is known of it."""
        lots, city = sites.lots, sites.city
        own, shared = self.columns(lots)
        covariates = lots.covariates.copy()
        for column, fit, scale in zip(*self.unknown.nonzero(), self.fits, self.scale, strict=True):
            local = np.einsum("lk,lk->l", own, fit.posterior.effects[city])
            covariates[:, column] = scale * (shared @ fit.posterior.coefficients + local)
        return replace(lots, covariates=np.where(sites.blank, covariates, lots.covariates))

    def errors(self, slopes: Float[np.ndarray, " covariates"], seed: RandomStream) -> Draws:
        """Draws of how far the imputed covariates' joint effect on log price is out.

        Their effect is fitted as one variable, since powers of lot size and uses move together.
        """
        fit = Fitted.to(_of_mixture(self.sales, slopes[self.unknown] * self.scale))
        draws, mean = fit.draws(seed), fit.posterior
        return replace(
            draws,
            coefficients=draws.coefficients - mean.coefficients[:, None],
            effects=draws.effects - mean.effects[..., None],
        )

    def columns(self, lots: Lots) -> tuple[np.ndarray, np.ndarray]:
        """This model's own and shared terms."""
        known = _as_known(lots, self.unknown)
        return self.terms.own(known), self.terms.shared(known)


def _as_known(lots: Lots, unknown: Bool[np.ndarray, " covariates"]) -> Lots:
    return replace(lots, year=lots.year[:, :0], covariates=lots.covariates[:, ~unknown])


def _of_mixture(sales: Data, weights: Float[np.ndarray, " unknown"]) -> Data:
    """The statistics of one weighted sum of the responses."""
    shared = len(sales.within) - len(weights)
    mix = np.eye(len(sales.within), shared + 1)
    mix[shared:, -1] = weights
    within = mix.T @ np.asarray(sales.within) @ mix
    within[-1, -1] += _LEAST_NOISE * sales.count
    return replace(sales, shared=sales.shared @ mix, within=within)
