"""The straight part of each number's effect, and the effect of each level of a category."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxland.parcels.bases import Levels, Lines
from jaxland.parcels.model import LandPlusBuilding
from jaxland.parcels.regression import Regression


class Coefficient(NamedTuple):
    """Per unit of a column. That of lot size is for the log value per unit of area."""

    column: str
    part: str
    """What it describes: land, site, building or sale."""
    mean: Float[np.ndarray, " size"]
    sd: Float[np.ndarray, " size"]


def improved_coefficients(model: LandPlusBuilding) -> list[Coefficient]:
    found = _of(model.improved.equation) if model.improved else {}
    return [_per_area(each, 0) for each in found.values()]


def land_coefficients(model: LandPlusBuilding) -> list[Coefficient]:
    """A land column counts through the site's value, and beyond it."""
    found = _of(model.land_equation)
    of_sites = _of(model.improved.equation) if model.improved else {}
    for column in (name for name in found if name in of_sites and name.startswith("land.")):
        own, site, slope = found[column], of_sites[column], model.place_slope
        mean, sd = own.mean + slope * site.mean, np.hypot(own.sd, slope * site.sd)
        found[column] = own._replace(mean=mean, sd=sd)
    return [_per_area(each, model.prior.size.elasticity) for each in found.values()]


def _of(equation: Regression) -> dict[str, Coefficient]:
    found = {}
    for term in (term for term in equation.layout.terms if len(term.bases) == 1):
        basis = equation.layout.bases[term.bases[0]]
        if isinstance(basis, Lines | Levels) and (basis.column == "size" or "." in basis.column):
            part = "land" if term.side == "size" else term.side
            unit = basis.unit if isinstance(basis, Lines) else 1
            figures = equation.coefficients(term) / unit, equation.deviations(term) / unit
            found[basis.column] = Coefficient(basis.column, part, *figures)
    return found


def _per_area(found: Coefficient, prior_elasticity: float) -> Coefficient:
    is_size = found.column == "size"
    return found._replace(mean=found.mean + prior_elasticity - 1) if is_size else found
