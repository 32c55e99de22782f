"""From lots and their prices to a fitted model."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxland import metro
from jaxland.core.compiling import quick_jit
from jaxland.core.padding import pad_to, padded_size
from jaxland.core.solvers.implicit import Solution
from jaxland.metro import Data, Lots, Terms
from jaxland.metro.bootstrap import Draws, bootstrap
from jaxland.metro.inference import CityPosterior, condition, estimate, first_guess
from jaxland.metro.terms import powers
from jaxland.tables import independent_columns

_TOLERANCE = 1e-8


class RandomStream(NamedTuple):
    """One of a run's random streams. Unlike a generator it has no state, so its user is pure."""

    run: int
    stream: int

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.run, spawn_key=(self.stream,)))


@dataclass(frozen=True)
class Fitted:
    sales: Data
    solution: Solution
    posterior: CityPosterior

    @classmethod
    def to(cls, sales: Data) -> Self:
        # Giving every argument lets the bootstrap's refits share this compiled program.
        solution = quick_jit(estimate)(sales, first_guess(sales), tolerance=_TOLERANCE)
        posterior = quick_jit(condition)(sales, solution.value)
        return cls(sales, *jax.device_get((solution, posterior)))

    @property
    def root(self) -> Float[np.ndarray, "own own"]:
        return self.solution.value

    @property
    def converged(self) -> bool:
        return not self.solution.status

    def draws(self, seed: RandomStream) -> Draws:
        return bootstrap(self.sales, self.root, seed.generator())


def choose_terms(sold: Lots, degree: int) -> Terms:
    """Of as high a degree as the distances allow, without the columns that others determine."""
    allowed = np.cumprod(independent_columns(powers(sold.distance, degree + 1))).sum()
    terms = Terms.fit(sold, int(allowed) - 1)
    return replace(terms, kept=independent_columns(terms.shared(sold)))


def summarised(
    terms: Terms,
    sold: Lots,
    responses: Float[np.ndarray, "sales responses"],
    city: Int[np.ndarray, " sales"],
    cities: int,
) -> Data:
    """Padded to a few sizes. All responses but the last follow the shared columns."""
    rows, shared = padded_size(len(city)), np.hstack([terms.shared(sold), responses[:, :-1]])
    columns = (pad_to(each, rows) for each in (responses[:, -1], terms.own(sold), shared))
    sizes = {"cities": padded_size(cities), "gradient": terms.gradient}
    summarise = quick_jit(metro.summarise, *sizes)
    return jax.device_get(summarise(*columns, pad_to(city + 1, rows) - 1, **sizes))
