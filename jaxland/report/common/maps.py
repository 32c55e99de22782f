"""Maps of a positive quantity at points, drawn to scale with no base map."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import FuncNorm, LogNorm, Normalize
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FixedLocator
from matplotlib.tri import Triangulation

from jaxland.core.geography import Projection
from jaxland.report.common import charts, formats
from jaxland.report.common.blocks import Figure

Points = Float[np.ndarray, "points"]

_KILOMETRES_PER_DEGREE = 111.195
_MOST_DOTS = 30_000  # beyond this, dots hide each other, and cells are averaged instead
_CELLS = 400


@dataclass(frozen=True)
class Scale:
    """What the colours of a map mean. If `two_sided`, the middle colour stands for 1."""

    label: str
    colours: str = "viridis"
    tick: Callable[[float], str] = formats.tick
    two_sided: bool = False


class _Located(NamedTuple):
    east: Points
    north: Points
    values: Points
    strays: int


def point_map(
    title: str, caption: str, places: pd.DataFrame, values: pd.Series, scale: Scale, units: str
) -> Figure | None:
    """Colour each place, given by `longitude` and `latitude`, on a logarithmic scale.

    A place without a positive value is a grey ring. None is returned if no place has one.
    """
    east, north, amounts, strays = _locate(places, values, units)
    known = np.isfinite(amounts)
    if not known.any():
        return None
    axes, colours = _frame(east, north, amounts[known], scale, units)
    size = float(np.clip(14_000 / len(east), 1.8, 110))
    if len(east) > _MOST_DOTS:
        _draw_cells(axes, east[known], north[known], amounts[known], colours)
    else:
        axes.scatter(east[~known], north[~known], size / 2, "none", ec=charts.GREY, lw=size / 200)
        fill = colours.to_rgba(amounts[known])
        outline = 0.3 if size > 10 else 0
        axes.scatter(east[known], north[known], size, fill, ec=charts.INK, lw=outline)
    if strays:
        caption += f" Off the map, far from the rest: {strays:,}."
    return Figure(title, caption, charts.image(axes))


def surface_map(
    title: str, caption: str, places: pd.DataFrame, values: pd.Series, scale: Scale, units: str
) -> Figure | None:
    """Contours of the values between the places, or None if the places span no surface."""
    east, north, amounts, _ = _locate(places, values, units)
    known = np.isfinite(amounts)
    east, north, amounts = east[known], north[known], amounts[known]
    try:
        mesh = Triangulation(east, north)
    except (ValueError, RuntimeError):  # fewer than three places, or all in a line
        return None
    corners = (east + 1j * north)[mesh.triangles]
    longest_side = np.abs(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    mesh.set_mask(longest_side > 3 * np.median(longest_side))  # these span water or empty land
    axes, colours = _frame(east, north, amounts, scale, units)
    levels = np.geomspace(*_colour_limits(amounts), 15)
    shades = colours.to_rgba(np.sqrt(levels[1:] * levels[:-1]))
    inside = np.clip(amounts, levels[0] * 1.001, levels[-1] / 1.001)
    axes.tricontourf(mesh, np.log(inside), levels=np.log(levels), colors=shades)
    axes.scatter(east, north, 1.5, charts.INK, lw=0)
    return Figure(title, caption, charts.image(axes))


def _locate(places: pd.DataFrame, values: pd.Series, units: str) -> _Located:
    """Distances east and north of the middle, leaving out points that would shrink the map."""
    longitude, latitude, amounts = (
        column.to_numpy(float, na_value=np.nan)
        for column in (places["longitude"], places["latitude"], values)
    )
    placed = np.isfinite(longitude) & np.isfinite(latitude)
    longitude, latitude, amounts = longitude[placed], latitude[placed], amounts[placed]
    if not placed.any():
        return _Located(longitude, latitude, amounts, 0)
    degree = _KILOMETRES_PER_DEGREE / formats.UNITS[units].kilometres
    points = np.column_stack([longitude, latitude])
    east, north = Projection.around(points, degree).to_plane(points).T
    near = _near_the_rest(np.hypot(east, north))
    amounts = np.where((amounts > 0) & np.isfinite(amounts), amounts, np.nan)
    return _Located(east[near], north[near], amounts[near], int((~near).sum()))


def _near_the_rest(distance: Points) -> Bool[np.ndarray, "points"]:
    return distance <= (4 * np.quantile(distance, 0.95, method="lower") or np.inf)


def _colour_limits(values: Points) -> tuple[float, float]:
    """Limits that a few extreme values cannot stretch, and that are never equal."""
    low, high = np.quantile(values, [0.02, 0.98])
    return low / 1.05, high * 1.05


def _two_sided(low: float, high: float) -> Normalize:
    """Each side of 1 gets half of the colours, however far it reaches."""
    logs, halves = np.log([min(low, 1 / 1.05), 1, max(high, 1.05)]), [0, 0.5, 1]

    def forward(values: Points) -> Points:
        return np.interp(np.log(np.maximum(values, np.exp(logs[0]))), logs, halves)

    def inverse(shades: Points) -> Points:
        return np.exp(np.interp(shades, halves, logs))

    return FuncNorm((forward, inverse), *np.exp(logs[::2]))


def _frame(
    east: Points, north: Points, values: Points, scale: Scale, units: str
) -> tuple[Axes, ScalarMappable]:
    """Square axes around the points, with a scale bar and a key to the colours."""
    canvas = Canvas(figsize=(charts.HALF_WIDTH, charts.HEIGHT))
    axes = canvas.add_axes((0, 0, 0.82, 1))
    axes.set_axis_off()
    axes.fill([0, 1, 1, 0], [0, 0, 1, 1], "#f3f6f8", transform=axes.transAxes, zorder=-1)
    span = 1.18 * max(np.ptp(east), np.ptp(north)) or 1.0
    left = (east.min() + east.max() - span) / 2
    bottom = (north.min() + north.max() - 1.04 * span) / 2
    axes.set(xlim=(left, left + span), ylim=(bottom, bottom + span), aspect="equal")
    _draw_scale_bar(axes, span, formats.UNITS[units].distance)

    norm = _two_sided if scale.two_sided else LogNorm
    colours = ScalarMappable(norm(*_colour_limits(values)), scale.colours)
    key = canvas.colorbar(colours, cax=canvas.add_axes((0.84, 0.1, 0.025, 0.8)), extend="both")
    key.set_label(scale.label, fontsize=charts.FONT_SIZE, color=charts.INK, parse_math=False)
    key.ax.tick_params(labelsize=charts.FONT_SIZE - 1, labelcolor=charts.INK, length=2, pad=2)
    key.ax.spines[:].set_visible(False)
    charts.log_ticks(key.ax.yaxis, scale.tick)
    if isinstance(colours.norm, FuncNorm):
        shades = np.asarray(colours.norm.inverse(np.array([0.1, 0.3, 0.5, 0.7, 0.9])))
        key.ax.yaxis.set_major_locator(FixedLocator(list(shades)))
    return axes, colours


def _draw_scale_bar(axes: Axes, span: float, unit: str) -> None:
    decade = 10 ** math.floor(math.log10(span / 4))
    length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= span / 4)
    end = 0.03 + length / span
    label = f"{length:,g} {unit.removesuffix('s') if length == 1 else unit}"
    style = {"color": charts.INK, "transform": axes.transAxes}
    axes.plot([0.03, end], [0.035, 0.035], lw=2, solid_capstyle="butt", **style)
    axes.text(end + 0.015, 0.035, label, va="center", fontsize=charts.FONT_SIZE - 1, **style)


def _draw_cells(
    axes: Axes, east: Points, north: Points, values: Points, colours: ScalarMappable
) -> None:
    """Colour a grid by the geometric mean of the values in each cell."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    column = ((east - left) / (right - left) * _CELLS).astype(int)
    row = ((north - bottom) / (top - bottom) * _CELLS).astype(int)
    cell = row * _CELLS + column
    counts = np.bincount(cell, minlength=_CELLS**2)
    means = np.exp(np.bincount(cell, np.log(values), _CELLS**2) / np.maximum(counts, 1))
    grid = np.ma.masked_where(counts == 0, means).reshape(_CELLS, _CELLS)
    extent = (left, right, bottom, top)
    axes.imshow(colours.to_rgba(grid), origin="lower", extent=extent, interpolation="nearest")
