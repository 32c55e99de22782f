"""The cross-validation of the paper's appendix B4, and its table 1."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxland.core.compiling import quick_jit
from jaxland.errors import InputError
from jaxland.jobs._metro.fitting import Fitted, choose_terms, summarised
from jaxland.jobs._metro.inputs import Inputs
from jaxland.machine import cores
from jaxland.metro import Data
from jaxland.metro.folds import TOLERANCE, Folds, refit, refit_unshrunken
from jaxland.metro.inference import estimate
from jaxland.runs import cluster
from jaxland.runs.checkpoints import resumable
from jaxland.runs.progress import Progress

KEPT = (3, 30)
"""The sales that a city keeps from each year, in the table's two panels."""
REPEATS = 30
THREADS = min(cores(), 8)
_BUSY_YEAR, _BUSY_YEARS = 50, 2
_RIDGE = 1e-6  # So that a covariate which only held-out sales have gets no coefficient.


class Specification(NamedTuple):
    estimator: str
    distance_degree: int
    lot_size_degree: int


SPECIFICATIONS = (
    Specification("naive", 0, 0),
    Specification("unshrunken", 1, 1),
    *(Specification("shrunken", degree, 1) for degree in (1, 2, 3, 4)),
    Specification("shrunken", 4, 3),
)


@dataclass(frozen=True)
class CityFolds:
    """Which of a city's sales it keeps in each fold. The rest are predicted."""

    city: int
    rows: Int[np.ndarray, " sales"]
    kept: Bool[np.ndarray, "folds sales"]


def split_cities(inputs: Inputs, repeats: int, rng: np.random.Generator) -> list[CityFolds]:
    """For each city with 50 sales in each of two years, or in the only year."""
    year = (inputs.sold.year @ np.arange(1, len(inputs.years))).astype(int)
    counts = np.zeros((len(inputs.cities.ids), len(inputs.years)))
    np.add.at(counts, (inputs.city, year), 1)
    needed, splits = min(_BUSY_YEARS, len(inputs.years)), []
    for city in np.flatnonzero((counts >= _BUSY_YEAR).sum(axis=1) >= needed):
        rows = np.flatnonzero(inputs.city == city)
        luck = pd.DataFrame(rng.random((len(rows), len(KEPT) * repeats)))
        turn = luck.groupby(year[rows]).rank(method="first").to_numpy()
        splits.append(CityFolds(int(city), rows, (turn <= np.repeat(KEPT, repeats)).T))
    if not splits:
        raise InputError(
            f"--cross-validate needs a city with {_BUSY_YEAR} sales a year in {needed} of the "
            f"years, and {inputs.tables['sales'].name} has none. Add sales, or drop the option."
        )
    return splits


@dataclass(frozen=True)
class Candidate:
    """One column of table 1, set up on all the sales."""

    estimator: str
    log_price: Float[np.ndarray, " sales"]
    own: Float[np.ndarray, "sales own"]
    shared: Float[np.ndarray, "sales shared"]
    sales: Data
    start: Float[np.ndarray, "own own"] | None

    @classmethod
    def of(cls, inputs: Inputs, specification: Specification) -> Self:
        estimator, degree, lot_degree = specification
        size = np.log(inputs.tables["sales"].frame["lot_size"].to_numpy())
        plattage = np.vander(size - size.mean(), lot_degree + 1, increasing=True)[:, 1:]
        of_size = inputs.uses.filter(["lot_size"]).to_numpy(bool).any(axis=1)
        others = inputs.sold.covariates[:, ~of_size]
        sold = replace(inputs.sold, covariates=np.hstack([plattage, others]))
        terms, price = choose_terms(sold, degree), inputs.log_price
        sales = summarised(terms, sold, price[:, None], inputs.city, len(inputs.cities.ids))
        start = Fitted.to(sales).root if estimator == "shrunken" else None
        return cls(estimator, price, terms.own(sold), terms.shared(sold), sales, start)

    def predict(self, split: CityFolds) -> tuple[Float[np.ndarray, "folds sales"], np.ndarray]:
        """Each fold's log prices for all the city's sales, and whether its fit converged."""
        width = max(KEPT) * (1 + self.own.shape[1] - self.sales.gradient)
        order = np.argsort(~split.kept, axis=1, kind="stable")[:, :width]
        rows = split.rows[np.pad(order, [(0, 0), (0, width - order.shape[1])])]
        is_sale = np.arange(width) < split.kept.sum(axis=1, keepdims=True)
        folds = Folds(self.log_price[rows], self.own[rows], self.shared[rows], is_sale)
        others = self._without(split)
        if self.start is None:
            fits = quick_jit(refit_unshrunken)(others, split.city, folds)
        else:
            # The optimum without the city is near every fold's, and owes nothing to held-out sales.
            start = quick_jit(estimate)(others, self.start, tolerance=TOLERANCE).value
            fits = quick_jit(refit)(others, split.city, folds, start)
        fits = jax.device_get(fits)
        local = np.asarray(fits.effects) @ self.own[split.rows].T
        return fits.coefficients @ self.shared[split.rows].T + local, np.asarray(fits.converged)

    def _without(self, split: CityFolds) -> Data:
        own, shared = np.array(self.sales.own), np.array(self.sales.shared)
        rows = np.column_stack([self.shared[split.rows], self.log_price[split.rows]])
        within = self.sales.within - (rows.T @ rows - shared[split.city].T @ shared[split.city])
        within += np.diag(np.pad(np.full(len(within) - 2, _RIDGE), 1))
        own[split.city], shared[split.city] = 0, 0
        count = np.asarray(self.sales.count - len(rows))
        return replace(self.sales, own=own, shared=shared, within=within, count=count)


def cross_validate(inputs: Inputs, splits: list[CityFolds], progress: Progress) -> pd.DataFrame:
    """The errors of each specification, by city and panel."""
    cities, found = inputs.cities.ids[[split.city for split in splits]], []
    labels = {"city": cities.repeat(len(KEPT)), "kept_per_year": KEPT * len(splits)}
    for column in range(1, len(SPECIFICATIONS) + 1):
        task = f"Cross-validating specification {column}"
        errors = resumable(progress, task, _column_errors, inputs, column, splits, progress)
        found.append(pd.DataFrame(labels | errors).assign(specification=column))
        progress.update("Cross-validating", column * len(splits), len(SPECIFICATIONS) * len(splits))
    return pd.concat(found, ignore_index=True)


def table_one(by_city: pd.DataFrame) -> pd.DataFrame:
    """Every city counts alike."""
    each = by_city.groupby(["kept_per_year", "specification"])
    table = each[["mse", "bias", "variance"]].mean().join(each[["fits", "unconverged"]].sum())
    described = pd.DataFrame(SPECIFICATIONS, index=range(1, len(SPECIFICATIONS) + 1))
    return table.reset_index().join(described, on="specification")


def _column_errors(
    inputs: Inputs, column: int, splits: list[CityFolds], progress: Progress
) -> dict[str, np.ndarray]:
    specification, found = SPECIFICATIONS[column - 1], []
    candidate = None if specification.estimator == "naive" else Candidate.of(inputs, specification)
    # One fold's matrices are too small for XLA to share among cores, so cities are shared instead.
    with cluster.threads(THREADS) as pool:
        for errors in pool.map(lambda split: _errors(inputs, candidate, split), splits):
            found.append(errors)
            done = (column - 1) * len(splits) + len(found)
            progress.update("Cross-validating", done, len(SPECIFICATIONS) * len(splits))
    return {name: np.concatenate([errors[name] for errors in found]) for name in found[0]}


def _errors(inputs: Inputs, candidate: Candidate | None, split: CityFolds) -> dict[str, np.ndarray]:
    actual = inputs.log_price[split.rows]
    if candidate is None:
        predicted = (split.kept @ actual / split.kept.sum(axis=1))[:, None]
        converged = np.ones(len(predicted), bool)
    else:
        predicted, converged = candidate.predict(split)
    errors = predicted - actual
    bias, mse = (np.mean(each, axis=1, where=~split.kept) for each in (errors, errors**2))
    figures = {"mse": mse, "bias": bias, "variance": mse - bias**2}
    return {
        **{name: each.reshape(len(KEPT), -1).mean(axis=1) for name, each in figures.items()},
        "fits": np.full(len(KEPT), len(converged) // len(KEPT)),
        "unconverged": (~converged).reshape(len(KEPT), -1).sum(axis=1),
    }
