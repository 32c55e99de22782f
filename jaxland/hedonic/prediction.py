"""The price at which a property would sell, whether or not the fit has seen it."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxland.core.namespaces import as_design, as_indices, namespace
from jaxland.core.shapes import check_shapes
from jaxland.hedonic.fields import as_points
from jaxland.hedonic.inference import Fit, Moments
from jaxland.hedonic.model import Data, check_data
from jaxland.hedonic.nearby import Neighbours, check_neighbours, local_levels


class Predictor(eqx.Module):
    """What `predict` needs of a fit and its sales. Build it with `Predictor.of`.

    Attributes:
        coefficients: Shape (terms,). Their posterior mean, in log points for each unit of a term.
        covariance: Shape (terms, terms). Their posterior covariance.
        parameters: Scalars. The posterior mean of each of `Fit.parameters`.
        mean_design: Shape (parcels, terms). Each property's mean covariates.
        effect: Shape (parcels,). Its own and its spatial effect together, in log points.
        level_sd: Shape (parcels,). The standard deviation of its fitted log price, at its mean
            covariates.
        spatial_effects: The moments of the spatial effects, each of shape (parcels,).
        local_level: Shape (parcels,). What each property passes on to a new neighbour, in log
            points: equation 12 of docs/hedonic.md.
        price_variance: A scalar. The variance of all the log prices, which caps that of a
            predicted mean.
    """

    coefficients: Float[Array, " terms"]
    covariance: Float[Array, "terms terms"]
    parameters: dict[str, Float[Array, ""]]
    mean_design: Float[Array, "parcels terms"]
    effect: Float[Array, " parcels"]
    level_sd: Float[Array, " parcels"]
    spatial_effects: Moments
    local_level: Float[Array, " parcels"]
    price_variance: Float[Array, ""]

    @staticmethod
    def of(
        fit: Fit, data: Data, points: Float[np.ndarray, "parcels 2"] | None = None
    ) -> "Predictor":
        """Gather what predictions need. `fit` and `data` may be traced, but `points` may not.

        Args:
            fit: A fit of any model.
            data: The sales that it was fitted to.
            points: Shape (parcels, 2). The points that its field was built on, in kilometres or
                miles. With them, a new property takes from its neighbours what the job's does.
                Without them, it takes only their spatial effects.

        Returns:
            The predictor. A property with no used sale keeps its spatial effect, and its own
            effect is as uncertain as a new property's.
        """
        check_data("Predictor.of", data)
        (sales, width), parcels = data.rows.shape, len(data.count)
        fields = {
            "fit.coefficients": (fit.coefficients, f"{width - 1}"),
            "fit.level_sd": (fit.level_sd, f"{parcels}"),
            "fit.loo_residuals": (fit.loo_residuals, f"{sales}"),
        }
        check_shapes("Predictor.of", **fields)
        xp = namespace(fit, data)
        fit, data = jax.tree.map(xp.asarray, (fit, data))
        parameters = {name: each.mean for name, each in fit.parameters.items()}
        spatial, local = fit.spatial_effects, fit.spatial_effects.mean
        if points is not None and "sigma_spatial" in parameters:
            points = as_points("Predictor.of", "points", points)
            check_shapes("Predictor.of", points=(points, f"{parcels} 2"))
            local = local_levels(fit, data.parcel, data.used, points)
        sold, means = data.count[:, None] > 0, data.mean[:, :-1]
        anchor = xp.mean(means, axis=0, where=sold) if "sigma_spatial" in parameters else 0
        unsold_sd = xp.hypot(spatial.sd, parameters.get("sigma_parcel", 0))
        return Predictor(
            fit.coefficients,
            fit.covariance,
            parameters,
            xp.where(sold, means, anchor),
            fit.parcel_effects.mean + spatial.mean,
            xp.where(sold[:, 0], fit.level_sd, unsold_sd),
            spatial,
            local,
            xp.var(data.rows[:, -1], where=data.used),
        )


def predict(
    predictor: Predictor,
    design: Float[ArrayLike, "sales terms"],
    parcel: Int[ArrayLike, " sales"] | None = None,
    neighbours: Neighbours | None = None,
) -> Moments:
    """The mean and spread of the log price of a new sale, its own noise included.

    Equations 10 and 11 of docs/hedonic.md give these for a sold property and a new one. It is
    differentiable in `design` and `predictor`. Given NumPy's arrays alone, it computes in NumPy.

    Args:
        predictor: From `Predictor.of`.
        design: Shape (sales, terms), or (sales,) for one term. Coded as in the fitted sales.
        parcel: Shape (sales,). Each property's number in the fit, or -1 for a new property. A
            number beyond the fit's gives NaN. By default all are new.
        neighbours: From `Neighbours.of`, with a point for each sale. Only the new properties of a
            model with a field use it. Without it, each is like any property in town.

    Returns:
        The mean and standard deviation, each of shape (sales,), in log points. If you centred the
        log prices, add to the mean what you took from them.

    Examples:
        >>> from jaxland import hedonic
        >>> town = hedonic.simulate(0, parcels=60, sales=100)
        >>> data = hedonic.summarise(town.log_price - 12.5, town.design, town.parcel, parcels=60)
        >>> predictor = hedonic.Predictor.of(hedonic.fit(hedonic.Model("random"), data), data)
        >>> sold, new = hedonic.predict(predictor, town.design[[0, 0]], [0, -1]).sd
        >>> bool(sold < new)
        True
    """
    xp = namespace(predictor, design, parcel, neighbours)
    p = jax.tree.map(lambda leaf: xp.asarray(leaf) if np.ndim(leaf) else leaf, predictor)
    _check_predictor(p)
    design = as_design(xp, design, p.coefficients.dtype)
    sales = check_shapes("predict", design=(design, f"sales {len(p.coefficients)}"))["sales"]
    number = as_indices("predict", "parcel", xp.full(sales, -1) if parcel is None else parcel, xp)
    check_shapes("predict", design=(design, "sales terms"), parcel=(number, "sales"))
    if neighbours is not None:
        check_neighbours("predict", neighbours, sales)

    sold, own = number >= 0, xp.clip(number, 0, len(p.effect) - 1)
    effect, variance = _new_effects(xp, p, neighbours)
    effect = xp.where(sold, p.effect[own], effect)
    variance = xp.where(sold, p.level_sd[own] ** 2, variance)
    # Each variance above is for one set of covariates; the coefficients' error adds the rest.
    anchor = p.mean_design.mean(axis=0) if "sigma_spatial" in p.parameters else 0
    apart = design - xp.where(sold[:, None], p.mean_design[own], anchor)
    variance = variance + xp.sum(apart @ p.covariance * apart, axis=1)
    # A coefficient that no sale informs has a vast variance, but prices at large do not.
    variance = xp.minimum(variance, p.price_variance) + p.parameters["sigma_error"] ** 2
    found = design @ p.coefficients + effect, xp.sqrt(variance)
    return Moments(*(xp.where(number < len(p.effect), each, np.nan) for each in found))


def _new_effects(xp: Any, p: Predictor, near: Neighbours | None) -> tuple[Array, Array]:
    """The mean and variance of the two effects of a property that the fit has not seen."""
    spatial, spread = p.spatial_effects.mean, p.spatial_effects.sd**2
    mean, variance = spatial.mean(), spatial.var() + spread.mean()  # With no place: any in town.
    if near is not None and "sigma_spatial" in p.parameters:
        index, weights = xp.asarray(near.index), xp.asarray(near.weights, spatial.dtype)
        weights = xp.where(index < len(spatial), weights, np.nan)
        index, placed = xp.minimum(index, len(spatial) - 1), weights.sum(axis=1) != 0
        ties, kept = 2, 1  # A stop between two others, or else Besag's conditional.
        if "d" in p.parameters:
            degree = xp.asarray(near.degree, spatial.dtype)
            ties = degree + p.parameters["d"]
            kept = degree / ties
        level, unsure = (xp.sum(weights * each[index], axis=1) for each in (p.local_level, spread))
        mean = xp.where(placed, kept * level, mean)
        variance = xp.where(placed, unsure + p.parameters["sigma_spatial"] ** 2 / ties, variance)
    return mean, variance + p.parameters.get("sigma_parcel", 0) ** 2


def _check_predictor(p: Predictor) -> None:
    fields = {
        "coefficients": (p.coefficients, "terms"),
        "covariance": (p.covariance, "terms terms"),
        "mean_design": (p.mean_design, "parcels terms"),
        "effect": (p.effect, "parcels"),
        "level_sd": (p.level_sd, "parcels"),
        "spatial_effects.mean": (p.spatial_effects.mean, "parcels"),
        "spatial_effects.sd": (p.spatial_effects.sd, "parcels"),
        "local_level": (p.local_level, "parcels"),
        "price_variance": (p.price_variance, ""),
        **{f"parameters[{name!r}]": (value, "") for name, value in p.parameters.items()},
    }
    check_shapes("predict", **{f"predictor.{name}": each for name, each in fields.items()})
