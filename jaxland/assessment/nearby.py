"""What checks of land values ask of nearby places. On the host, with places in kilometres."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.special import ndtri

from jaxland.assessment.limits import CONFIDENCE, Cases, Measure

NEXT_DOOR, LIKE_SIZE = 0.2, 1.5
"""Like neighbours are at most this many kilometres apart, and differ in size by this factor."""

_CANDIDATES, _NAIVE_HOMES, _CLUSTER = 16, 10, 5

Places = Float[np.ndarray, "places axes"]


def like_pairs(
    places: Places,
    lot_size: Float[np.ndarray, " places"],
    area: Int[np.ndarray, " places"],
    anchors: Int[np.ndarray, " anchors"],
) -> tuple[Int[np.ndarray, "within 2"], Int[np.ndarray, "across 2"]]:
    """Each anchor with its nearest like neighbour in its own area, and in another. None twice."""
    distance, near = KDTree(places).query(places[anchors], _CANDIDATES + 1)
    near, own = np.minimum(near, len(places) - 1), anchors[:, None]
    alike = (distance <= NEXT_DOOR) & (near != own)
    alike &= np.abs(np.log(lot_size[near] / lot_size[own])) <= np.log(LIKE_SIZE)

    def nearest(allowed: Bool[np.ndarray, "anchors candidates"]) -> Int[np.ndarray, "pairs 2"]:
        pairs = np.column_stack([anchors, near[np.arange(len(near)), allowed.argmax(axis=1)]])
        return np.unique(np.sort(pairs[allowed.any(axis=1)], axis=1), axis=0)

    same, named = area[near] == area[own], (area[near] >= 0) & (area[own] >= 0)
    return nearest(alike & same), nearest(alike & ~same & named)


def nearby_log_price(
    places: Places,
    years: Float[np.ndarray, " places"],
    parcel: Int[np.ndarray, " places"],
    log_price: Float[np.ndarray, " places"],
    homes: Int[np.ndarray, " homes"],
    lots: Int[np.ndarray, " lots"],
) -> Float[np.ndarray, " lots"]:
    """The median of the ten nearest homes on other parcels, brought to date by one trend."""
    years = years - years[homes].mean()
    trend = years[homes] @ log_price[homes] / max(years[homes] @ years[homes], 1e-9)
    count = min(_NAIVE_HOMES + _CANDIDATES, len(homes))
    near = homes[np.reshape(KDTree(places[homes]).query(places[lots], count)[1], (-1, count))]
    others_first = np.argsort(parcel[near] == parcel[lots, None], axis=1, kind="stable")
    near = np.take_along_axis(near, others_first[:, :_NAIVE_HOMES], axis=1)
    return np.median((log_price - trend * years)[near], axis=1) + trend * years[lots]


def clustering(places: Places, errors: Cases, most: float) -> Measure:
    """Moran's I of the errors' ranks among the five nearest, against `most` plus chance."""
    count, ordered = len(errors), np.sort(errors)
    ranks = (
        np.searchsorted(ordered, errors) + np.searchsorted(ordered, errors, "right") - count
    ) / 2
    near, own = KDTree(places).query(places, _CLUSTER + 1)[1], np.arange(count)
    # Where places coincide, a point need not be the first of its own neighbours.
    others_first = np.argsort(near == own[:, None], axis=1, kind="stable")
    near = np.take_along_axis(near, others_first[:, :_CLUSTER], axis=1)
    moran = ranks @ ranks[near].mean(axis=1) / max(ranks @ ranks, 1e-9)
    weights = csr_array((np.full(near.size, 1 / _CLUSTER), (own.repeat(_CLUSTER), near.ravel())))
    weights.resize(count, count)
    chance = np.sqrt((weights + weights.T).power(2).sum() / 2) / count
    return Measure(float(moran), np.nan, float(most + ndtri(CONFIDENCE) * chance), count)
