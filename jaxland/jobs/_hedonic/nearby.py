"""What the sold properties around it say of a property that has not sold."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from jaxland.hedonic import Fit
from jaxland.jobs._hedonic.properties import Properties

_NEIGHBOURS = 12  # Two rings of lots. Any farther would have almost no weight.
_SAME_PLACE = 1e-3  # A metre or two, within which flats count alike.


@dataclass(frozen=True)
class Neighbours:
    """Each point's nearest properties, weighted by the inverse square of their distance."""

    index: Int[np.ndarray, "points near"]
    weights: Float[np.ndarray, "points near"]

    @classmethod
    def of(
        cls, points: Float[np.ndarray, "points 2"], sold: Float[np.ndarray, "n 2"], skip: int = 0
    ) -> Self:
        """The `skip` nearest are passed over, so that a sold property can leave itself out."""
        count = min(skip + _NEIGHBOURS, len(sold))
        found = KDTree(sold).query(points, count, workers=-1)
        distance, index = (np.reshape(each, (-1, count))[:, skip:] for each in found)
        weights = 1 / (np.square(distance) + _SAME_PLACE**2)
        return cls(index, weights / weights.sum(axis=1, keepdims=True))

    def mean(self, values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " points"]:
        return np.sum(self.weights * values[self.index], axis=1)


def local_levels(
    fit: Fit, properties: Properties, points: Float[np.ndarray, "parcels 2"]
) -> Float[np.ndarray, " parcels"]:
    """Each property's spatial effect, plus the share of what is left that its neighbours show too.

    A route or a graph misses some likeness between the closest properties. The share is found by
    stacking: among properties sold once, it is the weight on the neighbours' own price levels
    that best corrects the model's leave-one-out errors. It is near zero if the model is right.
    """
    spatial, once = np.asarray(fit.spatial_effects.mean), properties.sales == 1
    if len(points) <= _NEIGHBOURS or not once.any():
        return spatial
    residual, error = (
        np.bincount(properties.of_sale, each) / properties.sales
        for each in (fit.fitted_residuals, fit.loo_residuals)
    )
    level = spatial + np.asarray(fit.parcel_effects.mean) + residual
    around = Neighbours.of(points[once], points, skip=1).mean(level)
    disagreement = around - (level - error)[once]
    share = np.linalg.lstsq(disagreement[:, None], error[once])[0].clip(0, 1)
    return spatial + share * (level - spatial)
