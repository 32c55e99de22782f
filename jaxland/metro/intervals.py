"""Draws of each city's total, from the bootstrap's draws of all that is unknown."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from jaxland.core.namespaces import as_indices
from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError
from jaxland.metro.bootstrap import Draws, bootstrap
from jaxland.metro.data import Data, check_data
from jaxland.metro.inference import Fit
from jaxland.metro.sites import rows_by_city
from jaxland.metro.terms import Lots, Terms, matched
from jaxland.metro.values import check_fit, in_first_year, with_first_year

_SITES_AT_ONCE = 256  # Their draws stay in the processor's cache.


class Part(NamedTuple):
    """One model's part of the sites' log prices: its columns, and draws of their effects."""

    own: Float[np.ndarray, "sites own"]
    shared: Float[np.ndarray, "sites shared"]
    draws: Draws


def bootstrap_totals(
    data: Data,
    fit: Fit,
    terms: Terms,
    lots: Lots,
    city: Int[ArrayLike, " sites"],
    area: Float[ArrayLike, " sites"],
    *,
    seed: int = 0,
) -> Float[np.ndarray, "cities years draws"]:
    """Draws of each city's total, by the parametric bootstrap under Intervals in docs/metro.md.

    They carry the error in the coefficients, the cities' effects and the variances, and take the
    sites' covariates as known. This is a loop on the host around 32 refits, so call it outside
    `jit`.

    Args:
        data: The sales, from `summarise`.
        fit: The result of `fit` on that data. It must have converged.
        terms: The terms that made the sales' columns.
        lots: The sites, as for `land_values`.
        city: Shape (sites,). Each site's city, from 0. A site with -1 is left out.
        area: Shape (sites,). The land that each site stands for, in the prices' unit of area.
        seed: For the random numbers.

    Returns:
        Shape (cities, years, 1024), in money. Quantiles over the last axis give intervals. For a
        group of cities, add their draws first. A city with no site has 0.
    """
    owner = "metro.bootstrap_totals"
    fit, terms, lots = jax.device_get((fit, terms, lots))
    lots, cities = matched(owner, terms, lots), check_fit(owner, fit, terms)
    index, land = as_indices(owner, "city", city, np), np.asarray(area, float)
    check_data(owner, data)
    check_shapes(
        owner,
        **{"data.shared": (data.shared, f"{cities} {terms.years.stop} {terms.kept.sum() + 1}")},
        distance=(lots.distance, "sites"),
        city=(index, "sites"),
        area=(land, "sites"),
    )
    if not fit.converged:
        raise InputError(f"{owner}: the fit has not converged. Check its data, or raise max_steps.")
    if np.any(index >= cities):
        raise InputError(f"{owner}: city holds {index.max()}, but must be under {cities}.")
    draws = bootstrap(data, np.asarray(fit.root), np.random.default_rng(seed))
    return drawn_totals(draws, terms, in_first_year(lots), index, land, cities)


def drawn_totals(
    draws: Draws,
    terms: Terms,
    lots: Lots,
    city: Int[np.ndarray, " sites"],
    area: Float[np.ndarray, " sites"],
    cities: int,
    imputed: Part | None = None,
) -> Float[np.ndarray, "cities years draws"]:
    """Equation 7 at each draw, for `lots` of the first year. `imputed` is a further error."""
    parts = [Part(terms.own(lots), terms.shared(lots), draws), *([imputed] if imputed else [])]
    columns = np.hstack([each for own, shared, _ in parts for each in (own, shared)])
    first = np.zeros((cities, len(draws.sigma_error)))
    for number, rows in rows_by_city(city).items():
        drawn = np.vstack([p for *_, d in parts for p in (d.effects[number], d.coefficients)])
        blocks = np.array_split(rows, -(-len(rows) // _SITES_AT_ONCE))
        first[number] = sum(area[b] @ np.exp(columns[b] @ drawn) for b in blocks)
    later = terms.restored(draws.coefficients)[terms.years] + draws.effects[:cities, terms.years]
    return first[:, None] * np.exp(draws.sigma_error**2 / 2 + with_first_year(later))
