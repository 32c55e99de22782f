"""What the sold properties around it say of a property that has not sold."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int
from scipy.spatial import KDTree

from jaxland.core.namespaces import namespace
from jaxland.core.shapes import check_shapes
from jaxland.hedonic.fields import as_points
from jaxland.hedonic.inference import Fit

_NEAREST = 12  # Two rings of lots. Any farther would have almost no weight.
_SAME_PLACE = 1e-3  # A metre or two, within which flats count alike.


class Neighbours(eqx.Module):
    """The fitted properties nearest to some points, weighted by the inverse square of distance.

    Attributes:
        index: Shape (points, near). The numbers of each point's nearest properties.
        weights: Shape (points, near). Each row sums to one, or is zero if the point is not known.
        degree: Shape (points,). How many neighbours each would have in a Besag field: m in
            equation 3 of docs/hedonic.md.
    """

    index: Int[ArrayLike, "points near"]
    weights: Float[ArrayLike, "points near"]
    degree: Int[ArrayLike, " points"]

    @staticmethod
    def of(
        points: Float[np.ndarray, "points 2"],
        fitted: Float[np.ndarray, "parcels 2"],
        *,
        neighbours: int = 6,
        radius: float | None = None,
    ) -> "Neighbours":
        """Find each point's twelve nearest properties. This runs on the host.

        Args:
            points: Shape (points, 2). Where the properties to be predicted lie, in kilometres or
                miles on a plane. A row of NaN is a property whose place is not known.
            fitted: Shape (parcels, 2). The points that the field was built on, in that unit.
            neighbours: As given to `Besag.among`. It sets only `degree`.
            radius: As given to `Besag.among`, in the points' unit. It sets only `degree`.

        Returns:
            The neighbours, for `predict`.
        """
        points = as_points("Neighbours.of", "points", points, finite=False)
        tree = KDTree(as_points("Neighbours.of", "fitted", fitted))
        placed, shape = np.isfinite(points).all(axis=1), (len(points), min(_NEAREST, tree.n))
        index, weights = np.zeros(shape, int), np.zeros(shape)
        index[placed], weights[placed] = _nearest(tree, points[placed], 0)
        degree = np.full(len(points), neighbours)
        if radius is not None:
            degree[placed] = tree.query_ball_point(points[placed], radius, return_length=True)
        return Neighbours(index, weights, degree)


def check_neighbours(owner: str, near: Neighbours, points: int) -> None:
    wanted = {"index": f"{points} near", "weights": f"{points} near", "degree": f"{points}"}
    fields = {f"neighbours.{name}": (getattr(near, name), wanted[name]) for name in wanted}
    check_shapes(owner, **fields)


def local_levels(
    fit: Fit, parcel: Any, used: Any, points: Float[np.ndarray, "parcels 2"]
) -> Float[Array, " parcels"]:
    """Each property's spatial effect, plus the share of what is left that its neighbours show too.

    A route or a graph misses some likeness between the closest properties. The share is found by
    stacking: among properties sold once, it is the weight on the neighbours' own price levels
    that best corrects the model's leave-one-out errors. It is near zero if the model is right.
    """
    spatial = fit.spatial_effects.mean
    if len(points) <= _NEAREST:
        return spatial
    xp = namespace(spatial, fit.fitted_residuals, parcel, used)
    count, residual, error = (
        _by_parcel(xp, xp.where(used, each, 0), parcel, len(points))
        for each in (xp.ones_like(fit.loo_residuals), fit.fitted_residuals, fit.loo_residuals)
    )
    level = spatial + fit.parcel_effects.mean + residual / xp.maximum(count, 1)
    # Under a trace, which properties sold once is not known, and a mask picks them.
    some = count == 1 if xp is np else slice(None)
    index, weights = _nearest(KDTree(points), points[some], 1)
    around = xp.sum(weights.astype(level.dtype) * level[index], axis=1)
    disagreement = xp.where(count[some] == 1, around - (level - error)[some], 0)
    squares = disagreement @ disagreement
    share = xp.clip(disagreement @ error[some] / xp.where(squares > 0, squares, 1), 0, 1)
    return spatial + share * (level - spatial)


def _by_parcel(xp: Any, values: Any, parcel: Any, parcels: int) -> Any:
    if xp is np:
        return np.bincount(parcel.clip(0, parcels - 1), values, parcels)
    return jax.ops.segment_sum(values, parcel, parcels)


def _nearest(
    tree: KDTree, points: Float[np.ndarray, "points 2"], skip: int
) -> tuple[Int[np.ndarray, "points near"], Float[np.ndarray, "points near"]]:
    """The `skip` nearest are passed over, so that a sold property can leave itself out."""
    count = min(skip + _NEAREST, tree.n)
    found = tree.query(points, count, workers=-1)
    distance, index = (np.reshape(each, (-1, count))[:, skip:] for each in found)
    weights = 1 / (np.square(distance) + _SAME_PLACE**2)
    return index, weights / weights.sum(axis=1, keepdims=True)
