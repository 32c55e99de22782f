"""The value of land at any site, from a fit: equation 6."""

from dataclasses import replace
from typing import Any

import jax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxland.core.namespaces import as_indices, float_type, namespace
from jaxland.core.shapes import check_shapes
from jaxland.metro.inference import CityPosterior
from jaxland.metro.terms import Lots, Terms, matched


def land_values(
    fit: CityPosterior, terms: Terms, lots: Lots, city: Int[ArrayLike, " sites"]
) -> Float[Array, "sites years"]:
    """The expected price of a unit of land at each site in every year: equation 6 of docs/metro.md.

    It is the mean of a log-normal price, so it includes half the variance of the noise and of the
    city's effects. It works under `jit`, `vmap` and `grad`. If no input is a JAX array, it
    computes with NumPy and compiles nothing.

    Args:
        fit: The result of `fit`, on the columns that `terms` made of the sales.
        terms: Those same terms.
        lots: The sites, in the sales' units. Every year is valued, whatever `lots.year` marks.
        city: Shape (sites,). Each site's city, numbered as in `summarise`. With -1 a site is in a
            city that the fit does not know, and is valued as the meta-city of its urban area.
            A number past the last city gives NaN.

    Returns:
        Shape (sites, years). In the units of the fitted prices, such as dollars a square foot.

    Examples:
        >>> from jaxland import metro
        >>> nation = metro.simulate(0, cities=12, sales=900, years=2, degree=1)
        >>> terms = metro.Terms.fit(nation.lots, degree=1)
        >>> own, shared = terms.own(nation.lots), terms.shared(nation.lots)
        >>> data = metro.summarise(
        ...     nation.log_price, own, shared, nation.city, cities=12, gradient=terms.gradient
        ... )
        >>> values = metro.land_values(
        ...     metro.fit(data), terms, nation.tract_lots, nation.tract_city
        ... )
        >>> metro.city_totals(values, nation.tract_area, nation.tract_city, cities=12).shape
        (12, 2)
    """
    owner, xp = "metro.land_values", namespace(fit, terms, lots, city)
    lots, index = matched(owner, terms, lots), as_indices(owner, "city", city, xp)
    cities = check_fit(owner, fit, terms)
    check_shapes(owner, distance=(lots.distance, "sites"), city=(index, "sites"))
    dtype = float_type(fit.coefficients, lots)
    lots = in_first_year(jax.tree.map(lambda field: xp.asarray(field, dtype), lots))
    # One more city, which keeps the prior, stands for all that the fit does not know.
    effects = xp.concatenate([fit.effects, xp.zeros_like(fit.effects[:1])])
    covariance = xp.concatenate([fit.effect_covariance, fit.city_covariance[None]])
    row = xp.where((index >= 0) & (index < cities), index, cities)

    gradient, years = slice(terms.gradient), terms.years
    own = terms.own(lots)[:, gradient]
    spread = xp.einsum("lk,lkm->lm", own, covariance[row, gradient])
    local = effects[row, gradient] + spread[:, gradient] / 2
    first = terms.shared(lots) @ fit.coefficients + xp.sum(own * local, axis=1)
    first = xp.where(index < cities, first, xp.nan)
    of_city = effects + xp.diagonal(covariance, axis1=1, axis2=2) / 2
    later = terms.restored(fit.coefficients)[years] + (of_city[row] + spread)[:, years]  # pyright: ignore[reportArgumentType]
    return xp.exp(first[:, None] + fit.sigma_error**2 / 2 + with_first_year(later))


def check_fit(owner: str, fit: CityPosterior, terms: Terms) -> int:
    """That it is one fit, with these terms' columns. Returns its number of cities."""
    own = terms.years.stop
    fields = {
        "fit.sigma_error": (fit.sigma_error, ""),
        "fit.coefficients": (fit.coefficients, str(terms.kept.sum())),
        "fit.effects": (fit.effects, f"cities {own}"),
        "fit.effect_covariance": (fit.effect_covariance, f"cities {own} {own}"),
        "fit.city_covariance": (fit.city_covariance, f"{own} {own}"),
    }
    return check_shapes(owner, **fields)["cities"]


def in_first_year(lots: Lots) -> Lots:
    return replace(lots, year=namespace(lots).zeros_like(lots.year))


def with_first_year(later: Float[Any, "rows later_years *draws"]) -> Any:
    """Effects of the later years, with the first's zero put before them."""
    return namespace(later).pad(later, [(0, 0), (1, 0)] + [(0, 0)] * (later.ndim - 2))
