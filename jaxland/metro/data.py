"""A city's sales, however many, reduced to one row for each of its own effects."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxland.core.linalg.recurrences import by_backend

_CHUNK = 256  # The products of this many sales stay in the processor's cache.
_GPU_CHUNK = 2**15


class Data(eqx.Module):
    """Sufficient statistics: the square root of each city's cross-products.

    With Z = QR in each city, `own` is R and `shared` is Qᵀ times the shared columns, the log price
    last. A term that a city's sales cannot tell from earlier ones has a row of zeros in both.
    """

    own: Float[Array, "cities own own"]
    shared: Float[Array, "cities own shared+1"]
    within: Float[Array, "shared+1 shared+1"]
    """The cross-products of what each city's own terms leave unexplained, pooled."""
    count: Float[Array, ""]
    gradient: int = eqx.field(static=True)
    """How many of the own terms, from the first, have correlated effects."""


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
    """Reduce sales to their statistics. A row whose city is -1 is padding."""
    city = jnp.asarray(city)
    triangles, basis = _orthogonalise(jnp.where(city[:, None] >= 0, own, 0), city, cities)
    count, dtype = jnp.sum(city >= 0), jnp.result_type(own, shared, log_price)
    project = partial(_project, log_price, basis.astype(dtype), shared, city, cities)
    projected, within = by_backend(partial(project, _CHUNK), partial(project, _GPU_CHUNK))
    return Data(triangles.astype(dtype), projected, within, count.astype(dtype), gradient)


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
