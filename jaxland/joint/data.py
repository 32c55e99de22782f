"""Sales, reduced in one pass to the statistics that the likelihood depends on."""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int
from scipy import sparse

from jaxland.core.padding import pad_to, padded_size
from jaxland.errors import InputError


class Sales(NamedTuple):
    """The sales of one kind, vacant or improved."""

    log_price: Float[np.ndarray, " sales"]
    """Log price per unit of lot area: y."""
    design: Float[np.ndarray, "sales terms"]
    """Covariates, the intercept among them: W."""
    area: Int[np.ndarray, " sales"]


class Cells(eqx.Module):
    """The sales of one kind, by area. A cell whose count is zero is padding."""

    area: Int[Array, " cells"]
    count: Float[Array, " cells"]
    mean: Float[Array, "cells terms+1"]
    """Means of the design's columns and, last, of the log price."""
    scatter: Float[Array, "terms+1 terms+1"]
    """Cross-products of the same columns about their cells' means."""

    @property
    def terms(self) -> int:
        return self.mean.shape[1] - 1

    @property
    def spare_sales(self) -> Float[Array, ""]:
        """Degrees of freedom within cells."""
        return jnp.sum(jnp.maximum(self.count - 1, 0))

    def residual(self, coefficients: Float[Array, "terms *draws"]) -> Float[Array, "cells *draws"]:
        """Each cell's mean log price less what the covariates explain."""
        return (self.mean[:, -1] - (self.mean[:, :-1] @ coefficients).T).T


class Data(eqx.Module):
    """All that the model needs of the sales. Its size does not depend on their number."""

    vacant: Cells
    improved: Cells
    distance: Float[Array, "areas areas"]
    is_area: Bool[Array, " areas"]
    """False for padding."""
    spacing: Float[Array, ""]
    """The median distance from an area to its nearest neighbour."""
    extent: Float[Array, ""]
    """The median distance between two areas."""
    cell_distance: Float[Array, "cells cells"]
    """Vacant cells first. Picking these anew would take a third of each density's time."""

    def with_cells(self, vacant: Cells, improved: Cells) -> "Data":
        """Other sales in the same areas."""
        between = _between(vacant, improved, self.distance)
        return replace(self, vacant=vacant, improved=improved, cell_distance=between)


def summarise(vacant: Sales, improved: Sales, distance: Float[ArrayLike, "areas areas"]) -> Data:
    """Reduce sales to `Data`, padded to one of a few sizes, in the dtype of `distance`.

    Areas are numbered by the rows of `distance`, and need not have any sale. This is the one
    step that runs on the host, since it decides shapes.
    """
    distance = np.asarray(distance)
    areas, dtype = len(distance), np.promote_types(distance.dtype, np.float32)
    distance = distance.astype(dtype)
    _check(vacant, "vacant", areas)
    _check(improved, "improved", areas)
    apart = distance > 1e-6 * distance.max()
    if not apart.any():
        raise InputError("Every area is at one point. Give at least two at different points.")
    size = padded_size(areas)
    cells = summarise_kind(vacant, dtype), summarise_kind(improved, dtype)
    padded = jnp.asarray(pad_to(distance, size, size))
    return Data(
        *cells,
        distance=padded,
        is_area=jnp.asarray(np.arange(size) < areas),
        spacing=jnp.asarray(np.median(np.where(apart, distance, np.inf).min(axis=1))),
        extent=jnp.asarray(np.median(distance[apart])),
        cell_distance=_between(*cells, padded),
    )


def summarise_kind(sales: Sales, dtype: np.dtype, cells: int | None = None) -> Cells:
    """Reduce the sales of one kind, padded to `cells` cells if that is given."""
    area, cell, count = np.unique(sales.area, return_inverse=True, return_counts=True)
    rows, terms = sales.design.shape
    columns = np.zeros((rows, padded_size(terms, 8) + 1))
    columns[:, :terms], columns[:, -1] = sales.design, sales.log_price
    averaging = sparse.csr_array((1 / count[cell], (cell, np.arange(rows))), (len(area), rows))
    mean = averaging @ columns
    columns -= mean[cell]
    size = cells or padded_size(len(area))
    return Cells(
        area=jnp.asarray(pad_to(area.astype(np.int32), size)),
        count=jnp.asarray(pad_to(count, size).astype(dtype)),
        mean=jnp.asarray(pad_to(mean, size).astype(dtype)),
        scatter=jnp.asarray((columns.T @ columns).astype(dtype)),
    )


@jax.jit
def _between(
    vacant: Cells, improved: Cells, distance: Float[Array, "areas areas"]
) -> Float[Array, "cells cells"]:
    area = jnp.concatenate([vacant.area, improved.area])
    return distance[area][:, area]


def _check(sales: Sales, kind: str, areas: int) -> None:
    """Refuse what the kernels cannot: JAX clamps an index out of range, and spreads a NaN."""
    unplaced = (sales.area < 0) | (sales.area >= areas)
    if unplaced.any():
        raise InputError(
            f"The {kind} sale at index {unplaced.argmax()} is in area {sales.area[unplaced][0]}. "
            f"Number the areas from 0 to {areas - 1}, as the rows of the distances."
        )
    unknown = ~(np.isfinite(sales.log_price) & np.isfinite(sales.design).all(axis=1))
    if unknown.any():
        raise InputError(
            f"The {kind} sale at index {unknown.argmax()} has a price or covariate that is not "
            "finite. Fill it in, or leave the sale out."
        )
