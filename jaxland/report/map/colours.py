"""A measure's values as a few classes of colour, with round numbers between them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from matplotlib import colormaps
from matplotlib.colors import to_hex

from jaxland.report.common import formats
from jaxland.report.map.layer import Measure

_CLASSES = 7
_ROUND = np.outer(10.0 ** np.arange(-3, 13), [1, 2, 5]).ravel()
_CHANCES = np.array([0.05, 0.2, 0.4, 0.6, 0.8, 0.95])
# Blue and orange stay apart for colour-blind readers.
_LESS_TO_MORE = ["#14508c", "#4a90c6", "#a5cbe5", "#e6dfbf", "#f7c182", "#e8832e", "#a8430b"]


class Classes(NamedTuple):
    """`of_places` is 0 where there is no value, and otherwise counts the colours from 1."""

    of_places: Int[np.ndarray, " places"]
    colours: list[str]
    ticks: list[str]


def classify(measure: Measure) -> Classes:
    """The measure must have some finite value."""
    is_known = np.isfinite(measure.values)
    known, colours = measure.values[is_known], _LESS_TO_MORE
    if measure.scale == "amount":
        breaks = _by_rank(known)
        shades = colormaps["viridis"](np.linspace(0.95, 0.05, len(breaks) + 1))
        colours = [to_hex(shade) for shade in shades]
    else:
        breaks = _CHANCES if measure.scale == "chance" else _around_zero(known)
    classes = np.where(is_known, 1 + np.searchsorted(breaks, measure.values, side="right"), 0)
    return Classes(classes, colours, [_tick(value, measure) for value in breaks])


def _by_rank(values: Float[np.ndarray, " known"]) -> Float[np.ndarray, " breaks"]:
    """Classes of about equal size, since a few dear parcels would flatten any even scale."""
    quantiles = np.quantile(values, np.arange(1, _CLASSES) / _CLASSES, method="higher")
    breaks = np.unique([float(f"{value:.2g}") for value in quantiles])
    above = breaks[breaks > values.min()]
    return above if len(above) else breaks


def _around_zero(values: Float[np.ndarray, " known"]) -> Float[np.ndarray, " 6"]:
    """The same steps up as down, so that equal shades are equal changes."""
    sizes = np.abs(values[values != 0])
    large = np.quantile(sizes, 0.85) if len(sizes) else 0.1
    at = max(int(np.abs(np.log(_ROUND / large)).argmin()), 3)
    steps = _ROUND[[at - 3, at - 1, at]]
    return np.concatenate([-steps[::-1], steps])


def _tick(value: float, measure: Measure) -> str:
    sign = "+" if measure.scale == "change" and value > 0 else ""
    is_share = measure.kind in ("share", "chance")
    text = f"{formats.tick(100 * value)}%" if is_share else formats.tick(value)
    return sign + text.replace("-", "\N{MINUS SIGN}")
