"""The transforms that learn from the data: centring, polynomials and splines.

What they learn is a list of numbers, so a fitted formula can be stored as JSON.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

Values = Float[np.ndarray, " rows"]
Learned = Float[np.ndarray, " numbers"]
Basis = Float[np.ndarray, "rows columns"]


@dataclass(frozen=True)
class Transform:
    """`learn` summarises finite values for a given size, and `apply` makes the columns.

    The size is the formula's second argument, named `keyword`, if the transform has one.
    """

    learn: Callable[[Values, int], Learned]
    apply: Callable[[Values, Learned], Basis]
    keyword: str | None = None
    smallest: int = 1
    default: int = 1


def _learn_centre(x: Values, _size: int) -> Learned:
    return np.array([x.mean(), 1.0])


def _learn_scale(x: Values, _size: int) -> Learned:
    return np.array([x.mean(), x.std(ddof=1) if np.ptp(x) > 0 else 1.0])


def _standardise(x: Values, learned: Learned) -> Basis:
    centre, spread = learned
    return ((x - centre) / spread)[:, None]


def _learn_polynomials(x: Values, degree: int) -> Learned:
    """The three-term recurrence of polynomials with no correlation and unit variance in `x`."""
    steps = []
    previous, current, norm = np.zeros_like(x), np.ones_like(x), 0.0
    for _ in range(min(degree, len(np.unique(x)) - 1)):
        shift = np.mean(x * current**2)
        following = (x - shift) * current - norm * previous
        norm = np.sqrt(np.mean(following**2))
        previous, current = current, following / norm
        steps += [shift, norm]
    return np.array(steps)


def _polynomials(x: Values, learned: Learned) -> Basis:
    columns, previous_norm = [np.zeros_like(x), np.ones_like(x)], 0.0
    for shift, norm in learned.reshape(-1, 2):
        columns.append(((x - shift) * columns[-1] - previous_norm * columns[-2]) / norm)
        previous_norm = norm
    return np.column_stack(columns)[:, 2:]


def _knots(x: Values, count: int) -> Learned:
    """Knots at quantiles, or at quantiles of the distinct values where ties would merge some."""
    knots = np.unique(np.quantile(x, np.linspace(0, 1, count)))
    if len(knots) < count:
        knots = np.unique(np.quantile(np.unique(x), np.linspace(0, 1, count)))
    return knots


def _b_spline(x: Values, knots: Learned) -> Basis:
    if len(knots) == 1:
        return np.zeros((len(x), 0))
    from scipy.interpolate import BSpline  # Slow to load, and most formulas have no spline.

    spline = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2), 3)
    # The slope at the edge of a cubic basis rests on a few rows, so it is not carried on.
    return spline(np.clip(x, knots[0], knots[-1]))[:, 1:]


def _natural_spline(x: Values, knots: Learned) -> Basis:
    if len(knots) == 1:
        return np.zeros((len(x), 0))
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    return (spline(inside) + (x - inside)[:, None] * spline(inside, 1))[:, 1:]


TRANSFORMS = {
    "center": Transform(_learn_centre, _standardise),
    "scale": Transform(_learn_scale, _standardise),
    "poly": Transform(_learn_polynomials, _polynomials, "degree"),
    "bs": Transform(lambda x, df: _knots(x, df - 1), _b_spline, "df", smallest=3, default=4),
    "cr": Transform(lambda x, df: _knots(x, df + 1), _natural_spline, "df", default=4),
}
