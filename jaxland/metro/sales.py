"""A city's sales, however many, reduced to one row for each of its own effects."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int


class Sales(eqx.Module):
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
) -> Sales:
    """Reduce sales by Gram-Schmidt in all cities at once. A row whose city is -1 is padding."""
    is_sale = jnp.asarray(city) >= 0
    columns = jnp.where(is_sale[:, None], jnp.column_stack([own, shared, log_price]), 0)
    size = jnp.shape(own)[1]
    by_city = partial(jax.ops.segment_sum, segment_ids=city, num_segments=cities)
    # Below this, what is new in a column is the rounding of the steps before.
    floors = 16 * jnp.finfo(columns.dtype).eps * by_city(columns[:, :size] ** 2)

    def remove(rest: Array, term: Array) -> tuple[Array, Array]:
        column = rest[:, term, None]
        products = by_city(column * rest)
        is_new = products[:, term] > floors[:, term]
        inverse = jnp.where(is_new, jnp.where(is_new, products[:, term], 1) ** -0.5, 0)[:, None]
        row = products * inverse
        return rest - column * (row * inverse)[city], row

    rest, rows = jax.lax.scan(remove, columns, jnp.arange(size))
    rows, rest = rows.swapaxes(0, 1), rest[:, size:]
    count = jnp.sum(is_sale, dtype=columns.dtype)
    return Sales(jnp.triu(rows[..., :size]), rows[..., size:], rest.T @ rest, count, gradient)
