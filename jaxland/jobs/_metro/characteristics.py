"""Fitting the covariates that some tract lacks, so that they can be imputed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxland.jobs._metro.fitting import Fitted, RandomStream, choose_terms, summarised
from jaxland.metro import Data, Lots
from jaxland.metro.bootstrap import Draws
from jaxland.metro.imputation import Imputation, about_mean, as_known, of_mixture


@dataclass(frozen=True)
class Characteristics:
    model: Imputation
    sales: Data
    """With all the unknown covariates, divided by their scale, in place of the price."""
    unconverged: int

    @classmethod
    def fit(
        cls,
        sold: Lots,
        city: Int[np.ndarray, " sales"],
        cities: int,
        unknown: Bool[np.ndarray, " covariates"],
    ) -> Self:
        sold, responses = as_known(sold, unknown), sold.covariates[:, unknown]
        terms, scale = choose_terms(sold, 1), np.abs(responses).max(axis=0, initial=1e-100)
        sales = summarised(terms, sold, responses / scale, city, cities)
        fits = [Fitted.to(of_mixture(sales, unit)) for unit in np.eye(len(scale))]
        model = Imputation(unknown, terms, scale, [fit.posterior for fit in fits])
        return cls(model, sales, sum(not fit.converged for fit in fits))

    def errors(self, slopes: Float[np.ndarray, " covariates"], seed: RandomStream) -> Draws:
        """Draws of how far the imputed covariates' joint effect on log price is out.

        Their effect is fitted as one variable, since powers of lot size and uses move together.
        """
        fit = Fitted.to(of_mixture(self.sales, slopes[self.model.unknown] * self.model.scale))
        return about_mean(fit.draws(seed), fit.posterior)
