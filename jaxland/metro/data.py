"""A city's sales, however many, reduced to one row for each of its own effects."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxland.core.linalg.recurrences import by_backend
from jaxland.core.namespaces import as_columns, as_indices, float_type
from jaxland.core.shapes import check_shapes
from jaxland.errors import InputError, check_at_least

_CHUNK = 256  # The products of this many sales stay in the processor's cache.
_GPU_CHUNK = 2**15


class Data(eqx.Module):
    """The sales' sufficient statistics: the square root of each city's cross-products.

    Write a city's own columns as Z = QR. A term that its sales cannot tell from earlier ones has
    a row of zeros in both `own` and `shared`. Make it with `summarise`.

    Attributes:
        own: Shape (cities, own, own). Each city's R.
        shared: Shape (cities, own, shared + 1). Qᵀ times the shared columns, the log price last.
        within: Shape (shared + 1, shared + 1). The cross-products of what each city's own terms
            leave unexplained of those columns, pooled over cities.
        count: A scalar. The number of sales.
        gradient: How many of the own terms, from the first, have correlated effects. It is static.
    """

    own: Float[Array, "cities own own"]
    shared: Float[Array, "cities own shared+1"]
    within: Float[Array, "shared+1 shared+1"]
    count: Float[Array, ""]
    gradient: int = eqx.field(static=True)


def check_data(owner: str, data: Data) -> dict[str, int]:
    """That it is one set of sales, and not a batch. Returns the lengths of its axes."""
    fields = {
        "data.own": (data.own, "cities own own"),
        "data.shared": (data.shared, "cities own shared+1"),
        "data.within": (data.within, "shared+1 shared+1"),
        "data.count": (data.count, ""),
    }
    return check_shapes(owner, **fields)


@partial(jax.jit, static_argnames=("cities", "gradient"))
def summarise(
    log_price: Float[ArrayLike, " sales"],
    own: Float[ArrayLike, "sales own"],
    shared: Float[ArrayLike, "sales shared"],
    city: Int[ArrayLike, " sales"],
    *,
    cities: int,
    gradient: int,
) -> Data:
    """Reduce sales to their statistics, after which no cost depends on how many there were.

    It works under `jit`, `vmap` and `grad`. Columns of integers are taken as floats.

    Args:
        log_price: Shape (sales,). The log of price over lot size.
        own: Shape (sales, own), or (sales,) for one. The columns in which each city has its own
            effects, as from `Terms.own`.
        shared: Shape (sales, shared), or (sales,) for one. The columns whose coefficients all
            cities share, as from `Terms.shared`. They must be independent.
        city: Shape (sales,). Each sale's city, from 0. A row with -1 is padding. A number past
            the last city makes the count NaN, so that `fit` fails.
        cities: How many cities there are, with sales or not. It is static.
        gradient: How many of the own columns, from the first, have correlated effects, as in
            `Terms.gradient`. Each of the rest has a variance alone. It is static.

    Returns:
        The `Data` that `fit` takes.
    """
    owner, dtype = "metro.summarise", float_type(own, shared, log_price)
    log_price, own, shared = (jnp.asarray(each, dtype) for each in (log_price, own, shared))
    index = as_indices(owner, "city", city, jnp)
    check_shapes(
        owner,
        log_price=(log_price, "sales"),
        own=(own, "sales own | sales"),
        shared=(shared, "sales shared | sales"),
        city=(index, "sales"),
    )
    z, columns = as_columns(own), as_columns(shared)
    check_at_least(cities=(cities, 1), gradient=(gradient, 0))
    if gradient > z.shape[1]:
        raise InputError(f"{owner}: gradient is {gradient}, but own has {z.shape[1]} columns.")
    triangles, basis = _orthogonalise(jnp.where(index[:, None] >= 0, z, 0), index, cities)
    count = jnp.where(jnp.any(index >= cities), jnp.nan, jnp.sum(index >= 0).astype(dtype))
    project = partial(_project, log_price, basis, columns, index, cities)
    projected, within = by_backend(partial(project, _CHUNK), partial(project, _GPU_CHUNK))
    return Data(triangles, projected, within, count, gradient)


def _project(
    log_price: Float[ArrayLike, " sales"],
    basis: Float[Array, "sales own"],
    shared: Float[ArrayLike, "sales shared"],
    city: Int[Array, " sales"],
    cities: int,
    chunk: int,
) -> tuple[Float[Array, "cities own shared+1"], Float[Array, "shared+1 shared+1"]]:
    """`Data.shared` and `Data.within`, from `chunk` sales at a time."""
    rows = jnp.where(city >= 0, jnp.arange(len(city)), len(city))
    size = min(chunk, len(city))
    chunks = jnp.pad(rows, (0, -len(city) % size), constant_values=len(city)).reshape(-1, size)

    def read(rows: Array) -> tuple[Array, Array, Array]:
        take = partial(jnp.take, indices=rows, axis=0, fill_value=0)
        return take(city), take(basis), jnp.column_stack([take(shared), take(log_price)])

    def project(sums: Array, rows: Array) -> tuple[Array, None]:
        place, axes, columns = read(rows)
        return sums.at[place].add(axes[:, :, None] * columns[:, None]), None

    def pool(within: Array, rows: Array) -> tuple[Array, None]:
        place, axes, columns = read(rows)
        rest = columns - jnp.einsum("sk,skm->sm", axes, projected[place])
        return within + rest.T @ rest, None

    width, dtype = jnp.shape(shared)[1] + 1, basis.dtype
    projected = jax.lax.scan(project, jnp.zeros((cities, basis.shape[1], width), dtype), chunks)[0]
    return projected, jax.lax.scan(pool, jnp.zeros((width, width), dtype), chunks)[0]


def _orthogonalise(
    own: Float[Array, "sales own"], city: Int[Array, " sales"], cities: int
) -> tuple[Float[Array, "cities own own"], Float[Array, "sales own"]]:
    """R and Q, by modified Gram-Schmidt in all cities at once."""
    by_city = partial(jax.ops.segment_sum, segment_ids=city, num_segments=cities)
    # Below this, what is new in a column is the rounding of the steps before.
    floors = 16 * jnp.finfo(own.dtype).eps * by_city(own**2)

    def remove(rest: Array, term: Array) -> tuple[Array, tuple[Array, Array]]:
        products = by_city(rest[:, term, None] * rest)
        is_new = products[:, term] > floors[:, term]
        inverse = jnp.where(is_new, jnp.where(is_new, products[:, term], 1) ** -0.5, 0)
        row, axis = products * inverse[:, None], rest[:, term] * inverse[city]
        return rest - axis[:, None] * row[city], (row, axis)

    rows, axes = jax.lax.scan(remove, own, jnp.arange(own.shape[1]))[1]
    return jnp.triu(rows.swapaxes(0, 1)), axes.T
