"""From checked sales to the posterior that the samplers take, and back to the user's units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxland import joint
from jaxland.core.geography import MILE
from jaxland.errors import some
from jaxland.jobs._value.areas.neighborhoods import Areas
from jaxland.jobs._value.equations import YEARLY_CHANGE, Equations
from jaxland.tables import independent_columns

# Prior standard deviations, in log price. Under the default priors a number's is for a change
# of one standard deviation, so that its unit drops out.
_INTERCEPT, _INDICATOR, _NUMBER, _PAPER = 5.0, 1.0, 2.5, 5.0


@dataclass(frozen=True)
class Equation:
    """One kind of sale in the user's units, and how the sampler sees it."""

    raw: joint.Sales
    kept: Bool[np.ndarray, " terms"]
    """False for a term that earlier ones determine."""
    design_centre: Float[np.ndarray, " terms"]
    price_centre: float
    prior_scale: Float[np.ndarray, " kept"]

    def centred(self, rows: Bool[np.ndarray, " sales"] | slice = slice(None)) -> joint.Sales:
        design = (self.raw.design[rows] - self.design_centre)[:, self.kept]
        return joint.Sales(
            self.raw.log_price[rows] - self.price_centre, design, self.raw.area[rows]
        )

    def restore(
        self, coefficients: Float[np.ndarray, "*draws padded"]
    ) -> Float[np.ndarray, "*draws terms"]:
        """The sampler's coefficients, as those of the raw covariates."""
        raw = np.zeros((*coefficients.shape[:-1], len(self.kept)))
        raw[..., self.kept] = coefficients[..., : self.kept.sum()]
        raw[..., 0] += self.price_centre - raw @ self.design_centre
        return raw


@dataclass(frozen=True)
class Problem:
    vacant: Equation
    improved: Equation
    posterior: joint.Posterior
    notes: list[str]


def build_problem(sales: pd.DataFrame, equations: Equations, areas: Areas, priors: str) -> Problem:
    is_vacant = (sales["vacant"] == 1).to_numpy()
    vacant = _sales(sales[is_vacant], equations, areas, "sale")
    improved = _sales(sales[~is_vacant], equations, areas, "building")
    shared = np.vstack([vacant.design, improved.design[:, : vacant.design.shape[1]]])
    kept = _independent(improved.design, equations)
    kept[: shared.shape[1]] = _independent(shared, equations)

    scale = np.full(len(kept), _PAPER)
    if priors == "default":
        scale = _unit_free_scale(improved.design)
        scale[: shared.shape[1]] = _unit_free_scale(shared)
    scale[equations.span("years")] = YEARLY_CHANGE * np.sqrt(equations.years.gaps)
    first, second = (_equation(each, kept, scale, priors) for each in (vacant, improved))
    data = joint.summarise(first.centred(), second.centred(), areas.distance(areas.points))
    scales = first.prior_scale, second.prior_scale
    mile = MILE[areas.units]
    prior = (
        joint.Priors.default(data, *scales)
        if priors == "default"
        else joint.Priors.paper(data, *scales, mile=mile)
    )
    return Problem(first, second, joint.Posterior(data, prior), _notes(equations, kept, vacant))


def _sales(frame: pd.DataFrame, equations: Equations, areas: Areas, last: str) -> joint.Sales:
    log_price = np.log((frame["price"] / frame["lot_size"]).to_numpy(float))
    return joint.Sales(log_price, equations.rows(frame, last).values, areas.locate(frame)[0])


def _independent(
    design: Float[np.ndarray, "sales terms"], equations: Equations
) -> Bool[np.ndarray, " terms"]:
    """Year steps always stay, since their prior is informative."""
    kept, tested = np.ones((2, design.shape[1]), bool)
    tested[equations.span("years")] = False
    if len(design):
        kept[tested] = independent_columns(design[:, tested])
    return kept


def _unit_free_scale(design: Float[np.ndarray, "sales terms"]) -> Float[np.ndarray, " terms"]:
    is_number = ((design != 0) & (design != 1)).any(axis=0)
    scale = np.full(design.shape[1], _INDICATOR)
    if is_number.any():
        scale[is_number] = _NUMBER / np.maximum(design[:, is_number].std(axis=0), 1e-100)
    scale[0] = _INTERCEPT
    return scale


def _equation(
    sales: joint.Sales,
    kept: Bool[np.ndarray, " all_terms"],
    scale: Float[np.ndarray, " all_terms"],
    priors: str,
) -> Equation:
    count, terms = sales.design.shape
    kept, centre, level = kept[:terms], np.zeros(terms), 0.0
    if priors == "default" and count:
        centre[1:], level = sales.design[:, 1:].mean(axis=0), float(sales.log_price.mean())
    return Equation(sales, kept, centre, level, scale[:terms][kept])


def _notes(
    equations: Equations, kept: Bool[np.ndarray, " terms"], vacant: joint.Sales
) -> list[str]:
    names, notes = np.array(equations.names("building")), []
    if not kept.all():
        notes.append(f"Left out, since other terms determine them: {some(names[~kept])}.")
    land = equations.span("land")
    unmeasured = kept[land] & ~_independent(vacant.design, equations)[land]
    if unmeasured.any():
        notes.append(
            "Vacant sales cannot separate these land terms from the others, so their effect on "
            f"land rests on the prior: {some(names[land][unmeasured])}."
        )
    return notes
