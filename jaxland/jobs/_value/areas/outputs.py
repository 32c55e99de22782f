"""The paper's tables, from a fit."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland import joint
from jaxland.jobs._shared.summaries import LEVEL, central_interval, describe
from jaxland.jobs._value.areas.fitted import AreaFit
from jaxland.jobs._value.areas.problem import Problem
from jaxland.jobs._value.equations import Rows
from jaxland.joint.unshrunken import Unshrunken
from jaxland.joint.values import moments

_ABOUT_PLACE = re.compile(r"\b(distance|longitude|latitude)\b")


def area_table(
    fit: AreaFit,
    problem: Problem,
    vacant_only: Float[np.ndarray, "draws areas"],
    unshrunken: Unshrunken,
) -> pd.DataFrame:
    """Table 3, and the figures behind figures 1 to 4 and 6 to 8."""
    count, vacant, improved = len(fit.areas), problem.vacant.raw, problem.improved.raw
    sold = np.concatenate([vacant.area, improved.area])
    centre = np.median(fit.areas.points[sold], axis=0, keepdims=True)
    unit_price = pd.Series(np.exp(vacant.log_price)).groupby(vacant.area).mean()
    columns = {
        "neighborhood": fit.areas.names,
        "longitude": fit.areas.points[:, 0],
        "latitude": fit.areas.points[:, 1],
        "distance": fit.areas.distance(centre)[:, 0],
        "vacant_sales": np.bincount(vacant.area, minlength=count),
        "improved_sales": np.bincount(improved.area, minlength=count),
        "sample_mean": unit_price.reindex(range(count)).to_numpy(),
    }
    every, lots = np.arange(count), _typical_lots(fit, vacant, improved)
    for name, lot in lots.items():
        rows = Rows(lot, np.full(count, ""), np.zeros_like(lot), np.zeros(count))
        index = fit.land_values(rows, every, np.ones(count), LEVEL)
        columns |= {name: index.mean, f"{name}_lower": index.lower, f"{name}_upper": index.upper}
    lot = lots["index"]
    columns["log_index_sd"] = np.sqrt(
        moments(lot, every, fit.vacant[:, : lot.shape[1]], fit.land)[1]
    )
    for mean, sd, draws in [
        ("land_effect", "land_effect_sd", fit.land),
        ("improved_effect", "improved_effect_sd", fit.on_improved),
        ("vacant_only_effect", "vacant_only_sd", vacant_only),
    ]:
        centred = draws - draws.mean(axis=1, keepdims=True, dtype=float)
        columns |= {mean: centred.mean(axis=0), sd: centred.std(axis=0)}
    columns["efficiency_gain"] = 1 - columns["land_effect_sd"] / columns["vacant_only_sd"]
    for name, equation in ("land", unshrunken.vacant), ("improved", unshrunken.improved):
        effects = pd.Series(np.asarray(equation.effects)[:count])
        columns[f"unshrunken_{name}_effect"] = (effects - effects.mean()).to_numpy()
    return pd.DataFrame(columns)


def coefficient_table(fit: AreaFit, problem: Problem) -> pd.DataFrame:
    """Tables 4 and 5. Each intercept includes its mean area effect, with which it trades off."""
    rows = []
    for kind, effects in ("vacant", fit.land), ("improved", fit.on_improved):
        equation, draws = getattr(problem, kind), getattr(fit, kind).copy()
        draws[:, 0] += effects.mean(axis=1)
        names = fit.equations.names("building")
        for column in np.flatnonzero(equation.kept) if len(equation.raw.area) else []:
            rows.append({"equation": kind, "term": names[column], **describe(draws[:, column])})
    return pd.DataFrame(rows)


def year_table(fit: AreaFit) -> pd.DataFrame:
    """The price of land in each year with sales, relative to the latest."""
    years = fit.equations.years
    steps = fit.vacant[:, fit.equations.span("years")]
    index = np.exp(years.matrix(np.array(years.numbers, float)) @ steps.T)
    lower, upper = central_interval(index)
    return pd.DataFrame(
        {
            "year": years.numbers,
            "land_index": np.median(index, axis=1),
            "lower": lower,
            "upper": upper,
        }
    )


def _typical_lots(
    fit: AreaFit, vacant: joint.Sales, improved: joint.Sales
) -> dict[str, Float[np.ndarray, "areas terms"]]:
    """The lots that each area's three indices value, in the latest year.

    One is the average of all lots sold, placed in each area. The others are the area's average
    vacant and improved lot, or the whole county's where the area has none.
    """
    equations, every = fit.equations, range(len(fit.areas))
    width = len(equations.names("land"))
    kinds = [pd.DataFrame(sales.design[:, :width], sales.area) for sales in (vacant, improved)]
    both = pd.concat(kinds)
    of_place = [1 + at for at, term in enumerate(equations.land.terms) if _ABOUT_PLACE.search(term)]
    place = both[of_place].groupby(level=0).mean().reindex(every)
    # An area with no sales takes its terms of place from the nearest area that has some.
    sold = np.unique(both.index)
    place = place.iloc[sold[fit.areas.distance(fit.areas.points[sold]).argmin(axis=1)]]
    place = place.reset_index(drop=True)

    def placed(own: pd.DataFrame, typical: pd.DataFrame) -> Float[np.ndarray, "areas terms"]:
        lots = own.reindex(every).fillna(place).fillna(typical.mean()).fillna(both.mean())
        lots = lots.to_numpy(float, copy=True)
        lots[:, equations.span("years")] = 0
        return lots

    return {
        "index": placed(both.iloc[:0], both),
        "index_vacant": placed(kinds[0].groupby(level=0).mean(), kinds[0]),
        "index_improved": placed(kinds[1].groupby(level=0).mean(), kinds[1]),
    }
