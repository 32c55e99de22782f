"""The errors whose sum of squares the first stage minimises: equation 12."""

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.namespaces import float_type, namespace
from jaxland.core.shapes import check_shapes
from jaxland.sorting.inversion import QUARTILES, Inversion

# Equation A.19 without its densities, as a map to independent errors.
_WHITEN = np.linalg.inv(
    np.linalg.cholesky(np.minimum.outer(QUARTILES, QUARTILES) - np.outer(QUARTILES, QUARTILES))
)


def quartile_errors(
    inversion: Inversion,
    lots: Float[ArrayLike, " zones"],
    quartiles: Float[ArrayLike, "zones 3"],
    density: Float[ArrayLike, "zones 3"] | None = None,
) -> Float[Array, "zones 3"]:
    """How far predicted quartiles of lot size miss the observed, in independent standard errors.

    Their sum of squares is the distance D in equation 12 of docs/sorting.md. With `invert_shares`
    it gives the first stage's objective to your own optimiser or sampler, under `jit`, `vmap` and
    `grad`. If no input is a JAX array, it computes with NumPy and compiles nothing.

    Args:
        inversion: The result of `invert_shares` at the preferences being tried.
        lots: Shape (zones,). How many lots each zone's quartiles come from. A zone with none is
            ignored, and its quartiles may be NaN.
        quartiles: Shape (zones, 3). The observed quartiles of lot size, in square feet.
        density: Shape (zones, 3) or (3,). Of log lot size at the quartiles, which sets the weights.
            By default it is the inversion's own, so the weights move with the preferences. To
            hold them fixed, pass the `density` of an earlier inversion.

    Returns:
        Shape (zones, 3), with no unit. At the true preferences they are about standard normal. All
        are NaN if the inversion failed.
    """
    given = inversion, lots, quartiles, density
    xp, dtype = namespace(given), float_type(inversion.lot_quartiles, quartiles, density)
    count, observed = xp.asarray(lots, dtype), xp.asarray(quartiles, dtype)
    weights = xp.asarray(inversion.density if density is None else density, dtype)
    check_shapes(
        "sorting.quartile_errors",
        **{"inversion.lot_quartiles": (inversion.lot_quartiles, "zones 3")},
        lots=(count, "zones"),
        quartiles=(observed, "zones 3"),
        density=(weights, "zones 3 | 3"),
    )
    used = count[:, None] != 0
    predicted, observed = (xp.where(used, each, 1) for each in (inversion.lot_quartiles, observed))
    weights = xp.sqrt(xp.where(used, count[:, None], 1)) * xp.where(used, weights, 0)
    white = (weights * (xp.log(predicted) - xp.log(observed))) @ _WHITEN.T.astype(dtype)
    return xp.where(inversion.status == 0, white, xp.nan)
