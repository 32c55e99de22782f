import base64
import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy import ndimage

from jaxland.report.common import charts
from jaxland.report.common.maps import Scale, point_map, surface_map

pytestmark = pytest.mark.filterwarnings("error")


def draw(longitude, latitude, values, kind=point_map):
    places = pd.DataFrame({"longitude": longitude, "latitude": latitude})
    return kind("Title", "", places, pd.Series(values, dtype=float), Scale("Value"), "metric")


def coloured(figure):
    """The map's pixels, without its key, and which of them are not grey."""
    pixels = imread(io.BytesIO(base64.b64decode(figure.image.split(",")[1])))[..., :3]
    pixels = pixels[:, : len(pixels)]
    return pixels, np.ptp(pixels, axis=-1) > 0.2


@pytest.mark.parametrize(("west", "east"), [(10, 10.2), (179.9, -179.9)])
def test_a_square_on_the_ground_is_square_on_the_map(west, east):
    # At 60 degrees north, a degree of longitude is half as long as one of latitude.
    _, marked = coloured(draw([west, east] * 2, [59.95, 59.95, 60.05, 60.05], [1, 2, 3, 4]))
    rows, columns = np.nonzero(marked)
    assert ndimage.label(marked)[1] == 4
    assert np.ptp(columns) == pytest.approx(np.ptp(rows), rel=0.02)


@pytest.mark.parametrize("points", [500, 200_000])
def test_north_is_up_and_brighter_is_dearer(points):
    longitude, latitude = np.random.default_rng(0).uniform(0, 1, (2, points))
    pixels, marked = coloured(draw(longitude, latitude, np.exp(latitude)))
    assert np.corrcoef(np.nonzero(marked)[0], pixels[marked][:, 1])[0, 1] < -0.9


def test_small_falls_do_not_hide_the_difference_between_large_rises():
    places = pd.DataFrame({"longitude": np.arange(5.0), "latitude": 0.0})
    scale = Scale("Change", "coolwarm", two_sided=True)
    figure = point_map("", "", places, pd.Series([0.9, 0.9, 1.2, 1.6, 3]), scale, "metric")
    pixels, _ = coloured(figure)
    dots, count = ndimage.label(ndimage.binary_erosion(np.ptp(pixels, axis=-1) > 0.05, None, 2))
    found = sorted(ndimage.center_of_mass(dots > 0, dots, range(1, count + 1)), key=lambda c: c[1])
    red, _, blue = np.transpose([pixels[round(row), round(column)] for row, column in found])
    assert list(red > blue) == [False, False, True, True, True]
    assert blue[2] > blue[3] > blue[4]


def test_a_stray_point_is_counted_and_does_not_shrink_the_map():
    longitude, latitude = np.random.default_rng(0).uniform(40, 41, (2, 50))
    longitude[0] = latitude[0] = 0
    figure = draw(longitude, latitude, np.ones(50))
    _, marked = coloured(figure)
    assert "far from the rest: 1." in figure.caption
    assert np.ptp(np.nonzero(marked)[0]) > 0.7 * len(marked)


def test_nothing_to_draw_gives_no_figure():
    assert draw([1, 2, 3], [1, 2, 3], [0, np.nan, np.inf]) is None
    assert draw([np.nan], [np.nan], [1]) is None
    assert draw([1, 2, 3], [5, 5, 5], [1, 2, 3], surface_map) is None


@pytest.mark.parametrize("spread", [0, 0.02, 0.3])
def test_the_labels_of_close_points_do_not_overlap(spread):
    axes = charts.chart("", "")
    axes.set(xlim=(-1.26, 1.26), ylim=(-1, 1), aspect="equal")
    points = np.random.default_rng(0).uniform(-spread, spread, (10, 2))
    charts.label_points(axes, points, range(1, 11), [(0, 0)])
    axes.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axes.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 10
