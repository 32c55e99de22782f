"""Maps of a region's zones, each shaded as a whole."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure as Canvas

from jaxland.report.common import charts, formats
from jaxland.report.common.blocks import Figure
from jaxland.runs.run import Run
from jaxland.sorting.geometry import FEET_PER_MILE

_NO_VALUE = 0.78


def baseline_maps(run: Run) -> list[Figure]:
    zones = run.tables["zones"].query("scenario == 'baseline'")
    price = zones["price"].where(zones["residential_land"] > 0)
    scale = LogNorm(price.min() / 1.02, price.max() * 1.02)
    rents = _shade(run, price, "Yearly rent of a square foot", "viridis", scale, formats.tick)
    green = _shade(run, zones["open_space"], "Open space", "YlGn", Normalize(0, 1), formats.percent)
    _discs(green, run.fit["map.protected"], charts.INK, 0.45)
    return [
        Figure("Land rents", "With no policy.", charts.image(rents)),
        Figure(
            "Open space",
            "The share of each zone not built on. Dark discs are protected land.",
            charts.image(green),
        ),
    ]


def policy_maps(run: Run, name: str) -> list[Figure]:
    zones, parcels = (run.tables[table] for table in ("zone_effects", "policy_parcels"))
    zones = zones[zones["scenario"] == name]
    parcels = parcels[(parcels["scenario"] == name) & (parcels["action"] == "protected")]
    radius = np.sqrt(parcels["lot_size"] / np.pi) / FEET_PER_MILE
    discs = np.column_stack([parcels["miles_east"], parcels["miles_north"], radius])
    frozen = (zones["acres_frozen"] > 0).to_numpy()
    marks = " Black discs are newly protected." * bool(len(discs))
    marks += " Building is frozen in all or part of the outlined zones." * bool(frozen.any())

    def draw(values: pd.Series, label: str, tick: Callable[[float], str]) -> str:
        reach = float(np.nanquantile(np.append(values.abs(), 1e-9), 0.98))
        axes = _shade(run, values, label, "PuOr", Normalize(-reach, reach), tick)
        _discs(axes, discs, "black", 0.9)
        if frozen.any():
            inside = np.pad(np.append(frozen, False)[run.fit["map.zone"]], 1).astype(float)
            axes.contour(inside, [0.5], extent=run.fit["map.extent"], colors="black", linewidths=1)
        return charts.image(axes)

    gain = (zones["benefit_low"] + zones["benefit_high"]) / 2
    caption = "For those who first lived there, at the middle of the bounds on owners' gains."
    return [
        Figure(
            f"Rents under {name!r}",
            f"The change from the baseline.{marks}",
            draw(100 * zones["price_change"], "Change in rent, %", formats.tick),
        ),
        Figure(
            f"Who gains under {name!r}",
            caption,
            draw(gain, "Yearly benefit for each household", formats.tick),
        ),
    ]


def _shade(
    run: Run,
    values: pd.Series,
    label: str,
    colours: str,
    scale: Normalize,
    tick: Callable[[float], str],
) -> Axes:
    zone, extent = run.fit["map.zone"], tuple(run.fit["map.extent"])
    canvas = Canvas(figsize=(charts.HALF_WIDTH, charts.HEIGHT))
    axes = canvas.add_axes((0, 0, 0.82, 1))
    axes.set_axis_off()
    picture = ScalarMappable(scale, colours)
    pixels = _painted(zone, picture.to_rgba(values.to_numpy(float)))
    axes.imshow(pixels, origin="lower", extent=extent, interpolation="nearest")
    axes.set_autoscale_on(False)
    width = extent[1] - extent[0]
    axes.text(0, 0.01, f"{formats.money(width)} miles across", transform=axes.transAxes, size=8)
    beyond = "both" if np.any(np.abs(scale(values.dropna().to_numpy()) - 0.5) > 0.5) else "neither"
    key = canvas.colorbar(picture, cax=canvas.add_axes((0.84, 0.1, 0.025, 0.8)), extend=beyond)
    key.set_label(label, fontsize=charts.FONT_SIZE, color=charts.INK)
    key.ax.tick_params(labelsize=charts.FONT_SIZE - 1, labelcolor=charts.INK, length=2, pad=2)
    key.ax.spines[:].set_visible(False)
    (charts.log_ticks if isinstance(scale, LogNorm) else charts.label_ticks)(key.ax.yaxis, tick)
    return axes


def _painted(zone: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """One opaque picture, since Matplotlib would resample each of several layers.

    A zone with no colour is grey, the land outside is white, and borders are darker.
    """
    shades = np.where(colours[:, 3:] > 0, colours[:, :3], _NO_VALUE)
    pixels = np.vstack([shades, np.ones(3)])[zone]
    pixels[(zone != np.roll(zone, 1, axis=0)) | (zone != np.roll(zone, 1, axis=1))] *= 0.8
    return np.round(255 * pixels).astype(np.uint8)


def _discs(axes: Axes, discs: np.ndarray, colour: str, opacity: float) -> None:
    """Parcels to scale, but never too small to see."""
    across = np.maximum(2 * discs[:, 2], np.ptp(axes.get_xlim()) / (150 + len(discs) / 3))
    style = {"facecolor": colour, "alpha": opacity, "offset_transform": axes.transData}
    axes.add_collection(
        EllipseCollection(across, across, 0, units="xy", offsets=discs[:, :2], **style)
    )
