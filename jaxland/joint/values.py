"""What the effects say of any lot: its land value, totals of those, and the price of a sale."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxland.core.namespaces import as_design, as_float, as_indices, namespace
from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError
from jaxland.joint.parameters import Effects, Parameters, check_effects, check_parameters

_LOTS_AT_ONCE = 256


class Lots(NamedTuple):
    """The lots to be valued, whether vacant or built on.

    Attributes:
        design: Shape (lots, terms), or (lots,) for one term. The land terms z of equation 5 of
            docs/joint.md, coded as in the vacant sales' design. They are its first columns. Any
            later ones, such as the terms of a sale, can be left off and then count as zero.
        area: Shape (lots,). The number of each lot's area, from 0.
        lot_size: Shape (lots,), or one number for all. In the unit of area that prices were
            divided by. The default gives values for one such unit.
    """

    design: Float[ArrayLike, "lots terms"]
    area: Int[ArrayLike, " lots"]
    lot_size: Float[ArrayLike, "*lots"] = 1.0


class Moments(eqx.Module):
    """The mean and spread of a prediction.

    Attributes:
        mean: Shape (sales,). The mean of the log price per unit of lot area.
        sd: Shape (sales,). Its standard deviation, in log points.
    """

    mean: Float[Array, " sales"]
    sd: Float[Array, " sales"]


def land_values(effects: Effects, lots: Lots) -> Float[Array, "*draws lots"]:
    """Each lot's land value under each draw of the effects.

    The mean over posterior draws is equation 5 of docs/joint.md, which is Albouy and Shin's
    equation 9 for a whole lot, and their quantiles are its interval. The hyperparameters matter
    only through the effects. Given NumPy's arrays alone, it computes in NumPy.

    Args:
        effects: Coefficients and area effects, with any leading axes of draws, or none.
        lots: The lots. One in an area that `effects` lacks gets NaN.

    Returns:
        Shape (*draws, lots), in the money of the prices. If you centred the log prices, multiply
        by the exponential of what you took from the vacant ones.

    Examples:
        >>> import jax
        >>> from jaxland import joint
        >>> county = joint.simulate(0, areas=12, vacant=60, improved=200, parcels=30)
        >>> data = joint.summarise(county.vacant, county.improved, county.distance)
        >>> draw = jax.jit(joint.draw_effects, static_argnames="count")
        >>> priors = joint.Priors.default(data)
        >>> effects = draw(jax.random.key(0), county.parameters, data, priors, count=100)
        >>> joint.land_values(effects, county.lots).shape
        (100, 30)
    """
    xp = namespace(effects, lots)
    effects = check_effects(xp, "land_values", effects)
    design, area, size = _checked(xp, "land_values", lots, effects.vacant)
    # Lots come first, so that an area's draws are copied, and a lot's sorted, as one row.
    coefficients, land = (
        each.reshape(-1, each.shape[-1]).T for each in (effects.vacant, effects.land)
    )
    values = xp.exp(linear_predictor(design, area, coefficients, land))
    values *= xp.where(_is_within(area, len(land)), size, np.nan)[:, None]
    return values.T.reshape(*effects.land.shape[:-1], len(area))


def land_totals(
    effects: Effects, lots: Lots, group: Int[ArrayLike, " lots"] | None = None, *, groups: int = 1
) -> Float[Array, "..."]:
    """The sum of `land_values` under each draw, over all the lots or within groups of them.

    Lots share their errors, so a total's interval must come from these draws and not from the
    lots' own intervals. A few hundred lots are valued at a time, also under `grad`, so the memory
    needed does not grow as lots times draws.

    Args:
        effects: Coefficients and area effects, with any leading axes of draws, or none.
        lots: The lots.
        group: Shape (lots,). The number of each lot's group, such as its area or tax district,
            from 0. A lot with a negative number is in no total. A number of `groups` or more
            makes the totals NaN.
        groups: How many groups there are. It must be static under `jit`.

    Returns:
        Shape (*draws,), or (*draws, groups) if `group` is given, in the money of the prices.
    """
    effects = check_effects(jnp, "land_totals", effects)
    design, area, size = _checked(jnp, "land_totals", lots, effects.vacant)
    number = (
        jnp.zeros_like(area) if group is None else as_indices("land_totals", "group", group, jnp)
    )
    check_shapes("land_totals", area=(area, "lots"), group=(number, "lots"))
    size = jnp.broadcast_to(size, area.shape)

    def in_blocks(array: Array, fill: int = 0) -> Array:
        widths = [(0, -len(area) % _LOTS_AT_ONCE)] + [(0, 0)] * (array.ndim - 1)
        padded = jnp.pad(array, widths, constant_values=fill)
        return padded.reshape(len(padded) // _LOTS_AT_ONCE, _LOTS_AT_ONCE, *array.shape[1:])

    @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
    def add(totals: Array, block: tuple[Lots, Array]) -> tuple[Array, None]:
        values = jnp.moveaxis(land_values(effects, block[0]), -1, 0)
        return totals + jax.ops.segment_sum(values, block[1], groups), None

    dtype = jnp.result_type(design, size, effects.vacant, effects.land)
    blocks = Lots(*map(in_blocks, (design, area, size))), in_blocks(number.astype(int), -1)
    totals, _ = jax.lax.scan(add, jnp.zeros((groups, *effects.land.shape[:-1]), dtype), blocks)
    totals = jnp.where(jnp.any(number >= groups), jnp.nan, totals)
    return totals[0] if group is None else jnp.moveaxis(totals, 0, -1)


def predict(
    parameters: Parameters,
    effects: Effects,
    design: Float[ArrayLike, "sales terms"],
    area: Int[ArrayLike, " sales"],
    *,
    improved: bool = False,
) -> Moments:
    """The mean and spread of the log price at which a lot would sell, per unit of its area.

    This is equation 10 of docs/joint.md, or the first two moments of Albouy and Shin's equation 7.
    Unlike a land value, it includes the noise of the sale. Given NumPy's arrays alone, it computes
    in NumPy.

    Args:
        parameters: The hyperparameters at which the effects were drawn. Each is a scalar, or has
            the first of the effects' leading axes, as when `draw_effects` is mapped over draws.
        effects: Posterior draws, with any leading axes.
        design: Shape (sales, terms), or (sales,) for one term. Coded as in the fitted sales of
            this kind. Columns left off the end count as zero.
        area: Shape (sales,). The number of each sale's area. One that `effects` lacks gives NaN.
        improved: Whether the sales are of improved lots. It must be static under `jit`.

    Returns:
        The moments over all the draws, each of shape (sales,), in log points.
    """
    xp = namespace(parameters, effects, design, area)
    effects = check_effects(xp, "predict", effects)
    draws = effects.land.shape[:-1]
    check_parameters("predict", parameters, *(draws[:axes] for axes in range(len(draws) + 1)))
    if improved:
        coefficients, sigma = effects.improved, parameters.sigma_improved
        levels = improved_effects(parameters.phi, effects.land, effects.extra)
    else:
        coefficients, sigma, levels = effects.vacant, parameters.sigma_vacant, effects.land
    design, area, _ = _checked(xp, "predict", Lots(design, area), coefficients)
    coefficients, levels = (each.reshape(-1, each.shape[-1]) for each in (coefficients, levels))
    known = _is_within(area, levels.shape[1])
    coefficients = coefficients[:, : design.shape[1]]
    mean, variance = moments(design, xp.where(known, area, 0), coefficients, levels)
    sd = xp.sqrt(variance + xp.mean(as_float(xp, sigma, variance.dtype) ** 2))
    return Moments(xp.where(known, mean, np.nan), xp.where(known, sd, np.nan))


def linear_predictor(design: Any, area: Any, coefficients: Any, effects: Any) -> Any:
    """Wb + η. Here the draws are last: coefficients are (terms, draws), effects (areas, draws)."""
    inside = area.clip(0, len(effects) - 1)
    return design @ coefficients[: design.shape[-1]] + effects[inside]


def improved_effects(phi: ArrayLike, land: Any, extra: Any) -> Any:
    """Each area's whole effect on improved prices: Albouy and Shin's equation 5b."""
    xp = namespace(phi, land, extra)
    share = as_float(xp, phi, land.dtype)
    share = xp.expand_dims(share, tuple(range(share.ndim, land.ndim)))
    return share * land + extra


def moments(design: Any, area: Any, coefficients: Any, effects: Any) -> tuple[Any, Any]:
    """The mean and variance of Wb + η over the draws, which come first, without forming each."""
    xp = namespace(design, area, coefficients, effects)
    slopes = coefficients.mean(axis=0)
    levels = effects.mean(axis=0, dtype=xp.result_type(design, coefficients, effects))
    coefficients, effects = coefficients - slopes, effects - levels
    crossed = design @ (coefficients.T @ coefficients) + 2 * (effects.T @ coefficients)[area]
    squares = xp.sum(design * crossed, axis=1) + xp.sum(effects**2, axis=0)[area]
    return design @ slopes + levels[area], squares / len(effects)


def _is_within(area: Int[Array, " lots"], areas: int) -> Array:
    return (area >= 0) & (area < areas)


def _checked(xp: Any, owner: str, lots: Lots, coefficients: Array) -> tuple[Array, Array, Array]:
    design = as_design(xp, lots.design, coefficients.dtype)
    area, size = as_indices(owner, "area", lots.area, xp), as_float(xp, lots.lot_size, design.dtype)
    check_shapes(
        owner, design=(design, "lots terms"), area=(area, "lots"), lot_size=(size, "lots|")
    )
    if design.shape[1] > coefficients.shape[-1]:
        raise InputError(
            f"{owner}: design has shape {design.shape}, but must have shape (lots, terms) with at "
            f"most {coefficients.shape[-1]} terms, one for each coefficient."
        )
    return design, area, size
