"""Points around a mode at which to integrate over a few hyperparameters, as INLA does."""

import itertools

import numpy as np
from jaxtyping import Float

_REACH = 1.1  # INLA's: a little beyond the radius at which a Gaussian's mass lies.


def design_points(
    dim: int, fine: bool
) -> tuple[Float[np.ndarray, "points dim"], Float[np.ndarray, " points"]]:
    """Offsets in standard deviations, the mode first, and the logs of the volumes they stand for.

    Weighted by volume times density, the points give a Gaussian's mean and covariance exactly.
    One or two dimensions get a Gauss-Hermite grid, and more get two points on each axis.
    """
    if dim <= 2:
        nodes, weights = np.polynomial.hermite_e.hermegauss(3 + 2 * fine * (3 - dim))
        chosen = np.array(list(itertools.product(np.argsort(np.abs(nodes)), repeat=dim)), int)
        points, mass = nodes[chosen], weights[chosen].prod(axis=1)
    else:
        points = _REACH * dim**0.5 * np.vstack([np.zeros(dim), np.eye(dim), -np.eye(dim)])
        mass = np.array([_REACH**2 - 1, *[1 / (2 * dim)] * (2 * dim)])
    return points, np.log(mass) + np.sum(points**2, axis=1) / 2
