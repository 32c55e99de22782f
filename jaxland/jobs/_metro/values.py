"""The fitted models, applied to the sites. Their arrays are NumPy's, so nothing is compiled."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxland import metro
from jaxland.core.compiling import quick_jit
from jaxland.jobs._metro.characteristics import Characteristics
from jaxland.jobs._metro.fitting import Fitted
from jaxland.jobs._metro.sites import Sites
from jaxland.metro import Terms
from jaxland.metro.bootstrap import Draws
from jaxland.metro.folds import unshrunken
from jaxland.metro.inference import CityPosterior
from jaxland.metro.intervals import drawn_totals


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
        return replace(sites, lots=self.lots[0].model.filled(sites.lots, sites.city, sites.blank))

    def unshrunken(self) -> CityPosterior:
        """Each city's least-squares effects, taken as certain."""
        posterior = self.fitted.posterior
        effects = np.asarray(quick_jit(unshrunken)(self.fitted.sales, posterior.coefficients))
        return replace(
            posterior, effects=effects, effect_covariance=0 * posterior.effect_covariance
        )

    def values(self, sites: Sites, posterior: CityPosterior) -> Float[np.ndarray, "sites years"]:
        """Per unit of lot area, with the log-normal correction."""
        return np.asarray(metro.land_values(posterior, self.terms, sites.lots, sites.city))

    def sums(
        self, sites: Sites, values: Float[np.ndarray, "sites years"]
    ) -> Float[np.ndarray, "cities years"]:
        totals = metro.city_totals(values, sites.weight, sites.city, cities=self.cities)
        return _blank_without_sites(np.asarray(totals), sites)

    def drawn_sums(self, sites: Sites) -> Float[np.ndarray, "cities years draws"]:
        imputed = None
        if self.lots is not None:
            imputed = self.lots[0].model.error(sites.lots, sites.blank, self.lots[1])
        places = sites.lots, sites.city, sites.weight, self.cities
        return _blank_without_sites(drawn_totals(self.draws, self.terms, *places, imputed), sites)


def _blank_without_sites(totals: Float[np.ndarray, "cities *rest"], sites: Sites) -> np.ndarray:
    totals[np.bincount(sites.city, minlength=len(totals)) == 0] = np.nan
    return totals
