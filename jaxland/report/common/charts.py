"""The look that all figures share. Matplotlib's global state is left alone."""

import base64
import math
import struct
import zlib
from collections.abc import Callable, Iterable

import numpy as np
from jaxtyping import UInt8
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike

from jaxland.report.common import formats

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
INK, GREY, FAINT = "#1f2933", "#8a949e", "#e6eaed"
FONT_SIZE = 9

# In inches. Margins are fixed because a layout engine would draw each figure twice.
HALF_WIDTH, HEIGHT = 5.0, 4.1
_DOTS_PER_INCH = 160

# In points: the room that a label of two digits needs, and where it may go, nearest first.
_LABEL_ROOM = 16
_TURNS = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_LABEL_OFFSETS = np.vstack([r * np.c_[np.sin(_TURNS), np.cos(_TURNS)] for r in range(18, 80, 10)])


def chart(x_label: str, y_label: str) -> Axes:
    """Empty axes on a figure that is half a page wide."""
    axes = Figure(figsize=(HALF_WIDTH, HEIGHT)).add_axes((0.14, 0.12, 0.83, 0.8))
    axes.set_xlabel(x_label, fontsize=FONT_SIZE, color=INK, parse_math=False)
    axes.set_ylabel(y_label, fontsize=FONT_SIZE, color=INK, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=FONT_SIZE - 1, color=GREY, labelcolor=INK, length=3)
    axes.grid(axis="y", color=FAINT)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        label_ticks(axis, formats.tick)
    return axes


def label_ticks(axis: Axis, label: Callable[[float], str]) -> None:
    """Write an axis's numbers in one of our formats."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: label(value)))


def log_ticks(axis: Axis, label: Callable[[float], str] = formats.tick) -> None:
    """Put a few round numbers on a logarithmic axis whose limits are set."""
    low, high = axis.get_view_interval()
    decades = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ([1], [1, 3], [1, 2, 5], [1, 1.5, 2, 3, 4, 5, 7]):
        ticks = [tick for tick in np.outer(decades, steps).ravel() if low <= tick <= high]
        if len(ticks) >= 4:
            axis.set_major_locator(FixedLocator(ticks, nbins=7))
            break
    else:
        axis.set_major_locator(MaxNLocator(4))
    axis.set_minor_locator(NullLocator())
    label_ticks(axis, label)


def legend(axes: Axes) -> None:
    """Name what was drawn with a label, above the axes so as to hide nothing."""
    axes.legend(loc=(0, 1.01), ncols=3, fontsize=FONT_SIZE - 1, frameon=False, handletextpad=0.3)


def dot_size(points: int) -> float:
    """A marker area, in square points, that leaves so many dots distinct."""
    return float(np.clip(3000 / max(points, 1), 7, 36))


def image(axes: Axes) -> str:
    """The figure that holds these axes, as a PNG data URI."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.set_dpi(_DOTS_PER_INCH)
    (canvas := FigureCanvasAgg(figure)).draw()
    png = _png(np.asarray(canvas.buffer_rgba()))
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _png(pixels: UInt8[np.ndarray, "rows columns 4"]) -> bytes:
    """Pillow would try every filter on every row, and flat colours need none."""

    def chunk(kind: bytes, body: bytes) -> bytes:
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    height, width, _ = pixels.shape
    header = struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)  # RGBA, with 8 bits of each.
    rows = zlib.compress(np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0))).data, 3)
    return (
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b"")
    )


def label_points(axes: Axes, points: ArrayLike, labels: Iterable[object], taken: ArrayLike) -> None:
    """Join each point to a short label, at the nearest spot clear of all else.

    The axes' limits must be final. `taken` are other points to keep clear of.
    """
    axes.apply_aspect()
    on_paper = axes.transData + Affine2D().scale(72 / axes.figure.dpi)
    corners = on_paper.transform(np.transpose([axes.get_xlim(), axes.get_ylim()]))
    points = np.reshape(points, (-1, 2))
    dots, placed = on_paper.transform(np.vstack([points, taken])), np.empty((0, 2))
    style = {"ha": "center", "va": "center", "fontsize": FONT_SIZE, "color": INK}
    for point, here, label in zip(points, dots, labels, strict=False):
        spots = here + _LABEL_OFFSETS
        lines = here + np.linspace(0, 1, 12)[:, None, None] * _LABEL_OFFSETS
        rooms = [
            _gap(spots, np.vstack([dots, placed])),
            3 * _gap(lines, placed).min(axis=0),  # A line may pass nearer than a label.
            2 * np.minimum(spots - corners[0], corners[1] - spots).min(axis=1),
        ]
        spot = spots[np.argmax(np.min(rooms, axis=0, initial=_LABEL_ROOM))]
        placed, end = np.vstack([placed, spot]), on_paper.inverted().transform(spot)
        axes.plot(*np.transpose([point, end]), color=GREY, lw=0.6, zorder=0.8)
        axes.text(end[0], end[1], str(label), bbox={"fc": "white", "lw": 0, "pad": 1}, **style)


def _gap(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points[..., None, :] - others, axis=-1).min(axis=-1, initial=np.inf)
