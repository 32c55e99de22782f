"""Land values at sites, and their sums over each city: equations 6 and 7."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.core.compiling import quick_jit
from jaxland.jobs._metro.centres import rows_by_city
from jaxland.jobs._metro.characteristics import Characteristics
from jaxland.jobs._metro.fitting import Fitted
from jaxland.jobs._metro.sites import Sites
from jaxland.metro import Terms
from jaxland.metro.bootstrap import Draws
from jaxland.metro.folds import unshrunken
from jaxland.metro.inference import CityPosterior

_SITES_AT_ONCE = 256  # Their draws stay in the processor's cache.


@dataclass(frozen=True)
class Valuer:
    """The fitted prices and lots, and draws of both. With nothing to impute, `lots` is None."""

    terms: Terms
    fitted: Fitted
    draws: Draws
    lots: tuple[Characteristics, Draws] | None
    cities: int

    def impute(self, sites: Sites) -> Sites:
        if self.lots is None:
            return sites
        return replace(sites, lots=self.lots[0].impute(sites))

    def unshrunken(self) -> CityPosterior:
        """Each city's least-squares effects, taken as certain."""
        posterior = self.fitted.posterior
        effects = np.asarray(quick_jit(unshrunken)(self.fitted.sales, posterior.coefficients))
        return replace(
            posterior, effects=effects, effect_covariance=0 * posterior.effect_covariance
        )

    def values(self, sites: Sites, posterior: CityPosterior) -> Float[np.ndarray, "sites years"]:
        """Per unit of lot area, with the log-normal correction."""
        terms, city = self.terms, sites.city
        gradient, years = slice(terms.gradient), terms.years
        own, covariance = terms.own(sites.lots)[:, gradient], posterior.effect_covariance
        spread = np.einsum("lk,lkm->lm", own, covariance[city, gradient])
        local = posterior.effects[city, gradient] + spread[:, gradient] / 2
        first = terms.shared(sites.lots) @ posterior.coefficients + np.sum(own * local, axis=1)
        of_city = posterior.effects + np.diagonal(covariance, axis1=1, axis2=2) / 2
        later = terms.restored(np.asarray(posterior.coefficients))[years]
        later = later + (of_city[city] + spread)[:, years]
        return np.exp(first[:, None] + posterior.sigma_error**2 / 2 + _with_first_year(later))

    def sums(
        self, sites: Sites, values: Float[np.ndarray, "sites years"]
    ) -> Float[np.ndarray, "cities years"]:
        """NaN for a city with no site."""
        weighted = pd.DataFrame(values * sites.weight[:, None]).groupby(sites.city).sum()
        return weighted.reindex(range(self.cities)).to_numpy()

    def drawn_sums(self, sites: Sites) -> Float[np.ndarray, "cities years draws"]:
        models = [(self.terms.own(sites.lots), self.terms.shared(sites.lots), self.draws)]
        if self.lots is not None:
            is_imputed = sites.blank.any(axis=1, keepdims=True)
            own, shared = self.lots[0].columns(sites.lots)
            models.append((own * is_imputed, shared * is_imputed, self.lots[1]))
        columns = np.hstack([part for own, shared, _ in models for part in (own, shared)])
        first = np.full((self.cities, len(self.draws.sigma_error)), np.nan)
        for city, rows in rows_by_city(sites.city).items():
            drawn = np.vstack([p for *_, d in models for p in (d.effects[city], d.coefficients)])
            blocks = np.array_split(rows, -(-len(rows) // _SITES_AT_ONCE))
            first[city] = sum(sites.weight[b] @ np.exp(columns[b] @ drawn) for b in blocks)
        years = self.terms.years
        later = self.terms.restored(self.draws.coefficients)[years]
        later = later + self.draws.effects[: self.cities, years]
        return first[:, None] * np.exp(self.draws.sigma_error**2 / 2 + _with_first_year(later))


def _with_first_year(later: Float[np.ndarray, "rows later_years *draws"]) -> np.ndarray:
    return np.insert(later, 0, 0, axis=1)
