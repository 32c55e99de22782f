"""The seven models as one: a regression, an effect for each property, and a spatial field."""

from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxland.core.linalg.dense import cholesky, log_determinant, solve_lower
from jaxland.errors import check_among
from jaxland.hedonic.fields import Besag, Smoothed, Walk

VAGUE = 1e-7
"""A prior precision that moves no estimate, but gives an unobserved coefficient a value."""


class Data(eqx.Module):
    """Sales, with what their properties' means and the scatter about those means come to."""

    rows: Float[Array, "sales terms+1"]
    """Covariates, the intercept first, and last the log price."""
    parcel: Int[Array, " sales"]
    used: Bool[Array, " sales"]
    count: Float[Array, " parcels"]
    mean: Float[Array, "parcels terms+1"]
    scatter: Float[Array, "terms+1 terms+1"]


def summarise(
    log_price: Float[ArrayLike, " sales"],
    design: Float[ArrayLike, "sales terms"],
    parcel: Int[ArrayLike, " sales"],
    *,
    parcels: int,
    used: Bool[ArrayLike, " sales"] | None = None,
) -> Data:
    """Group sales by property. A sale that is not `used` is predicted but not fitted."""
    rows, parcel = jnp.column_stack([design, log_price]), jnp.asarray(parcel)
    used = jnp.ones(len(rows), bool) if used is None else jnp.asarray(used)
    count = jax.ops.segment_sum(used.astype(rows.dtype), parcel, parcels)
    mean = (
        jax.ops.segment_sum(rows * used[:, None], parcel, parcels) / jnp.maximum(count, 1)[:, None]
    )
    within = (rows - mean[parcel]) * used[:, None]
    return Data(rows, parcel, used, count, mean, within.T @ within)


class Model(eqx.Module):
    """Table 2 is `parcel_effects` of "none", "hybrid" or "random", with or without a `field`.

    A `position` holds the logs of the hyperparameters in `names`: variances relative to the
    noise's, and Besag's d.
    """

    parcel_effects: Literal["none", "hybrid", "random"] = eqx.field(static=True)
    field: Walk | Besag | None = None
    vague: Float[ArrayLike, "terms terms"] | None = None
    """The shape of the coefficients' vague prior precision. By default, the identity."""
    index_steps: Float[ArrayLike, " terms"] | None = None
    """For a coefficient that is a random walk's step, the periods it spans; otherwise zero."""

    def __check_init__(self) -> None:
        check_among("parcel_effects", self.parcel_effects, ("none", "hybrid", "random"))

    @property
    def names(self) -> tuple[str, ...]:
        present = {
            "parcel": self.parcel_effects == "random",
            "spatial": self.field is not None,
            "d": isinstance(self.field, Besag),
            "index": self.index_steps is not None,
        }
        return tuple(name for name in present if present[name])

    def named(self, position: Float[Array, " dim"]) -> dict[str, Array]:
        return dict(zip(self.names, jnp.exp(position), strict=True))

    def exposed(self, hyper: dict[str, Array], count: Array) -> Float[Array, " parcels"]:
        """The share of a property's mean residual that its own effect does not absorb."""
        if self.parcel_effects == "hybrid":
            return (count <= 1).astype(count.dtype)
        return 1 / (1 + count * hyper.get("parcel", 0))


class Conditional(eqx.Module):
    """The Gaussian posterior at one position, with covariances relative to the noise's."""

    exposed: Float[Array, " parcels"]
    field: Smoothed
    root: Float[Array, "terms terms"]
    """The factor of the coefficients' precision."""
    coefficients: Float[Array, " terms"]
    squares: Float[Array, ""]
    freedom: Float[Array, ""]
    log_determinant: Float[Array, ""]

    def level_variance(self, data: Data) -> Float[Array, " parcels"]:
        """Of each property's two effects together, given the coefficients."""
        own = (1 - self.exposed) / jnp.maximum(data.count, 1)
        return own + self.exposed**2 * self.field.variance

    @property
    def noise(self) -> Float[Array, ""]:
        return self.squares / self.freedom

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        """With the noise's variance at its best value; or, but for a constant, integrated out."""
        return -(self.log_determinant + self.freedom * (1 + jnp.log(2 * jnp.pi * self.noise))) / 2


def condition(
    model: Model,
    data: Data,
    position: Float[Array, " dim"],
    *,
    restricted: bool = True,
    field: Smoothed | None = None,
) -> Conditional:
    """Equations 4 and 5, with a field. The likelihood is REML's unless `restricted` is off.

    A caller who has already smoothed the `field` at this position can pass it.
    """
    hyper, count = model.named(position), data.count
    freedom, exposed = count.sum(), model.exposed(hyper, count)
    log_det = jnp.log1p(count * hyper.get("parcel", 0)).sum()
    if model.parcel_effects == "hybrid" and restricted:
        freedom, log_det = freedom - jnp.sum(1 - exposed), jnp.log(jnp.maximum(count, 1)).sum()
    weight = count * exposed
    if model.field is None:
        gram = data.mean.T @ (weight[:, None] * data.mean)
        field = Smoothed(gram, jnp.zeros((), gram.dtype), jnp.zeros_like(data.mean), 0 * count)
    elif field is None:
        field = model.field.smooth(hyper, weight, data.mean)

    gram, terms = data.scatter + field.gram, len(data.scatter) - 1
    shape = jnp.eye(terms) if model.vague is None else jnp.asarray(model.vague)
    precision, is_step = gram[:-1, :-1] + VAGUE * shape.astype(gram.dtype), jnp.zeros(terms, bool)
    if model.index_steps is not None:
        is_step = jnp.asarray(model.index_steps) > 0
        variance = jnp.where(
            is_step, hyper["index"] * jnp.asarray(model.index_steps, gram.dtype), 1
        )
        precision, log_det = (
            precision + jnp.diag(is_step / variance),
            log_det + jnp.log(variance).sum(),
        )
    root = cholesky(precision)
    white = solve_lower(root, gram[:-1, -1])
    if restricted:
        # A column of zeros, which is padding or a dropped term, must leave the likelihood alone.
        is_empty = ~is_step & (jnp.diag(gram)[:-1] == 0)
        freedom -= jnp.sum(~is_step & ~is_empty)
        log_det += log_determinant(root) - jnp.sum(jnp.log(jnp.diag(precision)), where=is_empty)
    elif model.index_steps is not None:
        among_steps = jnp.where(
            is_step & is_step[:, None], precision, jnp.eye(terms, dtype=gram.dtype)
        )
        log_det += log_determinant(cholesky(among_steps))
    coefficients = solve_lower(root, white, transposed=True)
    squares = gram[-1, -1] - white @ white
    return Conditional(
        exposed, field, root, coefficients, squares, freedom, log_det + field.log_determinant
    )
