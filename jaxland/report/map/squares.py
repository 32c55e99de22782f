"""A roll too large for one page, as squares of ground."""

from itertools import count

import numpy as np
import pandas as pd

from jaxland.report.map.geometry import Plane, Points
from jaxland.report.map.layer import Fact, Layer, Shapes

_MOST_SQUARES = 20_000
_PARCELS_A_SQUARE = 10


def as_squares(layer: Layer, degrees: Points, reason: str) -> Layer:
    """Each square has the median of each measure, and its commonest neighborhood."""
    import shapely

    plane, placed = Plane.around(degrees), np.flatnonzero(np.isfinite(degrees[:, 0]))
    points = plane.project(degrees[placed])
    metres = _side(points / plane.metre)
    side = metres * plane.metre
    square, keys = pd.factorize(_keys(points, side))
    corners = np.zeros((len(keys), 2))
    corners[square] = np.floor(points / side) * side
    low, high = plane.to_degrees(corners), plane.to_degrees(corners + side)

    measures = []
    for each in layer.measures:
        medians = pd.Series(each.values[placed]).groupby(square).median().to_numpy()
        measures.append(each._replace(values=medians, about=f"{each.about} Medians are shown."))
    facts = [Fact("Parcels", np.bincount(square).astype(float), "count")]
    facts += [Fact(f"{each.name} (median)", each.values, each.kind) for each in measures]
    labels = {}
    if "Neighborhood" in layer.labels:
        names = layer.labels["Neighborhood"].array[placed]
        commonest = pd.DataFrame({"square": square, "name": names}).value_counts().reset_index()
        commonest = commonest.drop_duplicates("square").set_index("square")["name"]
        labels["Main neighborhood"] = commonest.reindex(range(len(keys)))
    notice = (
        f"{reason} So this map shows areas: squares of {metres:,} m, each with the median of its "
        "parcels. Every parcel's own figures are in parcels.csv."
    )
    if unplaced := len(degrees) - len(placed):
        notice += f" Left out, for want of coordinates: {unplaced:,}."
    boxes = shapely.to_wkb(shapely.box(low[:, 0], high[:, 1], high[:, 0], low[:, 1]))
    shapes = Shapes(boxes, np.arange(len(keys)))
    return Layer(
        "area", (low + high) / 2, measures, facts, {}, labels, list(labels), None, shapes, [notice]
    )


def _side(metres: Points) -> int:
    """The smallest round length that makes few enough squares."""
    most = min(_MOST_SQUARES, max(len(metres) // _PARCELS_A_SQUARE, 4))
    some = metres[:: len(metres) // (10 * _MOST_SQUARES) + 1]
    sides = (step * 10**power for power in count(2) for step in (1, 2, 5))
    return next(side for side in sides if len(pd.unique(_keys(some, side))) <= most)


def _keys(points: Points, side: float) -> np.ndarray:
    return np.floor(points / side).astype(np.int64) @ [2**32, 1]
