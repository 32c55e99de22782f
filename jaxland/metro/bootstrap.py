"""Draws of all that is unknown, the covariance included, by the bootstrap of Laird and Louis.

Prices are simulated from the fit and the covariance is estimated again. The real sales' posterior
is then drawn at each such estimate. Unlike a normal approximation, this holds on the boundary.
"""

from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxland.core.compiling import quick_jit
from jaxland.metro.data import Data
from jaxland.metro.inference import CityPosterior, condition, estimate

REFITS, EACH = 32, 32
_TOLERANCE = 0.05  # In deviance, of which a refit differs by about one for each parameter.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Draws:
    sigma_error: Float[np.ndarray, " draws"]
    coefficients: Float[np.ndarray, "shared draws"]
    effects: Float[np.ndarray, "cities own draws"]
    unconverged: int
    """How many of the refits stopped short."""


def bootstrap(
    data: Data,
    root: Float[np.ndarray, "own own"],
    rng: np.random.Generator,
    refits: int = REFITS,
    each: int = EACH,
) -> Draws:
    """`each` draws at each of `refits` estimates of the covariance."""
    host, parts, unconverged = jax.device_get(data), [], 0
    freedom = float(host.count) - (len(host.within) - 1)

    def refit() -> tuple[Array, CityPosterior]:
        found = quick_jit(estimate)(_simulated(host, root, rng), root, tolerance=_TOLERANCE)
        return found.status, quick_jit(condition)(data, found.value)

    # JAX works on the next refit while NumPy draws from this one.
    following = refit()
    for left in reversed(range(refits)):
        status, posterior = following
        following = refit() if left else following
        parts.append(_given_covariance(jax.device_get(posterior), freedom, rng, each))
        unconverged += bool(status)
    sigma, coefficients, effects = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
    return Draws(sigma, coefficients, effects, unconverged)


def _simulated(data: Data, root: Float[np.ndarray, "own own"], rng: np.random.Generator) -> Data:
    """The statistics of new prices. The coefficients and the noise's size change no estimate."""
    own, shared, within = (np.array(part) for part in (data.own, data.shared, data.within))
    is_row = np.diagonal(own, axis1=1, axis2=2) > 0
    effects = rng.normal(size=is_row.shape) @ root
    shared[..., -1] = np.einsum("cik,ck->ci", own, effects) + is_row * rng.normal(size=is_row.shape)
    sizes, axes = np.linalg.eigh(within[:-1, :-1])
    varies = sizes > _NEGLIGIBLE * data.count
    noise = rng.normal(size=varies.sum())
    within[-1, :-1] = within[:-1, -1] = axes[:, varies] @ (np.sqrt(sizes[varies]) * noise)
    spare = max(float(data.count) - is_row.sum() - varies.sum(), 0)
    within[-1, -1] = noise @ noise + 2 * rng.standard_gamma(spare / 2)
    return replace(data, shared=shared, within=within)


def _given_covariance(
    posterior: CityPosterior, freedom: float, rng: np.random.Generator, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    def normal(covariance: Float[np.ndarray, "*cities n n"]) -> np.ndarray:
        sizes, axes = np.linalg.eigh(covariance)  # It may be singular.
        noise = rng.normal(size=(*sizes.shape, count))
        return (axes * np.sqrt(np.maximum(sizes, 0))[..., None, :]) @ noise * scale

    scale = np.sqrt(freedom / rng.chisquare(freedom, count))
    error = normal(np.asarray(posterior.covariance))
    effects = normal(np.asarray(posterior.effect_covariance)) + posterior.sensitivity @ error
    return (
        np.asarray(posterior.sigma_error * scale),
        np.asarray(posterior.coefficients[:, None] + error),
        np.asarray(posterior.effects[..., None] + effects),
    )
