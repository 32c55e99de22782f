"""Sales, reduced in one pass to the statistics that the likelihood depends on."""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int
from scipy import sparse

from jaxland.core.namespaces import as_design, as_float
from jaxland.core.padding import pad_to, padded_size
from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError


class Sales(NamedTuple):
    """The sales of one kind, vacant or improved.

    Attributes:
        log_price: Shape (sales,). The log of price per unit of lot area: y in equations 1 and 2 of
            docs/joint.md.
        design: Shape (sales, terms), or (sales,) for one term. The covariates w, in any units. No
            intercept is added, so include a column of ones.
        area: Shape (sales,). The number of each sale's area, from 0.
    """

    log_price: Float[np.ndarray, " sales"]
    design: Float[np.ndarray, "sales terms"]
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
    """All that the model needs of the sales, from `summarise`. Its size does not grow with theirs.

    A cell is the sales of one kind in one area. Areas, cells and terms are padded to a few sizes.

    Attributes:
        vacant: The vacant cells: their `area` and `count`, of shape (cells,); the `mean` of each
            covariate and, last, of the log price, of shape (cells, terms + 1); and the `scatter`
            about those means, of shape (terms + 1, terms + 1).
        improved: The same for improved sales.
        distance: Shape (areas, areas), in the unit given to `summarise`.
        is_area: Shape (areas,). False for padding.
        spacing: A scalar. The median distance from an area to its nearest neighbour.
        extent: A scalar. The median distance between two areas.
        cell_distance: Shape (all cells, all cells), vacant cells first. It is kept because picking
            it anew would take a third of each density's time.
    """

    vacant: Cells
    improved: Cells
    distance: Float[Array, "areas areas"]
    is_area: Bool[Array, " areas"]
    spacing: Float[Array, ""]
    extent: Float[Array, ""]
    cell_distance: Float[Array, "cells cells"]

    def with_cells(self, vacant: Cells, improved: Cells) -> "Data":
        """Put other sales in the same areas, as for a fold of a cross-validation.

        Args:
            vacant: The `vacant` cells of a `Data` with these areas.
            improved: The `improved` cells of one.

        Returns:
            The data with those cells, and with the distances between them.
        """
        _check_cells("Data.with_cells", "vacant", vacant)
        _check_cells("Data.with_cells", "improved", improved)
        between = _between(vacant, improved, self.distance)
        return replace(self, vacant=vacant, improved=improved, cell_distance=between)


def summarise(vacant: Sales, improved: Sales, distance: Float[ArrayLike, "areas areas"]) -> Data:
    """Reduce sales to `Data`, padded to one of a few sizes, in the dtype of `distance`.

    This is the one step that runs on the host, since it decides shapes.

    Args:
        vacant: The sales of vacant lots.
        improved: The sales of improved lots, which may have other terms. There may be none.
        distance: Shape (areas, areas), in any unit, which is then the unit of the ranges. Areas are
            numbered by its rows. Include every area that you will value, with sales or without.

    Returns:
        The sufficient statistics of the sales.

    Raises:
        InputError: If a shape is wrong, a sale is in no area or holds a number that is not finite,
            or all areas lie at one point.
    """
    distance = np.asarray(distance)
    check_shapes("summarise", distance=(distance, "areas areas"))
    areas, dtype = len(distance), np.promote_types(distance.dtype, np.float32)
    distance = distance.astype(dtype)
    vacant, improved = _checked(vacant, "vacant", areas), _checked(improved, "improved", areas)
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


def check_data(owner: str, data: Data) -> None:
    _check_cells(owner, "data.vacant", data.vacant)
    _check_cells(owner, "data.improved", data.improved)
    cells = len(data.vacant.area) + len(data.improved.area)
    wanted = {"distance": "areas areas", "is_area": "areas", "spacing": "", "extent": ""}
    wanted["cell_distance"] = f"{cells} {cells}"
    check_shapes(owner, **{f"data.{name}": (getattr(data, name), wanted[name]) for name in wanted})


def _check_cells(owner: str, kind: str, cells: Cells) -> None:
    wanted = {"area": "cells", "count": "cells", "mean": "cells terms+1"}
    wanted["scatter"] = "terms+1 terms+1"
    fields = {f"{kind}.{name}": (getattr(cells, name), wanted[name]) for name in wanted}
    check_shapes(owner, **fields)


def _checked(sales: Sales, kind: str, areas: int) -> Sales:
    """Refuse what the kernels cannot: JAX clamps an index out of range, and spreads a NaN."""
    sales = Sales(
        np.asarray(as_float(np, sales.log_price)),
        np.asarray(as_design(np, sales.design)),
        np.asarray(sales.area),
    )
    names = (f"{kind}.{name}" for name in Sales._fields)
    wanted = zip(sales, ("sales", "sales terms", "sales"), strict=True)
    check_shapes("summarise", **dict(zip(names, wanted, strict=True)))
    unplaced = ~np.isin(sales.area, np.arange(areas))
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
    return sales
