"""The likelihood with coefficients and area effects integrated out, and exact draws of those."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, PRNGKeyArray

from jaxland.core.gaussian.conditioning import LOG_TWO_PI, weighted_gram
from jaxland.core.gaussian.covariance import correlation_root, exponential_covariance
from jaxland.core.linalg.dense import cholesky, log_determinant, solve_lower
from jaxland.core.namespaces import as_float
from jaxland.errors import InputError
from jaxland.joint.data import Cells, Data, check_data
from jaxland.joint.parameters import Effects, Parameters, Priors, check_parameters, check_priors


def log_marginal(parameters: Parameters, data: Data, priors: Priors) -> Float[Array, ""]:
    """The log likelihood of the hyperparameters, with coefficients and area effects integrated out.

    This is equation 7 of docs/joint.md. It takes one Cholesky factorisation over the cells.

    Args:
        parameters: Seven scalars. Use `vmap` for a batch.
        data: The summarised sales.
        priors: Only the coefficients' scales are read.

    Returns:
        A scalar: the log density of all the log prices, with every constant.

    Examples:
        >>> import jax
        >>> from jaxland import joint
        >>> county = joint.simulate(0, areas=12, vacant=60, improved=200, parcels=0)
        >>> data = joint.summarise(county.vacant, county.improved, county.distance)
        >>> priors = joint.Priors.default(data)
        >>> jax.jit(joint.log_marginal)(county.parameters, data, priors).shape
        ()
    """
    _check("log_marginal", parameters, data, priors)
    gram, log_det = weighted_gram(_cell_covariance(parameters, data), _cell_columns(data))
    root, white, squares = _regression(gram, parameters, data, priors)
    log_det += log_determinant(root) + 2 * jnp.sum(jnp.log(_scales(priors)))
    for cells, sigma in _kinds(parameters, data):
        log_det += 2 * cells.spare_sales * jnp.log(sigma) + cells.count.sum() * LOG_TWO_PI
        log_det += jnp.sum(jnp.log(jnp.maximum(cells.count, 1)))
    return -(log_det + squares - white @ white) / 2


def draw_effects(
    key: PRNGKeyArray, parameters: Parameters, data: Data, priors: Priors, *, count: int = 1
) -> Effects:
    """Draw the coefficients and area effects exactly, given the hyperparameters and the sales.

    These are equations 8 and 9 of docs/joint.md. The draws share their factorisations, so many
    cost little more than one. The second half mirror the first about the mean, which cancels most
    Monte Carlo error in averages.

    Args:
        key: A JAX random key.
        parameters: Seven scalars. Use `vmap` for a batch of posterior draws.
        data: The summarised sales.
        priors: Only the coefficients' scales are read.
        count: How many draws to make. It must be static under `jit`.

    Returns:
        Effects with a leading axis of `count`, which `land_values` and `predict` take as they are.
        Each array is as wide as the padded `data`. Only its first columns are your terms or areas,
        and the rest are draws from the prior, so to read it slice them off:
        `effects.land[:, :areas]`.
    """
    _check("draw_effects", parameters, data, priors)
    if count < 1:
        raise InputError(f"draw_effects: count must be at least 1, not {count}.")
    p, (vacant, improved) = parameters, (data.vacant, data.improved)
    cell_root = cholesky(_cell_covariance(p, data))
    columns = solve_lower(cell_root, _cell_columns(data))
    root, white, _ = _regression(columns.T @ columns, p, data, priors)

    edges = np.cumsum([len(root), len(data.distance), len(data.distance), len(cell_root)])
    normal = jax.random.normal(key, (edges[-1], -(-count // 2)), root.dtype)
    normal = jnp.concatenate([normal, -normal], axis=1)[:, :count]
    for_terms, for_land, for_extra, for_cells = jnp.split(normal, edges[:-1])
    coefficients = solve_lower(root, white[:, None] + for_terms, transposed=True)
    of_vacant, of_improved = jnp.split(coefficients, [vacant.terms])

    # Matheron's rule: draw the effects and the cells from the prior, then correct the effects
    # by the regression on how far the real cells lie from the drawn ones.
    land_shape = area_correlation(data, p.range_land)
    extra_shape = area_correlation(data, p.range_extra)
    land = p.sigma_land * correlation_root(land_shape) @ for_land
    extra = p.sigma_extra * correlation_root(extra_shape) @ for_extra
    gap = jnp.concatenate(
        [
            vacant.residual(of_vacant) - land[vacant.area],
            improved.residual(of_improved) - (p.phi * land + extra)[improved.area],
        ]
    )
    gap -= jnp.sqrt(_cell_noise(p, data))[:, None] * for_cells
    observed = jnp.concatenate([vacant.count, improved.count])[:, None] > 0
    white_gap = solve_lower(cell_root, jnp.where(observed, gap, 0))
    weights = solve_lower(cell_root, white_gap, transposed=True)
    from_vacant = jnp.zeros_like(land).at[vacant.area].add(weights[: len(vacant.area)])
    from_improved = jnp.zeros_like(land).at[improved.area].add(weights[len(vacant.area) :])
    land += p.sigma_land**2 * (land_shape @ (from_vacant + p.phi * from_improved))
    extra += p.sigma_extra**2 * (extra_shape @ from_improved)
    return Effects(of_vacant.T, of_improved.T, land.T, extra.T)


def area_correlation(data: Data, length: Float[Array, ""]) -> Float[Array, "areas areas"]:
    """Equation 3 of docs/joint.md without its variance. Padding is correlated with nothing."""
    real = data.is_area[:, None] & data.is_area
    identity = jnp.eye(len(real), dtype=data.distance.dtype)
    return jnp.where(real, exponential_covariance(data.distance, 1, length), identity)


def _check(owner: str, parameters: Parameters, data: Data, priors: Priors) -> None:
    check_parameters(owner, parameters, ())
    check_data(owner, data)
    check_priors(owner, priors, data)


def _kinds(parameters: Parameters, data: Data) -> list[tuple[Cells, Float[Array, ""]]]:
    return [(data.vacant, parameters.sigma_vacant), (data.improved, parameters.sigma_improved)]


def _scales(priors: Priors) -> Float[Array, " terms"]:
    return as_float(jnp, jnp.concatenate([priors.vacant_scale, priors.improved_scale]))


def _cell_noise(parameters: Parameters, data: Data) -> Float[Array, " cells"]:
    """The variance of each cell's mean error, or one for padding."""
    return jnp.concatenate(
        [
            jnp.where(cells.count > 0, sigma**2 / jnp.maximum(cells.count, 1), 1)
            for cells, sigma in _kinds(parameters, data)
        ]
    )


def _cell_covariance(p: Parameters, data: Data) -> Float[Array, "cells cells"]:
    """The covariance of the cells' mean prices, vacant cells first, given the coefficients."""
    vacant, improved = (jnp.minimum(cells.count, 1) for cells in (data.vacant, data.improved))
    # Scaled before they are joined, or XLA would work a sampler's scales out anew for each entry.
    on_land = jnp.concatenate([p.sigma_land * vacant, p.sigma_land * p.phi * improved])
    on_extra = jnp.concatenate([0 * vacant, p.sigma_extra * improved])
    land = exponential_covariance(data.cell_distance, 1, p.range_land)
    extra = exponential_covariance(data.cell_distance, 1, p.range_extra)
    noise = jnp.diag(_cell_noise(p, data))
    return jnp.outer(on_land, on_land) * land + jnp.outer(on_extra, on_extra) * extra + noise


def _cell_columns(data: Data) -> Float[Array, "cells terms+1"]:
    """The cells' means of both equations' covariates and, last, of the price."""
    vacant, improved = data.vacant.mean, data.improved.mean
    design = block_diag(vacant[:, :-1], improved[:, :-1])
    return jnp.column_stack([design, jnp.concatenate([vacant[:, -1], improved[:, -1]])])


def _regression(
    between: Float[Array, "terms+1 terms+1"], parameters: Parameters, data: Data, priors: Priors
) -> tuple[Float[Array, "terms terms"], Float[Array, " terms"], Float[Array, ""]]:
    """Add what varies within cells, and the prior, to the cross-products between cells.

    Gives the factor L of the coefficients' posterior precision, Lᵀ times their mean, and the
    weighted sum of squared prices.
    """
    vacant, improved = (cells.scatter / sigma**2 for cells, sigma in _kinds(parameters, data))
    precision = between[:-1, :-1] + block_diag(vacant[:-1, :-1], improved[:-1, :-1])
    root = cholesky(precision + jnp.diag(_scales(priors) ** -2))
    pull = between[:-1, -1] + jnp.concatenate([vacant[:-1, -1], improved[:-1, -1]])
    squares = between[-1, -1] + vacant[-1, -1] + improved[-1, -1]
    return root, solve_lower(root, pull), squares
