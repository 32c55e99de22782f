"""Trace plots, for any job that samples."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure as Canvas

from jaxland.report.common import charts, formats
from jaxland.report.common.blocks import Figure

_COLOURS = (charts.BLUE, charts.ORANGE, charts.GREEN, charts.PINK)
_MOST_DRAWS = 300
_COLUMNS = 4


def trace_plots(draws: Mapping[str, Float[np.ndarray, "chains draws"]]) -> Figure | None:
    """Each parameter's path in the first few chains, thinned to what the eye can see.

    The panels share one pair of axes, which draws several times faster than a pair for each.
    """
    if not draws:
        return None
    rows = -(-len(draws) // _COLUMNS)
    axes = Canvas(figsize=(2 * charts.HALF_WIDTH, 1.4 * rows)).add_axes((0, 0, 1, 1))
    axes.set(xlim=(0, _COLUMNS), ylim=(0, rows))
    axes.set_axis_off()
    font = {"fontsize": charts.FONT_SIZE - 1, "color": charts.INK, "parse_math": False}
    for panel, (name, chains) in enumerate(draws.items()):
        left, bottom = panel % _COLUMNS + 0.2, rows - 0.92 - panel // _COLUMNS
        shown = chains[: len(_COLOURS), :: -(-chains.shape[1] // _MOST_DRAWS)]
        low, high = shown.min(), shown.max()
        across = left + np.linspace(0, 0.76, shown.shape[1])
        for chain, colour in zip(shown, _COLOURS, strict=False):
            height = (chain - low) / (high - low or 1)
            axes.plot(across, bottom + 0.7 * height, color=colour, lw=0.5, alpha=0.75)
        axes.text(left, bottom + 0.76, name, weight="bold", **font)
        axes.text(left - 0.02, bottom, formats.money(low), ha="right", va="bottom", **font)
        axes.text(left - 0.02, bottom + 0.7, formats.money(high), ha="right", va="top", **font)
    caption = (
        "Draws run from left to right, one colour for each of up to four chains. In a sound fit "
        "the colours overlap in a level band, with no drift and no chain off on its own."
    )
    return Figure("Paths of the chains", caption, charts.image(axes), wide=True)
