"""Fit the parcel model: first the improved sales, then the land sales given them."""

import operator
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from jaxland.core.latent.tails import Noise
from jaxland.parcels import additive, fitting
from jaxland.parcels.bases import Lots, subset
from jaxland.parcels.fitting import EquationFit, OnStep, Stage
from jaxland.parcels.improved_terms import improved_terms
from jaxland.parcels.land_rows import LandPrior, centred, land_rows
from jaxland.parcels.land_terms import land_terms
from jaxland.parcels.layout import Layout
from jaxland.parcels.lot_size import SizePrior
from jaxland.parcels.model import VIEWS, LandPlusBuilding, kinds
from jaxland.parcels.regression import Regression
from jaxland.parcels.shares import typical_homes
from jaxland.parcels.sites import ImprovedSales, improved_rows
from jaxland.parcels.surroundings import surroundings_of, trait_names
from jaxland.parcels.values import LandValues, Prices, Rows

EXTENSIONS = ("gradients", "trends", "share-place", "share-age", "share-value", "share-time")
MAX_COEFFICIENTS = 8000
USUAL_SHARE, USUAL_SHARE_SD, STATED_SHARE_SD = 0.35, 0.45, 0.15
"""The prior of land's share of a typical home's price. The deviations are of its logarithm."""

_USUAL_ELASTICITY, _VAGUE_LEVEL_SD = 0.6, 2.0
_RARE = 0.01  # The share of homes on lots smaller, or larger, than a home's usually is.
_AGES = ("building.age", "building.year_built")


class BrokeDownError(ArithmeticError):
    """The search met a number that is not finite."""


@dataclass(frozen=True)
class ParcelFit:
    model: LandPlusBuilding
    log_price: Rows
    land: EquationFit
    improved: EquationFit | None

    @property
    def equations(self) -> dict[str, EquationFit]:
        """By the kind of sale that each explains."""
        return {"vacant": self.land} | ({"improved": self.improved} if self.improved else {})

    @property
    def converged(self) -> bool:
        return all(each.converged for each in self.equations.values())

    @property
    def steps(self) -> int:
        return sum(each.steps for each in self.equations.values())

    def with_land(self, land: EquationFit) -> Self:
        """With a refit of the land sales' equation. Improved sales say what they said."""
        equation = Regression.of(land, self.model.land_equation.sales)
        return replace(self, land=land, model=replace(self.model, land_equation=equation))

    def sales_left_out(self) -> tuple[Rows, Rows]:
        """Each sale's error when it is predicted from all others, and the prediction's variance."""
        built, found = self.model.sales["improved"], np.empty((2, len(self.log_price)))
        for own, made in zip((~built, built), self.equations.values(), strict=False):
            found[:, own] = made.left_out()[0], made.left_out_variance()
        return found[0], found[1]

    @cached_property
    def land_left_out(self) -> LandValues:
        """The value of each land sale's lot, had its parcel never sold as land."""
        equation = self.model.land_equation
        rows, within = equation.sales, equation.estimate(equation.sales, VIEWS)
        fitted = rows["offset"] + np.sum(rows["loading"] * within.components, axis=1)
        mean, variance = equation.parcels_left_out
        widened = np.maximum(variance - within.variances[:, 0], 0)
        return self.model.land_of_rows(rows, mean - fitted, widened)

    def parcels_left_out(self) -> Prices:
        """Each sale's price, had its parcel no sale of its kind. Hyperparameters are held still."""
        model = self.model
        built, found = model.sales["improved"], np.empty((4, len(self.log_price)))
        land = model.prices(subset(model.sales, ~built), self.land_left_out)
        found[:, ~built] = land.mean, land.variance, land.noise.log_spread, land.noise.dof
        traits = np.zeros((len(built), land.traits.shape[1]))
        if model.improved:
            equation = model.improved.equation
            noise = equation.noise(equation.sales)
            found[:, built] = *equation.parcels_left_out, noise.log_spread, noise.dof
            traits[built] = model.improved.traits(equation.sales, found[0, built])
        noise, unknown = Noise(*found[2:]), np.full(len(built), np.nan)
        return Prices(found[0], found[1], noise, kinds(model.sales), traits, unknown)


def fit(
    sales: Lots,
    log_price: Rows,
    *,
    vary: Collection[str] = EXTENSIONS,
    yearly: bool = False,
    land_share: float | None = None,
    on_layout: Callable[[Layout], None] = lambda _: None,
    on_step: OnStep = lambda _: None,
    stage: Stage = operator.call,
    max_steps: int | None = None,
) -> ParcelFit:
    """`vary` names the extensions, and `land_share` is what is known of a typical home's.

    With `yearly`, prices step once a year. `on_layout` sees each equation before it is fitted.
    """
    built, improved, first = sales["improved"], None, None

    def fitted(layout: Layout, rows: Lots, prices: Rows, before: int) -> EquationFit:
        on_layout(layout)
        made = fitting.fit(
            layout, rows, prices, lambda done: on_step(before + done), stage, max_steps
        )
        if not np.isfinite(made.distance):
            raise BrokeDownError
        return made

    if built.any():
        level = float(np.median(log_price[built]))
        rows = improved_rows(subset(sales, built), level)
        first = fitted(
            improved_terms(rows, sales, log_price[built], vary, yearly), rows, log_price[built], 0
        )
        improved = ImprovedSales(Regression.of(first, rows), level)

    surroundings, prior = surroundings_of(sales), LandPrior(age_trait=_age_trait(sales))
    homes = typical_homes(sales)
    rows, home_rows = (
        land_rows(lots, improved, surroundings, prior) for lots in (subset(sales, ~built), homes)
    )
    if improved:
        prior = _prior_of_sites(prior, improved, home_rows, land_share or USUAL_SHARE)
        target = np.log(land_share or USUAL_SHARE) + improved.whole(homes).log_worth
        level_sd = STATED_SHARE_SD if land_share else USUAL_SHARE_SD
    else:
        sizes = np.quantile(sales["size"], [0, 0.5, 1]).tolist()
        prior = replace(prior, size=SizePrior(sizes[1], _USUAL_ELASTICITY, sizes[0], sizes[2]))
        target, level_sd = np.median(log_price), _VAGUE_LEVEL_SD
    home_rows, error_range = centred(home_rows, prior), improved.error_range if improved else None
    unexplained = log_price[~built] - centred(rows, prior)["offset"]
    layout = land_terms(
        centred(rows, prior), home_rows, sales, unexplained, level_sd, error_range, vary, yearly
    )
    # The share is that of the posterior mean, which lies above the median by half the variance.
    level = target - home_rows["offset"] - bool(improved) * _prior_variance(layout, home_rows) / 2
    prior = replace(prior, level=float(np.median(level)))
    rows = centred(rows, prior)
    second = fitted(layout, rows, log_price[~built], first.steps if first else 0)
    equation = Regression.of(second, rows)
    model = LandPlusBuilding(sales, equation, improved, surroundings, prior)
    return ParcelFit(model, log_price, second, first)


def _age_trait(sales: Lots) -> int | None:
    """The first column of `next door` is the spacing, and the traits follow."""
    return next((at for at, name in enumerate(trait_names(sales), 1) if name in _AGES), None)


def _prior_of_sites(
    prior: LandPrior, improved: ImprovedSales, homes: Lots, share: float
) -> LandPrior:
    """If land is `share` of a price, a rise in prices is a steeper rise in land."""
    (slope,) = additive.price_slope(np.zeros(1), share)
    smallest, typical, largest = np.quantile(homes["size"], [_RARE, 0.5, 1 - _RARE]).tolist()
    elasticity = float(np.clip(improved.size_elasticity / slope, 0.1, 1))
    return replace(
        prior,
        share=share,
        size=SizePrior(typical, elasticity, smallest, largest),
        place=float(np.median(homes["house"] - homes["market"])),
        openness=float(np.median(homes.get("openness", 0))),
        market=float(np.median(homes["market"])),
    )


def _prior_variance(layout: Layout, rows: Lots) -> Rows:
    """Of the log land value of lots of the typical size."""
    total = rows["loading"][:, 3] ** 2
    for term in (term for term in layout.terms if term.side == "land"):
        values = layout.entries(rows, [term])[0].value if term.bases else np.ones((1, 1))
        total = total + term.scale**2 * np.sum(values**2, axis=1)
    return total
