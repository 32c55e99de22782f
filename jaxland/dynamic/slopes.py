"""The derivatives of Anas's equations 8 and 9, by hand: autodiff's take far longer to compile."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.linalg.small import diagonal_matrix, product, total
from jaxland.dynamic import choices
from jaxland.dynamic.conditions import Conditions


def demand(
    c: Conditions,
    choice: choices.Logit,
    shares: Float[Array, "households buildings years"],
    vacancy: Float[Array, "buildings years"],
) -> Float[Array, "buildings buildings years"]:
    """How fast log excess demand falls as rents rise. It is diagonally dominant."""
    sensitivity = shares * c.dispersion[:, None]
    own = total(sensitivity) + c.letting_dispersion * c.rent_kept * vacancy
    return diagonal_matrix(own) - product(jnp.swapaxes(sensitivity, 0, 1), choice.chance[:, :-1])


def capitalised(c: Conditions, let: choices.Letting) -> Float[Array, "buildings years"]:
    """What a rise in rent adds to the worth of a unit of land under the building."""
    return (1 - c.profit_rate[c.lands :]) * c.rent_kept * (1 - let.vacancy) / c.lot[c.lands :]


def ahead(c: Conditions, convert: choices.Logit) -> Float[Array, "assets assets years"]:
    """What a rise in each of next year's values adds to each asset's worth."""
    staying = np.eye(len(c.lot), dtype=c.lot.dtype)[..., None]
    return c.discount * (convert.chance + c.option_rate[:, None] * (staying - convert.chance))


def overpricing(c: Conditions, convert: choices.Logit) -> Float[Array, "assets assets 1"]:
    """Of value less worth, as values rise for ever."""
    is_site = np.equal.outer(c.layout.land_of, range(len(c.lot)))[..., None]
    taxed = diagonal_matrix(1 + c.value_rate) + jnp.where(is_site, c.site_rate[:, None], 0)
    return taxed - ahead(c, convert)
