"""The likelihood of a model's variances, for an optimiser or sampler of the user's own."""

from collections.abc import Mapping
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError
from jaxland.hedonic.model import Data, Model, check_inputs, condition_on, parameter_name


@partial(jax.jit, static_argnames="restricted")
def log_likelihood(
    model: Model,
    data: Data,
    parameters: Mapping[str, Float[ArrayLike, ""]],
    *,
    restricted: bool = True,
) -> Float[Array, ""]:
    """The log likelihood of the variances, with the random effects integrated out.

    This is equation 7 of docs/hedonic.md, for any of the seven models. It is differentiable in
    `parameters`, and through `summarise` in the prices and covariates.

    Args:
        model: Which effects there are.
        data: The summarised sales.
        parameters: Scalars under the keys of `Fit.parameters`. Every model has `sigma_error`.
            Random property effects add `sigma_parcel`, a field `sigma_spatial`, and an index that
            walks `sigma_index`, all standard deviations in log points. Besag's field also has
            `d`, which has no unit.
        restricted: Whether the coefficients are integrated out under a flat prior, as in REML, or
            set to their best values, as in maximum likelihood. It must be static under `jit`.
            A hybrid model's free effects count as coefficients, and take in the spatial effects
            of their properties.

    Returns:
        A scalar. At the estimates of a `fit` by "reml", or by "ml" with `restricted` off, it is
        that fit's `log_likelihood`.

    Examples:
        >>> import jax
        >>> from jaxland import hedonic
        >>> town = hedonic.simulate(0, parcels=60, sales=100)
        >>> data = hedonic.summarise(town.log_price - 12.5, town.design, town.parcel, parcels=60)
        >>> too_small = {"sigma_error": 0.02, "sigma_parcel": 0.1}
        >>> slope = jax.grad(hedonic.log_likelihood, 2)(hedonic.Model("random"), data, too_small)
        >>> bool(slope["sigma_error"] > 0)
        True
    """
    check_inputs("log_likelihood", model, data)
    wanted = [parameter_name(name) for name in ("error", *model.names)]
    if set(parameters) != set(wanted):
        raise InputError(
            f"log_likelihood: parameters has the keys {sorted(parameters)}, but this model's are "
            f"{sorted(wanted)}."
        )
    for name in (name for name in wanted if not isinstance(parameters[name], jax.Array)):
        raise InputError(
            f"log_likelihood: parameters[{name!r}] must be a number. From a fit, take its mean."
        )
    values = {name: jnp.asarray(parameters[name], data.rows.dtype) for name in wanted}
    check_shapes("log_likelihood", **{f"parameters[{key!r}]": (values[key], "") for key in wanted})
    noise = values["sigma_error"] ** 2
    hyper = {
        name: values["d"] if name == "d" else values[parameter_name(name)] ** 2 / noise
        for name in model.names
    }
    given = condition_on(model, data, hyper, restricted=restricted)
    log_det = given.log_determinant + given.freedom * jnp.log(2 * jnp.pi * noise)
    return -(log_det + given.squares / noise) / 2
