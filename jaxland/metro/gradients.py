"""Each city's own coefficients of equation 2, for the powers of D and the years."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxland.metro.inference import CityPosterior
from jaxland.metro.terms import Terms


class Gradients(NamedTuple):
    """For a lot with the mean covariates of all the sales."""

    mean: Float[np.ndarray, "cities own"]
    sd: Float[np.ndarray, "cities own"]
    meta_city: Float[np.ndarray, "cities own"]
    unshrunken: Float[np.ndarray, "cities own"]


def gradients(
    posterior: CityPosterior,
    terms: Terms,
    urban_area: Float[np.ndarray, " cities"],
    unshrunken: Float[np.ndarray, "cities own"],
) -> Gradients:
    """`unshrunken` holds the least-squares effects. The posterior may have further cities."""
    own, cities = terms.years.stop, slice(len(urban_area))
    to_powers = np.eye(own)
    to_powers[: terms.gradient, : terms.gradient] = terms.polynomials
    size = (np.log(urban_area) - terms.centre[0]) / terms.scale[0]
    by_size = np.eye(own, len(terms.kept), own)
    by_size[terms.gradient :] = 0
    meta = (np.eye(own, len(terms.kept)) + size[:, None, None] * by_size)[..., terms.kept]
    prior, moved = meta @ posterior.coefficients, meta + posterior.sensitivity[cities]
    covariance = posterior.effect_covariance[cities] + moved @ posterior.covariance @ moved.mT
    return Gradients(
        mean=(prior + posterior.effects[cities]) @ to_powers.T,
        sd=np.sqrt(np.maximum(np.sum(to_powers @ covariance * to_powers, axis=-1), 0)),
        meta_city=prior @ to_powers.T,
        unshrunken=(prior + unshrunken) @ to_powers.T,
    )
