"""The price of land over time, on average over the places that sold."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxland.parcels.bases import evenly, subset
from jaxland.parcels.layout import TIME
from jaxland.parcels.model import LandPlusBuilding
from jaxland.parcels.regression import Regression

_PLACES = 2000


class Index(NamedTuple):
    """Of the log price of land, less that on the last date."""

    dates: Float[np.ndarray, " dates"]
    mean: Float[np.ndarray, " dates"]
    sd: Float[np.ndarray, " dates"]


def land_index(model: LandPlusBuilding, step: float, rng: np.random.Generator, draws: int) -> Index:
    """Every `step` years back from the last sale."""
    land, dated = model.land_equation, model.sales["date"]
    walks = [(land, land.layout.named("land walk"))]
    if model.improved:
        walks.append((model.improved.equation, model.improved.equation.layout.named("walk")))
    bases = [equation.layout.bases[term.bases[0]] for equation, term in walks if term]
    knots = bases[0].knots if bases else dated[:1]  # pyright: ignore[reportAttributeAccessIssue]
    paths, variance = _paths(land, knots, rng, draws), 0.0
    if term := walks[0][1]:
        variance += land.scale(term) ** 2 / np.ptp(knots)
    if model.improved and (term := walks[1][1]):
        line = land.layout.named("site market")
        doubt = land.deviations(line) if line else 0
        slope = model.market_slope + doubt * np.tile(rng.normal(size=draws), 2)
        paths += slope * _paths(model.improved.equation, knots, rng, draws)
        variance += (model.market_slope * model.improved.equation.scale(term)) ** 2

    dates = np.unique(np.append(np.arange(knots[-1], knots[0], -step), knots[0]))
    # Between two knots the walk is a Brownian bridge.
    place = np.interp(dates, knots, np.arange(len(knots)))
    left, right, part = place.astype(int), np.ceil(place).astype(int), place % 1
    paths = (1 - part[:, None]) * paths[left] + part[:, None] * paths[right]
    bridge = variance * (knots[right] - knots[left]) * part * (1 - part)
    return Index(dates, paths.mean(axis=1), np.sqrt(paths.var(axis=1) + bridge))


def _paths(
    equation: Regression, dates: Float[np.ndarray, " dates"], rng: np.random.Generator, draws: int
) -> Float[np.ndarray, "dates 2*draws"]:
    """Draws of the wide terms in the date, in antithetic pairs."""
    layout, design = equation.layout, np.zeros((len(dates), equation.layout.size))
    some = subset(equation.sales, evenly(len(equation.sales["size"]), _PLACES))
    for term in layout.terms:
        is_of_land = term.group == TIME and term.side in ("market", "land")
        if is_of_land and term.bases and layout.bases[term.bases[-1]].column == "date":
            block = layout.bases[term.bases[-1]].dense({"date": dates})
            for name in term.bases[:-1]:
                block = np.kron(layout.bases[name].dense(some).mean(axis=0), block)
            design[:, layout.span(term)] = equation.scale(term) * (block - block[-1])
    posterior = equation.fitted.posterior
    errors = design @ np.asarray(posterior.root).T @ rng.normal(size=(layout.size, draws))
    return (design @ np.asarray(posterior.mean))[:, None] + np.hstack([errors, -errors])
