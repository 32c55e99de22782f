"""The seven models as one: a regression, an effect for each property, and a spatial field."""

from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxland.core.linalg.dense import cholesky, log_determinant, solve_lower
from jaxland.core.namespaces import as_design, as_float, as_indices, namespace
from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError, check_among
from jaxland.hedonic.fields import Besag, Smoothed, Walk, check_field

VAGUE = 1e-7
"""A prior precision that moves no estimate, but gives an unobserved coefficient a value."""


class Data(eqx.Module):
    """Sales, with their properties' means and the scatter about those, from `summarise`.

    Attributes:
        rows: Shape (sales, terms + 1). The covariates, the intercept first, and last the log price.
        parcel: Shape (sales,). The number of each sale's property.
        used: Shape (sales,). Whether a sale is fitted, or only predicted.
        count: Shape (parcels,). Each property's number of used sales.
        mean: Shape (parcels, terms + 1). The mean of its used rows, or zero if it has none.
        scatter: Shape (terms + 1, terms + 1). The cross-products of the rows about those means.
    """

    rows: Float[Array, "sales terms+1"]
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
    """Group sales by property. It is differentiable in the prices and covariates.

    Args:
        log_price: Shape (sales,). The log of each whole price. Centre it for float32.
        design: Shape (sales, terms), or (sales,) for one term. The covariates x of equation 1 of
            docs/hedonic.md, in any units. No intercept is added, so put a column of ones first.
        parcel: Shape (sales,). The number of each sale's property, from 0. A used sale's number
            out of range is refused, or under `jit` makes the results NaN.
        parcels: How many properties there are. It must be static under `jit`.
        used: Shape (sales,). False for a sale that is predicted but not fitted. By default all are
            used.

    Returns:
        The data, in the dtype of the prices and covariates.
    """
    rows, parcel, used = _rows(log_price, design, parcel, parcels, used)
    count = jax.ops.segment_sum(used.astype(rows.dtype), parcel, parcels)
    mean = (
        jax.ops.segment_sum(rows * used[:, None], parcel, parcels) / jnp.maximum(count, 1)[:, None]
    )
    within = (rows - mean[parcel]) * used[:, None]
    return Data(rows, parcel, used, count, mean, within.T @ within)


def _rows(
    log_price: ArrayLike, design: ArrayLike, parcel: ArrayLike, parcels: int, used: ArrayLike | None
) -> tuple[Float[Array, "sales terms+1"], Int[Array, " sales"], Bool[Array, " sales"]]:
    log_price, design = jnp.asarray(log_price), jnp.asarray(design)
    dtype = jnp.result_type(log_price, design, float)
    design = as_design(jnp, design, dtype)
    parcel = jnp.asarray(as_indices("summarise", "parcel", parcel, jnp))
    used = jnp.ones(log_price.shape, bool) if used is None else jnp.asarray(used, bool)
    check_shapes(
        "summarise",
        log_price=(log_price, "sales"),
        design=(design, "sales terms"),
        parcel=(parcel, "sales"),
        used=(used, "sales"),
    )
    stray = used & ((parcel < 0) | (parcel >= parcels))
    if not isinstance(stray, jax.core.Tracer) and np.any(np.asarray(stray)):  # pyright: ignore[reportAttributeAccessIssue]
        at = np.asarray(stray).argmax()
        raise InputError(
            f"summarise: the sale at index {at} is of parcel {parcel[at]}. Number the parcels "
            f"from 0 to {parcels - 1}, or raise `parcels`."
        )
    rows = jnp.column_stack([design, jnp.where(stray, jnp.nan, log_price.astype(dtype))])
    return rows, parcel, used


class Model(eqx.Module):
    """Which effects a regression has. Its choices make Francke and van de Minne's seven models.

    A `position` holds the logs of the hyperparameters in `names`: variances relative to the
    noise's, and Besag's d.

    Attributes:
        parcel_effects: Each property's own effect, as in equation 2 of docs/hedonic.md: "none",
            "hybrid" (free if it sold more than once, and otherwise zero) or "random".
        field: The spatial field, or None.
        vague: Shape (terms, terms). The shape of the coefficients' vague prior precision, which
            decides only those that no sale informs. By default, the identity.
        index_steps: Shape (terms,). For a coefficient that is a step of a price index that follows
            a random walk, the periods that it spans; otherwise zero. By default there is none.
    """

    parcel_effects: Literal["none", "hybrid", "random"] = eqx.field(static=True)
    field: Walk | Besag | None = None
    vague: Float[ArrayLike, "terms terms"] | None = None
    index_steps: Float[ArrayLike, " terms"] | None = None

    def __check_init__(self) -> None:
        check_among("parcel_effects", self.parcel_effects, ("none", "hybrid", "random"))

    @property
    def names(self) -> tuple[str, ...]:
        """Which of "parcel", "spatial", "d" and "index" a position holds, in that order."""
        present = {
            "parcel": self.parcel_effects == "random",
            "spatial": self.field is not None,
            "d": isinstance(self.field, Besag),
            "index": self.index_steps is not None,
        }
        return tuple(name for name in present if present[name])

    def named(self, position: Float[Array, " dim"]) -> dict[str, Array]:
        """Name the hyperparameters at a position.

        Args:
            position: Shape (len(names),). Their logs, such as a row of `Fit.positions`.

        Returns:
            Scalars under `names`: each variance as a multiple of the noise's, and d.
        """
        position = as_float(jnp, position)
        check_shapes("Model.named", position=(position, f"{len(self.names)}"))
        return dict(zip(self.names, jnp.exp(position), strict=True))

    def exposed(self, hyper: dict[str, Array], count: Array) -> Float[Array, " parcels"]:
        """The share of a property's mean residual that its own effect does not absorb.

        Args:
            hyper: Scalars by name, from `named`.
            count: Shape (parcels,). Each property's number of sales.

        Returns:
            Shape (parcels,), between 0 and 1: a in equation 6 of docs/hedonic.md.
        """
        count = as_float(namespace(count), count)
        check_shapes("Model.exposed", count=(count, "parcels"))
        if self.parcel_effects == "hybrid":
            return (count <= 1).astype(count.dtype)
        return 1 / (1 + count * hyper.get("parcel", 0))


def parameter_name(name: str) -> str:
    """What a user knows one of `Model.names` as, or "error"."""
    return name if name == "d" else f"sigma_{name}"


def check_data(owner: str, data: Data) -> None:
    wanted = {"rows": "sales terms+1", "parcel": "sales", "used": "sales", "count": "parcels"}
    wanted |= {"mean": "parcels terms+1", "scatter": "terms+1 terms+1"}
    check_shapes(owner, **{f"data.{name}": (getattr(data, name), wanted[name]) for name in wanted})


def check_inputs(owner: str, model: Model, data: Data) -> None:
    check_data(owner, data)
    terms = len(data.scatter) - 1
    wanted = {"vague": f"{terms} {terms}", "index_steps": f"{terms}"}
    for name in (name for name in wanted if getattr(model, name) is not None):
        check_shapes(owner, **{f"model.{name}": (jnp.asarray(getattr(model, name)), wanted[name])})
    if model.field is not None:
        check_field(owner, model.field, len(data.count))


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
    """Equations 5 and 6 of docs/hedonic.md. The likelihood is REML's unless `restricted` is off.

    A caller who has already smoothed the `field` at this position can pass it.
    """
    return condition_on(model, data, model.named(position), restricted=restricted, field=field)


def condition_on(
    model: Model,
    data: Data,
    hyper: dict[str, Array],
    *,
    restricted: bool = True,
    field: Smoothed | None = None,
) -> Conditional:
    """`condition`, at named hyperparameters."""
    count = data.count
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
